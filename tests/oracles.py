"""Slow, literal NumPy forms of the papers' formulas."""

import math

import numpy as np
from scipy import linalg, signal, special, stats

CONTRASTS = {
    "hodges_lehmann": np.median,
    "wilcoxon": lambda d: np.mean(np.sign(d)) / 2,
    "cusum": np.mean,
}


def ar1(rng, shape, phi, df=None):
    shape = (*np.atleast_1d(shape)[:-1], np.atleast_1d(shape)[-1] + 100)
    noise = rng.normal(size=shape) if df is None else rng.standard_t(df, shape)
    noise /= 1 if df is None else stats.t.ppf(stats.norm.cdf(1), df)
    return signal.lfilter([1], [1, -phi], noise)[..., 100:]


def ar_inflation(z, bias):
    """The automatic long-run variance over the variance, by solving for each autoregression."""
    n = len(z)
    gamma = np.array([z[: n - h] @ z[h:] for h in range(13)])
    orders = [p for p in range(1, 13) if (p - 1) ** 3 < n]
    partials = np.array([linalg.solve_toeplitz(gamma[:p], gamma[1 : p + 1])[-1] for p in orders])
    corrected = partials + (bias * (1 + partials) + 2 * partials * (np.array(orders) == 1)) / n
    corrected = np.minimum(corrected, 1 - 1 / n)
    weights = special.softmax(np.cumsum(-n / 2 * np.log1p(-(partials**2)) - 0.75))
    return min(np.exp(weights @ np.cumsum(np.log((1 + corrected) / (1 - corrected)))), n / 4)


def score_cusum(z, bias=6.5):
    """The automatic CUSUM statistic of scores, its location, and their variance's inflation."""
    z, n, splits = z - z.mean(), len(z), np.arange(5, len(z) - 4)
    sums = np.cumsum(z)[splits - 1]
    k, peak = splits[np.argmax(sums**2 / (splits * (n - splits)))], splits[np.argmax(abs(sums))]
    residuals = np.concatenate([part - part.mean() for part in (z[:k], z[k:])])
    step = (np.arange(n) < peak) - peak / n
    unpooled = max(4 * step**2 @ residuals**2 / (residuals @ residuals), 1)
    inflation = ar_inflation(residuals, bias)
    return abs(sums).max() / np.sqrt(residuals @ residuals * inflation * unpooled), k, inflation


def simes_of_cusums(rows, shares):
    """Minus the log of the combined p-value, and each row's p-value."""
    pvalues = []
    for z in rows:
        height, _, inflation = score_cusum(z)
        scale = len(z) / max(inflation, 1) / 1.75 / 4
        pvalues.append(special.kolmogorov(np.sqrt(scale * np.log1p(height**2 / scale))))
    pvalues, shares = np.array(pvalues), np.array(shares)
    return -np.log(min(p / shares[pvalues <= p].sum() for p in pvalues)), pvalues


def midranks(x):
    return (stats.rankdata(x) - 0.5) / len(x)


def process(x, test):
    n = len(x)
    contrasts = [CONTRASTS[test](x[k:, None] - x[:k]) for k in range(1, n)]
    k = np.arange(1, n)
    return k * (n - k) / n**1.5 * contrasts


def peak(x, test, min_size=1):
    heights = np.abs(process(x, test))[min_size - 1 : len(x) - min_size]
    return min_size + np.argmax(heights >= heights.max() * (1 - 1e-11) - 1e-14), heights.max()


def scores(x, test):
    values = x if test == "cusum" else stats.rankdata(x) / len(x)
    return values - values.mean()


def autocovariance(z, lag):
    z = z - z.mean()
    return z[: len(z) - lag] @ z[lag:] / len(z)


