import numpy as np

import jaxcp
from tests.cases import share_right

TIME = np.arange(64)


def test_a_short_record_and_a_gap_in_a_line(rng):
    x = rng.normal(size=(2, 100, 64))
    x[0, :, 26:], x[1, :, 20:35] = np.nan, np.nan
    short = x[0] + 9 * (TIME >= 7) - 9 * (TIME >= 18)
    assert share_right(jaxcp.segment(short, nan_policy="omit"), (7, 18), 1) > 0.85
    assert share_right(jaxcp.segment(x[1] + TIME, nan_policy="omit"), (), 0) > 0.9
