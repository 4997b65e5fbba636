"""What a grid of small cells costs over one long simulation, and what warp speed saves."""

import tempfile

import jax
import numpy as np

import jaxcp
from benchmarks.report import Report
from benchmarks.speed.timing import duration, in_turns


def _pvalue(key, phi, draws=None):
    data, resampling = jax.random.split(key)
    method = jaxcp.DependentBootstrap(draws, resampling) if draws else "asymptotic"
    return jaxcp.wilcoxon_test(jaxcp.models.ar1(data, 200, phi), method=method).pvalue


def study(report: Report) -> None:
    count, key = report.count(200, 4), jax.random.key(0)
    phis = np.linspace(0, 0.8, count)

    def cells(**options):
        return jaxcp.study(_pvalue, key, count, grid={"phi": phis}, **options).rejections().shape

    def saved():
        with tempfile.TemporaryDirectory() as path:
            return cells(path=path)

    def bootstraps(draws):
        return lambda: jaxcp.study(_pvalue, key, 10 * count, grid={"phi": 0.4, "draws": draws}).done

    works = {
        f"One `simulate` of {count**2:,}": lambda: jaxcp.simulate(
            _pvalue, key, count**2, args=(0.4,)
        ),
        f"A `study` of {count} cells of {count}, with its table": cells,
        "The same, saved to a folder": saved,
        "The same cells by a loop over `simulate`": lambda: [
            jaxcp.simulate(_pvalue, key, count, args=(phi,)) for phi in phis
        ],
        f"{10 * count:,} replicates with 199 draws each": bootstraps(199),
        "The same with one draw each, for warp speed": bootstraps(1),
    }
    timings = in_turns(*works.values(), seconds=report.count(2, 0), rounds=report.count(3, 0))
    report.say("## Studies\n\nWilcoxon tests on 200 values of an AR(1) model, once compiled.")
    report.table(["Work", "Time"], zip(works, (duration(t.best) for t in timings), strict=True))
