import numpy as np
import pytest

import jaxcp
from jaxcp import Status
from tests.oracles import ar1


def steps(places, levels):
    return np.array(levels, float)[np.searchsorted(places, np.arange(600), "right")]


@pytest.mark.parametrize("phi", [0, 0.6])
def test_alpha_bounds_false_changes(rng, phi):
    x = ar1(rng, (600, 600), phi)
    strict, loose = (np.mean(jaxcp.segment(x, alpha=alpha).count > 0) for alpha in (0.05, 0.4))
    assert strict < 0.05 < loose < 0.4


@pytest.mark.parametrize(
    ("places", "levels"),
    [((150, 300, 450), (0, 2, 0, 2)), ((70, 320, 430), (0, 2, 4, 6)), ((300, 330), (0, 4, 0))],
)
def test_changes_are_found(rng, places, levels):
    result, count = jaxcp.segment(ar1(rng, (200, 600), 0.4, 3) + steps(places, levels)), len(places)
    right = (result.count == count) & (abs(result.locations[:, :count] - places) <= 25).all(axis=1)
    assert right.mean() >= 0.85
    np.testing.assert_allclose(
        np.median(result.shifts[right, :count], 0), np.diff(levels), atol=0.2
    )
    assert (result.pvalues[right, :count] <= 0.05).all()
    assert (result.locations[right, count:] == -1).all()
    assert np.isnan(result.shifts[right, count:]).all()


def test_clean_steps_are_exact():
    result = jaxcp.segment(steps((10, 333, 400), (0.1, 5, 0.1, 0.2)))
    assert list(result.locations[:4]) == [10, 333, 400, -1]
    np.testing.assert_allclose(result.shifts[:3], [4.9, -4.9, 0.1])
    assert result.status == Status.SEPARATED


def test_too_many_changes_are_flagged(rng):
    result = jaxcp.segment(np.tile(np.repeat([0, 6], 30), 10) + rng.normal(size=600))
    assert (result.count, result.status) == (10, Status.MAX_CHANGES)
    assert (result.locations % 30 == 0).all()
    assert (np.diff(result.locations) > 0).all()
