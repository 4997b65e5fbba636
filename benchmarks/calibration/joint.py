"""Intervals that hold together, and the family-wise error, beside arch's StepM and Bonferroni."""

import numpy as np
from arch.bootstrap import StepM

import jaxcp
from benchmarks.calibration.effects import arma
from benchmarks.report import Report, percent

_LENGTH, _COLUMNS, _REAL, _DRAWS = 200, 20, 3, 999
# φ, the correlation between columns, the innovations' degrees of freedom, and a real gain.
DESIGNS = {
    "Independent": (0, 0, 0, 0.25),
    "φ = 0.6": (0.6, 0, 0, 0.5),
    "φ = 0.6, correlated by 0.9": (0.6, 0.9, 0, 0.4),
    "φ = 0.8, correlated by 0.5": (0.8, 0.5, 0, 0.8),
    "φ = 0.3, t(4), correlated by 0.5": (0.3, 0.5, 4, 0.3),
}


def _gains(count: int, phi: float, shared: float, df: float) -> np.ndarray:
    noise = arma(count * (_COLUMNS + 1), _LENGTH, phi, df=df).reshape(count, -1, _LENGTH).mT
    noise /= noise.std()
    return (1 - shared) ** 0.5 * noise[..., 1:] + shared**0.5 * noise[..., :1]


def _step_m(gains: np.ndarray, seed: int) -> np.ndarray:
    test = StepM(np.zeros(_LENGTH), -gains, reps=_DRAWS, seed=seed)
    test.compute()
    return np.isin(np.arange(_COLUMNS), test.superior_models)


def _means(x: np.ndarray, **options: object) -> jaxcp.BootstrapResult:
    return jaxcp.bootstrap(jaxcp.statistics.mean, jaxcp.Columns(x), draws=_DRAWS, **options)


def study(report: Report) -> None:
    count, fewer, rows = report.count(2000), report.count(400, 2), []
    for name, (*design, gain) in report.some(DESIGNS.items()):
        x, cells = _gains(count, *design), []
        for found in (_means(x, simultaneous=True), _means(x, level=1 - 0.05 / _COLUMNS)):
            covers = ((found.low <= 0) & (found.high >= 0)).all(axis=1).mean()
            width = np.median(found.high - found.low) / found.estimate.std()
            cells.append(f"{percent(covers, 0)}, {width:.1f}")
        x[..., :_REAL] += gain
        test = {"null": 0, "alternative": "greater"}
        for rejects in (
            _means(x, simultaneous=True, **test).pvalue <= 0.05,
            _means(x, **test).pvalue <= 0.05 / _COLUMNS,
            np.array([_step_m(each, seed) for seed, each in enumerate(x[:fewer])]),
        ):
            shares = rejects[:, _REAL:].any(axis=1).mean(), rejects[:, :_REAL].mean()
            cells.append(", ".join(percent(each, 0) for each in shares))
        rows.append([name, *cells])
    report.say(
        f"## Many entries at once\n\nThe means of {_COLUMNS} columns of {_LENGTH} values, in "
        f"{count:,} tables, or {fewer} for arch. For intervals: how often all cover, in %, and "
        "their median width in true standard errors. For one-sided tests at 5%, where "
        f"{_REAL} columns have a real gain: how often any other is rejected, and the power. "
        "Bonferroni's bound is applied to our single intervals and p-values. `StepM` has its "
        "default stationary blocks."
    )
    header = ["Noise", "Intervals", "By Bonferroni", "Tests", "By Bonferroni's bound", "`StepM`"]
    report.table(header, rows)
