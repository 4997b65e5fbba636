"""Section 5 of Mohr and Neumeyer: Tables 1 and 2, and Figures 1 to 3."""

import functools
import itertools

import jax
import numpy as np

import jaxcp
from benchmarks.replicate.common import Figures, marked, rate_distance, summarise
from benchmarks.report import Report, percent, published
from jaxcp import models

STATISTICS = {
    "T1": ("sup", True),
    "T2": ("cvm_time", True),
    "KS": ("sup", False),
    "CM": ("cvm_time", False),
}
SETTINGS = {
    **{f"t0={t0}": (models.variance_jump_ar, t0) for t0 in (0.25, 0.5, 0.75)},
    "ar2": (models.ar2_arch, (0.0, 0.0)),
    "ar2_arch1": (models.ar2_arch, (0.4, 0.0)),
    "ar2_arch2": (models.ar2_arch, (0.2, 0.2)),
}
CURVES = [
    ("model 1", models.bump_regression, (), np.linspace(0, 4, 9)),
    ("model 2, constant variance", models.switching_ar, (0.0,), np.linspace(0, 1.8, 10)),
    ("model 2, variance 1 + 0.1 x²", models.switching_ar, (0.1,), np.linspace(0, 1.8, 10)),
]


@functools.cache
def experiment(model, n: int, bootstrap: bool):
    def run(key, *parameters):
        data, resampling = jax.random.split(key)
        y, x = model(data, n, *parameters)
        method = jaxcp.WildBootstrap(200, resampling) if bootstrap else "asymptotic"
        options = {"method": method, "support": None, "centered": False}
        smoother, pvalues = jaxcp.NadarayaWatson("narrow" if bootstrap else "cv"), {}
        for name, (statistic, is_marked) in STATISTICS.items():
            result = jaxcp.regression_change_test(
                y, x, statistic=statistic, marked=is_marked, smoother=smoother, **options
            )
            # Cross-validate once for all four.
            smoother, pvalues[name] = jaxcp.NadarayaWatson(result.bandwidth), result.pvalue
        return pvalues

    return run


def tables(report: Report) -> None:
    count, rows, distances, undefined = report.count(1000), [], [], 0
    cells = itertools.groupby(
        published("regression_bootstrap"), lambda r: (r["model"], r["setting"], r["n"], r["delta"])
    )
    seeded = list(enumerate((key, list(group)) for key, group in cells))
    for seed, (cell, group) in seeded[6:7] if report.quick else seeded:
        model, parameter = SETTINGS[cell[1]]
        run, args = experiment(model, int(cell[2]), True), (float(cell[3]), parameter)
        pvalues = jaxcp.simulate(run, jax.random.key(seed), count, args=args)
        rows.append(list(cell))
        for row in group:
            ours, theirs = jaxcp.rejection_rate(pvalues[row["statistic"]]), float(row["rejection"])
            undefined += int(ours.undefined)
            distances.append(rate_distance(float(ours.rate), count, theirs, 500))
            rows[-1].append(marked(percent(ours.rate), percent(theirs), distances[-1]))
    report.say("## Mohr and Neumeyer")
    report.say(
        f"### Tables 1 and 2\n\nRejections in % of {count:,} series with 200 draws, published in "
        f"brackets. {undefined} p-values in all were undefined."
    )
    report.table(["Model", "Setting", "n", "Change", *STATISTICS], rows)
    summarise(report, distances)


def power_curves(report: Report, figures: Figures) -> None:
    count = report.count(500)
    report.say(f"### Figures 1 to 3\n\nAsymptotic tests at 5%, from {count} series a point.")
    for number, (name, model, parameters, changes) in report.some(enumerate(CURVES, 1)):
        axes = figures.grid(1, 3)
        for ax, n in report.some(zip(axes.flat, (100, 300, 500), strict=True)):
            run, key = experiment(model, n, False), jax.random.key(100 + number)
            runs = [jaxcp.simulate(run, key, count, args=(float(c), *parameters)) for c in changes]
            jaxcp.plot.power(changes, {s: [each[s] for each in runs] for s in STATISTICS}, ax=ax)
            ax.set(title=f"n = {n}", xlabel="change")
        figures.save(axes, f"regression_power_{number}", f"Figure {number}: {name}.")
