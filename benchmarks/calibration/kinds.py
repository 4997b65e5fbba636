"""Several changes in spread, in distribution and in many coordinates, beside the peers."""

import functools

import numpy as np

import jaxcp
from benchmarks.calibration import noise, searches
from benchmarks.calibration.changes import TIME, cuts_of, share_right, stairs
from benchmarks.report import Report, percent

CUTS = (150, 300, 450)
# Each kind's own search, then fastcpd's and skchange's.
SEARCHES = {
    "Spread": (
        functools.partial(jaxcp.segment, kind="spread"),
        searches.fastcpd_variance,
        searches.skchange_variance,
    ),
    "Distribution": (
        functools.partial(jaxcp.segment, kind="distribution"),
        searches.fastcpd_both,
        searches.skchange_distribution,
    ),
    "Ten coordinates": (
        jaxcp.multivariate_segment,
        searches.fastcpd_mean,
        searches.skchange_coordinates,
    ),
}


def _cases(count: int, phi: float):
    """The kind, what changes, the series and their true changes."""
    e, other = np.sqrt(1 - phi**2) * noise.ar1(2 * count, 600, phi, name="kinds").reshape(
        2, count, -1
    )
    many = (
        np.sqrt(1 - phi**2) * noise.ar1(10 * count, 600, phi, name="many").reshape(count, 10, -1).mT
    )
    modes = np.where(abs(TIME - 299.5) < 100, 0.95 * np.sign(e) + 0.31 * other, e)
    moves = 1.2 * (TIME[:, None] >= np.append(np.repeat(CUTS, 3), 600))
    yield "Spread", "Nothing", e, ()
    yield "Spread", "Only the level", e + stairs(CUTS, (0, 4, 1, 6)), ()
    yield "Spread", "Spreads 1, 3, 1, 2", e * stairs(CUTS, (1, 3, 1, 2)), CUTS
    yield "Distribution", "Nothing", e, ()
    yield "Distribution", "One mode, two, one", modes, (200, 400)
    yield "Ten coordinates", "Nothing", many, ()
    yield "Ten coordinates", "Three at a time, by 1.2", many + moves, CUTS


def _coverage(report: Report, count: int) -> None:
    rows = []
    for kind, phi, size in report.some(
        [
            ("level", 0.4, 2),
            ("level", 0, 1),
            ("level", 0.6, 6),
            ("spread", 0.4, 3),
            ("distribution", 0.4, 2),
        ]
    ):
        e, is_high = noise.ar1(count, 600, phi, 3, f"dates {kind}"), stairs(CUTS, (0, 1, 0, 1))
        found = jaxcp.segment(
            e * size**is_high if kind == "spread" else e + size * is_high, kind=kind
        )
        low, high = (each[found.count == 3, :3] for each in (found.lows, found.highs))
        covered = percent(np.mean((low <= CUTS) & (high >= CUTS)))
        rows.append([f'`"{kind}"`', phi, size, covered, f"{np.median(high - low):g}"])
    report.say("The 95% intervals for the dates, where three changes were found, in t(3) noise:")
    report.table(["`kind`", "φ", "Shift or ratio", "Coverage, %", "Median width"], rows)


def study(report: Report) -> None:
    count, cells = report.count(200, 4), {}
    for phi in (0, 0.5):
        for kind, what, x, truth in _cases(count, phi):
            ours, *peers = SEARCHES[kind]
            found = [cuts_of(ours(x))] + [
                list(map(f, x)) for f in (*peers, searches.ruptures_kernel)
            ]
            shares = [percent(share_right(each, truth), 0) for each in found]
            cells.setdefault((kind, what), []).append(shares)
    report.say(
        "## Other kinds of several changes\n\nExactly the true changes, each within 25 places, "
        f"in % of {count} series of 600 values, at φ = 0 and 0.5. fastcpd runs `detect_variance`, "
        "`detect_meanvariance` and `detect_mean`; skchange runs PELT with `GaussianCost` and "
        "`EDFCost`, and seeded binary segmentation with `ESACScore`; all at their defaults. "
        'ruptures runs `KernelCPD("rbf")`, which has no default penalty, with log(n) / 2.'
    )
    rows = ([*key, *map(", ".join, zip(*shares, strict=True))] for key, shares in cells.items())
    report.table(["Kind", "What changes", "jaxcp", "fastcpd", "skchange", "ruptures"], rows)

    count, name = report.count(1000), "GARCH(0.1, 0.85)"
    found = jaxcp.segment(noise.draw(noise.OTHER[name], count, 600, name), kind="spread")
    report.say(
        "Volatility clustering is spells of spread, too slow for the noise's model: "
        '`kind="spread"` reports a change '
        f"in {percent(np.mean(found.count > 0))}% of {count:,} {name} series."
    )
    _coverage(report, count)
