"""Trends on uneven dates, and with seasons."""

import numpy as np
import pandas as pd

import jaxcp
from benchmarks.calibration import noise
from benchmarks.report import Report, percent


def _samplings(rng: np.random.Generator) -> dict[str, np.ndarray]:
    """The days on which samples were taken."""
    months = (30.4369 * np.arange(240)).astype(int) + 14
    storms = rng.choice(7300, 40)[:, None] + rng.integers(0, 6, (40, 4))
    return {
        "200 days at random in 20 years": np.sort(rng.choice(7300, 200, replace=False)),
        "60 days at random in 10 years": np.sort(rng.choice(3650, 60, replace=False)),
        "Quarterly for 10 years, then monthly": np.concatenate([months[:120:3], months[120:]]),
        "Monthly, with 8 years absent": np.delete(months, range(60, 156)),
        "Every other month, and 40 storms": np.union1d(months[::2], storms),
        "Monthly for 5 years": months[:60],
        "Monthly for 3 years": months[:36],
    }


def study(report: Report) -> None:
    count, rows = report.count(2000), []
    for name, days in report.some(_samplings(np.random.default_rng(noise.ROOT_SEED)).items()):
        dates, years = pd.Timestamp("2000") + pd.to_timedelta(days, "D"), days[:, None] / 365.2425
        x = pd.DataFrame(noise.ar1(count, len(days), 0.3, 5, name).T, dates)
        slope, cells = 2 / np.ptp(years), []
        season = 3 * np.sin(2 * np.pi * years) + np.cos(4 * np.pi * years)
        for y, period in ((x, None), (x + season, "year")):
            rising = jaxcp.trend_test(y + slope * years, period=period)
            ends = np.multiply(rising.confidence_interval(), rising.slope_per_year / rising.slope)
            covers = (ends[0] <= slope) & (slope <= ends[1])
            cells += [(jaxcp.trend_test(y, period=period).pvalue <= 0.05).mean(), covers.mean()]
        cells += [(jaxcp.trend_test(jaxcp.deseasonalize(y, "year")).pvalue <= 0.05).mean()]
        step = jaxcp.wilcoxon_test(x + 4 * slope * years, trend=True)
        rows.append([name, *map(percent, [*cells, (step.pvalue <= 0.05).mean()])])
    report.say(
        f"## Uneven dates\n\nIn % of {count:,} series, with φ = 0.3 from one sample to the next "
        "and t(5) innovations. Coverage is that of the slope's 95% interval, under a rise of 2. "
        'Seasons swing by ±3, and are fitted with `period="year"`, or removed beforehand.'
    )
    header = ["False trends", "Coverage", "With `period`", "Coverage", "After `deseasonalize`"]
    report.table(["Sampling", *header, "False steps on a line"], rows)
