"""A tour: `python -m jaxcp`."""

import io
import sys
import time

import jax
import numpy as np

import jaxcp


def _nile() -> None:
    print("Did the Nile's annual flow (1871-1970) change?\n")
    print(jaxcp.hodges_lehmann_test(jaxcp.datasets.nile()))


def _batch(count: int = 4000) -> None:
    print(f"\n{count:,} autocorrelated, heavy-tailed series of 200 values, without a change:\n")
    noise = jaxcp.simulate(
        lambda key: jaxcp.models.ar1(key, 200, 0.4, df=3), jax.random.key(0), count
    )
    jaxcp.hodges_lehmann_test(noise)  # Compile first, to time the tests alone.
    began = time.perf_counter()
    result = jax.device_get(jaxcp.hodges_lehmann_test(noise))
    print(f"{result}\n  in {time.perf_counter() - began:.2f} s, after compiling")

    print("\nThe same series, raised by 1.5 after 150 values:\n")
    result = jaxcp.hodges_lehmann_test(jaxcp.models.level_shift(noise, 1.5, 150))
    print(result)
    print(f"  median location {np.median(result.location):g}, shift {np.median(result.shift):.2f}")


def _other_questions() -> None:
    print("\nDoes the Pacific off Peru warm, once its seasons are taken out?\n")
    print(jaxcp.trend_test(jaxcp.deseasonalize(jaxcp.datasets.el_nino(), "year")))
    print("\nDid US growth become steadier?\n")
    print(jaxcp.scale_change_test(jaxcp.datasets.us_gdp_growth()))
    print("\nDid the way that the Nile's flow follows the last year's change?\n")
    print(jaxcp.regression_change_test(*jaxcp.lagged(jaxcp.datasets.nile(), 1)))


if __name__ == "__main__":
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A Windows pipe lacks some of the signs in units.
        sys.stdout.reconfigure(errors="replace")
    _nile()
    _other_questions()
    _batch()
