"""The picture of learned noise."""

from typing import Any

import numpy as np

from jaxcp._noise.learned import Noise
from jaxcp.plot import _canvas as canvas

# Spectra with less weight than this are not drawn.
_LEAST_WEIGHT = 0.005


def noise(learned: Noise, *, ax: Any = None) -> Any:
    """The spectra of a `Noise`, for unit variance: the darker, the more series have that shape.

    White noise is flat at 1. The height at the longest periods is the factor by which dependence
    inflates the variance of a step or a slope.

    Parameters
    ----------
    learned : Noise
        From `fit_noise`.
    ax : Axes, optional
        Where to draw; by default on a new figure.

    Returns
    -------
    Axes

    Examples
    --------
    >>> import jaxcp, numpy as np
    >>> learned = jaxcp.fit_noise(np.random.default_rng(0).normal(size=(200, 50)))
    >>> jaxcp.plot.noise(learned).get_title()
    'Noise learned from 200 series'
    """
    if not isinstance(learned, Noise):
        raise TypeError(f"plot.noise takes the Noise of fit_noise, not {type(learned).__name__}.")
    periods = np.geomspace(2, 2 * learned.length, 200)
    weights, spectra = learned._spectra(1 / periods)
    ax, (panel,) = canvas.panels(ax, 1, (6, 3.8))
    for i in np.flatnonzero(weights >= _LEAST_WEIGHT):
        shade = 0.1 + 0.7 * weights[i] / weights.max()
        panel.loglog(periods, spectra[:, i], color=canvas.BEFORE, alpha=shade, linewidth=1.2)
    typical = np.exp(np.log(spectra) @ weights)
    panel.loglog(periods, typical, color=canvas.AFTER, linewidth=2.2, label="Geometric mean")
    panel.axhline(1, color=canvas.DATA, linestyle=":", label="White noise")
    canvas.legend(panel)
    title = f"Noise learned from {int(learned.count):,} series"
    canvas.annotate(panel, title=title, xlabel="Period, in steps", ylabel="Spectrum over variance")
    return ax
