"""The interval for a shift's location."""

import numpy as np
import pytest

import jaxcp
from tests.cases import assert_same, row
from tests.oracles import ar1


@pytest.mark.parametrize(("k", "width"), [(200, 60), (300, 100)])
@pytest.mark.usefixtures("optimised")
@pytest.mark.exhaustive
def test_the_interval_covers(rng, k, width):
    x = ar1(rng, (400, 400), 0.4, 3) + 1.5 * (np.arange(400) >= k)
    found, narrow = jaxcp.location_interval(x), jaxcp.location_interval(x[:50], level=0.5)
    assert np.mean((found.low <= k) & (k <= found.high)) >= 0.9
    assert np.median(narrow.high - narrow.low) < np.median(found.high - found.low) <= width
    assert ((found.low <= found.location) & (found.location <= found.high)).all()


def test_the_interval_of_a_clean_step_is_a_point():
    found = jaxcp.location_interval(np.arange(400) >= 77)
    assert (found.low, found.high) == (77, 77)


@pytest.mark.exhaustive
def test_the_interval_of_a_step_on_a_line(rng):
    step = ar1(rng, (120, 120), 0.3) + 3 * (np.arange(120) >= 85)
    x = step - 0.2 * np.arange(120)
    found = jaxcp.location_interval(x, trend=True)
    assert np.mean((found.low <= 85) & (found.high >= 85)) >= 0.9
    assert np.median(found.high - found.low) <= 6
    # The line is fitted, so its slope does not matter; without it, the line misleads.
    assert_same(jaxcp.location_interval(step[:20], trend=True), row(found, slice(20)))
    assert np.median(abs(jaxcp.location_interval(x[:20]).location - 85)) > 10