def subsampling(x, test, block, overlap):
    z, n = scores(x, test), len(x)
    if block == "fixed":
        block = max(b for b in range(n) if b**3 <= 3 * n) + 1
    elif block == "adaptive":
        rho = abs(autocovariance(z, 1) / autocovariance(z, 0))
        block = math.ceil(n ** (1 / 3) * (2 * rho / (1 - rho**2)) ** (2 / 3))
        block = max(min(block, n // 4), 1)
    sums = np.array(
        [z[i : i + block].sum() for i in range(0, n - block + 1, 1 if overlap else block)]
    )
    return (np.mean(sums**2) if test == "cusum" else np.pi / 2 * np.mean(abs(sums)) ** 2) / block


def kernel_variance(x, test, name, bandwidth):
    z, n = scores(x, test), len(x)
    rho = autocovariance(z, 1) / autocovariance(z, 0)
    if bandwidth == "auto" and name == "bartlett":
        bandwidth = 1.1447 * (4 * rho**2 / ((1 - rho) ** 2 * (1 + rho) ** 2) * n) ** (1 / 3)
    elif bandwidth == "auto":
        bandwidth = 1.3221 * (4 * rho**2 / (1 - rho) ** 4 * n) ** (1 / 5)
    u = np.arange(1, n) / bandwidth
    a = 6 * np.pi * u / 5
    spectral = 25 / (12 * np.pi**2 * u**2) * (np.sin(a) / a - np.cos(a))
    weights = np.maximum(1 - u, 0) if name == "bartlett" else spectral
    return autocovariance(z, 0) + 2 * weights @ [autocovariance(z, h) for h in range(1, n)]


def density_at_zero(x):
    d = np.abs(x[:, None] - x)[np.triu_indices(len(x), 1)]
    spread = 2 * np.median(d) / 1.34 or np.sqrt(np.mean(d**2))
    return stats.norm.pdf(d, scale=0.9 * spread * len(d) ** -0.2).mean()


def truncated(placements, lags):
    return sum(autocovariance(placements, abs(h)) for h in range(-lags, lags + 1))


def placements(x, y):
    less = (x[:, None] < y) + (x[:, None] == y) / 2
    return less.mean(axis=1), less.mean(axis=0)


def mann_whitney(x, y, lags, null=0.5):
    h, g = placements(x, y)
    variance = truncated(h, lags[0]) + len(x) / len(y) * truncated(g, lags[1])
    return np.sqrt(len(x)) * (h.mean() - null) / np.sqrt(variance)


def smoother_matrix(x, bandwidth, order):
    """Nadaraya-Watson of order 2 or 4, or local linear for None."""
    u = (x[None] - x[:, None]) / bandwidth
    if order is None:
        rows = []
        for offsets in u:
            design = np.column_stack([np.ones(len(x)), offsets])
            root = np.exp(-(offsets**2).sum(axis=1) / 4)
            rows.append(np.linalg.pinv(design * root[:, None])[0] * root)
        return np.array(rows)
    kernel = ((abs(u) < 1) * (1 - u**2) * (3 - 7 * u**2 if order == 4 else 1)).prod(axis=2)
    return kernel / kernel.sum(axis=1, keepdims=True)


def marked_process(residuals, x, centered):
    """T(k, z) for k = 1..n, at the observed z and then infinity."""
    n = len(x)
    below = np.column_stack([(x[:, None] <= x[None]).all(axis=2), np.ones(n)])
    t = np.cumsum(residuals[:, None] * below, axis=0) / np.sqrt(n)
    return t - centered * np.arange(1, n + 1)[:, None] / n * t[-1]


def regression_statistics(y, x, bandwidth, order, inside, centered, multipliers=None):
    """The six normalised statistics, of the data or of one wild resample."""
    smoother, n = smoother_matrix(x, bandwidth, order), len(y)
    fitted = smoother @ y
    residuals = y - fitted
    c = np.mean(residuals**2 * inside)
    squares = residuals**2 if order is None else (y[None] - fitted[:, None]) ** 2
    variance = np.maximum((smoother * squares).sum(axis=1), 0) * inside
    if multipliers is not None:
        resample = fitted + residuals * multipliers
        residuals = resample - smoother @ resample
    t = marked_process(residuals * inside, x, centered)
    over_z = t[:, :-1] ** 2 @ variance / n
    return {
        ("sup", True): abs(t).max() / np.sqrt(c),
        ("cvm_time", True): (t[:-1] ** 2).sum(axis=0).max() / n / c,
        ("cvm_covariate", True): over_z.max() / c**2,
        ("cvm", True): over_z[:-1].sum() / n / c**2,
        ("sup", False): abs(t[:, -1]).max() / np.sqrt(c),
        ("cvm_time", False): (t[:-1, -1] ** 2).sum() / n / c,
    }
