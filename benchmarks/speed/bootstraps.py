"""`bootstrap` beside a Numba loop, tsbootstrap's compiled path and arch."""

import functools

import numpy as np
from scipy import signal

import jaxcp
from benchmarks.report import Report
from benchmarks.speed import rivals
from benchmarks.speed.timing import duration, in_turns, three_digits
from jaxcp import statistics

LENGTH, BLOCK, DRAWS, ENDS = 200, 6, 999, [0.025, 0.975]
# arch loops in Python, so it is timed on this many series.
ARCH_SERIES = 10


def sharpe(x):
    return x.mean() / x.std()


def _tsbootstrap(reducer, x):
    import tsbootstrap

    method = tsbootstrap.CircularBlock(block_length=BLOCK)
    found = tsbootstrap.bootstrap_reduce_panel(
        list(x), method=method, statistic=reducer, random_state=0, backend="compiled"
    )
    return np.quantile(found.statistics.reshape(DRAWS, len(x)), ENDS, axis=0)


def _arch(statistic, x):
    from arch.bootstrap import CircularBlockBootstrap

    each = (CircularBlockBootstrap(BLOCK, row, seed=0) for row in x[:ARCH_SERIES])
    return np.hstack([b.conf_int(statistic, DRAWS, method="percentile") for b in each])


def _ours(statistic, x, scheme="auto"):
    found = jaxcp.bootstrap(statistic, x, scheme=scheme)
    return np.stack([found.low, found.high])


def study(report: Report) -> None:
    quick = statistics.of_means(lambda x: (x, x**2), lambda m, q: m / (q - m**2) ** 0.5)
    cases = [
        ("Deviation, `std`", statistics.std, lambda x: x.std(), "std", 4000),
        ("Sharpe ratio, `of_means`", quick, sharpe, None, 4000),
        ("Sharpe ratio, plain function", sharpe, sharpe, None, 4000),
        ("Median, `median`", statistics.median, lambda x: np.median(x), ("quantile", 0.5), 1000),
    ]
    rows = []
    for name, ours, plain, reducer, count in report.some(cases):
        shocks = np.random.default_rng(0).normal(size=(report.count(count, 2), LENGTH))
        x = signal.lfilter([1], [1, -0.5], shocks)
        compiled = rivals.compiled_bootstrap(plain, LENGTH, BLOCK, DRAWS)
        peers = {"Numba": compiled, "arch": functools.partial(_arch, plain)}
        if reducer:
            peers["tsbootstrap"] = functools.partial(_tsbootstrap, reducer)
        works = [functools.partial(f, x) for f in (functools.partial(_ours, ours), *peers.values())]
        default, *others = in_turns(*works, seconds=report.count(2, 0))
        textbook, cells = _ours(ours, x, jaxcp.Blocks(BLOCK)), []
        for other in others:
            same = textbook[:, : other.result.shape[1]]
            gap = np.median(abs(other.result - same) / (same[1] - same[0]))
            cells.append(
                f"**{three_digits(other.best * len(x) / same.shape[1] / default.best)}×** "
                f"({gap:.0%})"
            )
        times = map(duration, (default.best, max(default.first - default.best, 0)))
        rows.append([name, f"{len(x):,}", *times, *cells, *["cannot"] * (not reducer)])
    report.say(
        f"## Bootstraps\n\nThe default interval from {DRAWS} draws of {LENGTH} values, and each "
        f"peer's time over ours, for its percentile interval from circular blocks of {BLOCK}. "
        f"arch's time is scaled up from {ARCH_SERIES} series. In brackets is the median distance "
        f"of a peer's ends from ours with `Blocks({BLOCK})`, as a share of the width; the random "
        "numbers differ. tsbootstrap's compiled path takes no function of the user's."
    )
    report.table(
        ["Statistic", "Series", "jaxcp", "Compiling", "Numba", "arch", "tsbootstrap"], rows
    )
