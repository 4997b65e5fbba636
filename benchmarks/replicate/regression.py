"""Section 5 of Mohr and Neumeyer: Tables 1 and 2, and Figures 1 to 3."""

import itertools

import jax
import jax.numpy as jnp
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
    **{f"t0={t0}": (models.variance_jump_ar, "jump_at", t0) for t0 in (0.25, 0.5, 0.75)},
    "ar2": (models.ar2_arch, "arch", (0.0, 0.0)),
    "ar2_arch1": (models.ar2_arch, "arch", (0.4, 0.0)),
    "ar2_arch2": (models.ar2_arch, "arch", (0.2, 0.2)),
}
CURVES = {
    "model 1": {"model": models.bump_regression, "change": np.linspace(0, 4, 9)},
    "model 2, constant variance": {"model": models.switching_ar, "arch": 0.0},
    "model 2, variance 1 + 0.1 x²": {"model": models.switching_ar, "arch": 0.1},
}


def experiment(key, model, n, bootstrap=False, **parameters):
    data, resampling = jax.random.split(key)
    y, x = model(data, n, **parameters)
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


def tables(report: Report) -> None:
    count, rows, distances, undefined = report.count(1000), [], [], 0
    cells = itertools.groupby(
        published("regression_bootstrap"), lambda r: (r["model"], r["setting"], r["n"], r["delta"])
    )
    # Each row has its own key, so that the rows' differences from the paper are independent.
    seeded = list(enumerate((key, list(group)) for key, group in cells))
    for seed, (cell, group) in seeded[6:7] if report.quick else seeded:
        model, name, value = SETTINGS[cell[1]]
        factors = {"model": model, "n": int(cell[2]), "change": float(cell[3]), "bootstrap": True}
        grid = [factors | {name: jnp.array(value)}]
        ours = jaxcp.study(experiment, jax.random.key(seed), count, grid=grid).rejections()
        undefined, rates = undefined + ours.undefined.sum(), ours.set_index("output").rate
        rows.append(list(cell))
        for rate, theirs in ((rates[row["statistic"]], float(row["rejection"])) for row in group):
            distances.append(rate_distance(rate, count, theirs, 500))
            rows[-1].append(marked(percent(rate), percent(theirs), distances[-1]))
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
    for number, (name, factors) in report.some(enumerate(CURVES.items(), 1)):
        grid = {"n": report.some([100, 300, 500]), "change": np.linspace(0, 1.8, 10)} | factors
        found = jaxcp.study(experiment, jax.random.key(100 + number), count, grid=grid)
        axes = jaxcp.plot.study(found, x="change", col="n")
        figures.save(axes, f"regression_power_{number}", f"Figure {number}: {name}.")
