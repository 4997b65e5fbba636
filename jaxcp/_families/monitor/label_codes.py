"""Labels as JSON. Anything but a plain number or text is a list: its kind, then its parts."""

import datetime
import functools
import os
from collections.abc import Callable
from typing import Any
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError, available_timezones

import numpy as np

from jaxcp._base.extras import is_instance, require

_known_zones = functools.cache(available_timezones)


def _pandas() -> Any:
    return require("pandas", "labelled")


class MissingZoneError(KeyError):
    """This machine does not know a time zone."""


def _zone_code(zone: object, moment: Any) -> str | float | None:
    """A zone's name in the IANA database, "local" if it has none, or a fixed offset in seconds."""
    if zone is None:
        return None
    if (kind := type(zone).__name__) in ("timezone", "tzutc", "tzoffset", "_FixedOffset"):
        return moment.utcoffset().total_seconds()
    path = getattr(zone, "_filename", "")
    if is_local := kind in ("tzlocal", "tzwinlocal"):
        # By name it keeps its summer time on any machine.
        path = os.environ.get("TZ", "/etc/localtime").lstrip(":")
        if path in _known_zones():
            return path
    path = (path if "zoneinfo/" in path else os.path.realpath(path)).partition("zoneinfo/")[2]
    unnamed = "local" if is_local or "localtime" in repr(zone) else repr(zone)
    return getattr(zone, "key", None) or getattr(zone, "zone", None) or path or unnamed


def _zone(code: str | float) -> datetime.tzinfo:
    if not isinstance(code, str):
        return datetime.timezone(datetime.timedelta(seconds=code)) if code else datetime.UTC
    try:
        return require("dateutil.tz", "labelled").tzlocal() if code == "local" else ZoneInfo(code)
    except ZoneInfoNotFoundError:
        raise MissingZoneError(code) from None


def _encode(label: Any) -> Any:
    if isinstance(label, np.datetime64 | np.timedelta64):
        return ["numpy", label.dtype.name, int(label.astype(np.int64))]
    if label is None or isinstance(label, str | bool | int | float | np.number | np.bool_):
        return label.item() if isinstance(label, np.generic) else label
    if isinstance(label, tuple):
        return ["tuple", *map(_encode, label)]
    if is_instance(label, "pandas", "Timestamp"):
        return ["timestamp", _encode(label.asm8), _zone_code(label.tz, label)]
    if is_instance(label, "pandas", "Timedelta"):
        return ["timedelta", _encode(label.asm8)]
    if is_instance(label, "pandas", "Period"):
        return ["period", label.ordinal, label.freqstr]
    if is_instance(label, "cftime", "datetime"):
        return ["cftime", label.calendar, *label.timetuple()[:6], label.microsecond]
    if type(label) in (datetime.date, datetime.datetime):
        return [type(label).__name__, label.isoformat()]
    raise TypeError(type(label).__name__)


def _timestamp(universal: Any, zone: str | float | None) -> Any:
    moment = _pandas().Timestamp(decode(universal))
    return moment if zone is None else moment.tz_localize("UTC").tz_convert(_zone(zone))


def _model_date(calendar: str, *fields: int) -> Any:
    return require("cftime", "labelled").datetime(*fields, calendar=calendar)


_DECODERS: dict[str, Callable[..., Any]] = {
    "numpy": lambda kind, count: np.int64(count).astype(kind),
    "tuple": lambda *parts: tuple(map(decode, parts)),
    "timestamp": _timestamp,
    "timedelta": lambda span: _pandas().Timedelta(decode(span)),
    "period": lambda ordinal, frequency: _pandas().Period(ordinal=ordinal, freq=frequency),
    "cftime": _model_date,
    "date": datetime.date.fromisoformat,
    "datetime": datetime.datetime.fromisoformat,
}


def decode(code: Any) -> Any:
    return _DECODERS[code[0]](*code[1:]) if isinstance(code, list) else code


def encode(label: Any) -> Any:
    """The code of a label that comes back equal."""
    try:
        code = _encode(label)
        if decode(code) == label:
            return code
    except (TypeError, ValueError, KeyError):
        pass
    raise TypeError(
        f"The label {label!r} cannot be saved; use text, numbers, dates or tuples of these."
    )
