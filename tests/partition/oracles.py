"""The search's parts, as their formulas read."""

import itertools
import math

import numpy as np
from scipy import special

from jaxcp._noise import spectra


def residuals(y, t, roots, bounds, has_slopes):
    """Of weighted least squares for a level or a line in each part."""
    found = []
    for part in itertools.starmap(slice, itertools.pairwise(bounds)):
        design, target = np.vander(t[part], 1 + has_slopes) * roots[part, None], (roots * y)[part]
        found.append(target - design @ np.linalg.lstsq(design, target)[0])
    return np.concatenate(found)


def joined_residuals(y, t, roots, bounds):
    hinges = [np.maximum(t - t[bend], 0) for bend in bounds[:-1]]
    design = np.column_stack([np.ones_like(t), *hinges]) * roots[:, None]
    return roots * y - design @ np.linalg.lstsq(design, roots * y)[0]


def partitions(n, count, min_size):
    every = ((0, *cuts, n) for cuts in itertools.combinations(range(1, n), count))
    return [bounds for bounds in every if np.diff(bounds).min() >= min_size]


def counts(n):
    """The widths of the octaves, and how many frequencies each holds."""
    h = 2 ** np.arange(int(np.log2(2 * n / 3)) + 1)
    nu = np.where(h == 1, 0.384, 0.616 / h) * n
    return h, np.append(nu[:-1], 2 * nu[-1] - 1)


def energies(r):
    """From sums over a series that is reflected at both ends."""
    n, (widths, nu), found = len(r), counts(len(r)), []
    reflected = np.pad(r - r.mean(), 2 * n, "symmetric")
    for h, count in zip(widths, nu, strict=True):
        stride, total = max(h // 4, 1), 0
        for t in range(0, n + stride, stride):
            a, b, c = (reflected[2 * n + t - h // 2 + k * h :][:h].sum() for k in (-1, 0, 1))
            centre = t + (h == 1) / 2
            weight = max(min(centre + stride / 2, n) - max(centre - stride / 2, 0), 0)
            is_last = h == widths[-1]
            contrast = b - (a - 2 * b + c) / 24 if is_last else a - 2 * b + c
            total += weight * contrast**2 * (1 / h**2 if is_last else count / (6 * h * n))
        found.append(total)
    return np.array(found)


def deviance(r, prior=spectra.SHORT_MEMORY):
    """-2 log of Whittle's likelihood by octaves, averaged over the table. No octave is capped."""
    n, (widths, nu), rows = len(r), counts(len(r)), spectra.table(spectra.scales_for(len(r)))
    w = np.geomspace(1e-5, np.pi, 6000)
    fast, slow = spectra.factors(rows, 4 * np.sin(w / 2) ** 2)
    gains = np.sin(widths[:, None] * w / 2) ** 6 / np.sin(w / 2) ** 2 * np.gradient(w)
    f = gains / gains.sum(axis=1, keepdims=True) @ (fast[:, rows.fast] * slow[:, rows.gain])
    table = spectra.Spectra(spectra.scales_for(n), n, *[None] * 4, nu.sum() * f[-1] / (nu @ f))
    each = nu @ np.log(f) + nu.sum() * np.log(energies(r) @ (1 / f) / nu.sum())
    return -2 * special.logsumexp(-each / 2, b=np.asarray(prior.chances(table)))


def penalty(n, count, min_size):
    """For levels."""
    p = 2 * count + 3
    dates = 2 * math.log(math.comb(n - 1 - (count + 1) * (min_size - 1), count))
    return dates + 5 * count + 2 * p * (p + 1) / (n - p - 1)
