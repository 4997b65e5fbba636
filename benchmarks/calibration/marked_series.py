"""`segment` and its peers beside the people who marked changes in real series.

Each JSON file has `values`, and in `marks` a list of changes for each person. The two measures are
those of van den Burg and Williams (2020).
"""

import itertools
import json

import numpy as np

import jaxcp
from benchmarks.calibration.changes import PEERS
from benchmarks.report import Report

_NEAR = 5


def _covering(marked: list[int], found: list[int], n: int) -> float:
    """The mean, over observations, of the best Jaccard index of their marked part."""

    def parts(cuts: list[int]) -> list[set[int]]:
        return [set(range(*ends)) for ends in itertools.pairwise(sorted({0, *cuts, n}))]

    others = parts(found)
    return sum(len(a) * max(len(a & b) / len(a | b) for b in others) for a in parts(marked)) / n


def _hits(marked: set[int], found: set[int]) -> int:
    unused = set(found)
    for mark in sorted(marked):
        if near := [(abs(place - mark), place) for place in unused if abs(place - mark) <= _NEAR]:
            unused.remove(min(near)[1])
    return len(found - unused)


def _f1(people: list[list[int]], found: list[int]) -> float:
    marks, places = [{0, *each} for each in people], {0, *found}
    precision = _hits(set.union(*marks), places) / len(places)
    recall = np.mean([_hits(each, places) / len(each) for each in marks])
    return 2 / (1 / precision + 1 / recall)


def _segment(x: np.ndarray) -> list[int]:
    result = jaxcp.segment(x)
    return result.locations[: result.count].tolist()


METHODS = {"`segment`": _segment, **PEERS, "No change": lambda x: []}


def study(report: Report) -> None:
    if (folder := report.arguments.marked) is None:
        return
    scores = {}
    for path in report.some(sorted(folder.glob("*.json"))):
        if not path.stem.startswith("quality_control"):  # Those are simulated.
            series = json.loads(path.read_text("utf-8"))
            x, people = np.array(series["values"], float), series["marks"]
            scores[path.stem] = [
                (np.mean([_covering(each, found, len(x)) for each in people]), _f1(people, found))
                for found in (method(x) for method in METHODS.values())
            ]
    scores["Mean"] = np.mean(list(scores.values()), axis=0)
    report.say(
        "## Real series\n\nCovering and F1 against the five people who marked each series of the "
        "Turing Change Point Dataset (van den Burg and Williams 2020). **These series were in view "
        "while `segment` was designed**, so expect less on others."
    )
    rows = ([name, *(f"{c:.3f}, {f:.3f}" for c, f in row)] for name, row in scores.items())
    report.table(["Series", *METHODS], rows)
