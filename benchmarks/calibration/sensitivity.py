"""What halving and doubling each of `segment`'s constants does."""

from unittest import mock

import numpy as np
from scipy import ndimage

import jaxcp
from benchmarks.calibration import noise
from benchmarks.calibration.changes import TIME, cuts_of, share_right, stairs
from benchmarks.report import Report, percent
from jaxcp._partition import rules


def _batteries(count: int) -> dict[str, list]:
    """Series with their true changes, and how near those must be found."""

    def ar(phi: float, df: float = np.inf) -> np.ndarray:
        return noise.ar1(count, 600, phi, df, "sensitivity")

    short, turns = tuple(range(40, 600, 40)), (200, 410)
    teeth = tuple(np.cumsum([35, 52, 41, 33, 50, 44, 38, 51, 36, 47, 40, 49, 42]))
    slow = ar(0) + 0.24 * noise.ar1(count, 600, 0.97, np.inf, "slow")
    path = ndimage.gaussian_filter1d(stairs(turns, (1, 0, -1)), 15).cumsum()
    return {
        "No change": [(x, (), 0) for x in (ar(0), ar(0.6, 3), ar(0.9), np.exp(ar(0.3)))],
        "Slow noise": [
            (slow, (), 0),
            (slow + stairs((150, 300, 450), (0, 5, 0, 5)), (150, 300, 450), 5),
        ],
        "Steps": [
            (ar(0.4, 3) + stairs((150, 300, 450), (0, 2, 0, 2)), (150, 300, 450), 25),
            (ar(0.3, 5) + stairs(short, [0, 6, 2, 9, 4] * 3) + TIME // 200 * 10, short, 5),
        ],
        "Lines": [
            (ar(0.3) + TIME / 60 + 4 * (TIME >= 370), (370,), 10),
            (ar(0.3) + np.maximum(TIME - 400, 0) / 20, (400,), 40),
        ],
        "Seasons": [
            (ar(0.3) + 4 * np.sin(TIME * np.pi / 11.7) + 2 * (TIME >= 250), (250,), 25),
            (ar(0.3) + TIME % 150 / 10, (150, 300, 450), 5),
        ],
        "Uneven": [
            (ar(0) * stairs((400,), (1, 20)) + 2 * (TIME >= 150), (150,), 10),
            (ar(0) + stairs(teeth, [0, 4] * 7), teeth, 3),
        ],
        "Turns": [(path + 0.5 * ar(0.98), turns, 50)],
    }


def study(report: Report) -> None:
    batteries = _batteries(count := report.count(200))

    def shares(**changed: float) -> list[str]:
        with mock.patch.object(rules, "TUNING", rules.TUNING._replace(**changed)):
            found = (
                [
                    share_right(cuts_of(jaxcp.segment(x, max_changes=30)), *rest)
                    for x, *rest in cases
                ]
                for cases in batteries.values()
            )
            return [percent(np.mean(each), 0) for each in found]

    rows = [["As released", "", *shares()]]
    for name, value in report.some(rules.TUNING._asdict().items()):
        both = shares(**{name: value / 2}), shares(**{name: value * 2})
        rows.append([f"`{name}`", f"{value:g}", *map(", ".join, zip(*both, strict=True))])
    report.say(
        "## The constants of `segment`\n\nSeries with exactly the true changes, in %, with each "
        f"constant halved and doubled. A column has one to four shapes, of {count} series of 600."
    )
    report.table(["Constant", "Value", *batteries], rows)
