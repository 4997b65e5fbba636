"""Several changes in a regression, beside Bai and Perron's search by BIC and ruptures."""

import numpy as np
import ruptures

import jaxcp
from benchmarks.calibration import noise
from benchmarks.report import Report, percent

N, WITHIN = 240, 12
TIME = np.arange(N)


def bai_perron(y: np.ndarray, x: np.ndarray) -> list[int]:
    """Least squares in parts of at least 15% of the values, with the number of changes by BIC."""
    n, terms = len(y), np.stack([np.ones_like(x), x, y, x * x, x * y, y * y])
    sums = np.pad(terms.cumsum(axis=1), ((0, 0), (1, 0)))
    m, sx, sy, xx, xy, yy = sums[:, None] - sums[:, :, None]
    with np.errstate(all="ignore"):
        squares = yy - sy**2 / m - (xy - sx * sy / m) ** 2 / (xx - sx**2 / m)
    squares = np.where(m >= int(0.15 * n), squares, np.inf)
    best, cuts, models = squares[0], np.empty((n + 1, 0), int), []
    for k in range(6):
        models.append((n * np.log(best[n]) + 3 * k * np.log(n), cuts[n].tolist()))
        totals = best[:, None] + squares
        best, last = totals.min(axis=0), totals.argmin(axis=0)
        cuts = np.c_[cuts[last], last]
    return min(models)[1]


def binary_segmentation(y: np.ndarray, x: np.ndarray) -> list[int]:
    """ruptures has no default penalty, so it gets BIC's, with the variance of one whole fit."""
    design = np.c_[np.ones_like(x), x]
    penalty = 3 * np.log(len(y)) * np.linalg.lstsq(design, y)[1][0] / len(y)
    search = ruptures.Binseg(model="linear", min_size=20).fit(np.c_[y, design])
    return search.predict(pen=penalty)[:-1]


def _cases(count: int):
    """What happens, y, x and the true changes."""

    def errors(phi: float, df: float = np.inf) -> np.ndarray:
        return noise.ar1(count, N, phi, df, "break errors")

    x, lagged = noise.ar1(count, N, 0.5, name="break covariate"), errors(0.7)
    for phi in (0, 0.5, 0.8):
        yield f"Nothing, φ = {phi}", x + errors(phi), x, ()
    yield "Nothing, t(3) errors", x + errors(0.3, 3), x, ()
    yield "Nothing; the spread follows x", x + (0.5 + abs(x)) * errors(0.3), x, ()
    yield "Nothing; the spread triples", x + (1 + 2 * (TIME >= 160)) * errors(0.3), x, ()
    yield "Nothing; three wild values", x + errors(0.3) + 30 * np.isin(TIME, (5, 90, 91)), x, ()
    moved = np.where(TIME < 120, x, 5 + 3 * x)
    yield "Nothing; only x changes", moved + errors(0.3), moved, ()
    yield "Nothing; x is the last y", lagged[:, 1:], lagged[:, :-1], ()
    slow = np.sqrt(0.05) * errors(0.95) + errors(0)
    yield "Nothing; slow noise under white", x + slow, x, ()
    for phi in (0, 0.5):
        slopes = np.repeat([1, 2, 1], 80)
        yield f"Slopes 1, 2, 1, φ = {phi}", slopes * x + errors(phi), x, (80, 160)
    yield "Slopes 1, 1.5, φ = 0", (1 + 0.5 * (TIME >= 150)) * x + errors(0), x, (150,)
    yield "Slopes 1, 0.2, φ = 0.7", (1 - 0.8 * (TIME >= 150)) * x + errors(0.7), x, (150,)
    yield "The intercept rises by 2, φ = 0.5", x + 2 * (TIME >= 150) + errors(0.5), x, (150,)


def _share_right(found: list[list[int]], truth: tuple[int, ...]) -> str:
    right = [len(f) == len(truth) and (abs(np.subtract(f, truth)) <= WITHIN).all() for f in found]
    return percent(np.mean(right), 0)


def study(report: Report) -> None:
    count, few, rows = report.count(500), report.count(100, 3), []
    for name, y, x, truth in report.some(_cases(count)):
        found = jaxcp.segment_regression(y, x[..., None])
        ours = [row[:k] for row, k in zip(found.locations, found.count, strict=True)]
        peers = (list(map(f, y[:few], x[:few])) for f in (bai_perron, binary_segmentation))
        rows.append([name, *(_share_right(each, truth) for each in (ours, *peers))])
    report.say(
        "## Several changes in a regression\n\nThe percentage of series of 240 values in which "
        f"exactly the true changes are found, each within {WITHIN} values; where nothing changes, "
        f"the rest are false changes. jaxcp had {count} series a row, and the others {few}. "
        "Bai-Perron is our NumPy version of that search, with parts of 15% and BIC. ruptures is "
        "its binary segmentation with the linear cost, parts of 20 and BIC's penalty."
    )
    report.table(["Change", "`segment_regression`", "Bai-Perron", "ruptures"], rows)

    x, rows = noise.ar1(count, N, 0.5, name="break covariate"), []
    for phi, df in report.some([(0, np.inf), (0.5, 3), (0.8, np.inf)]):
        y = np.where(TIME < 140, 1, 2) * x + noise.ar1(count, N, phi, df, "break coverage")
        for options in ({}, {"variance": "independent", "min_size": 36}):
            found = jaxcp.segment_regression(y, x[..., None], n_changes=1, **options)
            errors = abs(found.coefficients[:, :2] - [[0, 1], [0, 2]])
            covered = (errors <= 1.96 * found.standard_errors[:, :2]).mean(axis=(0, 1))
            low, high = found.lows[:, 0], found.highs[:, 0]
            shares = map(percent, [*covered, np.mean((low <= 140) & (high >= 140))])
            law = "normal" if np.isinf(df) else f"t({df})"
            method = "Least squares" if options else "Default"
            rows.append([f"φ = {phi}, {law}", method, *shares, f"{np.median(high - low):g}"])
    report.say(
        "The coverage of 95% intervals, with `n_changes=1`, where a slope goes from 1 to 2. Least "
        "squares is Bai and Perron's fit with errors that assume independence. ruptures gives none."
    )
    report.table(["Errors", "Fit", "Intercepts", "Slopes", "Date", "Its median width"], rows)
