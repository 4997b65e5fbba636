"""What happens to one row of a batch, on the host's schedule and the device's alike."""

import dataclasses
import functools
from collections.abc import Callable, Iterable
from typing import Literal, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxcp._base.options import Option
from jaxcp._base.series import Series, precision, take
from jaxcp._base.staging import Stageable
from jaxcp._base.status import flags
from jaxcp._base.tracing import plain_settings
from jaxcp._base.types import PyTree, Values
from jaxcp._engine.schedule import Lanes, accelerator_lanes, block_lanes
from jaxcp._inputs.times import TIMES
from jaxcp._inputs.weights import WEIGHTS
from jaxcp._results.result import Result

# How many values each input hands to a task's function, where all rows agree and that is known.
Counts = tuple[int, ...] | None
# The `lanes` of a task that is written for blocks.
BLOCK = 64
_TABLE_VALUES = 2048
# Two longer series would not fit in one chunk.
_LONGEST_PAIR = 2**16


class Row(NamedTuple):
    """The padded values of each input with their lengths, and other arguments of this row."""

    values: list[Values]
    lengths: list[Values]
    arguments: dict[str, Values]
    baseline: Values = None  # What was subtracted from the first input.

    def with_only(self, arguments: Iterable[str]) -> "Row":
        return self._replace(arguments={name: self.arguments[name] for name in arguments})


class Settings(Option):
    """A task's keyword arguments."""

    def __init__(self, **settings: object) -> None:
        vars(self).update(settings)

    def staged(self, counts: Counts) -> "Settings":
        """With the user's functions traced, in the present precision."""
        given = vars(self).items()
        return Settings(**{k: v.stage(counts) if isinstance(v, Stageable) else v for k, v in given})


class Stage(NamedTuple):
    """A function of the series and of the state that the stage before it has returned.

    On the host it has a program of its own, which other settings cannot make compile again.
    """

    function: Callable[..., PyTree]
    takes: tuple[str, ...]  # The names of its settings and arguments.
    # Of that state. The host skips the stage, and its compilation, until some series needs it.
    is_needed: Callable[[PyTree], Values] | None = None


class Step(NamedTuple):
    """A stage as a task of its own, or a whole task that has none."""

    task: "Task"
    settings: Settings
    arguments: list[str]
    is_needed: Callable[[PyTree], Values] | None = None


