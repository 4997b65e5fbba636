"""The resamples themselves."""

import functools
import math
from typing import Any, Literal

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcp._base.checks import NanPolicy, check_choice, check_integer, check_result_size
from jaxcp._base.series import Series, standardise
from jaxcp._base.tracing import debugging_aside, under_trace
from jaxcp._base.types import Data, Values
from jaxcp._families.bootstrap.calls import MOST_DRAWS, read_inputs, run_draws, task_of
from jaxcp._families.bootstrap.drawn import Plan
from jaxcp._families.bootstrap.quick import Means, mean_terms
from jaxcp._families.bootstrap.routes import Route
from jaxcp._inputs.input import Input
from jaxcp._inputs.multivariate import Columns
from jaxcp._inputs.pairing import pair
from jaxcp._inputs.seasons import Period
from jaxcp._noise.model import SHORTEST
from jaxcp._ranks.location import least_squares_split
from jaxcp._ranks.splits import Search, remove_line, remove_shift
from jaxcp._resampling.samples import Sample
from jaxcp._resampling.schemes import Blocks, LongBlocks, Multipliers, Scheme

_LONGEST = 10**8


def _without(change: str, sample: Sample, values: Array) -> Array:
    """Less their least-squares line or step, and with their own mean."""
    if values.ndim > 1:
        return jax.vmap(functools.partial(_without, change, sample), 1, 1)(values)
    series = sample.series(sample.centred(values))
    scores, unit = standardise(series)
    if change == "line":
        return values - unit * (scores - remove_line(scores, series))
    split = least_squares_split(scores, series, Search(jnp.minimum(SHORTEST, series.length) // 2))
    return values - unit * (scores - remove_shift(scores, series, split))


def _resamples(
    *series: Series, statistic: Route, plan: Plan, length: int | None, remove: str, **seasons: Array
) -> list[Array]:
    """For each input, with the draws first and NaN past the values."""
    (sample,) = statistic.samples(series, seasons)
    values, is_drawn = list(sample.values), sample.observed
    if remove != "mean":
        values = [_without(remove, sample, each) for each in values]
    if length is not None and _can_lengthen(plan.scheme, bool(seasons)):
        more = (0, max(length - len(is_drawn), 0))
        values = [jnp.pad(x, [more] + [(0, 0)] * (x.ndim - 1)) for x in values]
        is_drawn = jnp.ones(len(values[0]), bool)
    sample = sample._replace(values=tuple(values))
    resampler = jax.vmap(plan.scheme._resampler(sample))
    is_drawn &= sample.length >= getattr(plan.scheme, "length", 1)
    found = plan.map(lambda numbers: resampler(numbers[0]), [sample])
    return [jnp.where(is_drawn.reshape(-1, *[1] * (x.ndim - 2)), x, jnp.nan) for x in found]


def _can_lengthen(scheme: object, has_seasons: bool) -> bool:
    """Multipliers and seasons keep each value in its place."""
    return not (isinstance(scheme, Multipliers) or has_seasons)


def _columns(inputs: list[Input]) -> int:
    return sum(each.values.shape[-1] if each.features else 1 for each in inputs)


def _check_room(inputs: list[Input], draws: int, length: int) -> None:
    """Refuse resamples that cannot be held, before their program is compiled."""
    if under_trace([each.stored for each in inputs]):
        return
    with debugging_aside():
        shapes = [each.batch_shape for each in pair(inputs, share_time=True)[0]]
    size = 8 * draws * _columns(inputs) * math.prod(np.broadcast_shapes(*shapes)) * length
    fix = "lower draws and call again with other keys, or use bootstrap, which keeps no resamples"
    check_result_size(size, fix)
    try:
        # This only asks the system for addresses, and touches no memory.
        np.empty(size, np.uint8)
    except MemoryError:
        raise ValueError(
            f"The result would take {size / 2**30:,.0f} GiB, more than there is memory for; {fix}."
        ) from None


def _shares_rows(inputs: list[Input], scheme: object) -> bool:
    """Whether all series get the same rows, which NumPy can then take at once."""
    return (
        (isinstance(scheme, Blocks) or scheme == "auto")
        and all(isinstance(i.values, np.ndarray) and i.lengths is None for i in inputs)
        and all(np.isfinite(each.values).all() for each in inputs)
    )


def _at_rows(given: Input, batch_shape: tuple[int, ...], rows: np.ndarray) -> np.ndarray:
    own = given.values.shape[len(given.batch_shape) :]
    values = given.restore_axis(np.broadcast_to(given.values.astype(float), batch_shape + own))
    axis = values.ndim + given.axis - given.features
    return np.moveaxis(values.take(rows, axis), axis, 0)


def resample(
    key: Array,
    *data: Data | Columns,
    draws: int = 999,
    scheme: Scheme | Literal["auto"] = "auto",
    length: int | None = None,
    remove: Literal["mean", "line", "step"] = "mean",
    period: Period | None = None,
    axis: int | None = None,
    nan_policy: NanPolicy = "propagate",
) -> Values:
    """The resamples that `bootstrap` draws with this key, on a new first axis.

    Parameters
    ----------
    key : random key
        It settles the draws.
    *data : array_like or Columns
        The inputs, which are resampled in step.
    draws : int
        The number of resamples.
    scheme : "auto", Blocks, Sieve or Multipliers
        How they are drawn. "auto" gives the default's blocks, without its correction.
    length : int, optional
        The number of values in a resample; by default the series' own. With `Multipliers` or a
        `period` it can be no more.
    remove : "mean", "line" or "step"
        What is fitted by least squares and taken out first, to leave noise. The mean is put back.
    period : "year", "month", "week", "day" or int, optional
        Replace each value by one of its own season.
    axis : int, optional
        The time axis. By default the last of an array, or the index of a DataFrame.
    nan_policy : "propagate", "omit" or "raise"
        Whether NaN, infinite and masked values flag their series, are skipped, or are an error.

    Returns
    -------
    array, or a tuple with one for each input
        After the draws come the input's own axes, as the manual's page on the bootstrap details. A
        series that is shorter than others, or has gaps omitted, ends in NaN.

    Examples
    --------
    >>> import jax, jaxcp
    >>> jaxcp.resample(jax.random.key(0), jaxcp.datasets.nile(), scheme=jaxcp.Blocks(8)).shape
    (999, 100)
    """
    inputs, draws = read_inputs(data, axis), check_integer("draws", draws, 1, MOST_DRAWS)
    check_choice("remove", remove, ("mean", "line", "step"))
    first = inputs[0]
    size = first.length if length is None else check_integer("length", length, 1, _LONGEST)
    if length is not None and size > (least := np.min(first.each_length)):
        if not _can_lengthen(scheme, period is not None):
            raise ValueError(
                f"length={size} is more than the series' {least} values, which Multipliers and a "
                "period keep in their places; use Blocks or Sieve, without a period."
            )
        scheme = LongBlocks() if scheme == "auto" else scheme
    elif length is not None and scheme == "auto" and nan_policy == "omit":
        scheme = LongBlocks()
    _check_room(inputs, draws, size)
    route = Means("", None, mean_terms)
    width = draws * -(-size // first.length)
    task = task_of(_resamples, route, nan_policy, width, width * first.length * _columns(inputs))
    settings: dict[str, Any] = {"statistic": route, "length": length and size, "remove": remove}

    def draw(inputs: list[Input]) -> list[Values]:
        return run_draws(task, inputs, key, draws, scheme, period, **settings)

    with debugging_aside():
        if remove == "mean" and _shares_rows(inputs, scheme) and not under_trace(key):
            paired = pair(inputs, share_time=True)[0]
            (rows,) = draw([Input(first.name, np.arange(1.0 * first.length), first.labels)])
            shape = np.broadcast_shapes(*(each.batch_shape for each in paired))
            found = [_at_rows(x, shape, rows[:, :size].astype(int)) for x in paired]
        else:
            found = []
            for x, values in zip(inputs, draw(inputs), strict=True):
                values = values.__array_namespace__().moveaxis(values, -2 - x.features, 0)
                found.append(
                    x.restore_axis(values[(..., slice(size), *[slice(None)] * x.features)])
                )
    return tuple(found) if len(found) > 1 else found[0]
