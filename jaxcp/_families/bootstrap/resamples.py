"""The resamples themselves."""

import math
from typing import Literal

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcp._base.checks import NanPolicy, check_integer, check_result_size
from jaxcp._base.series import Series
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
from jaxcp._resampling.schemes import Blocks, Scheme


def _resamples(*series: Series, statistic: Route, plan: Plan, **seasons: Array) -> list[Array]:
    """For each input, with the draws first and NaN past the values."""
    (sample,) = statistic.samples(series, seasons)
    resampler = jax.vmap(plan.scheme._resampler(sample))
    is_drawn = sample.observed & (sample.length >= getattr(plan.scheme, "length", 0))
    found = plan.map(lambda numbers: resampler(numbers[0]), [sample])
    return [jnp.where(is_drawn.reshape(-1, *[1] * (x.ndim - 2)), x, jnp.nan) for x in found]


def _check_room(inputs: list[Input], draws: int) -> None:
    """Refuse resamples that cannot be held, before their program is compiled."""
    if under_trace([each.stored for each in inputs]):
        return
    with debugging_aside():
        shapes = [each.batch_shape for each in pair(inputs, share_time=True)[0]]
    columns = sum(each.values.shape[-1] if each.features else 1 for each in inputs)
    size = 8 * draws * columns * math.prod(np.broadcast_shapes(*shapes)) * inputs[0].length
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
    _check_room(inputs, draws)
    route = Means("", None, mean_terms)
    task = task_of(_resamples, route, nan_policy, draws)
    with debugging_aside():
        if _shares_rows(inputs, scheme) and not under_trace(key):
            paired, first = pair(inputs, share_time=True)[0], inputs[0]
            time = Input(first.name, np.arange(1.0 * first.length), first.labels)
            (rows,) = run_draws(task, [time], key, draws, scheme, period, statistic=route)
            shape = np.broadcast_shapes(*(each.batch_shape for each in paired))
            found = [_at_rows(x, shape, rows[:, : first.length].astype(int)) for x in paired]
        else:
            found = run_draws(task, inputs, key, draws, scheme, period, statistic=route)
            for i, (x, values) in enumerate(zip(inputs, found, strict=True)):
                values = values.__array_namespace__().moveaxis(values, -2 - x.features, 0)
                found[i] = x.restore_axis(
                    values[(..., slice(x.length), *[slice(None)] * x.features)]
                )
    return tuple(found) if len(found) > 1 else found[0]
