"""`segment` beside the fastest peer, and its other kinds beside it."""

import functools

import numpy as np

import jaxcp
from benchmarks.calibration import searches
from benchmarks.report import Report
from benchmarks.speed.timing import duration, in_turns


def _changing(rng: np.random.Generator, *shape: int) -> np.ndarray:
    return rng.normal(size=shape) + 2 * (np.arange(shape[-1]) * 4 // shape[-1] % 2)


def study(report: Report) -> None:
    rng, rows = np.random.default_rng(0), []
    for count, n in report.some([(report.count(200), 600), (1, 10_000), (1, 100_000)]):
        x = _changing(rng, count, n)
        ours, theirs = in_turns(
            functools.partial(jaxcp.segment, x), lambda x=x: list(map(searches.fastcpd_mean, x))
        )
        right = (ours.result.count == 3).sum(), sum(len(each) == 3 for each in theirs.result)
        times = map(duration, (ours.best, max(ours.first - ours.best, 0), theirs.best))
        ratio = f"**{ours.best / theirs.best:.2g}×**"
        rows.append([f"{count} × {n:,}", *times, ratio, "{} and {}".format(*right)])
    report.say(
        "## Several changes\n\n`segment` is slower than a loop over fastcpd's `detect_mean`, which "
        "runs on one core, assumes independent noise, and fits no lines or seasons."
    )
    report.table(
        ["Series", "jaxcp", "Compiling", "fastcpd", "Time over fastcpd's", "Three changes in"], rows
    )

    x, rows = _changing(rng, report.count(1000), 600), []
    works = {
        f'`kind="{kind}"`': functools.partial(jaxcp.segment, x, kind=kind)
        for kind in ("spread", "distribution")
    }
    for d in report.some((10, 100, 1000)):
        joint = x.reshape(-1, d, 600).mT
        works[f"`multivariate_segment`, {d} coordinates"] = functools.partial(
            jaxcp.multivariate_segment, joint
        )
    level, *others = in_turns(functools.partial(jaxcp.segment, x), *works.values())
    for name, timing in zip(works, others, strict=True):
        rows.append([name, duration(timing.best), f"{timing.best / level.best:.2g}"])
    report.say(f"On {len(x):,} series or coordinates of 600 values:")
    report.table(["Work", "Time", "Over the level's"], rows)
