"""One run's writing to a study's folder. It removes no file, and rewrites only its own part.

Runs need no lock: a list of cells never changes once it is there, and each run has its own parts.
"""

import contextlib
import secrets
import time
from pathlib import Path

import jax
import numpy as np

from jaxcp._families.studies import files
from jaxcp._families.studies.contents import Contents, other_head
from jaxcp._families.studies.design import Design
from jaxcp._families.studies.files import LIST, PART, RECEIPT, Record
from jaxcp._families.studies.identity import Comparison, entry_for, made_with
from jaxcp._families.studies.result import Study

# A part is saved this often, and rewritten until it is this large, so that files stay few.
_SECONDS_A_SAVE, _PART_BYTES = 2.0, 2**22
# While saves fail, the work goes on in memory for this long: a full disk may get room again.
_SECONDS_UNSAVED = 60.0


def _receipt(ids: np.ndarray, replicates: int) -> Record:
    """A bound on a part's rows. It shows that the part is missing, or has been made up for."""
    return {"cells": np.unique(ids).tolist(), "replicates": replicates}


class Folder:
    """Opening it refuses another experiment, lists the new cells, and fills `found` from it."""

    def __init__(self, path: Path, design: Design, found: Study) -> None:
        self._path, self._ids = path, np.zeros(len(design.cells), "i8")
        path.mkdir(parents=True, exist_ok=True)
        while True:
            # Another run may take the next list's number first.
            with contextlib.suppress(FileExistsError):
                self._open(contents := Contents(path), design, found)
                break
        self._was_whole = contents.is_whole
        # An earlier release, or a run that was killed, leaves parts without a receipt.
        self._receipts_due = {
            tag: _receipt(rows["f0"], int(rows["f1"].max(initial=-1)) + 1)
            for tag, rows in contents.parts.items()
            if tag not in contents.receipts
        }
        unfinished = ~found.done.all(1) & (self._ids != 0)
        self._own_receipt = _receipt(self._ids[unfinished], found.done.shape[1])
        self._begin_part()
        self._is_saved, self._tried_at = True, time.monotonic()
        self._failing_since: float | None = None

    def _open(self, contents: Contents, design: Design, found: Study) -> None:
        key = [str(design.key.dtype), *jax.random.key_data(design.key).tolist()]
        head = {"key": key, "factors": [*design.cells[0].labels], "outputs": [*design.dtypes]}
        first = next(iter(contents.lists.values()), head)
        if name := other_head(first, head):
            raise ValueError(
                f"{self._path} holds an experiment with the {name} {first[name]}, not "
                f"{head[name]}. Use another path; load_study opens this one."
            )
        comparison, new = Comparison(design, contents), []
        if contents.lists:
            found._take(contents.study())
        if contents.list_errors:
            raise contents.list_errors[0]
        comparison.warn_of_doubts()
        for i, cell in enumerate(design.cells):
            if i in comparison.ids:
                self._ids[i] = comparison.ids[i]
            elif i not in design.errors:
                new.append(entry := entry_for(design, cell))
                self._ids[i] = entry["id"]
        if new:
            number = contents.number_for(ids := {entry["id"] for entry in new})
            record = head | {"made_with": made_with(), "cells": new}
            files.write_record(self._path / LIST.format(number), record)
            contents.lists[number] = record
            if ids & contents.ids_with_rows:
                found._take(contents.study())

    def _begin_part(self) -> None:
        # The name changes first, so that Ctrl-C here cannot have a full part rewritten with less.
        self._tag = secrets.token_hex(8)
        self._rows: list[np.ndarray] = []
        self._receipts_due[self._tag] = self._own_receipt

    def add(self, cells: np.ndarray, replicates: np.ndarray, outputs: list[np.ndarray]) -> None:
        self._rows.append(np.rec.fromarrays([self._ids[cells], replicates.astype("i4"), *outputs]))
        self._is_saved = False

    def save(self) -> None:
        if self._is_saved or not self._rows:
            return
        self._rows = [rows := np.concatenate(self._rows)]
        files.write_part(self._path / PART.format(self._tag), rows)
        for tag, receipt in self._receipts_due.items():
            with contextlib.suppress(FileExistsError):
                files.write_record(self._path / RECEIPT.format(tag), receipt)
        self._receipts_due.clear()
        if rows.nbytes >= _PART_BYTES:
            self._begin_part()
        self._is_saved, self._failing_since = True, None

    def save_if_due(self, seconds: float | None = None) -> None:
        """Save, if the last try is `seconds` old. Only an error that lasts is raised."""
        if time.monotonic() < self._tried_at + (_SECONDS_A_SAVE if seconds is None else seconds):
            return
        try:
            self.save()
        except OSError:
            self._failing_since = self._failing_since or time.monotonic()
            if time.monotonic() > self._failing_since + _SECONDS_UNSAVED:
                raise
        finally:
            self._tried_at = time.monotonic()

    def warn_of_losses(self) -> None:
        """Name each lost file whose rows this run has not made up for."""
        if not self._was_whole:
            Contents(self._path).warn_of_losses()
