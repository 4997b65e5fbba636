"""The monitor's false alarms and delays."""

import numpy as np

import jaxcp
from benchmarks.calibration import noise
from benchmarks.report import Report, percent

HISTORY, WATCHED = 200, 1000
OTHERS = (
    "ARMA(0.6; 0.3)",
    "MA(-0.4, 0.3)",
    "Cauchy, φ = 0.3",
    "Chi-squared(1)",
    "Lognormal, φ = 0.3",
    "Poisson(0.5)",
    "Poisson(6), φ = 0.6",
    "GARCH(0.1, 0.85)",
)
HEIGHTS = (1, 3, 10, 100)
# npcp 0.2-6, in a separate run of 500 series a cell, for shifts of 1 and 3.
PEER_DELAYS = {(0, 50): "27, 7", (0, 800): "62, 19", (0.4, 50): "49, 12", (0.4, 800): "98, 30"}


def _watch(x: np.ndarray, history: int = HISTORY, **options) -> jaxcp.Monitor:
    return jaxcp.monitor(x[:, :history], **options).update(x[:, history:])


def _unchanged(report: Report, count: int):
    n = HISTORY + WATCHED
    for phi, df in report.some(
        [(-0.4, np.inf), (0, np.inf), (0.4, np.inf), (0.6, np.inf), (0.6, 3), (0.8, np.inf)]
    ):
        yield noise.name_of(phi, df), noise.ar1(count, n, phi, df, "monitor"), {}
    for name in report.some(OTHERS):
        yield name, noise.draw(noise.OTHER[name], count, n, name), {}
    x, other = (noise.ar1(count, n, phi, name="more") for phi in (0.3, 0))
    yield "AR(0.3), with 1% of spikes of 100", x + 100 * (other > 2.33), {}
    yield "Zero 95% of the time", np.maximum(other - 1.64, 0), {}
    yield "AR(0.3), rises alone", x, {"alternative": "greater"}
    for period in report.some((7, 24, 50)):
        seasons = 5 * np.sin(2 * np.pi * np.arange(n) / period)
        yield f"AR(0.3), `period={period}`", x + seasons, {"period": period}


def study(report: Report) -> None:
    count = report.count(4000)
    report.say(
        f"## Monitor\n\nOf {count:,} unchanged series, the % that ever alarm at `alpha=0.05`, with "
        f"{HISTORY} values of history and {WATCHED} watched."
    )
    rows = (
        [name, percent(_watch(x, **options).alarm.mean())]
        for name, x, options in _unchanged(report, count)
    )
    report.table(["Noise", "False alarms"], rows)

    rows = []
    for history in report.some((30, 50, 100, 200, 1000)):
        row = [history]
        for phi in (0, 0.5):
            at = _watch(noise.ar1(count // 2, 16 * history, phi, name="horizon"), history).alarm_at
            horizons = np.where(at < 0, 3, (at - history) // (5 * history))
            row.append(", ".join(percent((horizons == h).mean()) for h in range(3)))
        rows.append(row)
    report.say(f"First alarms in the first, second and third horizon, of {count // 2:,} series:")
    report.table(["History", "White", "AR(0.5)"], rows)

    rows = []
    for phi, after in report.some([*PEER_DELAYS, (0.8, 50), (0.9, 50)]):
        x, start = noise.ar1(count, HISTORY + WATCHED, phi, name="delay"), HISTORY + after
        row = [noise.name_of(phi, np.inf), after]
        for height in HEIGHTS:
            at = _watch(x + height * (np.arange(x.shape[1]) >= start)).alarm_at
            delays = np.where(at < 0, np.inf, at - start + 1)
            median = np.median(delays[delays > 0])
            row.append(f"{median:g}" if median < np.inf else "Mostly missed")
        rows.append([*row, PEER_DELAYS.get((phi, after), "")])
    report.say(
        "The median number of changed values up to the alarm, for shifts in standard deviations of "
        "the innovations. npcp 0.2-6 was run separately, for shifts of 1 and 3 on 500 series a "
        "cell, with 2 to 9% of false alarms."
    )
    shifts = [f"Shift of {height}" for height in HEIGHTS]
    report.table(["Noise", "Change begins after", *shifts, "npcp"], rows)
