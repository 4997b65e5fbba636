"""Section 3 of Dehling, Fried and Wendler: Table 1, Figures 1 to 3, and the block lengths."""

import itertools

import jax
import numpy as np

import jaxcp
from benchmarks.replicate.common import Figures, marked, rate_distance, summarise
from benchmarks.report import Report, percent, published

NAMES = {"cusum": "CUSUM", "wilcoxon": "Wilcoxon", "hodges_lehmann": "Hodges-Lehmann"}
RECIPES = {f"{NAMES[t]}, {block}": (t, block) for block in ("fixed", "adaptive") for t in NAMES}
LARGEST_SHIFT = {0.0: 1.0, 0.4: 2.0, 0.8: 4.0}
PUBLISHED_BLOCKS = {0.0: "2 to 4", 0.4: "6 to 10", 0.8: "16 to 24"}


def paper_test(test: str, block: str, x) -> jaxcp.ShiftResult:
    return getattr(jaxcp, f"{test}_test")(x, variance=jaxcp.Subsampling(block), min_size=1)


def experiment(key, recipe, phi, df, height, location):
    x = jaxcp.models.level_shift(jaxcp.models.ar1(key, 200, phi, df), height, location)
    result = paper_test(*recipe, x)
    alarm, block = result.statistic > 1.36, result.block_length
    widened = result.statistic * (1 - 1 / (200 // block)) > 1.36
    return {"pvalue": result.pvalue, "alarm": alarm, "widened": widened, "block": block}


def sizes(report: Report) -> None:
    count, rows, distances = report.count(20_000), {}, []
    worst, widened = dict.fromkeys(NAMES, 0.0), []
    grid = {"recipe": RECIPES, "phi": [0, 0.4, 0.8], "df": [np.inf, 3, 2]}
    null = {"height": 0.0, "location": 100.0}
    found = jaxcp.study(experiment, jax.random.key(0), count, grid=grid | null).summary()
    means = found.set_index([*grid, "output"])["mean"].sort_index()
    for row in published("shift_sizes")[: 6 if report.quick else None]:
        test, phi, df, theirs = row["test"], row["phi"], row["df"], float(row["size"])
        ours = means[f"{NAMES[test]}, {row['block']}", float(phi), float(df)]
        if test == "wilcoxon":
            widened.append(rate_distance(ours.widened, count, theirs, 4000))
        distances.append(rate_distance(ours.alarm, count, theirs, 4000))
        worst[test] = max(worst[test], abs(ours.alarm - theirs))
        cell = marked(percent(ours.alarm), percent(theirs), distances[-1])
        rows.setdefault((phi, df), [phi, df]).append(cell)
    report.say("## Dehling, Fried and Wendler")
    report.say(f"### Table 1\n\nFalse alarms in % of {count:,} series, published in brackets.")
    report.table(["φ", "df", *RECIPES], rows.values())
    summarise(report, distances)
    listed = ", ".join(f"{NAMES[test]} {percent(gap)}" for test, gap in worst.items())
    report.say(
        f"The largest differences, in points: {listed}. With Wilcoxon's absolute block sums "
        f"divided by one less than their number, {np.sum(np.abs(widened) > 3)} of its "
        f"{len(widened)} cells differ so, and the furthest by {np.max(np.abs(widened)):.1f}."
    )


def power_curves(report: Report, figures: Figures) -> None:
    count, blocks = report.count(1000), []
    report.say(f"### Figures 1 to 3\n\nPower at 5%, from {count:,} series a point.")
    for number, df in report.some(enumerate((np.inf, 3.0, 2.0), 1)):
        axes = figures.grid(3, 2)
        cases = itertools.product(LARGEST_SHIFT.items(), (100, 150))
        for ax, ((phi, largest), location) in report.some(zip(axes.flat, cases, strict=True)):
            grid = {"recipe": RECIPES, "height": np.linspace(0, largest, 11), "phi": phi, "df": df}
            grid["location"] = float(location)
            found = jaxcp.study(experiment, jax.random.key(100 + number), count, grid=grid)
            jaxcp.plot.study(found, x="height", hue="recipe", ax=ax)
            ax.set(title=f"φ = {phi}, shift after {location}")
            if ax is not axes[0, 0]:
                ax.get_legend().remove()
            if df == np.inf:
                means = found.summary().query(
                    "recipe == 'Wilcoxon, adaptive' and output == 'block'"
                )
                first, last = means["mean"].iloc[[0, -1]]
                blocks.append([phi, location, f"{first:.1f} to {last:.1f}", PUBLISHED_BLOCKS[phi]])
        law = "normal" if df == np.inf else f"t({df:g})"
        figures.save(axes, f"shift_power_{number}", f"Figure {number}: {law} innovations.")
    report.say("Mean adaptive block of the ranks, from no shift to the largest, for normal noise.")
    report.table(["φ", "Shift after", "Ours", "Published, about"], blocks)
