"""Small p-values of every test, on noise drawn at random; and long memory."""

import functools

import numpy as np
from scipy import signal, stats

import jaxcp
from benchmarks.calibration import noise
from benchmarks.calibration.noise import ROOT_SEED
from benchmarks.report import Report, percent

LEVELS = np.array([0.05, 0.01, 0.001, 0.0001])
LENGTHS = (12, 30, 60, 200, 1000)
# Each takes two batches of the same noise.
TESTS = {
    "Hodges-Lehmann": lambda x, y, **options: jaxcp.hodges_lehmann_test(x, **options),
    "Wilcoxon": lambda x, y, **options: jaxcp.wilcoxon_test(x, **options),
    "CUSUM": lambda x, y, **options: jaxcp.cusum_test(x, **options),
    "Step on a line": lambda x, y, **options: jaxcp.wilcoxon_test(x, trend=True, **options),
    "Trend": lambda x, y, **options: jaxcp.trend_test(x, **options),
    "Scale": lambda x, y, **options: jaxcp.scale_change_test(x, **options),
    "Distribution": lambda x, y, **options: jaxcp.distribution_change_test(x, **options),
    "Correlation": jaxcp.correlation_change_test,
    "Two coordinates": lambda x, y, **options: jaxcp.multivariate_shift_test(
        np.stack([x, y], -1), **options
    ),
    "Mann-Whitney": jaxcp.mann_whitney_test,
    # Differences of two such series are symmetric, whatever the noise.
    "Dominance": lambda x, y: jaxcp.dominance_test(x - y, stats.norm.cdf),
}
_SERIES_OF_A_KIND = 250
_BURN_IN = 50


def random_noise(rng: np.random.Generator, shape: tuple[int, ...], least_size: float) -> np.ndarray:
    """ARMA(1, 1) series of one kind, with an effective sample size of `least_size` or more."""
    n, inflation = shape[-1], np.inf
    while inflation > max(n / least_size, 1):
        phi, theta = rng.uniform(-0.4, 0.8), rng.uniform(-0.2, 0.5) * (rng.random() < 0.5)
        variance = 1 + (phi + theta) ** 2 / (1 - phi**2)
        inflation = ((1 + theta) / (1 - phi)) ** 2 / variance
    size, df = (*shape[:-1], n + _BURN_IN), rng.choice([3, 6, 0])
    shocks = rng.standard_t(df, size) if df else rng.standard_normal(size)
    x = signal.lfilter([1, theta], [1, -phi], shocks)[..., _BURN_IN:] / np.sqrt(variance)
    kind = rng.integers(4)
    return np.logaddexp(0, 2 * x) if kind == 0 else np.round(2 * x) if kind == 1 else x


def fractional_noise(rng: np.random.Generator, shape: tuple[int, ...], hurst: float) -> np.ndarray:
    lags = np.abs(np.subtract.outer(*[np.arange(shape[-1])] * 2))
    covariances = sum(w * np.abs(lags + d) ** (2 * hurst) for d, w in ((-1, 1), (0, -2), (1, 1)))
    return rng.standard_normal(shape) @ np.linalg.cholesky(covariances / 2).T


def _ratios(report: Report, n: int, count: int) -> list[str]:
    rng, hits = np.random.default_rng([ROOT_SEED, n]), np.zeros((len(TESTS), len(LEVELS)))
    draw = functools.partial(random_noise, rng, (2, _SERIES_OF_A_KIND, n), 8)
    kinds = max(count // _SERIES_OF_A_KIND, 1)
    for part in np.array_split(np.arange(kinds), -(-kinds // 40)):
        x, y = np.concatenate([draw() for _ in part], axis=1)
        for row, test in zip(hits, report.some(TESTS.values()), strict=False):
            row += (test(x, y).pvalue[:, None] <= LEVELS).sum(axis=0)
    ratios = hits / (kinds * _SERIES_OF_A_KIND * LEVELS)
    return [", ".join(f"{ratio:.1f}" for ratio in row) for row in ratios]


def study(report: Report) -> None:
    lengths, count = report.some(LENGTHS), report.count(100_000)
    columns = [_ratios(report, n, count) for n in lengths]
    report.say(
        "## Small p-values\n\nFalse alarms over the nominal rate, at 5%, 1%, 0.1% and 0.01%. So 1 "
        f"is exact, and less is conservative. A cell has {count:,} series, in sets of "
        f"{_SERIES_OF_A_KIND} of one random kind: ARMA(1, 1) with φ from -0.4 to 0.8, an effective "
        "size of 8 or more, normal or t innovations, and perhaps skewed or rounded. "
        "Ten false alarms are due at the last level, so its ratio has a standard error of 0.3."
    )
    report.table(["Test", *(f"n = {n}" for n in lengths)], zip(TESTS, *columns, strict=True))


def _rates(name: str, x: np.ndarray) -> str:
    tests = (TESTS[name](x, x, variance=each) for each in ("auto", "conservative", "long-memory"))
    return ", ".join(percent((test.pvalue <= 0.05).mean()) for test in tests)


def long_memory_study(report: Report) -> None:
    count, false, power = report.count(2000), [], []
    for n in report.some([200, 1000]):
        rng, t = np.random.default_rng([ROOT_SEED, n]), np.arange(n) / n
        for hurst in report.some([0.7, 0.8, 0.9]):
            x = fractional_noise(rng, (count, n), hurst)
            false.append([f"Hurst {hurst}", n, _rates("Wilcoxon", x), _rates("Trend", x), ""])
        x = noise.draw(noise.OTHER["GARCH(0.1, 0.85)"], count, n, "clusters")
        false.append(["GARCH(0.1, 0.85)", n, "", "", _rates("Scale", x)])
        x = noise.ar1(count, n, 0.4, name="long memory")
        for size in report.some(np.array([0.8, 1.6]) * np.sqrt(200 / n)):
            cells = _rates("Wilcoxon", x + size * (t >= 0.75)), _rates("Trend", x + 1.5 * size * t)
            power.append([f"{size:.2f}", n, *cells])
    report.say(
        f"### Long memory\n\nFalse alarms at 5%, in % of {count:,} series of fractional Gaussian "
        'noise, or of clustered volatility: by default, with `variance="conservative"`, and with '
        '`"long-memory"`.'
    )
    report.table(["Noise", "n", "Wilcoxon", "Trend", "Scale"], false)
    report.say(
        "The price is power. Here the noise is AR(1) with φ = 0.4. The shift comes after three "
        "quarters of the series, and the trend rises by 1.5 times as much in all."
    )
    report.table(["Shift", "n", "Wilcoxon", "Trend"], power)
