"""From a grid to cells, and from an experiment to one trace for the cells that can share it."""

import dataclasses
import functools
import hashlib
import inspect
import itertools
import secrets
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.interpreters.partial_eval import dce_jaxpr
from jax.sharding import Mesh

from jaxcp._base.staging import Staged
from jaxcp._base.tracing import is_key
from jaxcp._base.warnings import warn
from jaxcp._engine.replicates import Replicates

Label = str | int | float
Grid = Mapping[str, object] | Sequence[Mapping[str, object]]


class Cell(NamedTuple):
    labels: dict[str, Label]  # What tables show of each factor.
    values: dict[str, Any]  # What the experiment gets.
    traced: tuple[str, ...]

    @property
    def floats(self) -> list[float]:
        return [float(self.values[name]) for name in self.traced]

    @property
    def named(self) -> list[str]:
        """The factors whose label is not their value."""
        return [name for name, label in self.labels.items() if label is not self.values[name]]


def _plain(value: Any) -> Any:
    return value.item() if getattr(value, "shape", None) == () else value


def _levels(name: str, given: Any, crossed: bool) -> Iterable[tuple[Any, Any]]:
    many = crossed and np.iterable(given) and not isinstance(given, str)
    listed = ((value, value) for value in map(_plain, given if many else [given]))
    for label, value in given.items() if isinstance(given, Mapping) else listed:
        if not isinstance(label := _plain(label), Label) or label != label:
            label = getattr(label, "__name__", None) or str(label)
        if " at 0x" in str(label):
            raise TypeError(f'{name}={label} has no name for the tables; pass {{"a name": value}}.')
        yield label, _plain(value)


def read_grid(grid: Grid) -> list[Cell]:
    blocks, cells = list(grid) or [{}] if isinstance(grid, Sequence) else [grid], {}
    for block in blocks:
        if not isinstance(block, Mapping) or set(block) != set(names := list(blocks[0])):
            raise TypeError(f"grid holds {block!r}; pass a dict, or dicts with the same factors.")
        levels = [list(_levels(name, block[name], block is grid)) for name in names]
        if not levels or not all(levels):
            raise ValueError(f"grid is empty at {block}; give it factors, each with values.")
        for pairs in itertools.product(*levels):
            labels, values = ({n: pairs[j][k] for j, n in enumerate(names)} for k in (0, 1))
            if (place := tuple(labels.values())) in cells:
                raise ValueError(f"grid has {labels} twice; drop one, or name them in a dict.")
            cells[place] = labels, values
    floats = sorted({n for _, each in cells.values() for n in each if type(each[n]) is float})
    return [
        Cell(labels, values, tuple(name for name in floats if type(values[name]) in (int, float)))
        for labels, values in cells.values()
    ]


class OutputError(TypeError):
    """A fault of the whole study, and not of one cell."""


def _numbers(name: object, value: Any) -> dict[str, Array]:
    """An output, or each entry of an array as one."""
    is_array = isinstance(value, int | float | np.generic | np.ndarray | Array)
    if not isinstance(name, str) or name == "replicate":
        raise OutputError(f'An output is named {name!r}; use any text but "replicate".')
    if not is_array or not np.size(value) or is_key(value) or np.iscomplexobj(value):
        kind = jax.typeof(value) if is_array else type(value).__name__
        raise OutputError(
            f"The output {name!r} is {kind}; return a number or an array, or a dict of them."
        )
    array = jnp.asarray(value)
    array = array.astype("f4") if array.dtype == jnp.bfloat16 else array
    if not array.ndim:
        return {name: array}
    names = (f"{name}{list(index)}" for index in np.ndindex(array.shape))
    return dict(zip(names, jnp.unstack(array.ravel()), strict=True))


