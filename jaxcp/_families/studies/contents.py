"""All that can be read in a study's folder, and what it has lost. Reading changes nothing."""

import contextlib
import functools
from pathlib import Path

import numpy as np

from jaxcp._base.warnings import warn
from jaxcp._families.studies import files
from jaxcp._families.studies.files import LIST, PART, RECEIPT, Record
from jaxcp._families.studies.result import Study


def other_head(first: Record, second: Record) -> str | None:
    """Which of the fields that all of a study's lists share differs between these, if any."""
    if first["key"] != second["key"]:
        return "key"
    return next((n for n in ("factors", "outputs") if set(first[n]) != set(second[n])), None)


class Contents:
    """A folder as it is now."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.lists: dict[int, Record] = {}
        self.parts: dict[str, np.ndarray] = {}
        self.list_errors: list[Exception] = []
        self._lost_parts: dict[str, str] = {}
        # A run writes its list, a part, then its receipt. In reverse, none can seem to be missing.
        self.receipts = set(files.tags_in(path, RECEIPT))
        for tag in sorted(self.receipts.union(files.tags_in(path, PART))):
            self._read_part(tag)
        for number in sorted(map(int, files.tags_in(path, LIST))):
            self._read_list(number)

    def _read_part(self, tag: str) -> None:
        try:
            self.parts[tag] = files.read_part(self.path / PART.format(tag))
        except FileNotFoundError:
            self._lost_parts[tag] = "is missing"
        except OSError as error:
            self._lost_parts[tag] = f"cannot be read ({error})"
        # Damage raises errors of many kinds, from zipfile and NumPy.
        except Exception as error:
            self._lost_parts[tag] = f"is damaged ({error!r})"

    def _read_list(self, number: int) -> None:
        try:
            record = files.read_record(file := self.path / LIST.format(number))
            first = min(self.lists, default=number)
            if name := other_head(self.lists.get(first, record), record):
                raise ValueError(
                    f"{file} and {LIST.format(first)} differ in their {name}, so they list two "
                    "studies; move one of them to another folder."
                )
        except (ValueError, OSError) as error:
            self.list_errors.append(error)
        else:
            self.lists[number] = record

    def cells(self) -> dict[int, Record]:
        """Each listed cell by its id, with the `made_with` of its list."""
        return {
            cell["id"]: cell | {"made_with": record.get("made_with")}
            for record in self.lists.values()
            for cell in record["cells"]
        }

    @functools.cached_property
    def ids_with_rows(self) -> set[int]:
        return {number for rows in self.parts.values() for number in np.unique(rows["f0"]).tolist()}

    def gaps(self) -> list[int]:
        """The numbers of the missing lists that came before the last."""
        return [n for n in range(max(self.lists, default=0)) if n not in self.lists]

    def study(self) -> Study:
        """The listed cells, in the order of `cells`. There must be a list."""
        cells, names = self.cells(), self.lists[min(self.lists)]["outputs"]
        ids = np.array(list(cells))
        listed = (rows[np.isin(rows["f0"], ids)] for rows in self.parts.values())
        parts = [rows for rows in listed if len(rows)]
        fields = ([rows[f"f{j}"] for rows in parts] or [ids[:0]] for j in range(2 + len(names)))
        cell, replicate, *columns = map(np.concatenate, fields)
        types = {name: column.dtype for name, column in zip(sorted(names), columns, strict=True)}
        labels, count = [each["labels"] for each in cells.values()], replicate.max(initial=-1) + 1
        study = Study._empty(labels, int(count), {name: types[name] for name in names})
        study._fill(ids.argsort()[np.sort(ids).searchsorted(cell)], replicate, columns)
        return study

    def _unlisted(self) -> set[int]:
        return self.ids_with_rows - self.cells().keys()

    @property
    def is_whole(self) -> bool:
        return not (self._lost_parts or self.gaps() or self._unlisted())

    def number_for(self, ids: set[int]) -> int:
        """For a list of these cells. A missing list's number is kept for the cells that it had."""
        following = max(self.lists, default=-1) + 1
        known = self.ids_with_rows.union(*(each["cells"] for each in self._lost_bounds.values()))
        if ids & known:
            return min([*self.gaps(), following])
        return following + (bool(self._unlisted()) and not self.gaps())

    @functools.cached_property
    def _lost_bounds(self) -> dict[str, Record]:
        """The receipt of each lost part, if that can be read."""
        found = {}
        for tag in self._lost_parts:
            with contextlib.suppress(ValueError, OSError):
                found[tag] = files.read_record(self.path / RECEIPT.format(tag))
        return found

    def _is_replaced(self, tag: str, done: dict[int, np.ndarray]) -> bool:
        """Whether other parts hold every row that this one may have had."""
        if (receipt := self._lost_bounds.get(tag)) is None:
            return False
        count = receipt["replicates"]
        return all(cell in done and done[cell][:count].sum() == count for cell in receipt["cells"])

    def warn_of_losses(self) -> None:
        if self.is_whole:
            return
        done, lost = dict(zip(self.cells(), self.study().done, strict=True)), []
        for tag, fault in self._lost_parts.items():
            if not self._is_replaced(tag, done):
                lost.append(f"{PART.format(tag)} {fault}")
        lost += [f"{LIST.format(number)} is missing" for number in self.gaps()]
        if (unlisted := list(self._unlisted())) and not self.gaps():
            lost.append(f"a list is missing, probably {LIST.format(max(self.lists) + 1)}")
        for tag, rows in self.parts.items():
            if np.isin(rows["f0"], unlisted).any():
                lost.append(f"{PART.format(tag)} has rows of cells that no list names")
        if lost:
            warn(
                f"The study in {self.path} may lack rows that were finished: {'; '.join(lost)}. "
                "Restore what is lost from a copy, or repeat the calls that made it."
            )
