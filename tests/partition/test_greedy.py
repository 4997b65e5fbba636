"""The greedy searches, against least squares at every place."""

import jax
import numpy as np
import pytest

from jaxcp._partition.greedy import Parts, best_split, clearest_step

TIME = np.arange(60)


def squares(y, *columns):
    design = np.column_stack([np.ones(60), *columns])
    return ((y - design @ np.linalg.lstsq(design, y)[0]) ** 2).sum()


def test_each_split_lowers_the_squares_most(rng):
    y = rng.normal(size=60) + 3 * (TIME >= 20) - 2 * (TIME >= 45)
    parts, cuts = Parts(np.zeros(60, int), np.full(60, 60)), [0, 60]
    for _ in range(3):
        steps = [cut <= TIME for cut in cuts]
        allowed = [at for at in TIME if np.abs(at - np.array(cuts)).min() >= 5]
        left = {at: squares(y, *steps, at <= TIME) for at in allowed}
        cuts.append(min(left, key=left.get))
        with jax.enable_x64():
            parts, gain = jax.jit(best_split)(parts, np.append(0, y.cumsum()), 5)
        assert set(np.asarray(parts.starts)) == set(cuts) - {60}
        assert float(gain) == pytest.approx(squares(y, *steps) - left[cuts[-1]])


@pytest.mark.parametrize("height", [0, 3])
def test_the_clearest_step_allows_for_covariates(rng, height):
    x = rng.normal(size=60) + TIME / 10
    y = 2 * x + rng.normal(size=60) + height * (TIME >= 25)
    basis = np.linalg.qr(np.column_stack([np.ones(60), x]))[0].T
    at = min(range(3, 58), key=lambda at: squares(y, x, at <= TIME))
    with jax.enable_x64():
        step = jax.jit(clearest_step)(y - basis @ y @ basis, basis, np.ones(60), TIME >= 0)
    np.testing.assert_array_equal(step, (at > TIME) & (height > 0))
