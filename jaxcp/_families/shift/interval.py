"""A confidence interval for the location of one shift."""

from typing import Any, ClassVar

import jax.numpy as jnp
from jax import Array, lax

from jaxcp._base.checks import (
    NanPolicy,
    check_flag,
    check_integer,
    check_key,
    check_nan_policy,
    check_number,
)
from jaxcp._base.series import Series, is_constant, take
from jaxcp._base.status import flags
from jaxcp._base.types import Values
from jaxcp._engine.run import run
from jaxcp._engine.task import Task
from jaxcp._families.shift.lines import levelled
from jaxcp._inputs.containers import read
from jaxcp._inputs.times import timed
from jaxcp._noise.model import SHORTEST, noise_around_step
from jaxcp._ranks.location import locate
from jaxcp._ranks.slopes import theil_sen
from jaxcp._ranks.splits import Search, allowed_splits, splits, standardised_bridge
from jaxcp._resampling.bootstrap import (
    BLOCK_DRAWS,
    key_or_default,
    noise_draws,
)
from jaxcp._results.result import Result, position, result_class

# Blocks of 100 bootstrap draws.
_BLOCKS = 10


@result_class
class LocationInterval(Result):
    """The result of `location_interval`.

    Attributes
    ----------
    low, high
        The ends of the interval, inclusive, counted as `location` is; -1 if not `valid`.
    location
        The estimate that the shift tests give.
    low_label, label, high_label
        The index labels at those three.
    valid, status
        See `Status`.

    Examples
    --------
    >>> import jaxcp
    >>> found = jaxcp.location_interval(jaxcp.datasets.nile())
    >>> bool(found.low_label <= 1899 <= found.high_label)
    True
    """

    low: Values = position()
    high: Values = position()
    location: Values = position()

    _columns: ClassVar[tuple[str, ...]] = (
        *("low", "location", "high"),
        *("low_label", "label", "high_label"),
    )

    @property
    def low_label(self) -> Any:
        return self._labels.at(self.low)

    @property
    def label(self) -> Any:
        return self._labels.at(self.location)

    @property
    def high_label(self) -> Any:
        return self._labels.at(self.high)

    def _title(self) -> str:
        return "Interval for the location of a level shift"

    def _details(self) -> list[tuple[str, str]]:
        return [(name, self._at(getattr(self, name))) for name in ("low", "location", "high")]


def _interval(series: Series, *, level: Array, key: Array, search: Search) -> LocationInterval:
    n, allowed = series.length, allowed_splits(series, search.min_size)
    location, scores = locate(levelled(series, theil_sen, search).ranks, search)
    noise = noise_around_step(scores, series, location, search.trend)

    def deviance(scores: Array) -> Array:
        """Each split's residual sum of squares, less that of the best split."""
        gain = jnp.where(allowed, standardised_bridge(scores, series, search.trend) ** 2, 0)
        return gain.max() - gain

    def at_truth(resample: Array) -> Array:
        return deviance(scores - noise.residuals + resample)[location - 1]

    def of_block(block: Array) -> Array:
        return noise_draws(at_truth, noise, series, key=key, block=block)

    draws = jnp.sort(lax.map(of_block, jnp.arange(_BLOCKS)).ravel())
    resampled = take(draws, jnp.ceil(level * (len(draws) + 1)).astype(int) - 1)
    # The limit law allows for slow dependence that resampling loses, and resampling for an
    # outlier beside the change, which the limit ignores.
    # Its tail exp(-x / 2) becomes (1 + x / ν)^(-ν/2) over an estimated variance.
    variance, degrees = noise.dependence.long_run_variance, noise.dependence.degrees
    limit = degrees * jnp.expm1(-2 * jnp.log(1 - jnp.sqrt(level)) / degrees) * variance
    cutoff = jnp.maximum(resampled, limit)
    k = splits(series)
    kept = (allowed & (deviance(scores) <= cutoff) & ~noise.is_separated) | (k == location)
    return LocationInterval(
        low=jnp.where(kept, k, n).min(),
        high=jnp.where(kept, k, 0).max(),
        location=location,
        status=flags(
            too_short=n < jnp.maximum(2 * search.min_size, SHORTEST),
            constant=is_constant(series),
            bad_variance=~((level > 0) & (level < 1)),
            separated=noise.is_separated,
            persistent=noise.dependence.is_persistent(n),
        ),
    )


def location_interval(
    x: Any,
    *,
    level: float = 0.95,
    key: Array | None = None,
    min_size: int = 5,
    trend: bool = False,
    times: Any = None,
    axis: int | None = None,
    nan_policy: NanPolicy = "propagate",
) -> LocationInterval:
    """An interval for the location of a series' one level shift. Test for the shift first.

    It spans the splits that fit nearly as well as the best. How nearly is found by a block
    bootstrap of the noise, with 1000 draws.

    Parameters
    ----------
    x : array_like
        One series or a batch: a list, an array, a Series, a DataFrame, or a list of series.
    min_size : int
        The fewest observations on either side of a split.
    trend : bool
        Whether the step lies on top of a straight line.
    times : array_like, optional
        When the values were taken, as numbers. By default a line is fitted against the labels.
    axis : int, optional
        The time axis. By default the last of an array, or the index of a DataFrame.
    nan_policy : "propagate", "omit" or "raise"
        Whether NaN, infinite and masked values flag their series, are skipped, or are an error.
    level : float
        The confidence level.
    key : random key, optional
        No key means one fixed key.

    Returns
    -------
    LocationInterval

    Examples
    --------
    >>> import jaxcp
    >>> interval = jaxcp.location_interval(jaxcp.datasets.nile().values)
    >>> bool(20 <= interval.low <= 28 <= interval.high <= 36)
    True
    """
    series, arguments = timed(read("x", x, axis), times, fits_line=check_flag("trend", trend))
    return run(
        Task(_interval, check_nan_policy(nan_policy), width=BLOCK_DRAWS),
        [series],
        arguments,
        level=check_number("level", level, 0, 1),
        key=key_or_default(check_key(key)),
        search=Search(check_integer("min_size", min_size, 1), trend=bool(trend)),
    )
