"""Rule 4: each wrong call that no other test makes gets an error that names the fault."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib import pyplot

import jaxcp
from jaxcp import plot
from tests.cases import data

X, Y = data(())
DATES = pd.date_range("2001", periods=60, freq="MS")
SERIES, TABLE = pd.Series(X, DATES), pd.DataFrame({"a": X, "b": Y}, DATES)
GRID = xr.DataArray(TABLE.to_numpy(), {"time": DATES, "site": ["a", "b"]})
TEST = jaxcp.wilcoxon_test


def weighted(weight):
    return jaxcp.regression_change_test(SERIES, TABLE, statistic="cvm", weight=weight)


def traced(function):
    return lambda: jax.eval_shape(function, 0.5)


WRONG = {
    # Options.
    "trend='yes' must be True or False": lambda: TEST(X, trend="yes"),
    "must be one real number": lambda: jaxcp.segment(X, alpha=[0.1, 0.2]),
    "alpha cannot be traced": traced(lambda alpha: jaxcp.monitor(X, alpha=alpha)),
    "min_shift cannot be traced": traced(lambda size: jaxcp.segment(X, min_shift=size)),
    "call it outside jit": traced(jaxcp.false_discovery_control),
    "mesh cannot be used under jit": traced(
        lambda mean: jaxcp.simulate(
            lambda key: mean, jax.random.key(0), 4, mesh=jax.make_mesh((1,), ("a",))
        )
    ),
    "must be a function": lambda: jaxcp.dominance_test(X, "norm"),
    "cdf turned shape": lambda: jaxcp.dominance_test(X, np.mean),
    "one real number for each pair": lambda: jaxcp.u_process(X, lambda a, b: jnp.stack([a, b])),
    "cubic time": lambda: jaxcp.u_root_process(np.arange(1001), lambda a, b, t: a < t, 0.5),
    "order=60 leaves nothing": lambda: jaxcp.lagged(X, 60),
    "weight must be a pair": lambda: weighted(np.ones(3)),
    "x and weight do not share": lambda: weighted((TABLE[["b", "a"]], np.ones(60))),
    "x and support do not share": lambda: jaxcp.regression_change_test(
        SERIES, TABLE, support=(TABLE.min()[::-1], TABLE.max())
    ),
    # Containers.
    "is a dict": lambda: TEST({"a": X}),
    "holds object objects": lambda: TEST([object()] * 60),
    "beyond 2..53": lambda: TEST([None, 2**53 + 1]),
    "not clear which": lambda: TEST(xr.DataArray(np.ones((60, 2)))),
    "unequal or labelled series; leave axis out": lambda: TEST([X, Y[:9]], axis=0),
    "each must be one series": lambda: TEST([X, np.ones((2, 9))]),
    "runs down its rows": lambda: TEST(SERIES.groupby(DATES.year), axis=1),
    "has no groups": lambda: TEST(SERIES[:0].groupby(DATES.year[:0])),
    "list of Series": lambda: jaxcp.multivariate_shift_test([SERIES, SERIES]),
    "more dimensions than y": lambda: jaxcp.regression_change_test(X, GRID.expand_dims(run=2)),
    "The lengths differ: x has": lambda: jaxcp.trend_test([X, Y[:30]], times=np.arange(60)),
    "longer than the series": lambda: jaxcp.deseasonalize(SERIES[:8], "year"),
    "x has 101 covariates": lambda: jaxcp.adjust(X, np.ones((60, 101))),
    "beyond y's": lambda: jaxcp.adjust(X, np.ones((3, 60, 2))),
    "x has y's shape": lambda: jaxcp.adjust(GRID.values, GRID.values, axis=0),
    # Grids.
    "returns a result of jaxcp": lambda: jaxcp.apply_along(np.cumsum, GRID, dim="time"),
    "takes DataArrays": lambda: jaxcp.apply_along(TEST, TABLE, dim="time"),
    "in place of axis": lambda: jaxcp.apply_along(TEST, GRID, dim="time", axis=0),
    "Pass covariate_dim": lambda: jaxcp.apply_along(
        jaxcp.multivariate_shift_test, GRID, dim="time"
    ),
    "needs the name 'location'": lambda: jaxcp.apply_along(
        TEST, GRID.rename(site="location"), dim="time"
    ),
    # Pictures.
    "holds 3 axes": lambda: plot.shift(X, TEST(X), ax=pyplot.subplots(3)[1]),
    "flagged CONSTANT": lambda: plot.shift(0 * X, jax.device_get(TEST(jnp.zeros(60)))),
    "beyond the end of x": lambda: plot.shift(X[:20], TEST(X)),
    "made with other times": lambda: plot.shift(X[:50], TEST(X, times=np.arange(60))),
    "pass the history of 60": lambda: plot.monitor(X, history=60),
    "a row of replicates": lambda: plot.power([0, 1, 2], np.ones((2, 9))),
    "pass its options": lambda: plot.regression(
        X, Y, jaxcp.regression_change_test(X[::-1], Y[::-1], method="asymptotic")
    ),
}


@pytest.mark.parametrize("message", WRONG)
def test_a_wrong_call_names_its_fault(message):
    with pytest.raises((TypeError, ValueError), match=message):
        WRONG[message]()
    pyplot.close("all")
