"""The noise model, for users."""

from typing import ClassVar, Literal

import jax.numpy as jnp

from jaxcp._base.checks import NanPolicy, check_choice, check_nan_policy
from jaxcp._base.series import Series, is_constant, standardise
from jaxcp._base.status import flags
from jaxcp._base.types import Data, Values
from jaxcp._engine.run import run
from jaxcp._engine.task import BLOCK, Task
from jaxcp._inputs.containers import read
from jaxcp._inputs.times import timed
from jaxcp._noise.model import (
    LINE,
    MEAN,
    SHORTEST,
    STEP,
    noise_around_line,
    noise_around_mean,
    noise_around_step,
)
from jaxcp._noise.options import Assumed, Estimator, Variance, check_estimator
from jaxcp._noise.recipes import Kernel, Subsampling, named_variance
from jaxcp._ranks.location import least_squares_split
from jaxcp._ranks.splits import Search
from jaxcp._results.result import Result, result_class


@result_class
class LongRunVariance(Result):
    """The result of `long_run_variance`. Each number has the shape of the batch.

    Attributes
    ----------
    value
        The long-run variance: n times the variance of the mean of n values.
    degrees_of_freedom
        Those of `value` as a scaled χ², for Student's t. Infinite with a named recipe.
    effective_size
        How many independent values would give as precise a mean.
    valid, status
        See `Status`. A step or line without noise is `SEPARATED`, and has the series' variance.

    Examples
    --------
    >>> import jaxcp
    >>> bool(jaxcp.long_run_variance(jaxcp.datasets.nile()).effective_size < 30)
    True
    """

    value: Values
    degrees_of_freedom: Values
    effective_size: Values

    _columns: ClassVar[tuple[str, ...]] = ("value", "degrees_of_freedom", "effective_size")

    def _title(self) -> str:
        return "Long-run variance"

    def _details(self) -> list[tuple[str, str]]:
        return [(name.replace("_", " "), f"{getattr(self, name):.4g}") for name in self._columns]


def _estimate(series: Series, *, variance: Estimator, remove: str) -> LongRunVariance:
    n, (scores, unit) = series.length, standardise(series)
    assumed = variance if isinstance(variance, Assumed) else "auto"
    if remove == "step":
        split = least_squares_split(scores, series, Search(SHORTEST // 2))
        noise, fitted = noise_around_step(scores, series, split, variance=assumed), STEP
    elif remove == "line":
        noise, fitted = noise_around_line(scores, series, assumed), LINE
    else:
        noise, fitted = noise_around_mean(scores, series, assumed), MEAN
    value, degrees = noise.long_run_variance, noise.degrees
    if isinstance(variance, Subsampling | Kernel):
        value = named_variance(variance, noise.residuals, n, of_ranks=False).long_run_variance
    elif not isinstance(variance, Assumed):
        value = jnp.asarray(variance / unit / unit)
    return LongRunVariance(
        value=value * unit * unit,
        degrees_of_freedom=jnp.where(isinstance(variance, Assumed), degrees, jnp.inf),
        effective_size=n * (noise.residuals**2).sum() / (n - fitted.degrees) / value,
        status=flags(
            too_short=n < SHORTEST,
            constant=is_constant(series),
            bad_variance=~((value > 0) & jnp.isfinite(value * unit * unit)),
            separated=noise.is_separated,
            persistent=noise.dependence.is_persistent(n),
        ),
    )


def long_run_variance(
    x: Data,
    *,
    variance: Variance = "auto",
    remove: Literal["mean", "line", "step"] = "mean",
    times: Data | None = None,
    axis: int | None = None,
    nan_policy: NanPolicy = "propagate",
) -> LongRunVariance:
    """The variance that a dependent series adds to a sum with each value, as the tests find it.

    The mean of n values has the standard error √(value / n), with Student's t. The noise must be
    stationary, with a finite variance.

    Parameters
    ----------
    x : array_like
        One series or a batch: a list, an array, a Series, a DataFrame, or a list of series.
    times : array_like, optional
        When the values were taken, as numbers. By default a line is fitted against the labels.
    axis : int, optional
        The time axis. By default the last of an array, or the index of a DataFrame.
    nan_policy : "propagate", "omit" or "raise"
        Whether NaN, infinite and masked values flag their series, are skipped, or are an error.
    variance : "auto", "conservative", "long-memory", "independent", Noise, a recipe or float
        The estimator, as `cusum_test` takes it. But for a recipe, the value holds for this length,
        and for the sum that `remove` fits.
    remove : "mean", "line" or "step"
        What is fitted and taken out first, by least squares. Remove a step where the variance is
        to judge one, or the step would pass for dependence.

    Returns
    -------
    LongRunVariance

    Examples
    --------
    >>> import jaxcp
    >>> flow = jaxcp.datasets.nile()
    >>> bool(jaxcp.long_run_variance(flow, remove="step").effective_size > 50)
    True
    """
    check_choice("remove", remove, ("mean", "line", "step"))
    series, arguments = timed(read("x", x, axis), times, fits_line=remove == "line")
    task = Task(_estimate, check_nan_policy(nan_policy), lanes=BLOCK)
    return run(task, [series], arguments, variance=check_estimator(variance, series), remove=remove)
