"""Time and peak memory at a usual size and at ten times it, in a process for each row."""

import functools
import json
import sys
import tempfile
from pathlib import Path

import jax
import numpy as np
from scipy import special

import jaxcp
from benchmarks.report import Report
from benchmarks.speed.timing import duration, in_new_process, in_turns

KEY = jax.random.key(0)


def _wilcoxon_replicate(key, phi=0.4):
    return jaxcp.wilcoxon_test(jaxcp.models.ar1(key, 200, phi)).pvalue


def _sharpe(x):
    return x.mean() / x.std()


def _difference(a, b):
    return b - a


def _of_one(name, *arguments, **options):
    return lambda x, y, draws: getattr(jaxcp, name)(x, *arguments, **options)


def _of_two(name, *arguments):
    return lambda x, y, draws: getattr(jaxcp, name)(x, y, *arguments)


def _on_a_grid(x, y, draws):
    import xarray

    return jaxcp.apply_along(jaxcp.cusum_test, xarray.DataArray(x), dim="dim_1").pvalue.values


def _study(draws, path=None):
    grid = {"phi": [0.0, 0.2, 0.4, 0.6]}
    return jaxcp.study(_wilcoxon_replicate, KEY, draws // 4, grid=grid, path=path)


@functools.cache
def _saved(save, size):
    """A path that `save(size, path)` has filled, and the folder that lasts as long as it."""
    folder = tempfile.TemporaryDirectory()
    save(size, path := Path(folder.name) / "saved")
    return path, folder


def _save_monitor(shape, path):
    jaxcp.monitor(np.random.default_rng(0).normal(size=shape)).save(path)


_ONE = "hodges_lehmann_test wilcoxon_test cusum_test trend_test scale_change_test "
_ONE += "distribution_change_test long_run_variance segment location_interval monitor "
_ONE += "cusum_process wilcoxon_process recensor"
_TWO = "mann_whitney_test correlation_change_test hodges_lehmann_shift segment_regression "
_TWO += "regression_process adjust"
# Each takes two batches of noise and a number of draws.
OF_LENGTH = {
    **{name: _of_one(name) for name in _ONE.split()},
    **{name: _of_two(name) for name in _TWO.split()},
    "dominance_test": _of_one("dominance_test", special.ndtr),
    "deseasonalize": _of_one("deseasonalize", 12),
    "lagged": _of_one("lagged", 2),
    "mann_whitney_autocovariances": _of_two("mann_whitney_autocovariances", 10),
    "intervention_effect": lambda x, y, draws: jaxcp.intervention_effect(x, x.shape[1] // 2),
    "multivariate_shift_test": lambda x, y, draws: jaxcp.multivariate_shift_test(
        np.stack([x, y], -1)
    ),
    "change_test": lambda x, y, draws: jaxcp.change_test(_sharpe, x),
    "false_discovery_control": lambda x, y, draws: jaxcp.false_discovery_control(special.ndtr(x)),
    "rejection_rate": lambda x, y, draws: jaxcp.rejection_rate(special.ndtr(x[0])),
}
RESAMPLING = {
    "DependentBootstrap": lambda x, y, draws: jaxcp.hodges_lehmann_test(
        x, method=jaxcp.DependentBootstrap(draws)
    ),
    "regression_change_test": lambda x, y, draws: jaxcp.regression_change_test(
        y, x[..., None], method=jaxcp.WildBootstrap(draws)
    ),
    "bootstrap": lambda x, y, draws: jaxcp.bootstrap(_sharpe, x, draws=draws),
    "bootstrap_test": lambda x, y, draws: jaxcp.bootstrap_test(
        jax.numpy.max, x, method=jaxcp.DependentBootstrap(draws)
    ),
    "resample": lambda x, y, draws: jaxcp.resample(KEY, x, draws=draws, scheme=jaxcp.Blocks(8)),
}
# Their time grows as the square of the length, or faster.
OF_PAIRS = {
    "hodges_lehmann_process": _of_one("hodges_lehmann_process"),
    "u_process": _of_one("u_process", _difference),
    "u_quantile_process": _of_one("u_quantile_process", _difference, 0.3),
    "u_root_process": _of_one("u_root_process", lambda a, b, t: b - a <= t, 0.3),
}
WORK = {
    **OF_LENGTH,
    **RESAMPLING,
    **OF_PAIRS,
    "multivariate_segment": lambda x, y, draws: jaxcp.multivariate_segment(x.T),
    "apply_along": _on_a_grid,
    "simulate": lambda x, y, draws: jaxcp.simulate(_wilcoxon_replicate, KEY, draws),
    "study": lambda x, y, draws: _study(draws).rejections(),
    "load_study": lambda x, y, draws: jaxcp.load_study(_saved(_study, draws)[0]).rejections(),
    "load_monitor": lambda x, y, draws: jaxcp.load_monitor(_saved(_save_monitor, x.shape)[0]),
}
# The work, what grows, and its usual batch, length and draws.
CASES = [
    *((name, "length", 1, 10_000, 0) for name in OF_LENGTH),
    *((name, "length", 1, 500, 999) for name in RESAMPLING),
    ("regression_change_test", "length", 1, 5000, 999),
    *((name, "length", 1, 30 if "root" in name else 200, 0) for name in OF_PAIRS),
    ("hodges_lehmann_test", "length", 1, 100_000, 0),
    ("hodges_lehmann_test", "batch", 4000, 200, 0),
    ("apply_along", "batch", 4000, 200, 0),
    ("load_monitor", "batch", 4000, 200, 0),
    ("segment", "batch", 100, 600, 0),
    ("multivariate_segment", "batch", 100, 600, 0),
    *((name, "draws", 1, 500, 999) for name in list(RESAMPLING)[:3]),
    *((name, "draws", 1, 1, 20_000) for name in ("simulate", "study", "load_study")),
]


def peak_mebibytes() -> float:
    """This process's own peak. `getrusage` would include that of its parent at the fork."""
    status = Path("/proc/self/status")
    if not status.exists():
        return float("nan")
    return int(status.read_text().split("VmHWM:")[1].split()[0]) / 1024


def study(report: Report) -> None:
    rows = []
    for name, grows, *sizes in report.some(CASES):
        usual = dict(zip(("batch", "length", "draws"), sizes, strict=True))
        larger = usual | {grows: 10 * usual[grows]}
        small, large = in_new_process(__name__, name, *usual.values(), *larger.values())
        listed = ", ".join(f"{key} {value:,}" for key, value in usual.items() if value > 1)
        times = [duration(small[0]), duration(large[0]), f"{large[0] / small[0]:.1f}"]
        rows.append([f"`{name}`", listed, grows, *times, f"{small[1]:.0f}", f"{large[1]:.0f}"])
    report.say(
        "## Growth\n\nMemory is the whole process's peak on the host, with JAX and the data. A "
        "process runs the usual size, and then ten times it."
    )
    report.table(
        ["Work", "Usual size", "Ten times the", "Time", "Then", "Ratio", "MiB", "Then"], rows
    )


def _measure(name: str, batch: int, length: int, draws: int) -> tuple[float, float]:
    x, y = np.random.default_rng(0).normal(size=(2, batch, length))
    seconds = in_turns(lambda: WORK[name](x, y, draws), seconds=1, rounds=1)[0].best
    return seconds, peak_mebibytes()


if __name__ == "__main__":
    sizes = list(map(int, sys.argv[2:]))
    print(json.dumps([_measure(sys.argv[1], *each) for each in (sizes[:3], sizes[3:])]))
