"""`segment` beside fastcpd and skchange, and `location_interval`."""

import numpy as np

import jaxcp
from benchmarks.calibration import noise, searches
from benchmarks.report import Report, percent

# Fryzlewicz (2014), Annals of Statistics 42: length, changes, levels, and the noise's deviation.
SIGNALS = {
    "blocks": (
        2048,
        (204, 266, 307, 471, 511, 819, 901, 1331, 1556, 1597, 1658),
        (0, 14.64, -3.66, 7.32, -7.32, 10.98, -4.39, 3.29, 19.03, 7.68, 15.37, 0),
        10,
    ),
    "fms": (
        497,
        (138, 225, 242, 299, 308, 332),
        (-0.18, 0.08, 1.07, -0.53, 0.16, -0.69, -0.16),
        0.3,
    ),
    "mix": (
        560,
        (10, 20, 40, 60, 90, 120, 160, 200, 250, 300, 360, 420, 490),
        [sign * size for size in range(7, 0, -1) for sign in (1, -1)],
        4,
    ),
    "teeth10": (140, range(10, 140, 10), (0, 1) * 7, 0.4),
    "stairs10": (150, range(10, 150, 10), range(1, 16), 0.3),
}
PATTERNS = [
    ((150, 300, 450), (0, 2, 0, 2)),
    ((150, 300, 450), (0, 2, 4, 6)),
    ((100, 350, 480), (0, 2, 0, 2)),
    ((90, 220, 500), (0, -2, -4, -2)),
    ((200, 240), (0, 3, 0)),
]
TIME = np.arange(600)
# Each takes AR(0.3) noise.
DRIFTING = {
    "A rise of 10": (lambda e: e + TIME / 60, ()),
    "With a jump of 4": (lambda e: e + TIME / 60 + 4 * (TIME >= 370), (370,)),
    "Level, then a rise of 10": (lambda e: e + np.maximum(TIME - 400, 0) / 20, (400,)),
    "A leak with restarts": (
        lambda e: e + (TIME - 130 * (TIME >= 130) - 280 * (TIME >= 410)) / 20,
        (130, 410),
    ),
    "Seasons": (lambda e: e + 4 * np.sin(TIME * np.pi / 12), ()),
    "With a shift of 2": (
        lambda e: e + 4 * np.sin(TIME * np.pi / 12) + 2 * (TIME >= 250),
        (250,),
    ),
}
PEERS = {"fastcpd": searches.fastcpd_mean, "skchange": searches.skchange_mean}


def stairs(places, levels, n: int = 600) -> np.ndarray:
    return np.array(levels, float)[np.searchsorted(places, np.arange(n), "right")]


def cuts_of(result) -> list[np.ndarray]:
    return [row[:count] for row, count in zip(result.locations, result.count, strict=True)]


def share_right(found: list, truth, within: float = 25) -> float:
    """Of the series, those with the true number of changes, each near enough."""
    return np.mean(
        [
            len(each) == len(truth) and np.all(np.abs(np.subtract(each, truth)) <= within)
            for each in found
        ]
    )


def _shares(x: np.ndarray, truth, *options: dict, within: float = 25) -> list[float]:
    found = [cuts_of(jaxcp.segment(x, max_changes=30, **each)) for each in options or [{}]]
    found += [list(map(peer, x)) for peer in PEERS.values()]
    return [share_right(each, truth, within) for each in found]


def _worth(size: int, share: float, count: int, n: int) -> np.ndarray:
    """Noise with this effective sample size, of whose variance an AR(1) process has this share."""
    inflation = 1 + (n / size - 1) / share
    phi = (inflation - 1) / (inflation + 1)
    slow, white = (noise.ar1(count, n, each, name=f"worth {size}") for each in (phi, 0))
    return np.sqrt(share * (1 - phi**2)) * slow + np.sqrt(1 - share) * white[::-1]


def _slow_noise(report: Report, count: int) -> None:
    sizes, rows = (12, 25, 50, 100), []
    for n, share in report.some([(n, share) for n in (200, 600) for share in (1, 0.5, 0.2)]):
        found = (jaxcp.segment(_worth(size, share, count, n)).count > 0 for size in sizes)
        rows.append([f"{n} values, {share:.0%} slow", *(percent(each.mean()) for each in found)])
    report.say(
        "The same for AR(1) noise beneath white noise, by its share of the variance and the "
        "effective sample size:"
    )
    report.table(["Noise", *map(str, sizes)], rows)


def study(report: Report) -> None:
    count, header = report.count(1000, 4), ["`segment`", *PEERS]
    report.say(
        f"## Several changes\n\nEach rate is in %, of {count:,} series. The peers are fastcpd's "
        "`detect_mean` and skchange's `FPOP` at their defaults, which assume independent noise; "
        "FPOP gets the series in units of its typical step. Unchanged series of 600 values with "
        "any change reported:"
    )
    cells = report.some(((0, np.inf), (0.3, np.inf), (0.6, np.inf), (0.9, np.inf), (0.6, 3)))
    unchanged = {f"AR({phi}), t({df})": noise.ar1(count, 600, phi, df) for phi, df in cells}
    for name in report.some(
        ("AR(0.4, 0.3)", "GARCH(0.1, 0.85)", "Lognormal, φ = 0.3", "Cauchy", "Poisson(0.5)")
    ):
        unchanged[name] = noise.draw(noise.OTHER[name], count, 600, name)
    rows = (
        [name.replace(", t(inf)", ""), *(percent(1 - share) for share in _shares(x, ()))]
        for name, x in unchanged.items()
    )
    report.table(["Noise", *header], rows)
    _slow_noise(report, count)

    rows, told = [], {"variance": "independent", "trend": False, "period": None}
    for name, (n, places, levels, sd) in report.some(SIGNALS.items()):
        x = stairs(places, levels, n) + sd * noise.ar1(count, n, 0, name=name)
        rows.append([f"`{name}`", *map(percent, _shares(x, places, {}, told, within=n))])
    report.say(
        "The right number of changes in the signals of Fryzlewicz (2014), whose noise is "
        'independent. "Told so" passes `variance="independent", trend=False, period=None`. By '
        "default `teeth10` passes for a season, and `stairs10` for a line."
    )
    report.table(["Signal", header[0], "Told so", *PEERS], rows)

    rows = []
    for places, levels in report.some(PATTERNS):
        x = noise.ar1(count, 600, 0.4, 3, str(places)) + stairs(places, levels)
        rows.append([f"Levels {levels} from {places}", *map(percent, _shares(x, places))])
    for name, (make, truth) in report.some(DRIFTING.items()):
        rows.append(
            [name, *map(percent, _shares(make(noise.ar1(count, 600, 0.3, name=name)), truth))]
        )
    report.say(
        "Exactly the true changes, each within 25 places, in 600 values. The levels have AR(0.4) "
        "noise with t(3) innovations, and the rest normal AR(0.3) noise."
    )
    report.table(["Series", *header], rows)

    walks, rows = noise.ar1(count, 600, 0, name="walk").cumsum(axis=1), []
    for variance in report.some(("auto", "conservative")):
        still, moved = (
            jaxcp.segment(walks + h * (TIME >= 220), variance=variance) for h in (0, 12)
        )
        shares = still.count > 0, still.status & jaxcp.Status.PERSISTENT > 0
        right = share_right(cuts_of(moved), (220,))
        rows.append([f'`"{variance}"`', *(percent(np.mean(each)) for each in (*shares, right))])
    report.say("Random walks of 600 steps:")
    report.table(["`variance`", "Any change", "Flagged `PERSISTENT`", "A jump of 12, alone"], rows)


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
