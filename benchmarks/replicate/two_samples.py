"""Section 6 of Dedecker and Saulière: eleven tables, two figures, and the test centred on 0.529."""

import jax
import numpy as np

import jaxcp
from benchmarks.replicate.common import Figures, marked, rate_distance, summarise
from benchmarks.report import Report, percent, published
from jaxcp import models


def samples(model: str, key, n: int, m: int, parameter):
    first, second = jax.random.split(key)
    if model == "bernoulli_ar":
        return models.bernoulli_ar(first, n, std=2.0), parameter + jax.random.normal(second, (m,))
    if model == "two_maps":
        return models.intermittent_map(first, n), models.intermittent_map(second, m, parameter)
    orbit = models.intermittent_map(key, n + m)
    return orbit[:n], orbit[n:] ** parameter


def experiment(key, model, n, m, lags, parameter, null_effect=0.5):
    x, y = samples(model, key, n, m, parameter)
    return jaxcp.mann_whitney_test(x, y, lags=lags, null_effect=null_effect).statistic


def statistics(seed: int, count: int, **cell) -> np.ndarray:
    return jaxcp.study(experiment, jax.random.key(seed), count, grid=[cell]).outputs["value"][0]


def tables(report: Report) -> None:
    count, rows, distances, undefined = report.count(10_000), [], [], 0
    for seed, row in enumerate(report.some(published("mann_whitney"))):
        n, m, lags = int(row["n"]), int(row["m"]), (int(row["lags_x"]), int(row["lags_y"]))
        parameter = float(row["setting"].split("=")[1])
        t = statistics(seed, count, model=row["model"], n=n, m=m, lags=lags, parameter=parameter)
        undefined, t = undefined + np.isnan(t).sum(), t[~np.isnan(t)]
        error = np.std((t - t.mean()) ** 2) * np.sqrt(1 / len(t) + 1 / 2000)
        distances.append((t.var() - float(row["variance"])) / error)
        cells = [marked(f"{t.var():.2f}", f"{float(row['variance']):.2f}", distances[-1])]
        for ours, column in (
            ((t > 1.645).mean(), "one_sided"),
            ((abs(t) > 1.96).mean(), "two_sided"),
        ):
            distances.append(rate_distance(ours, len(t), float(row[column]), 2000))
            cells.append(marked(percent(ours), percent(float(row[column])), distances[-1]))
        rows.append([row["model"], row["setting"], f"{lags[0]}, {lags[1]}", f"{n}, {m}", *cells])
    report.say(
        f"### The tables of section 6\n\nFrom {count:,} pairs a row, published in brackets. "
        f"{undefined} statistics in all were undefined, and are left out."
    )
    header = ["Model", "Setting", "Lags", "Lengths", "Variance of T"]
    report.table([*header, "T > 1.645, %", "abs(T) > 1.96, %"], rows)
    summarise(report, distances)


def centred_test(report: Report) -> None:
    cell = {"model": "two_maps", "n": 750, "m": 500, "lags": (5, 4), "parameter": 0.1}
    t = statistics(529, report.count(10_000), **cell, null_effect=0.529)
    length = report.count(2_000_000, 1000)
    effect = jaxcp.mann_whitney_test(*samples("two_maps", jax.random.key(530), length, length, 0.1))
    report.say(
        f"### The test centred on 0.529\n\nIt rejects {percent((t > 1.645).mean())}% one-sided and "
        f"{percent((abs(t) > 1.96).mean())}% two-sided (published: 5.9% and 6.8%). Two orbits of "
        f"{length:,} values give an effect of {effect.effect:.4f} ± {effect.standard_error:.4f}."
    )


def autocovariances(report: Report, figures: Figures) -> None:
    report.say("### Figures 1 and 2")
    for number, (model, parameter) in report.some(
        enumerate((("bernoulli_ar", 0.0), ("two_maps", 0.25)), 1)
    ):
        axes = jaxcp.plot.autocovariances(
            *samples(model, jax.random.key(number), 300, 200, parameter)
        )
        caption = f"Figure {number}: autocovariances for one pair of example {number}."
        figures.save(axes, f"autocovariances_{number}", caption)


def study(report: Report, figures: Figures) -> None:
    report.say("## Dedecker and Saulière")
    tables(report)
    centred_test(report)
    autocovariances(report, figures)
