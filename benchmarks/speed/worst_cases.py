"""The inputs on which the Hodges-Lehmann search prunes worst."""

import functools

import numpy as np

import jaxcp
from benchmarks.report import Report
from benchmarks.speed.timing import in_turns

SHAPES = {
    "Noise": lambda t, e: e,
    "Trend": lambda t, e: e + 5 * t,
    "Random walk": lambda t, e: e.cumsum(axis=1),
    "Seasons": lambda t, e: e + 5 * np.sin(np.arange(len(t)) * np.pi / 6),
    "Heavy ties": lambda t, e: np.round(e),
    "Rare events": lambda t, e: 1.0 * (e > 1.5),
    "Two equal peaks": lambda t, e: 0.1 * e + (abs(t - 0.5) < 1 / 6),
    "Flat on top: a staircase": lambda t, e: e + 2 * np.floor(3 * t),
    "Flat on top: a shift of 3 at three quarters": lambda t, e: e + 3 * (t > 0.75),
    "Flat everywhere: Cauchy quantiles in order": lambda t, e: 0.1 * e + np.tan(np.pi * (t - 0.5)),
}


def study(report: Report) -> None:
    lengths, columns = report.some((200, 2000, 20_000)), []
    for n in lengths:
        t = (np.arange(n) + 0.5) / n
        e = np.random.default_rng(n).normal(size=(report.count(120_000 // n), n))
        tests = (functools.partial(jaxcp.hodges_lehmann_test, f(t, e)) for f in SHAPES.values())
        seconds = [each.best for each in in_turns(*tests, seconds=1, rounds=2)]
        columns.append([f"{each / seconds[0]:.1f}" for each in seconds])
    report.say(
        "## Hard inputs\n\nThe time of a Hodges-Lehmann test, as a multiple of that on noise."
    )
    report.table(["Input", *(f"n = {n:,}" for n in lengths)], zip(SHAPES, *columns, strict=True))
