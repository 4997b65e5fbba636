"""The three shift tests."""

import itertools

import numpy as np
import pyhomogeneity

import jaxcp
from benchmarks.calibration import noise
from benchmarks.report import Report, percent

TESTS = (jaxcp.hodges_lehmann_test, jaxcp.wilcoxon_test, jaxcp.cusum_test)
NAMES = ("Hodges-Lehmann", "Wilcoxon", "CUSUM")
PHIS = (-0.4, 0, 0.4, 0.8)
AR_CELLS = [(-0.9, np.inf), *((phi, np.inf) for phi in PHIS), (0.4, 2)]
OTHERS = (
    "ARMA(0.6; -0.25), t(3)",
    "MA(-0.4, 0.3)",
    "AR(0.4, 0.3)",
    "GARCH(0.1, 0.85)",
    "Chi-squared(1)",
    "Cauchy, φ = 0.3",
    "Poisson(6), φ = 0.6",
)
PETTITT_COUNT = 2000
POWER_CELLS = [
    (0, np.inf, 0.5),
    (0, 2, 0.6),
    (0.4, np.inf, 0.8),
    (0.4, 3, 1),
    (0.8, np.inf, 2.4),
    (0.8, 2, 4),
    (-0.4, np.inf, 0.4),
]


def defaults(x: np.ndarray, alpha: float = 0.05, **options) -> list[float]:
    return [(test(x, **options).pvalue <= alpha).mean() for test in TESTS]


def pettitt_pvalues(x: np.ndarray) -> np.ndarray:
    """Without simulation pyHomogeneity gives none; this is Pettitt's own approximation."""
    u, n = np.array([pyhomogeneity.pettitt_test(row, sim=None).U for row in x]), x.shape[1]
    return 2 * np.exp(-6 * u**2 / (n**3 + n**2))


def with_peers(x: np.ndarray) -> list[float]:
    paper = jaxcp.hodges_lehmann_test(x, variance=jaxcp.Subsampling("adaptive"), min_size=1)
    pettitt = pettitt_pvalues(x[:PETTITT_COUNT])
    return [*defaults(x), (paper.pvalue <= 0.05).mean(), (pettitt <= 0.05).mean()]


def study(report: Report) -> None:
    count, header = report.count(10_000), [*NAMES, "Paper's recipe", "Pettitt"]
    report.say(
        f"## Shift tests\n\nRejections in % at a nominal 5%, of {count:,} series a cell. The "
        "paper's recipe is Hodges-Lehmann with adaptive blocks and `min_size=1`. Pettitt's test "
        f"sees the first {PETTITT_COUNT:,}."
    )
    series = itertools.chain(
        ((noise.name_of(*cell), noise.ar1(count, 200, *cell)) for cell in report.some(AR_CELLS)),
        ((name, noise.draw(noise.OTHER[name], count, 200, name)) for name in report.some(OTHERS)),
    )
    report.say("### False alarms at n = 200")
    report.table(["Noise", *header], ([name, *map(percent, with_peers(x))] for name, x in series))

    rows = []
    for name, model in report.some(noise.HARD.items()):
        x = noise.draw(model, count, 200, name)
        flagged = (jaxcp.wilcoxon_test(x).status & jaxcp.Status.PERSISTENT > 0).mean()
        rows.append([name, *map(percent, [*with_peers(x), flagged])])
    report.say("### Where the defaults fail")
    report.table(["Noise", *header, "Flagged `PERSISTENT`"], rows)

    after = np.arange(200) >= 150
    cells = report.some(POWER_CELLS)
    rates = [
        with_peers(noise.ar1(count, 200, phi, df, "power") + h * after) for phi, df, h in cells
    ]
    rows = [[*cell, *map(percent, rate[:4])] for cell, rate in zip(cells, rates, strict=True)]
    report.say("### Power\n\nFor a shift after 150 of 200 values.")
    mean = ["Mean", "", "", *map(percent, np.mean(rates, axis=0)[:4])]
    report.table(["φ", "df", "Height", *header[:4]], [*rows, mean])

    x, heights = noise.ar1(count, 200, 0.4, 3, "growth"), (1, 2, 4, 10, 100)
    late = np.arange(200) >= 180
    rates = [defaults(x + height * late) for height in heights]
    report.say("As a shift after 180 of them grows, for φ = 0.4 and t(3):")
    rows = ([name, *map(percent, row)] for name, *row in zip(NAMES, *rates, strict=True))
    report.table(["Test", *(f"Height {h}" for h in heights)], rows)

    count, method = report.count(4000), jaxcp.DependentBootstrap(199)
    report.say(f"### Bootstrap\n\nFalse alarms of {count:,} normal series of 200, with 199 draws.")
    rows = [
        [phi, *map(percent, defaults(noise.ar1(count, 200, phi, name="bootstrap"), method=method))]
        for phi in report.some(PHIS)
    ]
    report.table(["φ", *NAMES], rows)


def options_study(report: Report) -> None:
    count, time = report.count(4000), np.arange(200)
    report.say(
        f"## Shift tests: spread and slow noise\n\nRejections in % of {count:,} series. "
        "False alarms when only the spread of 200 values changes, for φ = 0.2:"
    )
    spreads = {
        "× 4 after 100": np.where(time >= 100, 4, 1),
        "× 8 after 175": np.where(time >= 175, 8, 1),
        "× 8 before 20": np.where(time < 20, 8, 1),
        "Growing steadily to × 6": np.linspace(1, 6, 200),
        "× 6 from 130 to 160": np.where((time >= 130) & (time < 160), 6, 1),
    }
    x = noise.ar1(count, 200, 0.2, name="spread")
    rows = ([name, *map(percent, defaults(x * s))] for name, s in report.some(spreads.items()))
    report.table(["Spread", *NAMES], rows)

    after = time >= 150
    batches = {
        "ARMA(0.9; -0.7), n = 200": lambda: noise.draw(
            noise.HARD["ARMA(0.9; -0.7)"], count, 200, "slow"
        ),
        "White + AR(0.9), n = 200": lambda: noise.slow_under_fast(count, 200, 0.9, 1),
        "White + 0.5 AR(0.97), n = 1000": lambda: noise.slow_under_fast(count, 1000, 0.97, 0.5),
        "White + 0.3 AR(0.985), n = 3000": lambda: noise.slow_under_fast(count, 3000, 0.985, 0.3),
        "White, n = 200": lambda: noise.ar1(count, 200, 0),
        "Power: AR(0.4), 0.8 after 150 of 200": lambda: noise.ar1(count, 200, 0.4) + 0.8 * after,
    }
    rows = []
    for name, make in report.some(batches.items()):
        x = make()
        rows.append([name, *map(percent, defaults(x) + defaults(x, variance="conservative"))])
    report.say("False alarms under slow noise, whose standard deviation is 1 times its factor:")
    report.table(["Noise", *NAMES, *(f"{name}, conservative" for name in NAMES)], rows)
