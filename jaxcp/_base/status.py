"""Flags that say why a series was not tested, or what to keep in mind about its result."""

import enum
import operator
from typing import NamedTuple, SupportsIndex, cast

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike


class Status(enum.IntFlag):
    """The bits of a result's `status`. Those that leave it `valid` are advice.

    Examples
    --------
    >>> import jaxcp
    >>> result = jaxcp.wilcoxon_test([0.0] * 20 + [1.0] * 20)
    >>> jaxcp.Status(result.status)
    <Status.SEPARATED: 32>
    """

    OK = 0
    MISSING = 1
    TOO_SHORT = 2
    CONSTANT = 4
    BAD_VARIANCE = 8
    HEAVY_TIES = 16
    SEPARATED = 32
    PERSISTENT = 64
    MAX_CHANGES = 128
    TREND = 256
    AT_EDGE = 512
    TIED_ESTIMATE = 1024
    NO_PERCENT = 2048
    ORDER_DEPENDENT = 4096
    CONFOUNDED = 8192
    NOT_POSITIVE = 16384
    UNSUITED = 32768

    @classmethod
    def _missing_(cls, value: object) -> "Status":
        # Results hold NumPy and JAX integers, which the base class refuses.
        return super()._missing_(operator.index(cast(SupportsIndex, value)))


VOIDING = int(Status.MISSING | Status.TOO_SHORT | Status.CONSTANT | Status.BAD_VARIANCE)
VOIDING |= int(Status.CONFOUNDED | Status.NOT_POSITIVE)

EXPLANATIONS = {
    Status.MISSING: 'NaN, infinite or masked values; pass nan_policy="omit" to skip them',
    Status.TOO_SHORT: "too few values for this function and its options; use a longer series",
    Status.CONSTANT: "all values are equal; check that this is the right column",
    Status.BAD_VARIANCE: "the variance estimate is not a positive number; try the default options",
    Status.HEAVY_TIES: 'ties distort this recipe; variance="auto" allows for them',
    Status.SEPARATED: "the fit leaves no noise to judge it by; trust the picture over the p-value",
    Status.PERSISTENT: "too dependent for a reliable p-value; test more data, or the differences",
    Status.MAX_CHANGES: "max_changes was reached; raise it to see more",
    Status.TREND: "a line fits better than a step; use trend_test, or pass trend=True",
    Status.AT_EDGE: "the change is nearer an end than min_size allows; lower it, or wait for data",
    Status.TIED_ESTIMATE: "the test rejects, but ties hold the size at 0; read tau or effect",
    Status.NO_PERCENT: "a level is zero or changes sign; give min_shift in the unit of the data",
    Status.ORDER_DEPENDENT: "the statistic depends on the order, so blocks bias it; pass lagged "
    "values as further inputs, or use statistics.autocorrelation",
    Status.CONFOUNDED: "the controls, seasons or line can mimic the event; drop one, or add data",
    Status.NOT_POSITIVE: "log=True needs positive values; use log=False",
    Status.UNSUITED: "these draws do not mimic the statistic's error; for a spread, a quantile or "
    'a slope use scheme="auto", and for an extreme, a quantile further in',
}


class Flags(NamedTuple):
    """A status in two halves. Where a trace uses a p-value alone, the advice is never computed."""

    voiding: Array
    advice: Array

    def __or__(self, other: "Flags") -> "Flags":
        return Flags(self.voiding | other.voiding, self.advice | other.advice)

    @property
    def bits(self) -> Array:
        return self.voiding | self.advice


def flags(**conditions: ArrayLike) -> Flags:
    """Each named flag, set where its condition holds."""
    halves = [jnp.zeros((), jnp.int32)] * 2
    for name, holds in conditions.items():
        bit = Status[name.upper()].value
        halves[not bit & VOIDING] += jnp.where(holds, bit, 0)
    return Flags(*halves)


def first_cause(status: Array) -> Array:
    """Keep only the lowest voiding flag: a series with gaps is not also 'constant'."""
    voiding = status & VOIDING
    cause = voiding & -voiding
    # Separation explains a vanishing variance; other advice means nothing without a result.
    explained = jnp.where(cause == Status.BAD_VARIANCE.value, status & Status.SEPARATED.value, 0)
    return jnp.where(voiding == 0, status, cause | explained)
