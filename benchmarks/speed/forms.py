"""One call of jaxcp beside another: under `vmap`, with other options, and the other tests."""

import functools

import jax
import numpy as np
from jax.scipy.special import ndtr

import jaxcp
from benchmarks.report import Report
from benchmarks.speed.timing import Timing, duration, in_turns

# Each takes two batches, and has the number of series that it is timed on.
TESTS = {
    "hodges_lehmann_test": (lambda x, y: jaxcp.hodges_lehmann_test(x).pvalue, 1000),
    "wilcoxon_test": (lambda x, y: jaxcp.wilcoxon_test(x).pvalue, 1000),
    "cusum_test": (lambda x, y: jaxcp.cusum_test(x).pvalue, 1000),
    "trend_test": (lambda x, y: jaxcp.trend_test(x).pvalue, 1000),
    "scale_change_test": (lambda x, y: jaxcp.scale_change_test(x).pvalue, 1000),
    "correlation_change_test": (lambda x, y: jaxcp.correlation_change_test(x, y).pvalue, 1000),
    "distribution_change_test": (lambda x, y: jaxcp.distribution_change_test(x).pvalue, 1000),
    "multivariate_shift_test": (
        lambda x, y: jaxcp.multivariate_shift_test(jax.numpy.stack([x, y], -1)).pvalue,
        1000,
    ),
    "mann_whitney_test": (lambda x, y: jaxcp.mann_whitney_test(x, y).pvalue, 1000),
    "dominance_test": (lambda x, y: jaxcp.dominance_test(x, ndtr).pvalue, 1000),
    "regression_change_test": (lambda x, y: jaxcp.regression_change_test(y, x).pvalue, 20),
    "segment": (lambda x, y: jaxcp.segment(x).count, 200),
}
HEADER = ["Time", "Base's time", "Ratio"]


def _cells(timed: Timing, base: Timing) -> list[str]:
    return [duration(timed.best), duration(base.best), f"**{timed.best / base.best:.3g}**"]


def mapped_study(report: Report) -> None:
    rows, rng = [], np.random.default_rng(0)
    for name, (test, count) in report.some(TESTS.items()):
        x, y = jax.numpy.asarray(rng.normal(size=(2, report.count(count), 200)))
        calls = (functools.partial(jax.jit(form), x, y) for form in (jax.vmap(test), test))
        mapped, batched = in_turns(*calls, seconds=1)
        gap = np.abs(mapped.result - batched.result).max()
        rows.append([f"`{name}`", len(x), *_cells(mapped, batched), f"{gap:.0e}"])
    report.say(
        "## Under `vmap`\n\n`jit(vmap(test))`, with `jit(test)` on the batch as the base, for "
        "float32 series of 200."
    )
    report.table(["Test", "Series", *HEADER, "Answers differ by"], rows)


def options_study(report: Report) -> None:
    rng = np.random.default_rng(0)
    x, y = rng.normal(size=(2, report.count(4000), 200))
    paper = {"variance": jaxcp.Subsampling("adaptive"), "min_size": 1}
    timings = in_turns(
        lambda: jaxcp.hodges_lehmann_test(x, **paper), lambda: jaxcp.hodges_lehmann_test(x)
    )
    rows = [[f"The paper's recipe, {len(x)} × 200", "The default", *_cells(*timings)]]

    times = np.cumsum(rng.exponential(size=200))
    timings = in_turns(lambda: jaxcp.trend_test(x, times=times), lambda: jaxcp.trend_test(x))
    rows.append([f"`trend_test` at uneven times, {len(x)} × 200", "Even ones", *_cells(*timings)])

    twenty = np.ascontiguousarray(x.reshape(-1, 20, 200).mT)
    others = {
        "`scale_change_test`": lambda: jaxcp.scale_change_test(x),
        "`correlation_change_test`": lambda: jaxcp.correlation_change_test(x, y),
        "`distribution_change_test`": lambda: jaxcp.distribution_change_test(x),
        "`multivariate_shift_test`, as sets of 20": lambda: jaxcp.multivariate_shift_test(twenty),
    }
    others = dict(report.some(others.items()))
    base, *timings = in_turns(lambda: jaxcp.wilcoxon_test(x), *others.values())
    for name, timed in zip(others, timings, strict=True):
        rows.append([f"{name}, {len(x)} × 200", "`wilcoxon_test`", *_cells(timed, base)])

    noise, covariate = rng.normal(size=(2, report.count(60, 2), 500))
    response, given = np.sin(covariate) + noise, jaxcp.LocalLinear(0.4)
    bootstraps = {
        "`WildBootstrap`, a given bandwidth": lambda stop: jaxcp.regression_change_test(
            response, covariate, smoother=given, method=jaxcp.WildBootstrap(stop_after=stop)
        ),
        "`WildBootstrap`, cross-validating": lambda stop: jaxcp.regression_change_test(
            response, covariate, method=jaxcp.WildBootstrap(stop_after=stop)
        ),
        "`DependentBootstrap`": lambda stop: jaxcp.hodges_lehmann_test(
            noise, method=jaxcp.DependentBootstrap(stop_after=stop)
        ),
    }
    for name, test in report.some(bootstraps.items()):
        full, stopped = in_turns(*(functools.partial(test, stop) for stop in (None, 50)))
        same = ((full.result.pvalue <= 0.05) == (stopped.result.pvalue <= 0.05)).sum()
        base = f"`stop_after=50`; the same decision at 5% in {same}"
        rows.append([f"{name}, all 999 draws, {len(noise)} × 500", base, *_cells(full, stopped)])
    report.say("## Options and other tests")
    report.table(["Work", "Base", *HEADER], rows)
