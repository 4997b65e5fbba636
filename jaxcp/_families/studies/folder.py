"""A study's folder, in the format that `docs/simulation.md` describes.

Runs need no lock: a list of cells never changes once it is there, and each run has its own parts.
"""

import contextlib
import hashlib
import io
import json
import os
import secrets
import time
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jaxcp._base.warnings import warn
from jaxcp._families.studies.design import Cell, Design, Form
from jaxcp._families.studies.result import Study

FORMAT = 1
# A part is saved this often, and rewritten until it is this large, so that files stay few.
_SECONDS_A_SAVE, _PART_BYTES = 2.0, 2**22


def _hash(value: object) -> int:
    """52 bits, which any reader of JSON keeps."""
    return int(hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:13], 16)


def _write(target: Path, content: bytes, *, replace: bool) -> None:
    draft = target.with_name(f".{target.name}.{secrets.token_hex(4)}.tmp")
    try:
        with draft.open("xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        if not replace:
            # Only a link refuses an existing name atomically, but some file systems have none.
            with contextlib.suppress(OSError):
                return os.link(draft, target)
            if target.exists():
                raise FileExistsError(target)
        os.replace(draft, target)
    finally:
        draft.unlink(missing_ok=True)


def _read_lists(path: Path) -> list[Any]:
    records: list[Any] = []
    while (file := path / f"jaxcp-cells-{len(records)}.json").exists():
        try:
            records.append(record := json.loads(file.read_bytes()))
            if record["format"] <= FORMAT and record.pop("checksum") != _hash(record):
                raise ValueError("its checksum is wrong")
        except (ValueError, KeyError, TypeError) as error:
            raise ValueError(f"{file} is damaged ({error}); restore it from a copy.") from None
        if record["format"] > FORMAT:
            raise ValueError(f"{file} has format {record['format']}; upgrade jaxcp to open it.")
    return records


def read_study(path: Path, *, mend: bool = False) -> Study:
    if not (records := _read_lists(path)):
        raise FileNotFoundError(f"{path} holds no study, as it has no jaxcp-cells-0.json.")
    cells = {cell["id"]: cell["labels"] for record in records for cell in record["cells"]}
    ids, names, parts = np.array(list(cells)), records[0]["outputs"], []
    for file in sorted(path.glob(f"jaxcp-part-{'[0-9a-f]' * 16}.npz")):
        with contextlib.suppress(FileNotFoundError):
            content = io.BytesIO(file.read_bytes())
            try:
                rows = np.load(content)["rows"]
            # Damage raises errors of many kinds, from zipfile and NumPy.
            except Exception:
                file.unlink() if mend else warn(f"{file} is damaged; study computes it again.")
            else:
                parts += [rows[known]] if (known := np.isin(rows["f0"], ids)).any() else []
    fields = ([part[f"f{j}"] for part in parts] or [ids[:0]] for j in range(2 + len(names)))
    cell, replicate, *columns = map(np.concatenate, fields)
    dtypes = {name: columns[sorted(names).index(name)].dtype for name in names}
    study = Study._empty(list(cells.values()), replicate.max(initial=-1) + 1, dtypes)
    study._fill(ids.argsort()[np.sort(ids).searchsorted(cell)], replicate, columns)
    return study


class Folder:
    """One run's view of the folder. Opening it lists the new cells, or refuses the experiment."""

    def __init__(self, path: Path, design: Design) -> None:
        self._path, self._design, self._ids = path, design, np.zeros(len(design.cells), "i8")
        self._rows: list[np.ndarray] = []
        self._saved, self._saved_at = 0, time.monotonic()
        path.mkdir(parents=True, exist_ok=True)
        while True:
            # Another run may take the next list's number first.
            with contextlib.suppress(FileExistsError):
                return self._list_cells(_read_lists(path))

    def _refuse(self, what: str) -> None:
        raise ValueError(f"{self._path} holds {what}. Use another path; load_study opens this one.")

    def _id_of(self, cell: Cell) -> int:
        """Of all that the cell's numbers depend on."""
        form, floats = self._design.form_of(cell), [float(cell.values[n]) for n in cell.traced]
        return _hash([form.digest, floats, cell.labels]) if isinstance(form, Form) else 0

    def _verify(self, old: dict[str, Any], values: dict[str, object]) -> int:
        # As it was traced then: a factor of whole numbers may since have gained a float.
        cell = Cell(old["labels"], old["labels"] | values, tuple(old["traced"]))
        if self._id_of(cell) != old["id"]:
            self._refuse(
                f"another experiment: the cell {cell.labels} now computes something else. Another "
                "precision or kind of device, or an upgrade of jaxcp or JAX, can cause that too"
            )
        return old["id"]

    def _list_cells(self, records: list[Any]) -> None:
        design, new, ids = self._design, [], self._ids
        key = [str(design.key.dtype), *jax.random.key_data(design.key).tolist()]
        head = {"key": key, "factors": [*design.cells[0].labels], "outputs": [*design.dtypes]}
        for name, now in head.items() if records else ():
            if (then := records[0][name]) != now and (now is key or set(then) != set(now)):
                self._refuse(f"an experiment with the {name} {then}, not {now}")
        stored = {frozenset(old["labels"].items()): old for r in records for old in r["cells"]}
        sound = {i: cell for i, cell in enumerate(design.cells) if i not in design.errors}
        for i, cell in sound.items():
            old = stored.get(frozenset(cell.labels.items()))
            named = [name for name, label in cell.labels.items() if label is not cell.values[name]]
            values = {n: cell.values[n] for n in named + old["named"]} if old else {}
            ids[i] = number = self._verify(old, values) if old else self._id_of(cell)
            entry = {"id": number, "labels": cell.labels, "traced": cell.traced, "named": named}
            new += [] if old else [entry]
        # With no cell in common, the witness is an old one that this grid's values can rebuild.
        levels = {pair: c.values[pair[0]] for c in design.cells for pair in c.labels.items()}
        for old in stored.values() if len(new) == len(sound) else ():
            if all((name, old["labels"][name]) in levels for name in old["named"]):
                self._verify(old, {n: levels[n, old["labels"][n]] for n in old["named"]})
                break
        if new:
            record = {"format": FORMAT, **head, "cells": new}
            text = json.dumps(record | {"checksum": _hash(record)}, indent=1)
            _write(self._path / f"jaxcp-cells-{len(records)}.json", text.encode(), replace=False)

    def add(self, cells: np.ndarray, replicates: np.ndarray, outputs: list[np.ndarray]) -> None:
        self._rows.append(np.rec.fromarrays([self._ids[cells], replicates.astype("i4"), *outputs]))
        if time.monotonic() > self._saved_at + _SECONDS_A_SAVE:
            self.save()

    def save(self) -> None:
        if len(self._rows) > self._saved:
            if not self._saved:
                self._part = self._path / f"jaxcp-part-{secrets.token_hex(8)}.npz"
            np.savez(content := io.BytesIO(), rows=(rows := np.concatenate(self._rows)))
            _write(self._part, content.getvalue(), replace=True)
            self._rows = [rows] if rows.nbytes < _PART_BYTES else []
            self._saved, self._saved_at = len(self._rows), time.monotonic()
