"""An effect at a known time beside statsmodels, and the interval for a shift."""

import numpy as np
import statsmodels.api as sm
from scipy import signal, stats

import jaxcp
from benchmarks.calibration.noise import ROOT_SEED
from benchmarks.report import Report, percent

_N, _AT, _BURN_IN = 100, 60, 200
METHODS = ["`intervention_effect`", '`shape="step"`', "Newey-West", "`GLSAR`"]
# φ, θ, the innovations' degrees of freedom, the effect, and what else is in the design.
DESIGNS = {
    "White noise": (0, 0, 0, 0.7, ""),
    "φ = 0.4": (0.4, 0, 0, 1.1, ""),
    "φ = 0.8": (0.8, 0, 0, 2.5, ""),
    "ARMA(0.9; -0.7)": (0.9, -0.7, 0, 1.6, ""),
    "φ = 0.4, t(3)": (0.4, 0, 3, 1.8, ""),
    "φ = 0.4, Cauchy": (0.4, 0, 1, 15, ""),
    "φ = 0.6, 30% missing": (0.6, 0, 0, 1.6, "gaps"),
    "φ = 0.8, 15 skipped": (0.8, 0, 0, 3.5, "skip"),
    "ARMA(0.9; -0.7), 15 skipped": (0.9, -0.7, 0, 2, "skip"),
    "φ = 0.4, a line and 12 seasons": (0.4, 0, 0, 2, "seasons"),
}


def arma(count: int, n: int, phi: float, theta: float = 0, df: float = 0) -> np.ndarray:
    rng, shape = np.random.default_rng([ROOT_SEED, n]), (count, n + _BURN_IN)
    shocks = rng.standard_t(df, shape) if df else rng.standard_normal(shape)
    return signal.lfilter([1, theta], [1, -phi], shocks)[:, _BURN_IN:]


def peers(y: np.ndarray, design: np.ndarray) -> np.ndarray:
    """Each one's interval for the last coefficient. They know no gaps, so those are closed up."""
    kept = np.isfinite(y)
    lags = int(4 * (kept.sum() / 100) ** (2 / 9))
    newey_west = sm.OLS(y[kept], design[kept]).fit(cov_type="HAC", cov_kwds={"maxlags": lags})
    fits = newey_west, sm.GLSAR(y[kept], design[kept], 1).iterative_fit()
    return np.array([fit.conf_int()[-1] for fit in fits])


def _cell(low: np.ndarray, high: np.ndarray, effect: float) -> str:
    """From intervals without an effect, which simply move by one."""
    ratios = np.abs(low + high) / (high - low)
    moved = np.abs(low + high + 2 * effect) / (high - low)
    shares = ratios <= 1, moved > 1, moved > np.quantile(ratios, 0.95)
    return ", ".join(percent(each.mean(), 0) for each in shares)


def _effects(report: Report) -> None:
    count, t, rows = report.count(1000), np.arange(_N), []
    for name, (*noise, effect, more) in report.some(DESIGNS.items()):
        y, skip, is_seasonal = arma(count, _N, *noise), 15 * (more == "skip"), more == "seasons"
        if more == "gaps":
            y[stats.bernoulli(0.3).rvs(y.shape, ROOT_SEED) == 1] = np.nan
        options = {"trend": True, "period": 12} if is_seasonal else {"nan_policy": "omit"}
        ours = [
            jaxcp.intervention_effect(y, _AT, skip=skip, shape=s, **options).confidence_interval()
            for s in ("any", "step")
        ]
        y[:, _AT : _AT + skip] = np.nan
        design = np.c_[np.c_[np.eye(12)[t % 12], t] if is_seasonal else np.ones(_N), t >= _AT]
        theirs = np.stack([peers(row, design) for row in y], axis=-1)
        rows.append([name, effect, *(_cell(*ends, effect) for ends in (*ours, *theirs))])
    report.say(
        f"## An effect at a known time\n\nIn % of {count:,} series of {_N}, with a step after "
        f"{_AT}: the coverage of the 95% interval, the power, and the power if the interval is "
        "stretched to cover 95%. The peers are statsmodels' least squares with Newey-West errors "
        "(4 lags, or 3 with values left out), and its `GLSAR` with AR(1) errors."
    )
    report.table(["Noise", "Effect", *METHODS], rows)


def _shifts(report: Report) -> None:
    count, rows = report.count(2000), []
    for name, df in report.some([("Normal", 0), ("t(3)", 3)]):
        for height in (0.5, 1, 3):
            x, cells = arma(count, 200, 0.4, df=df) + height * (np.arange(200) >= 120), []
            for test in (jaxcp.hodges_lehmann_test, jaxcp.cusum_test):
                found = test(x)
                (low, high), rejects = found.confidence_interval(), found.pvalue <= 0.05
                covers = ((low <= height) & (height <= high))[rejects]
                sizes = found.shift[rejects] / height
                cells += [percent(rejects.mean(), 0)]
                cells += [f"{percent(covers.mean(), 0)}, {sizes.mean():.2f}" if len(sizes) else ""]
            rows.append([name, height, *cells])
    report.say(
        f"### The size of a shift\n\nOf {count:,} series of 200, with φ = 0.4 and a shift after "
        "120. Among those that reject at 5%: the coverage of the 95% interval in %, and the mean "
        "estimate over the truth."
    )
    header = ["Hodges-Lehmann rejects", "Coverage, size", "CUSUM rejects", "Coverage, size"]
    report.table(["Innovations", "Shift", *header], rows)


def study(report: Report) -> None:
    _effects(report)
    _shifts(report)
