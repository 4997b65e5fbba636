"""Whether a call's experiment is the one that filled a folder, so that two are never mixed."""

import collections
from collections.abc import Iterable
from typing import Any

import jax
import numpy as np

from jaxcp._base.warnings import warn
from jaxcp._engine import store
from jaxcp._families.studies.contents import Contents
from jaxcp._families.studies.design import Cell, Design, Form, Label, outputs_of
from jaxcp._families.studies.files import Record, short_hash

# A level is a factor with one of its labels.
Levels = frozenset[tuple[str, Label]]
# So many stored rows of each program are computed again, where its id cannot vouch for it.
_ROWS_COMPARED = 256


def made_with() -> list[str | None]:
    """What can change a cell's id although the user's experiment is the same."""
    return [store._SOURCE, jax.__version__, jax.default_backend()]


def _id_of(design: Design, cell: Cell) -> int:
    """Of all that the cell's numbers depend on, or 0 if it cannot be traced."""
    form = design.form_of(cell)
    return short_hash([form.digest, cell.floats, cell.labels]) if isinstance(form, Form) else 0


def entry_for(design: Design, cell: Cell) -> Record:
    """What a list says of the cell."""
    number = _id_of(design, cell)
    return {"id": number, "labels": cell.labels, "traced": cell.traced, "named": cell.named}


def _kind(labels: dict[str, Label], traced: Iterable[str], named: Iterable[str]) -> Levels:
    """The levels but for plain floats. One cell's id vouches for all the cells of its kind."""
    floats = set(traced) - set(named)
    return frozenset(level for level in labels.items() if level[0] not in floats)


def _agree(fresh: np.ndarray, stored: np.ndarray) -> bool:
    """Whether rounding can explain the difference: it is a tiny share of the values' spread."""
    if fresh.dtype.kind != "f":
        return np.array_equal(fresh, stored)
    finite, eps = stored[np.isfinite(stored)], float(np.finfo(fresh.dtype).eps)
    spread = np.median(np.abs(finite - np.median(finite))) if len(finite) else 0.0
    return np.allclose(fresh, stored, rtol=64 * eps, atol=eps**0.5 * spread, equal_nan=True)


class Comparison:
    """A call's cells beside a folder's. Making one refuses another experiment."""

    def __init__(self, design: Design, contents: Contents) -> None:
        self._design, self._contents, self._stored = design, contents, contents.cells()
        self._kinds = {_kind(c.labels, c.traced, c.named): c for c in design.cells}
        self._by_level = collections.defaultdict(list)
        for kind in self._kinds:
            for level in kind:
                self._by_level[level].append(kind)
        self._rebuilt: dict[int, Cell] = {}
        self._unchecked: set[tuple[str, Label]] = set()
        self._rows_compared = 0
        # The ids of the call's cells that the folder lists already.
        self.ids: dict[int, int] = {}
        places = {frozenset(cell.labels.items()): i for i, cell in enumerate(design.cells)}
        for number, old in self._stored.items():
            i = places.get(frozenset(old["labels"].items()))
            if i is not None and i not in design.errors:
                self.ids[i], self._rebuilt[number] = number, self._rebuild(old, design.cells[i])
        self._add_witnesses()
        self._verify()

    def _rebuild(self, old: Record, like: Cell) -> Cell:
        """A stored cell with this call's values, taken from `like` where that has the label."""
        labels, values = old["labels"], dict[str, Any](old["labels"])
        for name, label in labels.items():
            source = like
            if like.labels[name] != label:
                if not (kinds := self._by_level.get((name, label))):
                    continue
                source = self._kinds[max(kinds, key=lambda kind: len(kind & labels.items()))]
            if name in old["named"] or name in source.named:
                values[name] = source.values[name]
        # As it was traced then: a factor of whole numbers may since have gained a float.
        return Cell(labels, values, tuple(old["traced"]))

    def _add_witnesses(self) -> None:
        """For each level of the cells to come, rebuild the most similar stored cell that has it."""
        filled, offered = self._contents.ids_with_rows, frozenset(self._by_level)
        offered |= {level for cell in self._design.cells for level in cell.labels.items()}
        # One stored cell stands for each kind: if possible, one that has rows and is rebuilt.
        order = sorted(self._stored, key=lambda number: (number in filled, number in self._rebuilt))
        candidates, named_before = {}, set()
        for old in map(self._stored.__getitem__, order):
            named_before |= (named := {(name, old["labels"][name]) for name in old["named"]})
            if named <= offered:
                candidates[_kind(old["labels"], old["traced"], old["named"])] = old["id"]
        to_come = {
            _kind(cell.labels, cell.traced, cell.named): cell
            for i, cell in enumerate(self._design.cells)
            if i not in self._design.errors and self.ids.get(i) not in filled
        }
        for kind, cell in to_come.items():
            ranks = {
                other: (number in filled, len(other & kind), len(other & offered))
                for other, number in candidates.items()
            }
            ranked = sorted(ranks, key=ranks.__getitem__, reverse=True)
            nearest = {level: next((k for k in ranked if level in k), None) for level in kind}
            for witness in [*ranked[:1], *filter(None, nearest.values())]:
                if (number := candidates[witness]) not in self._rebuilt:
                    self._rebuilt[number] = self._rebuild(self._stored[number], cell)
            for name, label in kind & named_before:
                # A label that spells out its value, such as "None", cannot hide an edit.
                if nearest[name, label] is None and label != repr(cell.values[name]):
                    self._unchecked.add((name, label))

    def _refuse(self, cell: Cell) -> ValueError:
        return ValueError(
            f"{self._contents.path} holds another experiment: the cell {cell.labels} now computes "
            "something else. Another precision, or an upgrade that changes a result, can cause "
            "that too. Use another path; load_study opens this one."
        )

    def _verify(self) -> None:
        doubtful: dict[Form, list[int]] = {}
        for number, cell in self._rebuilt.items():
            if _id_of(self._design, cell) != number:
                form = self._design.form_of(cell)
                if self._stored[number]["made_with"] == made_with() or not isinstance(form, Form):
                    raise self._refuse(cell)
                if number in self._contents.ids_with_rows:
                    doubtful.setdefault(form, []).append(number)
        if doubtful:
            self._compare_values(doubtful)

    def _compare_values(self, doubtful: dict[Form, list[int]]) -> None:
        """Another release or device has other programs, so there only the values can tell."""
        study, places = self._contents.study(), {n: i for i, n in enumerate(self._stored)}
        for form, numbers in doubtful.items():
            count = -(-_ROWS_COMPARED // len(numbers))
            program = form.program(count)
            for number in numbers:
                i, cell = places[number], self._rebuilt[number]
                rows = np.flatnonzero(study.done[i])[:count]
                columns = np.vstack([rows, np.outer(cell.floats, np.ones(len(rows)))])
                stored = [study.outputs[name][i, rows] for name in sorted(study.outputs)]
                if not all(map(_agree, outputs_of(program, columns), stored)):
                    raise self._refuse(cell)
                self._rows_compared += len(rows)

    def warn_of_doubts(self) -> None:
        if self._rows_compared:
            warn(
                f"{self._contents.path} was begun with another jaxcp, JAX or kind of device, and "
                f"is resumed because {self._rows_compared:,} of its rows came out the same again. "
                "If you have edited the experiment since, use another path."
            )
        if self._unchecked:
            levels = ", ".join(sorted(f"{name}={label!r}" for name, label in self._unchecked))
            warn(
                f"An edit of {levels} since {self._contents.path} was filled would go unseen, as "
                "the cells there have other named values that grid lacks. Add one of those cells "
                "to grid to have that checked."
            )
