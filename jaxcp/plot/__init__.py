"""Pictures of results. They need the `plot` extra.

Each function takes data first, draws on `ax` or on a new figure, and returns its axes. A picture
with two panels takes a pair of axes, or one for its first panel alone.
"""

from jaxcp.plot._bootstrap import bootstrap, change, intervals
from jaxcp.plot._breaks import coefficients, regression_segments
from jaxcp.plot._intervention import effects, intervention
from jaxcp.plot._monitor import monitor
from jaxcp.plot._noise import noise
from jaxcp.plot._other_changes import correlation, distribution, multivariate, scale
from jaxcp.plot._planning import detectable
from jaxcp.plot._regression import regression
from jaxcp.plot._segments import segments
from jaxcp.plot._shift import shift
from jaxcp.plot._studies import autocovariances, power, study
from jaxcp.plot._trend import trend

__all__ = [
    "autocovariances",
    "bootstrap",
    "change",
    "coefficients",
    "correlation",
    "detectable",
    "distribution",
    "effects",
    "intervals",
    "intervention",
    "monitor",
    "multivariate",
    "noise",
    "power",
    "regression",
    "regression_segments",
    "scale",
    "segments",
    "shift",
    "study",
    "trend",
]
