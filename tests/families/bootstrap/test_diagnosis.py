"""Calls that would mislead are flagged, and their sound neighbours are not."""

import jax.numpy as jnp
import numpy as np
import pytest

import jaxcp
from jaxcp import Status, statistics
from tests.cases import flagged
from tests.families.bootstrap.test_intervals import X, ar, bootstrap, slow


def slope(y, x):
    return ((x - x.mean()) * y).mean() / x.var()


@pytest.mark.exhaustive
def test_multipliers_suit_a_mean_and_no_spread():
    scheme = jaxcp.Multipliers("rademacher")
    assert flagged(bootstrap(statistics.mean, X, scheme=scheme), Status.UNSUITED) == 0
    assert flagged(bootstrap(statistics.std, X, scheme=scheme), Status.UNSUITED) > 0.9


@pytest.mark.parametrize("scheme", ["auto", jaxcp.Blocks(4)], ids=str)
@pytest.mark.exhaustive
def test_an_extreme_is_flagged_and_a_tied_median_is_not(scheme):
    assert flagged(bootstrap(statistics.quantile(1.0), X, scheme=scheme), Status.UNSUITED) > 0.9
    for x in (X, np.round(X)):
        found = bootstrap(statistics.median, x, scheme=scheme)
        assert flagged(found, Status.UNSUITED) < 0.15


@slow
def test_a_wandering_regressor_is_flagged_and_a_steady_difference_is_not():
    walks = ar(8, 40, 201, 1.0)
    assert flagged(bootstrap(slope, walks[:, 1:], walks[:, :-1]), Status.PERSISTENT) > 0.8
    found = bootstrap(lambda a, b: (a - b).mean(), walks, walks + ar(9, 40, 201, 0))
    assert flagged(found, Status.PERSISTENT) < 0.1


@slow
def test_a_statistic_at_its_bound_is_covered():
    found = bootstrap(lambda x: jnp.maximum(x.mean(), 0), 0.1 + ar(10, 400, 30, 0))
    assert np.mean((found.low <= 0.1) & (found.high >= 0.1)) > 0.91


@slow
def test_a_test_says_when_its_draws_cannot_serve():
    method = jaxcp.DependentBootstrap(99)
    assert "null=" in str(jaxcp.bootstrap_test(jnp.mean, X[0], method=method))
    found = jaxcp.bootstrap_test(lambda x: jnp.log(x[:9]).sum(), np.exp(X), method=method)
    undefined = np.isnan(found.null_distribution).sum(axis=1) > 0
    assert undefined.any()
    assert (undefined == (found.status & Status.UNSUITED != 0)).all()