@dataclasses.dataclass(frozen=True)
class Form:
    """The experiment as a function of a key and of the traced factors of `cell`."""

    function: Callable[..., object] = dataclasses.field(compare=False)
    key: Array = dataclasses.field(compare=False)
    cell: Cell = dataclasses.field(compare=False)
    # A worker gets a copy with each task, and knows it by this.
    token: str = dataclasses.field(default_factory=secrets.token_hex)

    @functools.cached_property
    def trace(self) -> tuple[Staged, dict[str, np.dtype]]:
        """The staged function, and its outputs' types in the user's order, which JAX loses."""
        cell, dtypes = self.cell, {}

        def outputs(key: Array, *floats: Array) -> dict[str, Array]:
            found = self.function(key, **cell.values | dict(zip(cell.traced, floats, strict=True)))
            named = found if isinstance(found, Mapping) and found else {"value": found}
            numbers: dict[str, Array] = {}
            for entries in itertools.starmap(_numbers, named.items()):
                if twice := entries.keys() & numbers.keys():
                    raise OutputError(f"Two outputs are named {twice.pop()!r}; rename one.")
                numbers |= entries
            dtypes.update({name: number.dtype for name, number in numbers.items()})
            return numbers

        return Staged(outputs, self.key, *[0.0] * len(cell.traced)), dtypes

    def _digest_for(self, platform: str | None) -> str:
        staged = self.trace[0]
        arrays = (jax.random.key_data(c) if is_key(c) else c for c in (self.key, *staged.constants))
        program = staged.program.digest(platform).encode()
        contents = [program, *(np.asarray(array).tobytes() for array in arrays)]
        return hashlib.sha256(b"".join(contents)).hexdigest()

    @functools.cached_property
    def digest(self) -> str:
        """Of all that it computes on this process's platform."""
        return self._digest_for(None)

    @functools.cached_property
    def cpu_digest(self) -> str:
        """Of what it would compute on a CPU, which a process on any platform can tell."""
        return self._digest_for("cpu")

    @property
    def uses_key(self) -> bool:
        """Whether any output depends on the replicate's key."""
        jaxpr = self.trace[0].program.jaxpr
        _, used_inputs = dce_jaxpr(jaxpr, [True] * len(jaxpr.outvars))
        return used_inputs[0]

    def program(self, rows: int, mesh: Mesh | None = None) -> Replicates:
        return Replicates(self.trace[0], self.key, rows, mesh, factors=len(self.cell.traced))


def outputs_of(program: Replicates, columns: np.ndarray) -> list[np.ndarray]:
    """For any number of rows. `columns` holds their replicates, and then each traced factor."""
    calls = np.array_split(columns, -(-columns.shape[1] // program.capacity), axis=1)
    return list(map(np.concatenate, zip(*(program(*each) for each in calls), strict=True)))


class Design:
    """All the cells, traced before any work, so that a wrong call is known at once."""

    def __init__(self, function: Callable[..., object], key: Array, cells: list[Cell]) -> None:
        self.function, self.key, self.cells = function, key, cells
        try:
            for bind in (
                inspect.signature(function).bind_partial,
                inspect.signature(function).bind,
            ):
                bind(key, **cells[0].values)
        except TypeError as error:
            raise TypeError(f"The experiment does not fit the factors of grid: {error}.") from None
        self._forms: dict[Hashable, Form | Exception] = {}
        self.groups: dict[Form, list[int]] = {}
        self.errors: dict[int, BaseException] = {}
        for i, form in enumerate(map(self.form_of, cells)):
            if isinstance(form, Form):
                self.groups.setdefault(form, []).append(i)
            else:
                self.errors[i] = form
        types = [form.trace[1] for form in self.groups] or [{}]
        if odd := [list(each) for each in types if each.keys() != types[0].keys()]:
            raise ValueError(f"Cells have the outputs {list(types[0])} and {odd[0]}; use one set.")
        self.dtypes = {name: np.result_type(*{each[name] for each in types}) for name in types[0]}

    def form_of(self, cell: Cell) -> Form | Exception:
        static = (cell.values[name] for name in sorted(cell.values) if name not in cell.traced)
        kind = cell.traced, *(repr(v) if isinstance(v, Label) else id(v) for v in static)
        if kind not in self._forms:
            self._forms[kind] = form = Form(self.function, self.key, cell)
            try:
                _ = form.trace
            except OutputError:
                raise
            except Exception as error:
                self._forms[kind] = error
        return self._forms[kind]

    def warn_of_ignored_key(self) -> None:
        if keyless := [i for f, cells in self.groups.items() if not f.uses_key for i in cells]:
            warn(
                f"No output depends on the key in {len(keyless)} of the {len(self.cells)} cells, "
                f"such as {self.cells[keyless[0]].labels}, so their replicates are all the same. "
                "Draw from the key that the experiment is given, with jax.random: NumPy's "
                "generators run only once, when the experiment is traced."
            )
