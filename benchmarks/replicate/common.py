"""What the three replications share."""

import dataclasses
from pathlib import Path

import matplotlib
import numpy as np
from matplotlib import pyplot

from benchmarks.report import Report

matplotlib.use("Agg")


@dataclasses.dataclass
class Figures:
    report: Report
    folder: Path

    def grid(self, rows: int, columns: int) -> np.ndarray:
        size = (4.2 * columns, 3 * rows)
        return pyplot.subplots(rows, columns, figsize=size, layout="constrained", squeeze=False)[1]

    def save(self, axes: np.ndarray, name: str, caption: str) -> None:
        self.folder.mkdir(parents=True, exist_ok=True)
        figure = np.ravel(axes)[0].figure
        figure.savefig(self.folder / f"{name}.png", dpi=90)
        pyplot.close(figure)
        self.report.say(f"{caption}\n\n![{caption}]({self.folder.name}/{name}.png)")


def rate_distance(ours: float, our_count: int, theirs: float, their_count: int) -> float:
    """The difference of two simulated rates, in standard errors of both studies combined."""
    pooled = (ours * our_count + theirs * their_count) / (our_count + their_count)
    return (ours - theirs) / np.sqrt(
        max(pooled * (1 - pooled), 1e-9) * (1 / our_count + 1 / their_count)
    )


def marked(ours: str, theirs: str, distance: float) -> str:
    cell = f"{ours} ({theirs})"
    return f"**{cell}**" if abs(distance) > 3 else cell


def summarise(report: Report, distances: list[float]) -> None:
    beyond = sum(abs(distance) > 3 for distance in distances)
    report.say(
        f"{beyond} of {len(distances)} cells, in bold, differ by over three standard errors."
    )
