"""The files of a study's folder, in the format that `docs/simulation.md` describes."""

import contextlib
import hashlib
import io
import json
import os
import re
import secrets
import time
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

T = TypeVar("T")
Record = dict[str, Any]

FORMAT = 1
LIST, PART, RECEIPT = "jaxcp-cells-{}.json", "jaxcp-part-{}.npz", "jaxcp-{}.receipt"
_TAGS = {LIST: "0|[1-9][0-9]*", PART: "[0-9a-f]{16}", RECEIPT: "[0-9a-f]{16}"}
# Windows will not replace a file that is being read, and NFS loses one that was just replaced.
_SECONDS_BEFORE_RETRIES = (0.01, 0.05, 0.2, 0.5, 1.0)


def short_hash(value: object) -> int:
    """52 bits, which any reader of JSON keeps."""
    return int(hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:13], 16)


def _retried(action: Callable[[], T]) -> T:
    for seconds in _SECONDS_BEFORE_RETRIES:
        try:
            return action()
        except (FileExistsError, FileNotFoundError):
            raise
        except OSError:
            time.sleep(seconds)
    return action()


def tags_in(folder: Path, kind: str) -> list[str]:
    """What stands for the braces in each name of this kind."""
    pattern = re.escape(kind).replace(r"\{\}", f"({_TAGS[kind]})")
    names = _retried(lambda: os.listdir(folder)) if folder.is_dir() else []
    return sorted(found[1] for name in names if (found := re.fullmatch(pattern, name)))


def _write_once(target: Path, content: bytes, replace: bool) -> None:
    draft = target.with_name(f".{target.name}.{secrets.token_hex(4)}.tmp")
    try:
        with draft.open("xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        if not replace:
            # Only a link refuses an existing name atomically, but some file systems have none.
            with contextlib.suppress(OSError):
                return os.link(draft, target)
            if target.exists():
                raise FileExistsError(target)
        os.replace(draft, target)
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


def _write(target: Path, content: bytes, *, replace: bool) -> None:
    try:
        _retried(lambda: _write_once(target, content, replace))
    except FileExistsError:
        raise
    except OSError as error:
        message = f"{target} cannot be written ({error.strerror or error}); the same call resumes"
        raise OSError(error.errno, f"{message} the study once that is put right.") from error


def write_record(target: Path, content: Record) -> None:
    """A list of cells or a receipt. Neither ever changes, so a name in use is an error."""
    record = {"format": FORMAT, **content}
    text = json.dumps(record | {"checksum": short_hash(record)}, indent=1)
    _write(target, text.encode(), replace=False)


def read_record(file: Path) -> Record:
    try:
        record = json.loads(_retried(file.read_bytes))
        if record["format"] <= FORMAT and record.pop("checksum") != short_hash(record):
            raise ValueError("its checksum is wrong")
    except (ValueError, KeyError, TypeError) as error:
        raise ValueError(
            f"{file} is damaged ({error}); restore it from a copy. Without one, move it out of "
            "the folder and repeat the call that added its cells, which finds their rows again."
        ) from None
    if record["format"] > FORMAT:
        raise ValueError(f"{file} has format {record['format']}; upgrade jaxcp to open it.")
    return record


def write_part(target: Path, rows: np.ndarray) -> None:
    # The header names each output. Version 1 holds too few, and `np.savez` warns when it needs 2.
    np.lib.format.write_array(array := io.BytesIO(), rows, version=(2, 0), allow_pickle=False)
    with zipfile.ZipFile(content := io.BytesIO(), "w") as archive:
        archive.writestr("rows.npy", array.getvalue())
    _write(target, content.getvalue(), replace=True)


def read_part(file: Path) -> np.ndarray:
    # Reading the member whole checks its CRC before its header is believed.
    with zipfile.ZipFile(io.BytesIO(_retried(file.read_bytes))) as archive:
        array = archive.read("rows.npy")
    rows = np.load(io.BytesIO(array), max_header_size=len(array))
    if (rows.dtype.names or ())[:2] != ("f0", "f1"):
        raise ValueError("it holds no rows of a study")
    return rows
