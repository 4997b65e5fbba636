"""Each main path beside a peer, on the same data, with their answers compared."""

import jax
import numpy as np
import pyhomogeneity
import pymannkendall
from scipy import stats

import jaxcp
from benchmarks.report import Report
from benchmarks.speed import rivals
from benchmarks.speed.timing import Timing, duration, in_turns
from jaxcp._resampling.bootstrap import BLOCK_DRAWS, wild_multipliers


def row(work: str, peer: str, ours: Timing, theirs: Timing, answers: str, share: float = 1) -> list:
    """`share` is the part of the work that a slow peer was timed on."""
    seconds = theirs.best / share
    times = map(duration, (ours.best, max(ours.first - ours.best, 0), seconds))
    return [work, peer, *times, f"**{seconds / ours.best:.3g}×**", answers]


def differ(ours, theirs) -> str:
    return f"differ by {np.max(np.abs(np.subtract(ours, theirs))):.0e}"


def heights(result: jaxcp.ShiftResult) -> np.ndarray:
    return (result.statistic - result.correction) * result.scale


def shift_tests(report: Report, rng: np.random.Generator):
    x, few = rng.normal(size=(report.count(4000), 200)), report.count(40, 2)
    work = f"Hodges-Lehmann test, {len(x)} × 200"
    ours, compiled, loop = in_turns(
        lambda: jaxcp.hodges_lehmann_test(x),
        lambda: rivals.compiled_maxima(x, 5),
        lambda: [abs(rivals.median_process(each))[4:-4].max() for each in x[:few]],
    )
    answers = f"maxima {differ(heights(ours.result)[:few], loop.result)}"
    yield row(work, f"A NumPy median a split (timed on {few})", ours, loop, answers, few / len(x))
    answers = f"maxima {differ(heights(ours.result), compiled.result)}"
    yield row(work, "Numba on all cores, the maximum alone", ours, compiled, answers)

    ours, loop = in_turns(
        lambda: jaxcp.wilcoxon_test(x),
        lambda: [pyhomogeneity.pettitt_test(each, sim=None).U for each in x],
    )
    answers = f"U {differ(abs(jaxcp.wilcoxon_process(x)).max(axis=1) * 2 * 200**1.5, loop.result)}"
    work = f"Wilcoxon test, {len(x)} × 200"
    yield row(work, "A loop of pyHomogeneity's Pettitt", ours, loop, answers)

    one = x[0]
    ours, loop = in_turns(
        lambda: jaxcp.hodges_lehmann_test(one), lambda: abs(rivals.median_process(one))[4:-4].max()
    )
    answers = f"maxima {differ(heights(ours.result), loop.result)}"
    yield row("Hodges-Lehmann test, 1 × 200", "A NumPy median a split", ours, loop, answers)

    long = rng.normal(size=report.count(1416))
    ours, loop = in_turns(
        lambda: jaxcp.hodges_lehmann_process(long), lambda: rivals.median_process(long)
    )
    work = f"Hodges-Lehmann process, 1 × {len(long)}"
    yield row(work, "A NumPy median a split", ours, loop, differ(ours.result, loop.result))


def trends(report: Report, rng: np.random.Generator):
    x, few = rng.normal(size=(report.count(2000), 200)), report.count(100, 2)
    ours, compiled, loop = in_turns(
        lambda: jaxcp.trend_test(x),
        lambda: rivals.compiled_hamed_rao(x),
        lambda: [pymannkendall.hamed_rao_modification_test(each).slope for each in x[:few]],
    )
    work = f"`trend_test`, {len(x)} × 200"
    answers = f"slopes {differ(ours.result.slope, compiled.result[1])}"
    yield row(work, "Numba on all cores, Hamed-Rao", ours, compiled, answers)
    answers = f"slopes {differ(ours.result.slope[:few], loop.result)}"
    peer = f"A loop of pyMannKendall's Hamed-Rao (timed on {few})"
    yield row(work, peer, ours, loop, answers, few / len(x))


def two_samples(report: Report, rng: np.random.Generator):
    x, y = (rng.normal(size=(report.count(2000), n)) for n in (750, 500))
    ours, scipy = in_turns(
        lambda: jaxcp.mann_whitney_test(x, y), lambda: stats.mannwhitneyu(x, y, axis=-1)
    )
    answers = f"effects {differ(ours.result.effect, 1 - scipy.result.statistic / (750 * 500))}"
    yield row(f"Mann-Whitney, {len(x)} × (750, 500)", "SciPy, batched", ours, scipy, answers)

    ours, scipy = in_turns(
        lambda: jaxcp.dominance_test(x, stats.norm.cdf),
        lambda: stats.ttest_1samp(stats.norm.sf(x), 0.5, axis=-1).confidence_interval(),
    )
    answers = f"effects {differ(ours.result.effect, np.mean(scipy.result, axis=0))}"
    peer = "SciPy's t-test of 1 - F(x), batched"
    yield row(f"Dominance, {len(x)} × 750", peer, ours, scipy, answers)


def thousand_multipliers(key: jax.Array, n: int) -> np.ndarray:
    """Those that jaxcp draws, a row each."""
    blocks = np.arange(1000 // BLOCK_DRAWS)
    return np.vstack([wild_multipliers("normal", key, block, n).T for block in blocks])


def bootstrap(rng: np.random.Generator):
    x, key = rng.normal(size=500), jax.random.key(1)
    y = np.sin(x) + rng.normal(size=500)
    options = {"smoother": jaxcp.LocalLinear(0.4), "method": jaxcp.WildBootstrap(1000, key)}
    multipliers = thousand_multipliers(key, 500)
    ours, compiled, loop = in_turns(
        lambda: jaxcp.regression_change_test(y, x, **options),
        lambda: rivals.compiled_wild_bootstrap(y, x, 0.4, multipliers),
        lambda: rivals.wild_bootstrap(y, x, 0.4, multipliers),
    )
    for peer, theirs in (("Numba on all cores", compiled), ("A NumPy loop over the draws", loop)):
        answers = f"draws {differ(ours.result.null_distribution, theirs.result[1])}"
        yield row("Wild bootstrap, n = 500, 1000 draws", peer, ours, theirs, answers)


def long_bootstrap(report: Report, rng: np.random.Generator):
    n, key = report.count(5000, 1100), jax.random.key(1)
    x = rng.normal(size=n)
    y = np.sin(x) + rng.normal(size=n)
    # The peer is given the bandwidth that jaxcp has to choose in each call.
    bandwidth = jaxcp.regression_change_test(y, x, method="asymptotic").bandwidth[0]
    multipliers = thousand_multipliers(key, n)
    ours, compiled = in_turns(
        lambda: jaxcp.regression_change_test(y, x, method=jaxcp.WildBootstrap(1000, key)),
        lambda: rivals.compiled_wild_bootstrap(y, x, bandwidth, multipliers),
    )
    answers = f"binned and exact statistics {differ(ours.result.statistic, compiled.result[0])}"
    work = f"Wild bootstrap, n = {n}, 1000 draws"
    yield row(work, "Numba on all cores, every mark", ours, compiled, answers)


def study(report: Report) -> None:
    rng = np.random.default_rng(0)
    rows = [
        *shift_tests(report, rng),
        *trends(report, rng),
        *two_samples(report, rng),
        *bootstrap(rng),
        *long_bootstrap(report, rng),
    ]
    report.say("## Beside peers")
    report.table(["Work", "Peer", "jaxcp", "Compiling", "Peer's time", "Speed-up", "Answers"], rows)
