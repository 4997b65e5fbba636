"""The folder in which compiled programs wait for later processes.

It is only a cache: whatever goes wrong here costs a compilation. But loading a program runs its
code, so nothing is read that another user could have written.
"""

import contextlib
import functools
import hashlib
import io
import os
import pickle
import platform
import re
import secrets
import stat
import sys
from pathlib import Path

import jax
import jaxlib
import numpy as np
import platformdirs

from jaxcp._base.staging import TracedFunction
from jaxcp._base.types import Device
from jaxcp._base.warnings import warn

# Part of every key. Keys without it could miss an array that a function closed over.
_KEY_VERSION = 2
_MOST_BYTES = 2**29
# Whole entries, and drafts that a killed process left. The folder may hold the user's files too.
_OWN_NAME = re.compile(r"[0-9a-f]{64}\.program(\.[0-9a-f]{8})?")
_CHECKSUM_BYTES = hashlib.sha256().digest_size
_PROCESSOR_FIELDS = ("model name", "flags", "Features", "CPU implementer", "CPU part")
_COMPILER_VARIABLES = ("XLA_FLAGS", "LIBTPU_INIT_ARGS")
# Settings that say what is logged or cached, and not what is computed.
_IDLE_SETTING = re.compile("cache|log_|logging|traceback")


def _is_source(path: Path) -> bool:
    return path.suffix in (".py", ".pyc", ".csv") and path.parent.name != "__pycache__"


def _digest_of_source() -> str | None:
    """Of the sources, or the bytecode shipped in their place. None if it cannot be read."""
    root, digest = Path(__file__).parents[1], hashlib.sha256()
    try:
        files = sorted(path for path in root.rglob("*") if _is_source(path))
        for path in files:
            digest.update(path.relative_to(root).as_posix().encode() + path.read_bytes())
    except OSError:
        return None
    return digest.hexdigest() if Path(__file__) in files else None


# Taken on import: the files may be upgraded or edited while this process runs the old code.
_SOURCE = _digest_of_source()


@functools.cache
def _processor() -> list[str]:
    """Its instruction set or, where the system does not list that, the machine's name."""
    with contextlib.suppress(OSError), open("/proc/cpuinfo") as file:
        if listed := sorted({line for line in file if line.startswith(_PROCESSOR_FIELDS)}):
            return listed
    return [platform.node(), platform.processor()]


def _surroundings(device: Device) -> str:
    settings = [item for item in jax.config.values.items() if not _IDLE_SETTING.search(item[0])]
    versions = (sys.version, jax.__version__, jaxlib.__version__, np.__version__)
    hardware = (device.platform, device.id, device.device_kind, device.client.platform_version)
    flags = [os.environ.get(name) for name in _COMPILER_VARIABLES]
    return repr((_SOURCE, versions, platform.machine(), _processor(), hardware, flags, settings))


class _Describer(pickle.Pickler):
    """Names the library's functions, which the source defines, and spells out a user's."""

    def persistent_id(self, value: object) -> str | None:
        if not isinstance(value, TracedFunction):
            return None
        if value.calls_out:
            raise pickle.PicklingError("the function calls out of its program")
        return value.digest()


@functools.cache
def _say_ignored(folder: Path, reason: str) -> None:
    warn(f"jaxcp keeps no compiled programs in {folder}, so each process compiles: {reason}.")


def _is_trusted(folder: Path, own: Path) -> bool:
    if not hasattr(os, "geteuid"):
        # Windows has no bits to check, and keeps only the user's own cache folder private.
        if not (is_own := folder.resolve().is_relative_to(own.resolve())):
            _say_ignored(folder, f"others may be able to write there; use a folder within {own}")
        return is_own
    if folder.is_dir() and not _is_private(folder.stat()):
        _say_ignored(folder, "others can write there; use a folder of your own, with mode 700")
        return False
    return True


def _folder() -> Path | None:
    with contextlib.suppress(OSError, RuntimeError):
        own = platformdirs.user_cache_path("jaxcp", appauthor=False)
        if chosen := os.environ.get("JAXCP_CACHE_DIR", own):
            folder = Path(chosen).expanduser()
            return folder if _is_trusted(folder, own) else None
    return None


def entry_for(description: object, device: Device) -> Path | None:
    """Where the program so described is kept; None if it cannot be, or the store is off."""
    if _SOURCE is None or (folder := _folder()) is None:
        return None
    text = io.BytesIO()
    describer = _Describer(text)
    # Without its memo, a pickle does not depend on which equal values are one object.
    describer.fast = True
    # A user's object may fail to pickle in any way.
    with contextlib.suppress(Exception):
        describer.dump((_KEY_VERSION, _surroundings(device), description))
        return folder / f"{hashlib.sha256(text.getvalue()).hexdigest()}.program"
    return None


def _is_private(status: os.stat_result) -> bool:
    if not hasattr(os, "geteuid"):
        return True
    return status.st_uid == os.geteuid() and not status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)


def _checksum(entry: Path, content: bytes) -> bytes:
    return hashlib.sha256(entry.name.encode() + content).digest()


def read(entry: Path) -> bytes | None:
    """None unless the entry is private, whole, and was written under this name."""
    with contextlib.suppress(OSError):
        if not (_is_private(entry.parent.stat()) and entry.is_file()):
            return None
        with entry.open("rb") as file:
            # The open file is asked, since its name could have been given to another.
            if not _is_private(os.fstat(file.fileno())):
                return None
            checksum, content = file.read(_CHECKSUM_BYTES), file.read()
        if checksum == _checksum(entry, content):
            with contextlib.suppress(OSError):
                entry.touch()
            return content
    return None


def _make_room(folder: Path, wanted: int) -> None:
    """Remove the entries that have gone unused for longest."""
    entries = []
    for path in folder.iterdir():
        # Another process may be tidying too.
        with contextlib.suppress(FileNotFoundError):
            if _OWN_NAME.fullmatch(path.name) and stat.S_ISREG((status := path.lstat()).st_mode):
                entries.append((status.st_mtime, status.st_size, path))
    for _, size, path in sorted(entries, reverse=True):
        wanted += size
        if wanted > _MOST_BYTES:
            path.unlink(missing_ok=True)


def write(entry: Path, content: bytes) -> None:
    draft = entry.with_name(f"{entry.name}.{secrets.token_hex(4)}")
    with contextlib.suppress(OSError):
        entry.parent.mkdir(0o700, parents=True, exist_ok=True)
        if not _is_private(entry.parent.stat()) or len(content) > _MOST_BYTES:
            return
        _make_room(entry.parent, len(content) + _CHECKSUM_BYTES)
        try:
            with open(draft, "xb", opener=functools.partial(os.open, mode=0o600)) as file:
                file.write(_checksum(entry, content) + content)
            os.replace(draft, entry)
        finally:
            draft.unlink(missing_ok=True)
