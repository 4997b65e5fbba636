"""The coverage and width of `bootstrap`'s intervals, beside SciPy, arch and tsbootstrap."""

import functools
import warnings

import numpy as np
from scipy import stats

import jaxcp
from benchmarks.calibration import noise
from benchmarks.report import Report, percent
from jaxcp import models, statistics

DRAWS, LENGTH = 399, 100
STATISTICS = {
    "Mean": (statistics.mean, np.mean),
    "Deviation": (statistics.std, np.std),
    "90% quantile": (statistics.quantile(0.9), functools.partial(np.quantile, q=0.9)),
}
NOISES = {
    **{f"AR({phi})": functools.partial(models.ar1, phi=phi) for phi in (0.0, 0.8)},
    **{name: noise.OTHER[name] for name in ("GARCH(0.1, 0.85)", "Lognormal, φ = 0.3")},
    "ARMA(0.9; -0.7)": noise.HARD["ARMA(0.9; -0.7)"],
}


def _peers(x: np.ndarray, seed: int) -> np.ndarray:
    """Each peer's ends for each statistic. One set of its resamples serves them all."""
    import tsbootstrap
    from arch import bootstrap as arch

    def values(resamples: np.ndarray, axis: int = -1) -> np.ndarray:
        return np.stack([plain(resamples, axis=axis) for _, plain in STATISTICS.values()])

    block = max(float(arch.optimal_block_length(x)["stationary"].iloc[0]), 1)
    stationary = arch.StationaryBootstrap(block, x, seed=seed)
    moving = tsbootstrap.bootstrap(
        x, method=tsbootstrap.MovingBlock(), n_bootstraps=DRAWS, random_state=seed
    )
    blocks = [x[np.stack([stationary.update_indices() for _ in range(DRAWS)])], moving.values()]
    ends = [np.quantile(values(each.reshape(DRAWS, -1)), [0.025, 0.975], axis=1) for each in blocks]
    scipy = stats.bootstrap((x,), values, n_resamples=DRAWS, rng=seed).confidence_interval
    return np.stack([np.array(scipy), *ends])


def study(report: Report) -> None:
    count, fewer, rows = report.count(4000), report.count(300, 3), []
    for name, model in report.some(NOISES.items()):
        x = noise.draw(model, count, LENGTH, name).astype(float)
        with warnings.catch_warnings(action="ignore"):
            peers = np.stack([_peers(row, seed) for seed, row in enumerate(x[:fewer])], axis=-1)
        for i, (label, (quick, plain)) in enumerate(STATISTICS.items()):
            found, truth = jaxcp.bootstrap(quick, x, draws=DRAWS), plain(x.ravel())
            cells = [
                f"{percent(np.mean((low <= truth) & (truth <= high)), 0)} "
                f"({np.nanmedian(high - low) / 3.92 / found.estimate.std():.2f})"
                for low, high in [(found.low, found.high), *peers[:, :, i]]
            ]
            rows.append([name, label, *cells])
    report.say(
        "## Intervals for any statistic\n\nThe coverage in % of 95% intervals from "
        f"{LENGTH} values and {DRAWS} draws, on {count:,} series for jaxcp and {fewer} for the "
        "peers. In brackets is the median width, over 3.92 true standard errors. SciPy's BCa "
        "interval assumes independence. arch has stationary blocks of its optimal length, and "
        "tsbootstrap moving blocks of its automatic length, each with the percentile interval.\n\n"
        "jaxcp falls short where few independent values decide: for a spread or an outer quantile "
        "of strongly dependent or heavy-tailed values, and for slow noise under fast noise."
    )
    report.table(["Noise", "Statistic", "jaxcp", "SciPy", "arch", "tsbootstrap"], rows)
