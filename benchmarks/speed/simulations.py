"""A simulation of each shift test beside a loop that is written for one of them."""

import functools

import jax
import numpy as np
from scipy import stats

import jaxcp
from benchmarks.report import Report, percent
from benchmarks.speed import rivals
from benchmarks.speed.timing import duration, in_turns

KEY = jax.random.key(2)
RECIPE = functools.partial(jaxcp.wilcoxon_test, variance=jaxcp.Subsampling(9), min_size=1)


def _simulated(test, count: int, n: int):
    return lambda: jaxcp.simulate(
        lambda key: test(jaxcp.models.ar1(key, n, 0.4)).pvalue, KEY, count
    )


def _mapped(test, count: int, n: int):
    run = jax.jit(jax.vmap(lambda key: test(jaxcp.models.ar1(key, n, 0.4)).pvalue))
    return functools.partial(run, jax.random.split(KEY, count))


def _on_numpy(test, count: int, n: int):
    x = np.array(jaxcp.simulate(lambda key: jaxcp.models.ar1(key, n, 0.4), KEY, count), float)
    return lambda: test(x).pvalue


WORKS = [
    ("`simulate`, the same recipe", _simulated, RECIPE, 200),
    ("The same, on 50 values", _simulated, RECIPE, 50),
    ("The same, on 2,000", _simulated, RECIPE, 2000),
    ("`simulate`, default CUSUM", _simulated, jaxcp.cusum_test, 200),
    ("`simulate`, default Wilcoxon", _simulated, jaxcp.wilcoxon_test, 200),
    ("`simulate`, default Hodges-Lehmann", _simulated, jaxcp.hodges_lehmann_test, 200),
    ("`jit(vmap(...))`, default Wilcoxon", _mapped, jaxcp.wilcoxon_test, 200),
    ("A NumPy batch, default CUSUM", _on_numpy, jaxcp.cusum_test, 200),
    ("A NumPy batch, default Wilcoxon", _on_numpy, jaxcp.wilcoxon_test, 200),
]


def study(report: Report) -> None:
    rows = []
    for name, prepare, test, n in report.some(WORKS):
        count = report.count(8_000_000 // n)
        ours, loop = in_turns(
            prepare(test, count, n), functools.partial(rivals.simulated_wilcoxon, count, n)
        )
        rates = [percent(np.mean(ours.result <= 0.05))]
        rates += [percent(np.mean(stats.kstwobign.sf(loop.result) <= 0.05))] * (test is RECIPE)
        times = map(duration, (ours.best, max(ours.first - ours.best, 0), loop.best))
        ratio = f"**{ours.best / loop.best:.2g}×**"
        rows.append([name, f"{count:,} × {n:,}", *times, ratio, " and ".join(rates)])
    report.say(
        "## Simulations\n\nThe rival is a Numba loop that draws AR(1) noise in float32, ranks it "
        "by comparing all pairs, and takes Wilcoxon's statistic with blocks of 9. Its draws are "
        "its own, so the rates agree to sampling error. The defaults also fit the noise model. A "
        "simulation computes only the p-value, in float32; a NumPy batch every field, in float64."
    )
    header = ["Work", "Size", "jaxcp", "Compiling", "Numba", "Time over Numba's", "Rejected, %"]
    report.table(header, rows)
