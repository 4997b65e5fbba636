"""Compile for an A100, without one, and count what the programs would do. Nothing is timed."""

import jax

from benchmarks.gpu.a100 import compile_for_a100
from benchmarks.gpu.cases import CASES, MAIN_USES, Case
from benchmarks.gpu.counting import count
from benchmarks.report import Report, parser, run_studies

# A program that holds its temporaries for a chunk of series at a time stays below this.
_MOST_MEMORY = 2 << 30
_COLUMNS = [
    "Call",
    "Series × length",
    "Type",
    "Launches",
    "Round trips",
    "Traffic, GiB",
    "Memory, MiB",
]


def _compile(case: Case, dtype: str = "float32") -> jax.stages.Compiled:
    with jax.enable_x64(dtype == "float64"):
        batch = jax.ShapeDtypeStruct(case.shape, dtype)
        compiled = compile_for_a100(case.call, *jax.eval_shape(case.prepare, batch, batch))
    if (needed := compiled.memory_analysis().temp_size_in_bytes) > _MOST_MEMORY:
        raise MemoryError(f"A batch of shape {case.shape} needs {needed / 2**30:.1f} GiB.")
    return compiled


def _mebibytes(compiled: jax.stages.Compiled) -> str:
    return f"{compiled.memory_analysis().temp_size_in_bytes / 2**20:,.0f}"


def _row(name: str, case: Case, dtype: str = "float32") -> list[str]:
    compiled = _compile(case, dtype)
    found, size = count(compiled.as_text()), "{:,} × {:,}".format(*case.shape)
    counts = f"{found.launches:,}", str(found.round_trips), f"{found.traffic / 2**30:.2f}"
    return [name, size, dtype, *counts, _mebibytes(compiled)]


def _chosen(report: Report, cases: dict[str, Case]) -> list[tuple[str, Case]]:
    wanted = tuple(report.arguments.calls)
    return report.some(item for item in cases.items() if item[0].startswith(wanted))


def counts_study(report: Report) -> None:
    """NumPy input is computed in float64, and JAX arrays in their own type."""
    items = _chosen(report, MAIN_USES)
    report.table(
        _COLUMNS, [_row(*item, dtype) for item in items for dtype in ("float32", "float64")]
    )


def memory_study(report: Report) -> None:
    """Five times the usual length is about the longest for which all pairs are compared."""
    factors = {"10 × the series": (10, 1), "5 × the length": (1, 5), "10 × the length": (1, 10)}

    def row(name: str, case: Case) -> list[str]:
        shapes = (
            (case.shape[0] * more, case.shape[1] * longer) for more, longer in factors.values()
        )
        return [name, *(_mebibytes(_compile(case._replace(shape=shape))) for shape in shapes)]

    report.table(["Memory, MiB", *factors], [row(*item) for item in _chosen(report, MAIN_USES)])


def functions_study(report: Report) -> None:
    """Every public function. It stops at one that does not compile, and writes on no page."""
    print(*_COLUMNS, sep=" | ")
    for item in _chosen(report, CASES):
        print(*_row(*item), sep=" | ", flush=True)


# The plugin is wanted for its compiler alone, and without a device JAX cannot load what it cached.
jax.config.update("jax_platforms", "cpu")
jax.config.update("jax_enable_compilation_cache", False)
command = parser(__doc__)
command.add_argument("--calls", nargs="+", default=[""], help="only names that begin with these")
run_studies(
    command,
    {"gpu_counts": counts_study, "gpu_memory": memory_study, "gpu_functions": functions_study},
)
