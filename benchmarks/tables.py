"""Make the table of limit laws, and report its accuracy.

Of the regression statistics, the two laws that are quadratic forms are computed by Imhof's formula.
The three that hold a supremum are simulated. A supremum over an m × m grid is low by about c/√m, so
each quantile is extrapolated from the same paths on two grids. The suprema of bridges are simulated
too, and there c is known.
"""

import argparse
from pathlib import Path

import numpy as np
from scipy import stats

TABLE = Path(__file__).parents[1] / "jaxcp" / "_laws" / "limit_laws.csv"
SF = stats.norm.sf(np.linspace(-3.3, 3.3, 133))
GRID, BRIDGE_GRID = 128, 512
SIMULATED = ("sup", "cvm_time", "cvm_covariate", "cvm", "unmarked_sup", "unmarked_cvm")


def functionals(paths: np.ndarray) -> np.ndarray:
    """The six statistics of paths K(s, t), given at s, t = 1/m, ..., 1."""
    m, squares = paths.shape[1], paths**2
    over_s = squares.sum(axis=1) / m
    over_t = (squares.sum(axis=2) - squares[:, :, -1] / 2) / m
    return np.stack(
        [
            np.sqrt(squares.max(axis=(1, 2))),
            over_s.max(axis=1),
            over_t.max(axis=1),
            over_t.mean(axis=1),
            np.sqrt(squares[:, :, -1].max(axis=1)),
            over_s[:, -1],
        ]
    )


def simulate_statistics(paths: int, seed: int) -> np.ndarray:
    """Statistics of shape (2, 6, paths): on the fine grid, and on every fourth of its points."""
    rng, found = np.random.default_rng(seed), []
    s = np.arange(1, GRID + 1, dtype=np.float32)[:, None] / GRID
    for _ in range(paths // 20):
        sheet = rng.standard_normal((20, GRID, GRID), np.float32).cumsum(1).cumsum(2) / GRID
        process = sheet - s * sheet[:, -1:]
        found.append([functionals(process), functionals(process[:, 3::4, 3::4])])
    return np.concatenate(found, axis=2).astype(float)


def extrapolated_quantiles(statistics: np.ndarray) -> dict[str, np.ndarray]:
    fine, coarse = np.quantile(statistics, 1 - SF, axis=2).transpose(1, 2, 0)
    # The correction is smooth, so fitting it removes most of its Monte Carlo noise.
    weights = np.sqrt(SF * (1 - SF))
    return {
        name: f + np.polynomial.Polynomial.fit(np.sqrt(f), f - c, 2, w=weights)(np.sqrt(f))
        for name, f, c in zip(SIMULATED, fine, coarse, strict=True)
    }


def quadratic_form_quantiles(eigenvalues: np.ndarray, mean: float) -> np.ndarray:
    """Quantiles of Σ λ Z². The eigenvalues that are left out contribute their mean."""
    largest = np.sort(eigenvalues, axis=None)[::-1][:3000]
    u = np.arange(0.25, 20_000, 0.5)
    log_modulus, phase = np.zeros_like(u), (mean - largest.sum()) * u / 2
    for value in largest:
        log_modulus += np.log1p((value * u) ** 2) / 4
        phase += np.arctan(value * u) / 2
    x, amplitude = np.geomspace(mean / 12, 12 * mean, 3000), np.exp(-log_modulus) / u
    sf = np.array([0.5 + 0.5 * np.sin(phase - each * u / 2) @ amplitude / np.pi for each in x])
    inside = (sf > 1e-5) & (sf < 1 - 1e-5)
    return np.interp(-stats.norm.ppf(SF), -stats.norm.ppf(sf[inside]), x[inside])


def bridge_quantiles(paths: int, seed: int) -> dict[str, np.ndarray]:
    """Suprema of a bridge, and of one whose increments have lost their line."""
    rng, found = np.random.default_rng(seed), []
    line = np.linspace(-1, 1, BRIDGE_GRID, dtype=np.float32)
    line /= np.linalg.norm(line)
    # Siegmund (1979): a grid misses 0.5826 standard deviations of one increment.
    missed = 0.5826 / np.sqrt(BRIDGE_GRID)
    for _ in range(paths // 200):
        steps = rng.standard_normal((200, BRIDGE_GRID), np.float32) / BRIDGE_GRID**0.5
        bridges = (steps - steps.mean(axis=1, keepdims=True)).cumsum(axis=1)
        lined = bridges - np.outer(steps @ line, line.cumsum())
        found.append([each.max(axis=1) + missed for each in (abs(bridges), abs(lined), lined)])
    names = ("bridge", "line_bridge", "line_bridge_one_sided")
    return dict(zip(names, np.quantile(np.hstack(found), 1 - SF, axis=1).T, strict=True))


def bridge_columns(paths: int) -> dict[str, np.ndarray]:
    columns = bridge_quantiles(paths, seed=1978)
    error = np.abs(stats.kstwobign.sf(columns.pop("bridge")) - SF).max()
    print(f"The same simulation gives Kolmogorov's law to within {error:.5f}")
    return columns


def regression_columns(paths: int) -> dict[str, np.ndarray]:
    statistics = simulate_statistics(paths, seed=2020)
    simulated = extrapolated_quantiles(statistics)

    j = np.arange(1, 3001)
    bridge, motion = 1 / (np.pi * j) ** 2, 1 / (np.pi * (j - 0.5)) ** 2
    exact = {
        "cvm": quadratic_form_quantiles(np.outer(bridge, motion), 1 / 12),
        "unmarked_cvm": quadratic_form_quantiles(bridge, 1 / 6),
        "unmarked_sup": stats.kstwobign.isf(SF),
    }
    print(f"Simulated E ∫∫ K² = {statistics[0, 3].mean():.5f}; exactly 1/12 = {1 / 12:.5f}")
    print("True level of the simulated critical values, where the law is known:")
    for name, quantiles in exact.items():
        levels = np.array([0.1, 0.05, 0.01, 0.001])
        critical = np.interp(-np.log(levels), -np.log(SF), simulated[name])
        true = np.exp(np.interp(critical, quantiles, np.log(SF)))
        print(f"  {name:13}", *(f"{a:g}: {b:.5f} " for a, b in zip(levels, true, strict=True)))

    columns = simulated | exact
    del columns["unmarked_sup"]
    return columns


def main() -> None:
    groups = {"regression": regression_columns, "bridges": bridge_columns}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--paths", type=int, default=1_000_000)
    parser.add_argument("--only", choices=groups, help="keep the other group's columns")
    options = parser.parse_args()
    table = np.genfromtxt(TABLE, delimiter=",", names=True)
    columns = {name: table[name] for name in table.dtype.names} | {"sf": SF}
    for name in [options.only] if options.only else groups:
        columns |= groups[name](options.paths)
    rows = np.column_stack(list(columns.values()))
    np.savetxt(TABLE, rows, fmt="%.7g", delimiter=",", header=",".join(columns), comments="")


if __name__ == "__main__":
    main()
