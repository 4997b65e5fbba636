"""Section 3 of Dehling, Fried and Wendler: Table 1, Figures 1 to 3, and the block lengths."""

import itertools

import jax
import numpy as np

import jaxcp
from benchmarks.replicate.common import Figures, marked, rate_distance, summarise
from benchmarks.report import Report, percent, published

TESTS = {
    "cusum": jaxcp.cusum_test,
    "wilcoxon": jaxcp.wilcoxon_test,
    "hodges_lehmann": jaxcp.hodges_lehmann_test,
}
NAMES = {"cusum": "CUSUM", "wilcoxon": "Wilcoxon", "hodges_lehmann": "Hodges-Lehmann"}
RECIPES = list(itertools.product(("fixed", "adaptive"), TESTS))
LARGEST_SHIFT = {0.0: 1.0, 0.4: 2.0, 0.8: 4.0}
PUBLISHED_BLOCKS = {0.0: "2 to 4", 0.4: "6 to 10", 0.8: "16 to 24"}


def experiment(key, phi, df, height, location):
    x = jaxcp.models.level_shift(jaxcp.models.ar1(key, 200, phi, df), height, location)
    return {
        (block, test): TESTS[test](x, variance=jaxcp.Subsampling(block), min_size=1)
        for block, test in RECIPES
    }


def sizes(report: Report) -> None:
    count, rows, distances = report.count(20_000), [], []
    worst, widened = dict.fromkeys(TESTS, 0.0), []
    cells = itertools.groupby(published("shift_sizes"), lambda row: (row["phi"], row["df"]))
    for seed, ((phi, df), group) in enumerate(report.some((key, list(g)) for key, g in cells)):
        args = (float(phi), float(df), 0.0, 100)
        results = jaxcp.simulate(experiment, jax.random.key(seed), count, args=args)
        rows.append([phi, df])
        for row in group:
            result = results[row["block"], row["test"]]
            ours, theirs = float((result.statistic > 1.36).mean()), float(row["size"])
            if row["test"] == "wilcoxon":
                lowered = result.statistic * (1 - 1 / (200 // result.block_length))
                widened.append(rate_distance(float((lowered > 1.36).mean()), count, theirs, 4000))
            distances.append(rate_distance(ours, count, theirs, 4000))
            worst[row["test"]] = max(worst[row["test"]], abs(ours - theirs))
            rows[-1].append(marked(percent(ours), percent(theirs), distances[-1]))
    report.say("## Dehling, Fried and Wendler")
    report.say(f"### Table 1\n\nFalse alarms in % of {count:,} series, published in brackets.")
    report.table(["φ", "df", *(f"{NAMES[test]}, {block}" for block, test in RECIPES)], rows)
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
            heights, key = np.linspace(0, largest, 11), jax.random.key(100 + number)
            runs = [
                jaxcp.simulate(experiment, key, count, args=(phi, df, float(height), location))
                for height in heights
            ]
            curves = {f"{NAMES[t]}, {b}": [run[b, t].pvalue for run in runs] for b, t in RECIPES}
            jaxcp.plot.power(heights, curves, ax=ax)
            ax.set(title=f"φ = {phi}, shift after {location}", xlabel="height")
            if ax is not axes[0, 0]:
                ax.get_legend().remove()
            if df == np.inf:
                first, last = (runs[i]["adaptive", "wilcoxon"].block_length.mean() for i in (0, -1))
                blocks.append([phi, location, f"{first:.1f} to {last:.1f}", PUBLISHED_BLOCKS[phi]])
        law = "normal" if df == np.inf else f"t({df:g})"
        figures.save(axes, f"shift_power_{number}", f"Figure {number}: {law} innovations.")
    report.say("Mean adaptive block of the ranks, from no shift to the largest, for normal noise.")
    report.table(["φ", "Shift after", "Ours", "Published, about"], blocks)
