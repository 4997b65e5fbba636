import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import jaxcp
from jaxcp import multivariate_shift_test
from tests import oracles
from tests.cases import assert_same, data, rate, row
from tests.oracles import ar1

DATES = pd.date_range("2001", periods=60, freq="MS")


def table():
    x, y = data()
    return pd.DataFrame((x + y[0]).T, DATES, list("abc"))


def test_the_statistic_is_its_formula():
    x = table().to_numpy()
    scores = np.array([stats.zscore(oracles.midranks(column)) for column in x.T])
    expected, pvalues = oracles.simes_of_cusums(
        [*scores, np.linalg.svd(scores)[2][0]], [1 / 6] * 3 + [0.5]
    )
    result = multivariate_shift_test(x)
    assert result.statistic == pytest.approx(expected)
    np.testing.assert_allclose(result.coordinate_pvalues, 1 - (1 - pvalues[:3]) ** 3, rtol=1e-6)
    k = result.location
    np.testing.assert_allclose(result.shift, np.median(x[k:, None] - x[:k], axis=(0, 1)))


def test_containers_units_and_order():
    x = table()
    result = multivariate_shift_test(x)
    assert result.label == DATES[result.location]
    assert "coordinate a" in str(result)
    grid = xr.DataArray(x.to_numpy(), {"time": DATES, "sensor": list("abc")})
    for same in (
        multivariate_shift_test(x.to_numpy().T, axis=1),
        multivariate_shift_test(grid.T),
        row(multivariate_shift_test([x, x[:40]]), 0),
        row(multivariate_shift_test(pd.concat([x, x]).groupby(np.repeat([1, 2], 60))), 1),
    ):
        assert_same(same, result)
    assert multivariate_shift_test(x[list("cab")] * [1e-6, -1, 1e6]).pvalue == pytest.approx(
        result.pvalue
    )
    found = jaxcp.apply_along(
        multivariate_shift_test,
        grid.expand_dims(site=2).chunk(site=1),
        dim="time",
        covariate_dim="sensor",
    )
    np.testing.assert_allclose(found["shift"].sel(site=1, sensor="b"), result.shift[1])
    with pytest.raises(ValueError, match=r"\(\.\.\., n, d\)"):
        multivariate_shift_test(x["a"])


def test_a_constant_coordinate_is_left_out():
    x = table()
    result = multivariate_shift_test(x.assign(c=4.0))
    assert result.pvalue == pytest.approx(multivariate_shift_test(x[["a", "b"]]).pvalue)
    assert (result.shift[2], result.coordinate_pvalues[2]) == (0, 1)


@pytest.mark.exhaustive
def test_more_coordinates_than_rows_and_repeats(rng):
    x = (ar1(rng, (300, 40, 60), 0.3) + ar1(rng, (300, 1, 60), 0.3)).mT
    x = np.concatenate([x, x], axis=2)
    assert rate(multivariate_shift_test(x)) < 0.09
    x[:, 30:, 5] += 6
    assert np.mean(multivariate_shift_test(x).coordinate_pvalues.argmin(axis=1) == 5) > 0.95


@pytest.mark.exhaustive
def test_the_bootstrap_holds_its_level(rng):
    x = ar1(rng, (200, 3, 60), 0.3).mT
    assert 0.01 < rate(multivariate_shift_test(x, method=jaxcp.DependentBootstrap(99))) < 0.1
