"""Check every function's answers on JAX's default device against the CPU's, and time both.

Without an accelerator, the CPU stands in for one, and runs the accelerator's forms.
"""

import argparse
import sys
import warnings
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

import jaxcp
from benchmarks.gpu.cases import CASES, Case
from benchmarks.report import Report, machine
from benchmarks.speed.timing import Timing, clock, duration, in_turns
from jaxcp._base.platforms import only_forms_of

# The relative tolerance, and the share of numbers that may exceed it. The CPU computes in float64
# whatever it is given, so in float32 rounding now and then decides between two splits otherwise.
_AGREEMENT = {"float64": (1e-6, 0.0), "float32": (1e-2, 0.01)}
_QUICK_SERIES = 6


def hard_batches(shape: tuple[int, int]) -> np.ndarray:
    """Two batches of heavy-tailed series with a shift. Some have ties, a huge offset or a gap."""
    batches = np.random.default_rng(0).standard_t(3, (2, *shape))
    batches[0, :, 2 * shape[1] // 3 :] += 1
    batches[:, 1::4] = np.round(batches[:, 1::4])
    batches[:, 2::4] += 1000
    batches[:, 3::4, shape[1] // 5] = np.nan
    return batches


def share_that_differs(found: Any, expected: Any, tolerance: float) -> float:
    """Of all the numbers in a result. One near zero is judged by the usual size of its field."""
    differs = []
    for ours, theirs in zip(jax.tree.leaves(found), jax.tree.leaves(expected), strict=True):
        if np.asarray(theirs).dtype.kind != "f":
            differs.append(np.ravel(ours != theirs))
            continue
        sizes = np.abs(theirs[np.isfinite(theirs)])
        usual = np.median(sizes) if sizes.size else 0.0
        differs.append(~np.isclose(ours, theirs, tolerance, tolerance * usual, True).ravel())
    return float(np.concatenate(differs).mean())


def _sides(case: Case, batches: np.ndarray) -> tuple[Callable[[], Any], Callable[[], Any]]:
    """A plain call, which uses all the CPU's cores, and one under `jit` on the accelerator."""
    cpu, compiled = jax.devices("cpu")[0], jax.jit(case.call)
    with jax.default_device(cpu):
        arguments = case.prepare(*jax.device_put(list(batches), cpu))
    moved = jax.device_put(arguments, jax.devices()[-1])

    def on_cpu() -> Any:
        with jax.default_device(cpu):
            return case.call(*arguments)

    def on_accelerator() -> Any:
        with only_forms_of("accelerator"):
            return compiled(*moved)

    return on_cpu, on_accelerator


def _compare(name: str, case: Case, dtype: str, quick: bool) -> list[str]:
    shape = (min(case.shape[0], _QUICK_SERIES) if quick else case.shape[0], case.shape[1])
    start = [name, "{:,} × {:,}".format(*shape), dtype]
    try:
        with jax.enable_x64(dtype == "float64"):
            sides = _sides(case, hard_batches(shape).astype(dtype))
            cpu, device = (
                [Timing(*clock(side), clock(side)[1]) for side in sides]
                if quick
                else in_turns(*sides, seconds=0.5)
            )
    except jax.errors.JaxRuntimeError as error:
        # One failure, such as a full memory, must not cost the rest of the table.
        return [*start, "", "", "", "", f"FAILS: {str(error).splitlines()[0][:80]}"]
    tolerance, allowed = _AGREEMENT[dtype]
    share = share_that_differs(device.result, cpu.result, tolerance)
    times = map(duration, (cpu.best, device.best, device.first))
    return [*start, *times, f"{share:.2%}", "ok" if share <= allowed else "DIFFERS"]


def main() -> None:
    command = argparse.ArgumentParser(description=__doc__)
    command.add_argument("--quick", action="store_true", help="a few series, and one warm call")
    command.add_argument(
        "--calls", nargs="+", default=[""], help="only names that begin with these"
    )
    command.add_argument("--precisions", nargs="+", choices=_AGREEMENT, default=list(_AGREEMENT))
    arguments = command.parse_args()
    names = [name for name in CASES if name.startswith(tuple(arguments.calls))]
    if not names:
        command.error(f"no name begins with {arguments.calls}; choose from {list(CASES)}")
    warnings.simplefilter("ignore", jaxcp.UntestedWarning)

    rows = []
    for name in names:
        for dtype in arguments.precisions:
            rows.append(_compare(name, CASES[name], dtype, arguments.quick))
            print(f"{name} in {dtype}: {rows[-1][-1]}", file=sys.stderr, flush=True)
    report = Report(arguments)
    report.say(f"jaxcp {jaxcp.__version__} on {machine('jaxlib')}.")
    if jax.default_backend() == "cpu":
        report.say(
            "JAX found no accelerator. The CPU ran its forms, so the times say nothing of one."
        )
    times = ["CPU", "Device", "Device's first call"]
    report.table(["Call", "Series × length", "Type", *times, "Numbers that differ", "Check"], rows)
    sys.exit(any(row[-1] != "ok" for row in rows))


if __name__ == "__main__":
    main()
