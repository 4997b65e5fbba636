import jax
import numpy as np
import pytest

import jaxcp
from tests import oracles
from tests.cases import data

POINTS, WEIGHTS = np.array([-1.0, 0.2, 0.9, np.inf]), np.array([0.5, 2, 0, 1])
OPTIONS = {
    "smoother": jaxcp.NadarayaWatson(2.0, 2),
    "support": None,
    "method": jaxcp.WildBootstrap(99),
}


@pytest.mark.parametrize("statistic", ["cvm_covariate", "cvm"])
@pytest.mark.exhaustive_but(0)
def test_the_weighted_statistics_are_a_double_sum(statistic):
    def run(y, x, weights):
        return jaxcp.regression_change_test(
            y, x, statistic=statistic, weight=(POINTS, weights), centered=False, **OPTIONS
        )

    y, x = data(())
    residuals = y - oracles.smoother_matrix(x[:, None], 2.0, 2) @ y
    sums = [
        sum(
            w * residuals[:k][x[:k] <= z].sum() ** 2 / 60
            for z, w in zip(POINTS, WEIGHTS, strict=True)
        )
        for k in range(1, 61)
    ]
    expected = max(sums) if statistic == "cvm_covariate" else sum(sums[:-1]) / 60
    result = run(y, x, WEIGHTS)
    assert result.statistic == pytest.approx(expected)
    assert result.pvalue == 0.01
    if statistic == "cvm":
        mapped = jax.jit(jax.vmap(run, (None, None, 0)))(y, x, np.outer([1, 3], WEIGHTS))
        np.testing.assert_allclose(mapped.statistic, [expected, 3 * expected], rtol=1e-4)


@pytest.mark.parametrize(
    "wrong",
    [
        {"weight": (POINTS, -WEIGHTS)},
        {"weight": (POINTS, WEIGHTS + np.inf)},
        {"weight": (POINTS * np.nan, WEIGHTS)},
        {"weight": (POINTS[:2], WEIGHTS)},
        {"weight": (np.ones((4, 2)), WEIGHTS)},
        {"statistic": "sup"},
        {"method": "asymptotic"},
    ],
)
def test_wrong_weights_are_refused(wrong):
    with pytest.raises(ValueError, match="weight"):
        jaxcp.regression_change_test(
            *data(()), **{"statistic": "cvm", "weight": (POINTS, WEIGHTS)} | wrong
        )
