"""What users would otherwise write: NumPy loops, and plain Numba on all cores."""

from concurrent.futures import ThreadPoolExecutor

import numba
import numpy as np


def median_process(x: np.ndarray) -> np.ndarray:
    n = len(x)
    return np.array([k * (n - k) / n**1.5 * np.median(x[k:, None] - x[:k]) for k in range(1, n)])


@numba.njit(nogil=True, fastmath=True)
def _wilcoxon_statistics(rng, count, n, phi, block):
    x, ranks, found = np.empty(n, np.float32), np.empty(n, np.int32), np.empty(count)
    for replicate in range(count):
        x[0] = rng.standard_normal() / np.sqrt(1 - phi * phi)
        for t in range(1, n):
            x[t] = phi * x[t - 1] + rng.standard_normal()
        # Comparing all pairs is vectorised, and at this length beats a sort.
        ranks[:] = 0
        for value in x:
            for t in range(n):
                ranks[t] += np.int32(value < x[t])
        cusum = peak = at_last_block = spread = 0.0
        for t in range(n):
            cusum += ranks[t] - (n - 1) / 2
            peak = max(peak, abs(cusum))
            if (t + 1) % block == 0:
                spread, at_last_block = spread + abs(cusum - at_last_block), cusum
        found[replicate] = peak * (n // block) / spread / np.sqrt(np.pi / 2 * n / block)
    return found


def simulated_wilcoxon(count: int, n: int = 200, phi: float = 0.4, block: int = 9) -> np.ndarray:
    """The Wilcoxon statistic with subsampled blocks, for AR(1) series that it draws itself."""
    threads = numba.get_num_threads()
    generators = np.random.default_rng(0).spawn(threads)
    with ThreadPoolExecutor(threads) as pool:
        parts = pool.map(
            lambda rng: _wilcoxon_statistics(rng, -(-count // threads), n, phi, block), generators
        )
    return np.concatenate(list(parts))[:count]


def compiled_bootstrap(statistic, length: int, block: int, draws: int = 999):
    """A function that gives a batch's 95% intervals from circular blocks, which are drawn once."""
    time, compiled = np.arange(length), numba.njit(statistic, fastmath=True)
    starts = np.random.default_rng(0).integers(length, size=(draws, length))
    indices = ((starts[:, time // block] + time % block) % length).astype(np.int32)
    tail = (draws + 1) // 40

    @numba.njit(parallel=True, fastmath=True)
    def resampled(x):
        found = np.empty((len(x), draws))
        for row in numba.prange(len(x)):
            resample = np.empty(length)
            for draw in range(draws):
                for i in range(length):
                    resample[i] = x[row, indices[draw, i]]
                found[row, draw] = compiled(resample)
        return found

    def ends(found):
        return np.sort(found)[:, [tail - 1, draws - tail]]

    def on_all_cores(x):
        with ThreadPoolExecutor(threads := numba.get_num_threads()) as pool:
            return np.vstack(list(pool.map(ends, np.array_split(resampled(x), threads)))).T

    return on_all_cores


def _local_linear(x: np.ndarray, bandwidth: float) -> tuple[np.ndarray, np.ndarray]:
    """The smoothing matrix, and which covariates are in the central 90%."""
    u = (x - x[:, None]) / bandwidth
    kernel = np.exp(-(u**2) / 2)
    first, second = ((kernel * u**power).sum(axis=1, keepdims=True) for power in (1, 2))
    smoother = kernel * (second - u * first)
    smoother /= smoother.sum(axis=1, keepdims=True)
    low, high = np.quantile(x, [0.05, 0.95])
    return smoother, (low <= x) & (x <= high)


def wild_bootstrap(y: np.ndarray, x: np.ndarray, bandwidth: float, multipliers: np.ndarray):
    """The default regression statistic and its draws, with the smoothing matrix built once."""
    n, (smoother, inside) = len(y), _local_linear(x, bandwidth)
    below, shares = (x[:, None] <= x) * inside[:, None] / np.sqrt(n), np.arange(1, n + 1) / n

    def supremum(residuals: np.ndarray) -> float:
        process = np.cumsum(residuals[:, None] * below, axis=0)
        process -= shares[:, None] * process[-1]
        return np.abs(process, out=process).max()

    fitted = smoother @ y
    residuals = y - fitted
    resamples = (fitted + residuals * factors for factors in multipliers)
    draws = [supremum(resample - smoother @ resample) for resample in resamples]
    scale = np.sqrt(np.mean(residuals**2 * inside))
    return supremum(residuals) / scale, np.array(draws) / scale


@numba.njit(parallel=True, fastmath=True)
def _suprema(residuals, ranks):
    """For each row, the largest absolute centred sum over all times and marks."""
    count, n = residuals.shape
    suprema = np.empty(count)
    for row in numba.prange(count):
        drift = np.zeros(n)
        for i in range(n):
            drift[ranks[i]] = residuals[row, i] / n
        drift, process, largest = np.cumsum(drift), np.zeros(n), np.zeros(n)
        for i in range(n):
            rank, residual = ranks[i], residuals[row, i]
            # A maximum for each mark lets this loop be vectorised.
            for mark in range(n):
                process[mark] += (residual if mark >= rank else 0.0) - drift[mark]
                largest[mark] = max(largest[mark], abs(process[mark]))
        suprema[row] = largest.max()
    return suprema


def compiled_wild_bootstrap(
    y: np.ndarray, x: np.ndarray, bandwidth: float, multipliers: np.ndarray
):
    """As `wild_bootstrap`, for covariates without ties. All refits are one matrix product."""
    smoother, inside = _local_linear(x, bandwidth)
    fitted = smoother @ y
    samples = np.vstack([y, fitted + (y - fitted) * multipliers])
    residuals = (samples - samples @ smoother.T) * inside
    suprema = _suprema(residuals, x.argsort().argsort()) / np.linalg.norm(residuals[0])
    return suprema[0], suprema[1:]


@numba.njit(fastmath=True)
def _hamed_rao(x):
    """Mann-Kendall's z with Hamed and Rao's (1998) variance, and Sen's slope, without ties."""
    n, score, start = len(x), 0, 0
    slopes = np.empty(n * (n - 1) // 2)
    for lag in range(1, n):
        later, filled = x[lag:], slopes[start:]
        for i in range(n - lag):
            filled[i] = (later[i] - x[i]) / lag
            score += 2 * (later[i] > x[i]) - 1
        start += n - lag
    slope = np.median(slopes)
    ranks = np.argsort(np.argsort(x - slope * np.arange(n))) - (n - 1) / 2
    correction, squares = 0.0, (ranks**2).sum()
    for lag in range(1, n):
        rho = np.dot(ranks[lag:], ranks[: n - lag]) / squares
        if abs(rho) > 1.959964 / np.sqrt(n):
            correction += (n - lag) * (n - lag - 1) * (n - lag - 2) * rho
    variance = n * (n - 1) * (2 * n + 5) / 18 * (1 + 2 * correction / (n * (n - 1) * (n - 2)))
    return (score - np.sign(score)) / np.sqrt(variance), slope


@numba.njit(parallel=True)
def compiled_hamed_rao(batch):
    z, slopes = np.empty(len(batch)), np.empty(len(batch))
    for row in numba.prange(len(batch)):
        z[row], slopes[row] = _hamed_rao(batch[row])
    return z, slopes


@numba.njit
def _count(a, b, threshold):
    """How many b - a are <= threshold, and the differences nearest to it on each side."""
    i, count, at_most, above = 0, 0, -np.inf, np.inf
    for value in b:
        while i < len(a) and value - a[i] > threshold:
            i += 1
        count += len(a) - i
        if i < len(a):
            at_most = max(at_most, value - a[i])
        if i > 0:
            above = min(above, value - a[i - 1])
    return count, at_most, above


@numba.njit
def _median(a, b, trial):
    """By interpolating counts, and snapping to actual differences."""
    pairs = len(a) * len(b)
    low, high, below, through = b[0] - a[-1], b[-1] - a[0], 0, pairs
    while low < high:
        if not low <= trial < high:
            trial = low
        count, at_most, above = _count(a, b, trial)
        if 2 * count == pairs:
            return (at_most + above) / 2
        if 2 * count < pairs:
            low, below = above, count
        else:
            high, through = at_most, count
        trial = low + (high - low) * (pairs / 2 - below) / (through - below)
    return low


@numba.njit
def _maximum(x, min_size):
    """The library's branch and bound, for data without ties: heaviest open split first."""
    n, order = len(x), np.argsort(x)
    ordered, a, b = x[order], np.empty(n + 1), np.empty(n + 1)
    sums = np.cumsum(n - 1 - 2 * np.argsort(order))
    best, first = 0.0, min_size + np.argmax(np.abs(sums[min_size - 1 : n - min_size]))
    splits = np.arange(min_size, n - min_size + 1)
    is_open = np.ones(n + 1, np.bool_)
    for k in np.concatenate((np.array([first]), splits[np.argsort(np.abs(2 * splits - n))])):
        if not is_open[k]:
            continue
        weight, sign = k * (n - k) / n**1.5, 1 if sums[k - 1] >= 0 else -1
        if best > 0:
            # One dense, vectorised pass counts the differences beyond a threshold at every split.
            threshold, beyond = best / weight, 0
            for p in range(n - 1):
                value = sign * x[p]
                later = x[p + 1 :]
                for j in range(len(later)):
                    beyond += sign * later[j] - value > threshold
                for i in range(p):
                    beyond -= value - sign * x[i] > threshold
                pairs = (p + 1) * (n - p - 1)
                if sign * sums[p] >= 0 and 2 * beyond < pairs <= k * (n - k):
                    is_open[p + 1] = False
        if is_open[k]:
            i = j = 0
            for place in range(n):
                a[i] = b[j] = ordered[place]
                i, j = i + (order[place] < k), j + (order[place] >= k)
            guess = sign * best / weight if best > 0 else b[j // 2] - a[i // 2]
            best = max(best, weight * abs(_median(a[:i], b[:j], guess)))
            is_open[k] = False
    return best


@numba.njit(parallel=True)
def compiled_maxima(batch, min_size):
    maxima = np.empty(len(batch))
    for row in numba.prange(len(batch)):
        maxima[row] = _maximum(batch[row], min_size)
    return maxima
