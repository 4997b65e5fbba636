"""The bootstrap of a regression beside arch and a Numba loop, and the cost of many entries."""

import functools

import jax.numpy as jnp
import numba
import numpy as np
from scipy import signal

import jaxcp
from benchmarks.report import Report
from benchmarks.speed.bootstraps import ARCH_SERIES, BLOCK, DRAWS, ENDS, LENGTH
from benchmarks.speed.timing import duration, in_turns, three_digits

_COLUMNS, _ENTRIES = 4, 20


def _fit(y, x, solve=jnp.linalg.solve):
    return solve(x.T @ x, x.T @ y)


def _ours(y, x, scheme="auto"):
    found = jaxcp.bootstrap(_fit, y, jaxcp.Columns(x), scheme=scheme)
    return np.stack([found.low, found.high])


def _arch(y, x):
    from arch.bootstrap import CircularBlockBootstrap

    fit = functools.partial(_fit, solve=np.linalg.solve)
    each = (
        CircularBlockBootstrap(BLOCK, *rows, seed=0)
        for rows in zip(y[:ARCH_SERIES], x, strict=False)
    )
    return np.stack([b.conf_int(fit, DRAWS, method="percentile") for b in each], axis=1)


@numba.njit(parallel=True, fastmath=True)
def _compiled_draws(y, x, indices):
    found = np.empty((len(y), _COLUMNS, len(indices)))
    for row in numba.prange(len(y)):
        sums = np.empty((_COLUMNS, _COLUMNS + 1))
        for draw, times in enumerate(indices):
            sums[:] = 0
            for t in times:
                for i in range(_COLUMNS):
                    sums[i, -1] += x[row, t, i] * y[row, t]
                    for j in range(_COLUMNS):
                        sums[i, j] += x[row, t, i] * x[row, t, j]
            # Gauss and Jordan's elimination, which is quicker than a call to LAPACK.
            for i in range(_COLUMNS):
                for k in range(_COLUMNS):
                    factor = (k != i) * sums[k, i] / sums[i, i]
                    for j in range(_COLUMNS + 1):
                        sums[k, j] -= factor * sums[i, j]
            for i in range(_COLUMNS):
                found[row, i, draw] = sums[i, -1] / sums[i, i]
    return found


def _numba(y, x):
    time, starts = (
        np.arange(LENGTH),
        np.random.default_rng(0).integers(LENGTH, size=(DRAWS, LENGTH)),
    )
    indices = (starts[:, time // BLOCK] + time % BLOCK) % LENGTH
    return np.quantile(_compiled_draws(y, x, indices), ENDS, axis=-1)


def _entries(report: Report, y: np.ndarray) -> None:
    statistics = {
        "The mean plus multiples of the deviation": lambda x, grid: x.mean() + grid * x.std(),
        "Quantiles": jnp.quantile,
    }
    rows = []
    for name, statistic in report.some(statistics.items()):
        grids = (np.linspace(0.1, 0.9, count) for count in (1, _ENTRIES))
        works = [lambda g=g, f=statistic: jaxcp.bootstrap(lambda x: f(x, g), y).low for g in grids]
        one, many = (each.best for each in in_turns(*works, seconds=report.count(2, 0)))
        rows.append([name, duration(one), duration(many), f"{many / one:.1f}"])
    report.say(f"A plain function with one entry and with {_ENTRIES}, on the same responses:")
    report.table(["Statistic", "One", str(_ENTRIES), "Ratio"], rows)


def study(report: Report) -> None:
    shocks = np.random.default_rng(0).normal(size=(report.count(300, 2), LENGTH, _COLUMNS))
    x = signal.lfilter([1], [1, -0.5], shocks, axis=1)
    y, x[..., 0] = x.sum(axis=-1), 1
    works = (functools.partial(each, y, x) for each in (_ours, _numba, _arch))
    ours, *others = in_turns(*works, seconds=report.count(2, 0))
    textbook, cells = _ours(y, x, jaxcp.Blocks(BLOCK)), []
    for other in others:
        same = textbook[:, : other.result.shape[1]]
        gap = np.median(abs(other.result - same) / (same[1] - same[0]))
        ratio = other.best * len(y) / same.shape[1] / ours.best
        cells.append(f"**{three_digits(ratio)}×** ({gap:.0%})")
    report.say(
        f"### A regression\n\nThe same for least squares on {_COLUMNS} columns, as a plain "
        "function. The Numba loop sums the products in place, and is written for this one job."
    )
    times = map(duration, (ours.best, max(ours.first - ours.best, 0)))
    report.table(["Series", "jaxcp", "Compiling", "Numba", "arch"], [[len(y), *times, *cells]])
    _entries(report, y)
