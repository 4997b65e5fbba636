"""Limit laws that have no closed form, from the table that `benchmarks.tables` makes."""

import functools
from collections.abc import Callable
from importlib import resources
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcp._base.types import Values


class _Tail(NamedTuple):
    """Far out, P(X^exponent > y) is proportional to y^power exp(-rate y)."""

    exponent: int
    rate: float
    power: float


# Each rate is half the reciprocal of the largest variance in one direction of the process.
_TAILS = {
    "sup": _Tail(2, 2.0, 0.0),
    "cvm_time": _Tail(1, np.pi**2 / 2, -0.5),
    "cvm_covariate": _Tail(1, np.pi**2 / 2, 0.0),
    "cvm": _Tail(1, np.pi**4 / 8, -0.5),
    "unmarked_cvm": _Tail(1, np.pi**2 / 2, -0.5),
    "line_bridge": _Tail(2, 6.0, 0.0),
    "line_bridge_one_sided": _Tail(2, 6.0, 0.0),
}


@functools.cache
def _read_table() -> np.ndarray:
    text = resources.files(__package__).joinpath("limit_laws.csv").read_text(encoding="utf-8")
    return np.genfromtxt(text.splitlines(), delimiter=",", names=True)


def _table(law: str) -> tuple[np.ndarray, np.ndarray]:
    """Increasing values of y, from zero, and the log of the probability of exceeding each."""
    # New arrays each time: JAX remembers the precision in which it first met an array.
    table = _read_table()
    return np.append(0, table[law] ** _TAILS[law].exponent), np.append(0, np.log(table["sf"]))


def _beyond_table(law: str, y: Array | float, log: Callable[[Values], Values]) -> Values:
    (nodes, logs), tail = _table(law), _TAILS[law]
    return logs[-1] - tail.rate * (y - nodes[-1]) + tail.power * log(y / nodes[-1])


def log_sf(law: str, x: Array) -> Array:
    nodes, logs = _table(law)
    y = x ** _TAILS[law].exponent
    return jnp.where(y <= nodes[-1], jnp.interp(y, nodes, logs), _beyond_table(law, y, jnp.log))


def isf(law: str, alpha: float) -> float:
    (nodes, logs), target = _table(law), np.log(alpha)
    if target >= logs[-1]:
        y = np.interp(-target, -logs, nodes)
    else:
        y = nodes[-1]
        for _ in range(20):
            y += (_beyond_table(law, y, np.log) - target) / _TAILS[law].rate
    return float(y ** (1 / _TAILS[law].exponent))
