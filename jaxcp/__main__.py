"""A tour: `python -m jaxcp`."""

import io
import sys

import jax

import jaxcp


def _real_series() -> None:
    flow, growth = jaxcp.datasets.nile(), jaxcp.datasets.us_gdp_growth()
    print("Did the Nile's annual flow (1871-1970) change?\n")
    print(jaxcp.hodges_lehmann_test(flow))
    print("\nThe first Aswan dam was begun in 1899. How large was the change then?\n")
    print(jaxcp.intervention_effect(flow, 1899))
    print("\nDid the way that its flow follows the last year's change?\n")
    print(jaxcp.regression_change_test(*jaxcp.lagged(flow, 1), method="asymptotic"))
    print("\nHow fast has the US economy grown, give or take?\n")
    print(jaxcp.bootstrap(jaxcp.statistics.mean, growth))


def _experiment(key: jax.Array, height: float) -> jax.Array:
    noise = jaxcp.models.ar1(key, 200, 0.4, df=3)
    return jaxcp.wilcoxon_test(jaxcp.models.level_shift(noise, height, 100)).pvalue


def _study(count: int = 4000, heights: tuple[float, ...] = (0.0, 0.75, 1.5)) -> None:
    print(f"\nHow often is a shift found in {count:,} series of dependent, heavy-tailed noise?\n")
    found = jaxcp.study(_experiment, jax.random.key(0), count, grid={"height": heights})
    print(found)
    for height, pvalues in zip(heights, found.outputs["value"], strict=True):
        print(f"  a shift of {height:<4}  {jaxcp.rejection_rate(pvalues).rate:.1%} have p <= 0.05")


if __name__ == "__main__":
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A Windows pipe lacks some of the signs in units.
        sys.stdout.reconfigure(errors="replace")
    _real_series()
    _study()
