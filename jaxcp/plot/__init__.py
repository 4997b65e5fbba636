"""Pictures of results. They need the `plot` extra.

Each function takes data first, draws on `ax` or on a new figure, and returns its axes. A picture
with two panels takes a pair of axes, or one for its first panel alone.
"""

from jaxcp.plot._regression import regression
from jaxcp.plot._segments import segments
from jaxcp.plot._shift import shift
from jaxcp.plot._studies import autocovariances, power

__all__ = ["autocovariances", "power", "regression", "segments", "shift"]
