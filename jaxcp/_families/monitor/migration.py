"""Bringing the contents of an older file up to the present format."""

import numbers
from typing import Any

import numpy as np

from jaxcp._base.extras import require
from jaxcp._families.monitor.counting import last_cycle
from jaxcp._families.monitor.label_codes import decode

Arrays = dict[str, np.ndarray]
Header = dict[str, Any]

# Format 1 has no run rule, and without the history none can be calibrated. With no value ever past
# the limit, its series go on under the CUSUM alone, as they were, until their restart.
_ABSENT_FROM_1 = {
    "start": 0,
    "margin": 0.0,
    "resolution": 0.0,
    "bound": np.inf,
    "decay": 1.0,
    "run_length": 1.0,
    "previous": 0.0,
    "held": 0.0,
}


def _cycle(header: Header) -> dict[str, Any] | None:
    """Of a counted period's last cycle, format 1 has the last date."""
    last, period = decode(header["last"]), header["rules"]["period"]
    # One number or tuple alone does not show whether it is a date.
    if not isinstance(period, int) or last is None or isinstance(last, numbers.Real | tuple):
        return None
    is_numpy = isinstance(last, np.generic)
    dates = np.array([last]) if is_numpy else require("pandas", "labelled").Index([last])
    cycle = last_cycle(dates, period)
    return cycle and cycle._asdict()


def from_format_1(arrays: Arrays, header: Header) -> tuple[Arrays, Header]:
    added = {name: np.full(arrays["status"].shape, value) for name, value in _ABSENT_FROM_1.items()}
    added |= {"spreads": np.ones_like(arrays["seasons"]), "excursion_start": arrays["seen"]}
    return arrays | added, header | {"dimension": None, "cycle": _cycle(header)}


def from_format_2(header: Header) -> Header:
    """All its series share their dates."""
    return header | {"dates": [header["dates"]]}
