"""Changes in spread, correlation, distribution and many coordinates."""

import numpy as np
from scipy import stats

import jaxcp
from benchmarks.calibration import noise
from benchmarks.report import Report, percent

N = 200
TIME = np.arange(N)
AFTER = TIME >= 100
OTHERS = (
    "GARCH(0.1, 0.85)",
    "Lognormal, φ = 0.3",
    "Poisson(0.5)",
)


def _rate(result) -> str:
    return percent((result.pvalue <= 0.05).mean())


def _unchanged(report: Report, count: int, name: str = ""):
    for phi, df in report.some([(0, np.inf), (0.5, np.inf), (0.4, 3), (0.8, np.inf)]):
        yield noise.name_of(phi, df), noise.ar1(count, N, phi, df, name)
    for other in report.some(OTHERS):
        yield other, noise.draw(noise.OTHER[other], count, N, other + name)
    rain = noise.ar1(count, N, 0.3, name=f"rain {name}")
    yield "Zero 85% of the time", np.maximum(rain - 1.09, 0)


def _mix(common: np.ndarray, own: np.ndarray, correlation) -> np.ndarray:
    return correlation * common + np.sqrt(1 - correlation**2) * own


def _false_alarms(report: Report, count: int) -> None:
    rows = []
    for (name, x), (_, y) in zip(
        _unchanged(report, count), _unchanged(report, count, "y"), strict=True
    ):
        results = [jaxcp.scale_change_test(x), jaxcp.distribution_change_test(x)]
        results += [jaxcp.correlation_change_test(x, other) for other in (y, x + y)]
        rows.append([name, *map(_rate, results)])
    report.say(
        "False alarms. The correlation is that of x with a second such series y, and with x + y."
    )
    report.table(["Noise", "Scale", "Distribution", "Correlation, y", "Correlation, x + y"], rows)

    x, own = (noise.ar1(count, N, 0.4, name=name) for name in "xy")
    heights, rows = report.some((0.5, 1, 100)), []
    for place in report.some((100, 160)):
        steps = [h * (place <= TIME) for h in heights]
        rows.append(["Scale", place, *(_rate(jaxcp.scale_change_test(x + s)) for s in steps)])
        skewed = (_rate(jaxcp.scale_change_test(np.exp(x) + s)) for s in steps)
        rows.append(["Scale, lognormal", place, *skewed])
        both = (jaxcp.correlation_change_test(x + s, _mix(x, own, 0.3) + s) for s in steps)
        rows.append(["Correlation", place, *map(_rate, both)])
    report.say("False alarms when the level shifts, in both series of a pair, for φ = 0.4:")
    report.table(["Test", "Shift after", *(f"Height {h}" for h in heights)], rows)


def _power(report: Report, count: int) -> None:
    def ar1(phi=0, df=np.inf, name="power"):
        return noise.ar1(count, N, phi, df, name)

    rows = []
    widened = [
        ("White × 1.5", ar1(), 1.5, 90),
        ("φ = 0.4 × 1.6", ar1(0.4), 1.6, 89),
        ("φ = 0.4, t(3) × 2", ar1(0.4, 3), 2, 77),
        ("φ = 0.8 × 2", ar1(0.8), 2, 73),
        ("Lognormal less its median × 2", np.exp(ar1()) - 1, 2, 57),
    ]
    for name, x, factor, peer in report.some(widened):
        rows.append(
            ["Scale", name, _rate(jaxcp.scale_change_test(x * factor**AFTER)), f"robcp {peer}"]
        )
    for phi, df, peer in report.some(
        [(0, np.inf, 75), (0.4, np.inf, 64), (0.4, 3, 47), (0.8, np.inf, 35)]
    ):
        x, y = noise.correlated_pair(count, N, phi, df, np.where(AFTER, 0.7, 0.3))
        name = f"0.3 to 0.7, {noise.name_of(phi, df)}"
        rows.append(
            ["Correlation", name, _rate(jaxcp.correlation_change_test(x, y)), f"robcp {peer}"]
        )
    x = ar1()
    reshaped = [
        ("Shift of 0.6", x + 0.6, "npcp 95"),
        ("Twice the spread", 2 * x, "npcp 59"),
        ("Normal to exponential", stats.expon.ppf(stats.norm.cdf(x)) - 1, "npcp 29"),
        ("One mode to two, same variance", 0.95 * np.sign(ar1(name="mode")) + 0.31 * x, ""),
    ]
    for name, changed, peer in report.some(reshaped):
        found = jaxcp.distribution_change_test(np.where(AFTER, changed, x))
        rows.append(["Distribution", name, _rate(found), peer])
    report.say("Power, for a change after 100:")
    report.table(["Test", "Change", "jaxcp", "Peer"], rows)


def _coordinates(count: int, d: int, phi: float, df: float, correlation: float) -> np.ndarray:
    own = noise.ar1(count * d, N, phi, df, "own").reshape(count, d, N)
    return _mix(noise.ar1(count, N, phi, df, "common")[:, None], own, np.sqrt(correlation)).mT


def _multivariate(report: Report) -> None:
    count, sizes = report.count(2000, 3), report.some((2, 5, 20, 100))
    rows = []
    for phi, df, correlation in report.some(
        [(0.4, np.inf, 0.3), (0.4, 3, 0.3), (0, np.inf, 0), (0.4, np.inf, 0), (0.8, np.inf, 0.3)]
    ):
        batches = (_coordinates(count, d, phi, df, correlation) for d in sizes)
        rates = (_rate(jaxcp.multivariate_shift_test(x)) for x in batches)
        rows.append([noise.name_of(phi, df), correlation, *rates])
    report.say(
        f"False alarms of the multivariate test, of {count:,} series. In the first row, robcp has "
        "37 at d = 5 and 88 at d = 20."
    )
    report.table(["Noise", "Correlations", *(f"d = {d}" for d in sizes)], rows)

    x, step = _coordinates(count, 20, 0.4, np.inf, 0.3), AFTER[:, None]
    dense = jaxcp.multivariate_shift_test(x + 0.5 * step)
    sparse = jaxcp.multivariate_shift_test(x + 1.2 * step * (np.arange(20) == 3))
    named = percent((sparse.coordinate_pvalues.argmin(axis=1) == 3).mean())
    report.say(
        f"In that row at d = 20, its power is {_rate(dense)} when all rise by 0.5, and "
        f"{_rate(sparse)} when one rises by 1.2. That one has the least p-value in {named}."
    )


def study(report: Report) -> None:
    count = report.count(4000)
    report.say(
        f"## Other changes\n\nRejections in % of {count:,} series of {N} values. The peers are "
        "robcp 0.3.9 and npcp 0.2-6 at their defaults, in a separate run of 500 series a cell. "
        "Their false alarms there were 2 to 8, but robcp's scale test rejected 95 of pure shifts."
    )
    _false_alarms(report, count)
    _power(report, count)
    _multivariate(report)