@dataclasses.dataclass(frozen=True)
class Task:
    """A function, called as `function(*series, **settings)`, and how its series are prepared.

    nan_policy: a public one, or "keep" to hand missing values to the function as they are.
    paired: the inputs share their time points, so one that is missing in any is missing in all.
    relative: only differences between values matter.
    width: the memory that the function needs, in multiples of a simple one's.
    returns: about how many values it returns, where that can be far more than it is given.
    quadratic: its time grows as the square of the length, or faster.
    is_large: its program takes seconds to compile.
    along_time: the arguments that have a number for each time, and are padded as the series is.
        That of `TIMES` becomes the series' clock, and that of `WEIGHTS` its weights or gaps.
    differentiable: if not, a gradient of its floats is refused.
    counts: rows run in groups that have equally many values, and settings are staged for those
        counts. "exact" groups all rows; "shared" only those that fill the lanes.
    lanes: a CPU takes a block of up to this many rows of one length, or of one count.
    has_one_length: set by the engine. All rows then share it, and whatever is built from it.
    stages: what runs in place of `function`, which is the last of them.
    returns_state: set by the engine, for a stage whose output goes to the next.
    unit: what the progress bar counts.
    """

    function: Callable[..., PyTree]
    nan_policy: str = "propagate"
    paired: bool = False
    relative: bool = True
    width: int = dataclasses.field(default=1, compare=False)
    returns: int = dataclasses.field(default=0, compare=False)
    quadratic: bool = False
    is_large: bool = False
    along_time: tuple[str, ...] = ()
    differentiable: bool = True
    counts: Literal["exact", "shared"] | None = None
    lanes: int = 1
    has_one_length: bool = False
    stages: tuple[Stage, ...] = ()
    returns_state: bool = False
    unit: str = dataclasses.field(default="series", compare=False)

    def __getstate__(self) -> dict[str, object]:
        """What a stored program depends on."""
        return vars(self) | {"width": 1, "returns": 0}

    def lanes_for(self, row_size: int) -> Lanes:
        is_block = self.has_one_length or self.counts
        # A row with a length of its own also builds its own tables.
        tables = _TABLE_VALUES * (self.lanes > 1 and not is_block)
        on_cpu = block_lanes(row_size, self.lanes) if is_block else 1
        if self.counts == "exact" and row_size <= _LONGEST_PAIR:
            # A user's function takes its series in turn, and two can share their indices.
            on_cpu = max(on_cpu, min(self.lanes, 2))
        return Lanes(on_cpu, accelerator_lanes(row_size * self.width + tables))

    def steps(self, settings: Settings, arguments: list[str]) -> list[Step]:
        def step(stage: Stage) -> Step:
            own = {name: value for name, value in vars(settings).items() if name in stage.takes}
            taken = [name for name in arguments if name in (TIMES, WEIGHTS, *stage.takes)]
            task = dataclasses.replace(
                self,
                function=stage.function,
                along_time=tuple(name for name in self.along_time if name in taken),
                stages=(),
                returns_state=stage.function is not self.function,
            )
            return Step(task, Settings(**own), taken, stage.is_needed)

        return [step(each) for each in self.stages] or [Step(self, settings, arguments)]

    def evaluate(self, row: Row, epsilon: Array, settings: Settings) -> PyTree:
        state: tuple[PyTree, ...] = ()
        for task, own, names, _ in self.steps(settings, list(row.arguments)):
            state = (task.evaluate_step(row.with_only(names), epsilon, own, *state),)
        return state[0]

    def evaluate_step(self, row: Row, epsilon: Array, settings: Settings, *state: PyTree) -> PyTree:
        with plain_settings():
            epsilon = jnp.maximum(epsilon, precision().eps)
            arguments, is_sound = dict(row.arguments), jnp.array(True)
            if (weights := arguments.pop(WEIGHTS, None)) is not None:
                row = row._replace(values=[jnp.where(abs(weights) > 0, row.values[0], jnp.nan)])
            series, missing = self._prepare(row, epsilon)
            if row.baseline is not None:
                series[0] = series[0]._replace(baseline=row.baseline[0])
            if (times := arguments.pop(TIMES, None)) is not None:
                series[0], is_sound = _on_clock(series[0], times, row.lengths[0])
            if weights is not None:
                own = jnp.where(series[0].observed, take(abs(weights), series[0].rows), 0)
                series[0] = series[0]._replace(weights=own / own.max(initial=precision().tiny))
                is_sound &= ~((weights < 0) | jnp.isinf(weights)).any()
            output = self.function(*series, *state, **arguments, **vars(settings))
            if isinstance(output, Result):
                status = output.status | flags(bad_variance=~is_sound)
                output = dataclasses.replace(output, status=status)
                return output._settle(missing, series[0].kept)
            if self.nan_policy != "propagate" or self.returns_state:
                return output
            return jax.tree.map(lambda values: jnp.where(missing, jnp.nan, values), output)

    def _prepare(self, row: Row, epsilon: Array) -> tuple[list[Series], Array]:
        """Clean series, and whether gaps void the row."""
        given = [Series(v, n, epsilon) for v, n in zip(row.values, row.lengths, strict=True)]
        if self.nan_policy == "keep":
            return given, jnp.array(False)
        present = [
            s.observed & jnp.isfinite(s.values).reshape(len(s.values), -1).all(axis=1)
            for s in given
        ]
        if self.paired:
            present = [functools.reduce(jnp.logical_and, present)] * len(given)
        if self.nan_policy == "omit":
            series = [
                Series(_close_gaps(s.values, keep), keep.sum(), epsilon, _close_gaps(s.rows, keep))
                for s, keep in zip(given, present, strict=True)
            ]
            return series, jnp.array(False)
        gaps = (keep.sum() < s.length for s, keep in zip(given, present, strict=True))
        missing = functools.reduce(jnp.logical_or, gaps)
        # A void row is all zeros. Alone, it gets a length of zero, and costs next to nothing.
        counts = True if self.has_one_length else ~missing
        series = [
            Series(jnp.where(keep & ~missing, s.values.T, 0).T, s.length * counts, epsilon)
            for s, keep in zip(given, present, strict=True)
        ]
        return series, missing


def _on_clock(series: Series, times: Array, length: Array) -> tuple[Series, Array]:
    """The series at these times, and whether they never go back: a trace could not check that."""
    elapsed = jnp.where(jnp.arange(len(times)) < length, times - times[0], 0)
    step = jnp.where(length > 1, take(elapsed, length - 1) / jnp.maximum(length - 1, 1), 1)
    rises = (jnp.diff(elapsed / step) >= 0) | (jnp.arange(1, len(times)) >= length)
    is_timely = rises.all() & (step > 0)
    clock = jnp.where(is_timely, take(elapsed, series.rows) / step, series.rows)
    return series._replace(clock=clock, step=step), is_timely


def _close_gaps(values: Array, keep: Array) -> Array:
    place = jnp.where(keep, jnp.cumsum(keep) - 1, len(keep))
    return jnp.zeros_like(values).at[place].set(values, mode="drop")
