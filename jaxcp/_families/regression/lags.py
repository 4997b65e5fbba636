"""An autoregression as a response and its covariates."""

from typing import Any

import jax

from jaxcp._base.checks import check_integer, check_result_size
from jaxcp._base.extras import is_instance
from jaxcp._base.types import Values
from jaxcp._inputs.containers import read
from jaxcp._inputs.frames import as_pandas
from jaxcp._inputs.groups import is_groupby


def lagged(series: Any, order: int) -> tuple[Values, Values]:
    """The response and covariates of an autoregression, for `regression_change_test`.

    Parameters
    ----------
    series : array_like
        One series or a batch, with time last or as the index.
    order : int
        The number of lags.

    Returns
    -------
    y
        ``series[..., order:]``, so a location in y is `order` less than in the series.
    x
        Of shape (..., n - order, order), with lag j in column j - 1. A pandas Series gives a
        DataFrame, and a DataFrame, a groupby or a list of unequal series gives a list for each of
        y and x.

    Examples
    --------
    >>> import jaxcp
    >>> y, x = jaxcp.lagged([1.0, 2.0, 3.0, 4.0], 2)
    >>> y.tolist(), x.tolist()
    ([3.0, 4.0], [[2.0, 1.0], [3.0, 2.0]])
    """
    if (converted := as_pandas("series", series)) is not None:
        series = converted.data
    given = read("series", series, None)
    if check_integer("order", order, 1) >= given.length:
        raise ValueError(f"order={order} leaves nothing of a series of {given.length} values.")
    if is_instance(series, "pandas", "DataFrame") or given.lengths is not None:
        if is_groupby(series):
            parts = [part for _, part in series]
        else:
            parts = series if given.lengths is not None else [part for _, part in series.items()]
        pairs = [lagged(part, order) for part in parts]
        return [y for y, _ in pairs], [x for _, x in pairs]
    check_result_size(8 * order * given.values.size, "lower order")
    values = given.values if isinstance(given.values, jax.Array) else given.values.astype(float)
    lags = range(1, order + 1)
    y = values[..., order:]
    y = (
        given.restore_axis(y)
        if is_instance(series, "polars", "DataFrame", "Series")
        else given.restore(y, order)
    )
    x = values.__array_namespace__().stack([values[..., order - j : -j] for j in lags], axis=-1)
    if is_instance(y, "pandas", "Series"):
        return y, y.to_frame().iloc[:, :0].assign(**{f"lag{j}": x[:, j - 1] for j in lags})
    return y, x
