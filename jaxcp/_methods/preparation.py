"""Preparing a series for a test."""

from typing import Any

import jax

from jaxcp._batch.containers import read
from jaxcp._batch.extras import is_instance
from jaxcp._batch.numbers import rounding_of
from jaxcp._batch.run import run
from jaxcp._batch.task import Task
from jaxcp._core.options import check_integer
from jaxcp._core.seasons import anomalies


def deseasonalize(x: Any, period: int, *, axis: int | None = None) -> Any:
    """The series less each season's median, with its labels.

    Value i belongs to season ``i % period``, so keep gaps as NaN; they are skipped, and stay
    NaN. Results that differ only by rounding error are made equal, since the rank tests would
    otherwise break those ties at random.

    Examples
    --------
    >>> import jaxcp
    >>> jaxcp.deseasonalize([1, 10, 2, 30, 6, 20], 2)
    array([ -1., -10.,   0.,  10.,   4.,   0.])
    """
    series = read("x", x, axis)
    if check_integer("period", period, 1) > series.length:
        raise ValueError(
            f"period={period} is longer than the series of {series.length} values; check axis."
        )
    series.labels.check_evenly_spaced("x", period)
    # Ties are broken by the rounding of the data as stored, whatever they are computed in.
    epsilon = rounding_of([series.values])
    values = run(Task(anomalies, "keep"), [series], period=period, epsilon=epsilon)
    return series.restore(values[..., : series.length])


def lagged(series: Any, order: int) -> tuple[Any, Any]:
    """The response and covariates of an autoregression, for `regression_change_test`.

    Returns
    -------
    y
        ``series[..., order:]``, so a location in y is `order` less than in the series.
    x
        Of shape (..., n - order, order), with lag j in column j - 1. A pandas Series gives a
        DataFrame, and a DataFrame or a list of unequal series gives a list for each of y and x.

    Examples
    --------
    >>> import jaxcp
    >>> y, x = jaxcp.lagged([1.0, 2.0, 3.0, 4.0], 2)
    >>> y.tolist(), x.tolist()
    ([3.0, 4.0], [[2.0, 1.0], [3.0, 2.0]])
    """
    given = read("series", series, None)
    if check_integer("order", order, 1) >= given.length:
        raise ValueError(f"order={order} leaves nothing of a series of {given.length} values.")
    if is_instance(series, "pandas", "DataFrame") or given.lengths is not None:
        parts = series if given.lengths is not None else [part for _, part in series.items()]
        pairs = [lagged(part, order) for part in parts]
        return [y for y, _ in pairs], [x for _, x in pairs]
    values = given.values if isinstance(given.values, jax.Array) else given.values.astype(float)
    lags = range(1, order + 1)
    y = given.restore(values[..., order:], order)
    x = values.__array_namespace__().stack([values[..., order - j : -j] for j in lags], axis=-1)
    if is_instance(y, "pandas", "Series"):
        return y, y.to_frame().iloc[:, :0].assign(**{f"lag{j}": x[:, j - 1] for j in lags})
    return y, x
