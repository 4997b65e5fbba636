"""The monitor's file: arrays and a JSON header in one .npz. `docs/monitoring.md` describes it."""

import contextlib
import json
import os
import secrets
import stat
import time
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from jaxcp._base.extras import require
from jaxcp._families.monitor.clock import Clock
from jaxcp._families.monitor.counting import Ticks
from jaxcp._families.monitor.label_codes import MissingZoneError, decode, encode
from jaxcp._families.monitor.migration import from_format_1, from_format_2
from jaxcp._families.monitor.state import Calibration, Findings, Progress, Rules, State
from jaxcp._inputs.input import Axis
from jaxcp._inputs.seasons import Seasons

FORMAT = 3
_KIND = "jaxcp.Monitor"
# Windows cannot replace a file that another process has open, so try again after these seconds.
_PAUSES = (0.01, 0.03, 0.1, 0.3, 1.0)
# The file's name for each field of each group, in order. Fields may be renamed, and these never.
_KEYS: dict[type, str] = {
    Calibration: "centre reach variance long_run_variance skew threshold history horizon seasons "
    "spreads start margin resolution bound decay run_length",
    Progress: "seen scored total run_counts run_totals run_starts recent previous held "
    "excursion_start",
    Findings: "status statistic alarm_at location shift",
}


def _encode_axis(axis: Axis) -> dict[str, Any]:
    labels = None if axis.index is None else list(map(encode, axis.index))
    levels = getattr(axis.index, "names", None)
    return {
        "dimension": encode(axis.name),
        "labels": labels,
        "levels": levels and list(map(encode, levels)),
    }


def _decode_axis(code: dict[str, Any]) -> Axis:
    index: Any = None if code["labels"] is None else tuple(map(decode, code["labels"]))
    if code["levels"]:
        pandas, levels = require("pandas", "labelled"), list(map(decode, code["levels"]))
        if len(levels) > 1:
            index = pandas.MultiIndex.from_tuples(index, names=levels)
        else:
            index = pandas.Index(index, name=levels[0], tupleize_cols=False)
    return Axis(decode(code["dimension"]), index)


def _header(rules: Rules, clock: Clock) -> dict[str, Any]:
    seasons, cycle = clock.seasons, clock.cycle
    return {
        "rules": rules._asdict(),
        "axis": clock.axis,
        "axes": list(map(_encode_axis, clock.axes)),
        "name": clock.name,
        "seasons": seasons and {"by_month": seasons.by_month, "centres": seasons.centres.tolist()},
        "last": encode(clock.last),
        "dates": [{age: encode(date) for age, date in each.items()} for each in clock.dates],
        "dimension": clock.dimension if isinstance(clock.dimension, str) else None,
        "cycle": cycle and {"times": cycle.times.tolist(), "by_month": cycle.by_month},
    }


def _inherit(draft: Path, target: Path) -> None:
    """Give a draft the owner, the group and the mode of the file that it is to replace."""
    try:
        old = target.stat()
    except FileNotFoundError:
        return
    if hasattr(os, "chown"):
        # Only root may give a file away, but others can keep its group if they are in it.
        for owner, group in ((-1, old.st_gid), (old.st_uid, -1)):
            with contextlib.suppress(OSError):
                os.chown(draft, owner, group)
    draft.chmod(stat.S_IMODE(old.st_mode))


def _replace(draft: Path, target: Path) -> None:
    for pause in _PAUSES:
        with contextlib.suppress(PermissionError):
            return os.replace(draft, target)
        time.sleep(pause)
    return os.replace(draft, target)


def write_file(path: str | os.PathLike[str], state: State, rules: Rules, clock: Clock) -> None:
    pairs = (zip(_KEYS[type(group)].split(), group, strict=True) for group in state)
    arrays: dict[str, Any] = {key: values for group in pairs for key, values in group}
    header = np.frombuffer(json.dumps(_header(rules, clock)).encode(), np.uint8)
    target = Path(path).resolve()
    draft = target.with_name(f".{target.name}.{secrets.token_hex(4)}.tmp")
    try:
        with draft.open("xb") as file:
            _inherit(draft, target)
            np.savez(file, kind=_KIND, format=FORMAT, header=header, **arrays)
            file.flush()
            os.fsync(file.fileno())
        _replace(draft, target)
    finally:
        draft.unlink(missing_ok=True)


def _read_arrays(path: str | os.PathLike[str]) -> dict[str, np.ndarray]:
    foreign = ValueError(f"{path} is not a jaxcp monitor file.")
    with open(path, "rb") as file:
        if not b"PK\x03\x04".startswith(file.read(4)):
            raise foreign
        try:
            with zipfile.ZipFile(file) as archive:
                is_ours = {"kind.npy", "format.npy"} <= set(archive.namelist())
                if is_ours and (member := archive.testzip()):
                    raise ValueError(f"{member} fails its checksum")
            file.seek(0)
            arrays = dict(np.load(file, allow_pickle=False)) if is_ours else {}
        # What zipfile and NumPy raise depends on which byte is wrong.
        except Exception as error:
            raise ValueError(f"{path} is truncated or damaged: {error}") from None
    if str(arrays.get("kind")) != _KIND:
        raise foreign
    return arrays


def _parse(arrays: dict[str, np.ndarray], header: dict[str, Any]) -> tuple[State, Rules, Clock]:
    shape = arrays["status"].shape
    for name in " ".join(_KEYS.values()).split():
        if arrays[name].shape[: len(shape)] != shape or arrays[name].dtype.kind not in "if":
            raise ValueError(f"{name} has the wrong shape or type")
    # The host computes in 64 bits, whatever the monitor was saved in.
    wide = {
        name: v.astype(float if v.dtype.kind == "f" else np.int32 if name == "status" else int)[()]
        for name, v in arrays.items()
        if v.dtype.kind in "if"
    }
    groups: Any = (group(*(wide[key] for key in keys.split())) for group, keys in _KEYS.items())
    rules, seasons, cycle = Rules(**header["rules"]), header["seasons"], header["cycle"]
    clock = Clock(
        header["axis"],
        tuple(map(_decode_axis, header["axes"])),
        header["name"],
        seasons and Seasons(str(rules.period), seasons["by_month"], np.array(seasons["centres"])),
        decode(header["last"]),
        tuple({int(age): decode(date) for age, date in each.items()} for each in header["dates"]),
        header["dimension"],
        cycle and Ticks(np.array(cycle["times"], float), cycle["by_month"]),
    )
    return State(*groups), rules, clock


def read_file(path: str | os.PathLike[str]) -> tuple[State, Rules, Clock]:
    arrays = _read_arrays(path)
    number = arrays["format"]
    if number.shape == () and number.dtype.kind in "iu" and number > FORMAT:
        raise ValueError(
            f"{path} has format {number}, which is newer than this jaxcp's {FORMAT}; upgrade jaxcp."
        )
    try:
        if number not in range(1, FORMAT + 1):
            raise ValueError(f"there is no format {number}")
        header = json.loads(arrays["header"].tobytes())
        if number == 1:
            arrays, header = from_format_1(arrays, header)
        return _parse(arrays, from_format_2(header) if number < 3 else header)
    except MissingZoneError as error:
        raise ValueError(f"{path} needs the time zone {error}; pip install -U tzdata.") from None
    except (LookupError, TypeError, ValueError, AttributeError, ArithmeticError) as error:
        raise ValueError(f"{path} is damaged: {error!r}") from None
