"""Slow, literal NumPy forms of the formulas in the papers and the manual."""

import math
from typing import NamedTuple

import numpy as np
from scipy import fft, linalg, signal, special, stats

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


def autoregressions(z, fitted, lowest_order=1):
    """The inflation and degrees of freedom, by solving each order's Yule-Walker equations."""
    n = len(z)
    orders = np.array([p for p in range(1, 13) if (p - 1) ** 3 < n])
    gamma = np.array([z[: n - h] @ z[h:] for h in range(orders[-1] + 1)])
    partials = np.array([linalg.solve_toeplitz(gamma[:p], gamma[1 : p + 1])[-1] for p in orders])
    kappa = np.clip(partials + 2 * partials * (orders == 1) / n, 1 / n - 1, 1 - 1 / n)
    orders = np.arange(lowest_order, orders[-1] + 1)
    inflations = [np.prod((1 + kappa[:p]) / (1 - kappa[:p])) for p in range(orders[-1] + 1)]
    akaike = [n * np.log(np.prod(1 - partials[:p] ** 2)) + 1.7 * p for p in orders]
    weights = special.softmax(-np.array(akaike) / 2)
    sums = [sum(inflations[p] / inflations[j] for j in range(p)) for p in orders]
    degrees = n / (1 + 2 * max(weights @ sums, weights @ orders))
    return np.exp(weights @ np.log(inflations)[orders]) * (1 + fitted / degrees), degrees


