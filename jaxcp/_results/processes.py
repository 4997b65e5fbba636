"""Trimming a padded process to its splits."""

import numpy as np

from jaxcp._base.tracing import debugging_aside
from jaxcp._base.types import Values
from jaxcp._inputs.input import Input


def over_splits(values: Values, series: Input) -> Values:
    """A padded process cut to the splits 1..n-1, with NaN past the end of a shorter series."""
    with debugging_aside():
        values = values[..., : series.length - 1]
        if series.lengths is not None:
            inside = np.arange(1, series.length) < series.lengths[:, None]
            values = values.__array_namespace__().where(inside, values, np.nan)
        return series.restore_axis(values)
