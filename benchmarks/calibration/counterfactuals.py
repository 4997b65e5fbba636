"""Effects of several shapes, on counts, and by synthetic control, each beside a peer."""

import numpy as np
import pandas as pd
import statsmodels.api as sm
from pysyncon import Synth

import jaxcp
from benchmarks.calibration.effects import METHODS, arma, peers
from benchmarks.calibration.noise import ROOT_SEED
from benchmarks.report import Report, percent

_SINCE = np.arange(40)
SHAPES = {
    "A step": 2.0 + 0 * _SINCE,
    "Builds up": 3 * (1 - np.exp(-(_SINCE + 1) / 10)),
    "Fades": 8 * np.exp(-_SINCE / 10),
    "Grows steadily": (_SINCE + 1) / 10,
    "Ends early": 6.0 * (_SINCE < 13),
    "None, in noise twice as wide": 0.0 * _SINCE,
}
# The mean count, and the spread of its log.
COUNTS = {"0.1": (0.1, 0), "2": (2, 0), "20, wandering": (20, 0.3)}
# The controls, the baseline's length, the effect, and whether the unit is a mean of three controls.
PANELS = {
    "20 controls, 20 before": (20, 20, 10, False),
    "The same, the unit among them": (20, 20, 4, True),
    "40 controls, 8 before": (40, 8, 10, False),
    "5 controls, 20 before": (5, 20, 20, False),
}
_AFTER = 10


def _covers(ends: np.ndarray, truth: float) -> str:
    return percent(np.mean((ends[0] <= truth) & (truth <= ends[1])), 0)


def _shapes(report: Report) -> None:
    count, is_after, rows = report.count(1000), np.arange(100) >= 60, []
    for name, effect in report.some(SHAPES.items()):
        y = arma(count, 100, 0.5) * (1 + is_after * (not effect.any())) + np.r_[[0] * 60, effect]
        ours = (jaxcp.intervention_effect(y, 60, shape=s) for s in ("any", "step"))
        theirs = np.stack([peers(row, np.c_[np.ones(100), is_after]) for row in y], axis=-1)
        found = [*(each.confidence_interval() for each in ours), *theirs]
        cells = (f"{np.mean(ends):.1f}, {_covers(ends, effect.mean())}" for ends in found)
        rows.append([name, f"{effect.mean():.1f}", *cells])
    report.say(
        f"## What would have happened\n\nIn {count:,} series of 100, with φ = 0.5 and an event "
        "after 60: the mean estimate of the mean effect, and the coverage of its 95% interval in %."
    )
    report.table(["Effect", "Its mean", *METHODS], rows)


def _quasi_poisson(y: np.ndarray, is_after: np.ndarray) -> np.ndarray:
    fit = sm.GLM(y, np.c_[np.ones(len(y)), is_after], sm.families.Poisson()).fit(scale="X2")
    with np.errstate(over="ignore"):
        return 100 * np.expm1(fit.conf_int()[1])


def _counts(report: Report) -> None:
    count, is_after, rows = report.count(1000), np.arange(120) >= 84, []
    for name, (mean, spread) in report.some(COUNTS.items()):
        risk = mean * np.exp(0.8 * spread * arma(count, 120, 0.6)) * (1 + is_after / 2)
        y = np.random.default_rng(ROOT_SEED).poisson(risk)
        ours = jaxcp.intervention_effect(y, 84, exposure=1).confidence_interval(of="percent")
        theirs = np.transpose([_quasi_poisson(row, is_after) for row in y])
        cells = (f"{_covers(x, 50)}, {percent(np.mean(x[0] > 0), 0)}" for x in (ours, theirs))
        rows.append([name, *cells])
    report.say(
        f"### Counts\n\nIn % of {count:,} series of 120, whose rate rises by half after 84: the "
        "coverage of `percent`, and the power. A rate that wanders has logs with φ = 0.6 and a "
        "spread of 0.3. The peer is statsmodels' `GLM`, with a step and Pearson's scale."
    )
    report.table(["Mean count", "`exposure=1`", "Quasi-Poisson"], rows)


def _panels(count: int, controls: int, n: int, is_among: bool) -> np.ndarray:
    """Each unit has its level, and loadings on a line and a random walk. The first is treated."""
    rng = np.random.default_rng([ROOT_SEED, controls, n])
    walk = rng.normal(size=(count, n)).cumsum(axis=1)
    factors = np.stack([np.broadcast_to(np.arange(n) / 2, walk.shape), 2 * walk], axis=2)
    units = rng.normal(0, 8, (count, 1, controls + 1))
    units = units + factors @ rng.normal(1, 0.4, (count, 2, controls + 1))
    units[..., 0] = units[..., 1:4].mean(axis=-1) if is_among else units[..., 0]
    return units + arma(count * (controls + 1), n, 0.3).reshape(count, -1, n).transpose(0, 2, 1)


def _gaps(y: np.ndarray, controls: np.ndarray, at: int) -> np.ndarray:
    x0, x1, fit = pd.DataFrame(controls[:at]), pd.Series(y[:at], name="treated"), Synth()
    fit.fit(X0=x0, X1=x1, Z0=x0, Z1=x1, custom_V=np.full(at, 1 / at))
    return y - controls @ fit.W


def _pysyncon(units: np.ndarray, at: int, effect: float) -> tuple[float, bool, bool]:
    """Its error, and whether Abadie's test by ranks rejects: without the effect, and with it."""
    controls = units[:, 1:]
    gaps = [_gaps(each, np.delete(controls, j, 1), at) for j, each in enumerate(controls.T)]
    own = _gaps(units[:, 0], controls, at)
    gaps = np.array([own, own + effect * (np.arange(len(own)) >= at), *gaps]) ** 2
    ratios = gaps[:, at:].mean(axis=1) / gaps[:, :at].mean(axis=1)
    pvalues = (1 + (ratios[2:] >= ratios[:2, None]).sum(axis=1)) / units.shape[1]
    return own[at:].mean(), *(pvalues <= 0.05)


def _synthetic(report: Report) -> None:
    count, rows = report.count(300, 2), []
    for name, (controls, at, effect, is_among) in report.some(PANELS.items()):
        units = _panels(count, controls, at + _AFTER, is_among)
        found = jaxcp.intervention_effect(
            units[..., 0], at, controls=units[..., 1:], synthetic=True
        )
        ends, band = found.confidence_interval(), np.array(found.band())[..., at:]
        errors, *rejects = np.transpose([_pysyncon(each, at, effect) for each in units])
        ours = np.mean(found.pvalue <= 0.05), np.mean(ends.low + effect > 0)
        cells = [
            f"{np.median(abs(each)):.1f}, {percent(false, 0)}, {percent(power, 0)}"
            for each, (false, power) in [(found.mean_effect, ours), (errors, np.mean(rejects, 1))]
        ]
        rows.append([name, effect, f"{_covers(ends, 0)}, {_covers(band, 0)}", *cells])
    report.say(
        f"### Synthetic controls\n\nIn {count:,} panels whose units share a line and a random "
        f"walk, with {_AFTER} values after the event. First the coverage in % of the mean's "
        "interval and of the band. Then the median error of the mean effect, the false alarms at "
        "5%, and the power. The peer has pysyncon's weights for the same baseline, and Abadie's "
        "test, which ranks the unit's ratio of errors after and before among the controls'."
    )
    report.table(["Panel", "Effect", "Coverage", "`synthetic=True`", "pysyncon"], rows)


def study(report: Report) -> None:
    _shapes(report)
    _counts(report)
    _synthetic(report)
