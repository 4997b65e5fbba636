import jax
import numpy as np
import pytest

import jaxcp
from tests.cases import after, data

CALLS = [
    lambda x, y, **options: jaxcp.cusum_test(x, method=jaxcp.DependentBootstrap(999, **options)),
    lambda x, y, **options: jaxcp.regression_change_test(
        x, y, method=jaxcp.WildBootstrap(999, **options)
    ),
]


@pytest.mark.parametrize("call", CALLS)
def test_stopping_early_uses_the_same_draws_and_decides_alike(rng, call):
    x, y = rng.normal(size=(2, 40, 60))
    x[:20] += after(30, 60)
    full, early = call(x, y), call(x, y, stop_after=50)
    np.testing.assert_array_equal(early.pvalue <= 0.05, full.pvalue <= 0.05)
    assert (full.draws_used == 999).all()
    assert early.draws_used.min() < 100 < early.draws_used.max() == 999
    for i, used in enumerate(early.draws_used):
        draws = full.null_distribution[i]
        exceeding = np.flatnonzero(draws >= full.statistic[i]) + 1
        assert used == (exceeding[49] if len(exceeding) >= 50 else 999)
        assert early.pvalue[i] == (50 / used if len(exceeding) >= 50 else full.pvalue[i])
        np.testing.assert_allclose(
            early.null_distribution[i], np.where(np.arange(999) < used, draws, np.nan)
        )
        assert early.critical_value()[i] == pytest.approx(
            np.sort(draws[:used])[-((used + 1) // 20)] * early.scale[i]
        )


@pytest.mark.exhaustive
def test_a_trace_stops_at_the_same_draw():
    x, y = data()
    np.testing.assert_array_equal(
        jax.jit(lambda y: CALLS[0](y, x, stop_after=9))(y).draws_used,
        CALLS[0](y, x, stop_after=9).draws_used,
    )