def dependence(z, fitted):
    """The long-run variance over the variance, and its degrees of freedom."""
    n, (inflation, degrees) = len(z), autoregressions(z, fitted)
    if n >= 400:
        sums = np.add.reduceat(z, np.arange(100) * n // 100)
        slow, slow_degrees = autoregressions(sums, fitted, 0)
        ratio = slow * (sums @ sums) / (inflation * (z @ z))
        trust = np.clip(np.log(ratio / 1.2) / np.log(1.8 / 1.2), 0, 1)
        inflation, degrees = inflation * ratio**trust, degrees * (slow_degrees / degrees) ** trust
    return min(inflation, n / 4), max(degrees, np.clip(n / 20, 2, 5))


def spectra(n, slow=0.22, fractional=0.0, doubt=7.0):
    """Each spectrum of the table at each cosine's band, and its prior chance."""
    edges = np.cumsum([0] + [1] * 8 + [2**j for j in range(1, 20) for _ in range(4)])
    band = np.searchsorted(edges, np.arange(n), "right")
    middles = np.array([np.arange(n)[band == each].mean() for each in band])
    z = np.exp(-1j * np.pi * np.maximum(middles, 0.2) / n)
    times = [3**j for j in range(1, 20) if 3**j <= max(n / 3, 27)]
    gains = [
        1 + (t * r - 1) / (1 + t**2 * abs(1 - z) ** 2) for t in times for r in (1 / 3, 1, 3, 9)
    ][1:]
    gains = [(each, slow / len(gains)) for each in gains]
    gains = [(abs(1 - z) ** (-2 * d), fractional / 3) for d in (0.15, 0.3, 0.45)] + gains
    kappas = {0: 0.7, -0.3: 0.2, 0.25: 0.1}
    fine = [(angle, k, w / 23) for angle in range(-8, 15) for k, w in kappas.items()]
    coarse = [(angle, k, kappas[k] / 9) for angle in range(-6, 13, 2) for k in (0, -0.3)]
    rows = [(1, 1 - slow - fractional, each) for each in fine]
    rows += [(*gain, each) for gain in gains for each in coarse]
    table = np.array(
        [g / abs(1 - np.sin(a / 10) * (1 - k) * z - k * z**2) ** 2 for g, _, (a, k, _) in rows]
    )
    inflations = n * table[:, 0] / (table.sum(axis=1) - table[:, 0] / 2)
    credit = np.exp(-doubt * np.maximum(inflations, 1 / inflations) / n) + 1e-6
    chances = np.array([share * fast[2] for _, share, fast in rows]) * credit
    return table, chances / chances.sum(), np.minimum(1, 100 / np.maximum(middles[1:], 1))


def by_spectra(z, columns=(), weights=None, chosen=0, **prior):
    """The variance of Σ w z for w of norm 1, by one regression a spectrum, and its degrees.

    Without weights, it is that of a step at the middle, or of the mean if there are no columns.
    """
    n, (table, chances, counts) = len(z), spectra(len(z), **prior)
    y, *design = (fft.dct(each * 1.0, norm="ortho")[1:] for each in (z, *columns))
    design, degrees = (
        np.reshape(design, (len(columns), n - 1)).T,
        counts.sum() - len(columns) - chosen,
    )
    k = np.arange(1, n)
    power = np.r_[0.5, k % 2 / (n * np.sin(np.pi * k / (2 * n))) ** 2]
    if columns:
        power = np.r_[0, 2 * power[1:]]
    if weights is not None:
        power = fft.dct(weights, norm="ortho") ** 2 / (weights @ weights)
    logs, deviances = [], []
    for spectrum in table:
        root = np.sqrt(counts / spectrum[1:])
        x = design * root[:, None]
        rest = y * root - x @ np.linalg.solve(x.T @ x, x.T @ (y * root))
        deviance = counts @ np.log(spectrum[1:]) + np.linalg.slogdet(x.T @ x)[1]
        deviances.append(deviance + degrees * np.log(rest @ rest))
        logs.append(np.log(rest @ rest / degrees * (power @ spectrum)))
    posterior = chances * special.softmax(-np.array(deviances) / 2)
    mean = np.average(logs, weights=posterior)
    matched = 1 + 2 / (np.average((logs - mean) ** 2, weights=posterior) + 2 / (degrees - 1))
    biases = [1 / each + 1 / (3 * each**2) for each in (degrees, matched)]
    return np.exp(mean + biases[0] - biases[1]), matched


def long_run_variance(z, fitted, variance, cosines_lost=1.6):
    """Of residuals, with its degrees of freedom, if they are "independent" or "conservative"."""
    n = len(z)
    if variance == "independent":
        return z @ z / (n - fitted), n - fitted
    phi = np.clip(z[1:] @ z[:-1] / (z @ z) * (1 + 2 / n), 0, (n - 4) / (n + 4))
    spectrum = abs(signal.freqz([1], [1, -phi], np.pi * np.arange(10) / n)[1]) ** 2
    terms = fft.dct(z, norm="ortho")[1:10] ** 2 * spectrum[0] / spectrum[1:]
    return terms.sum() / (9 - cosines_lost) * (1 - 6 * phi / (1 - phi**2) / n), min(
        9 - cosines_lost, n / 3
    )


def student_as_normal(t, degrees):
    return np.sign(t) * np.sqrt((degrees - 0.5) * np.log1p(t**2 / degrees))


class Cusum(NamedTuple):
    statistic: float
    location: int
    degrees_of_freedom: float
    pvalue: float


def score_cusum(z, variance="auto", of_products=False, location=None, fitted=4, **prior):
    """The automatic CUSUM test of scores."""
    z, n, splits = z - z.mean(), len(z), np.arange(5, len(z) - 4)
    sums = np.cumsum(z)[splits - 1]
    k, peak = splits[np.argmax(sums**2 / (splits * (n - splits)))], splits[np.argmax(abs(sums))]
    k = location or k
    residuals = np.concatenate([part - part.mean() for part in (z[:k], z[k:])])
    if variance == "auto":
        chosen = fitted - 3 - of_products
        squared, degrees = by_spectra(residuals, [np.arange(n) >= k], chosen=chosen, **prior)
    else:
        squared, degrees = long_run_variance(residuals, fitted - of_products, variance)
    if not of_products:
        step = (np.arange(n) < peak) - peak / n
        squared *= max(4 * step**2 @ residuals**2 / (residuals @ residuals), 1)
    statistic = abs(sums).max() / np.sqrt(n * squared)
    worth = np.sqrt(degrees / 4 * np.log1p(4 * statistic**2 / degrees))
    continuity = 0 if variance == "conservative" else 0.5826 / np.sqrt(n)
    return Cusum(statistic, k, degrees, special.kolmogorov(worth + continuity))


def simes_of_cusums(rows, shares):
    """Minus the log of the combined p-value, and each row's p-value."""
    pvalues, shares = np.array([score_cusum(z, fitted=5).pvalue for z in rows]), np.array(shares)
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
