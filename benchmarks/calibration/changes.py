"""`segment` beside ruptures, and `location_interval`."""

import numpy as np
import ruptures

import jaxcp
from benchmarks.calibration import noise
from benchmarks.report import Report, percent

PATTERNS = [
    ((150, 300, 450), (0, 2, 0, 2)),
    ((150, 300, 450), (0, 2, 4, 6)),
    ((100, 350, 480), (0, 2, 0, 2)),
    ((90, 220, 500), (0, -2, -4, -2)),
    ((200, 240), (0, 3, 0)),
]
TIME = np.arange(600)
# Each takes AR(0.3) noise and a walk's steps.
DRIFTING = {
    "A rise of 10": (lambda e, steps: e + TIME / 60, ()),
    "With a jump of 4": (lambda e, steps: e + TIME / 60 + 4 * (TIME >= 370), (370,)),
    "Level, then a rise of 10": (lambda e, steps: e + np.maximum(TIME - 400, 0) / 20, (400,)),
    "A leak with restarts": (
        lambda e, steps: e + (TIME - 130 * (TIME >= 130) - 280 * (TIME >= 410)) / 20,
        (130, 410),
    ),
    "Seasons": (lambda e, steps: e + 4 * np.sin(TIME * np.pi / 12), ()),
    "With a shift of 2": (
        lambda e, steps: e + 4 * np.sin(TIME * np.pi / 12) + 2 * (TIME >= 250),
        (250,),
    ),
    "A random walk": (lambda e, steps: steps.cumsum(axis=1), ()),
    "With a jump of 12": (lambda e, steps: steps.cumsum(axis=1) + 12 * (TIME >= 220), (220,)),
}


def binary_segmentation(x: np.ndarray) -> list[int]:
    """ruptures' robust search, with the Schwarz penalty for independent Laplace noise."""
    penalty = np.log(len(x)) * np.abs(np.diff(x)).mean() / 1.5
    return ruptures.Binseg(model="l1", min_size=10, jump=1).fit(x).predict(pen=penalty)[:-1]


def found_exactly(x: np.ndarray, truth: tuple[int, ...], peer_count: int) -> list[float]:
    """Shares with the true number of changes, each within 25 places: ours on all, then both."""

    def is_right(found) -> bool:
        return len(found) == len(truth) and bool(np.all(np.abs(np.subtract(found, truth)) <= 25))

    result = jaxcp.segment(x)
    ours = [is_right(row[:n]) for row, n in zip(result.locations, result.count, strict=True)]
    theirs = [is_right(binary_segmentation(row)) for row in x[:peer_count]]
    return [np.mean(ours), np.mean(ours[:peer_count]), np.mean(theirs)]


def study(report: Report) -> None:
    count, few = report.count(2000), report.count(40, 2)
    header = [f"`segment`, {count:,} series", f"`segment`, first {few}", f"ruptures, first {few}"]
    report.say(
        '## Several changes\n\nOn 600 values. ruptures runs `Binseg(model="l1", jump=1)` with a '
        "penalty that assumes independence. Unchanged series with any change reported, in %:"
    )
    cells = report.some(((0, np.inf), (0.3, np.inf), (0.6, np.inf), (0.6, 3)))
    unchanged = {f"AR({phi}), t({df})": noise.ar1(count, 600, phi, df) for phi, df in cells}
    for name in report.some(
        ("AR(0.4, 0.3)", "GARCH(0.1, 0.85)", "Lognormal, φ = 0.3", "Poisson(0.5)")
    ):
        unchanged[name] = noise.draw(noise.OTHER[name], count, 600, name)
    rows = (
        [name.replace(", t(inf)", ""), *(percent(1 - share) for share in found_exactly(x, (), few))]
        for name, x in unchanged.items()
    )
    report.table(["Noise", *header], rows)

    rows = []
    for places, levels in report.some(PATTERNS):
        signal = np.array(levels)[np.searchsorted(places, np.arange(600), "right")]
        x = noise.ar1(count, 600, 0.4, 3, str(places)) + signal
        rows.append([places, levels, *map(percent, found_exactly(x, places, few))])
    report.say("Exactly the true changes, each within 25 places, for φ = 0.4 and t(3), in %:")
    report.table(["Changes", "Levels", *header], rows)

    rows = []
    for name, (make, truth) in report.some(DRIFTING.items()):
        x = make(noise.ar1(count, 600, 0.3, name=name), noise.ar1(count, 600, 0, name=name))
        rows.append([name, len(truth), *map(percent, found_exactly(x, truth, few))])
    report.say("The same for series that drift, with AR(0.3) noise or a random walk, in %:")
    report.table(["Series", "Changes", *header], rows)


def interval_study(report: Report) -> None:
    count, rows = report.count(2000), []
    cells = [
        (0.4, 3, 1.5, 200),
        (0.4, 3, 1.5, 300),
        (0, 2, 1, 120),
        (0.6, np.inf, 1, 250),
        (0.8, 3, 3, 200),
    ]
    for phi, df, height, k in report.some(cells):
        x = noise.ar1(count, 400, phi, df, f"interval {k}") + height * (np.arange(400) >= k)
        found = jaxcp.location_interval(x)
        covered = ((found.low <= k) & (k <= found.high)).mean()
        rows.append(
            [phi, df, height, k, percent(covered), f"{np.median(found.high - found.low):g}"]
        )
    report.say(
        f"## Interval for the location\n\nThe 95% interval, on {count:,} series of 400 values."
    )
    report.table(["φ", "df", "Height", "Change after", "Coverage, %", "Median width"], rows)
