"""The parts of `segment`, as their formulas read."""

import itertools
import math

import numpy as np


def whitened(values, rho):
    return np.concatenate([np.sqrt(1 - rho**2) * values[:1], values[1:] - rho * values[:-1]])


def residuals(y, t, lines, rho=0.0):
    """Of generalised least squares for a level or a line."""
    design = np.vander(t, 1 + lines)
    return y - design @ np.linalg.lstsq(whitened(design, rho), whitened(y, rho))[0]


def cost(y, t, bounds, lines, rho=0.0):
    parts = itertools.starmap(slice, itertools.pairwise(bounds))
    return sum((whitened(residuals(y[p], t[p], lines, rho), rho) ** 2).sum() for p in parts)


def partitions(n, count, min_size):
    every = ((0, *cuts, n) for cuts in itertools.combinations(range(1, n), count))
    return [bounds for bounds in every if np.diff(bounds).min() >= min_size]


def best_partition(y, count, min_size, lines):
    t = np.arange(len(y), dtype=float)
    return min(partitions(len(y), count, min_size), key=lambda bounds: cost(y, t, bounds, lines))


def criterion(y, bounds, min_size, lines):
    """The deviance of AR(2) noise that starts afresh in each part, and the penalties."""
    n, k, t = len(y), len(bounds) - 2, np.arange(len(y), dtype=float)
    parts = [residuals(y[a:b], t[a:b], lines) for a, b in itertools.pairwise(bounds)]
    variance = np.mean(np.concatenate(parts) ** 2)
    r1, r2 = (
        1 - np.mean(np.concatenate([r[h:] - r[:-h] for r in parts]) ** 2) / (2 * variance)
        for h in (1, 2)
    )
    most = 1 - (k + (k + 1) * (1 + lines)) / n
    r1 = max(r1, -most)
    partial = np.clip((r2 - r1**2) / (1 - r1**2), -most, most)
    deviance = n * np.log(variance) + (n - k - 1) * np.log(1 - r1**2)
    deviance += (n - 2 * k - 2) * np.log(1 - partial**2)
    p = k + (k + 1) * (1 + lines) + 2
    sizes = 2 * k + lines * (k + 1) * np.log(n) + 2 * p * (p + 1) / max(n - p - 1, 1)
    return deviance + 2 * math.log(len(partitions(n, k, min_size))) + sizes
