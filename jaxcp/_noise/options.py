"""What a call may assume of the noise, and the checks of its `variance`."""

from typing import Literal, cast, get_args

from jaxcp._base.checks import check_choice, check_number
from jaxcp._inputs.input import Input
from jaxcp._noise.learned import Noise
from jaxcp._noise.recipes import Kernel, Subsampling, check_block_fits
from jaxcp._noise.spectra import Learned

AutomaticVariance = Literal["auto", "conservative", "independent"]
Assumption = Literal[AutomaticVariance, "long-memory"]
Variance = Assumption | Noise | Subsampling | Kernel | float
# The same as a statistic gets them, once they are checked.
Assumed = str | Learned
Estimator = Assumed | Subsampling | Kernel | float


def _check_name(name: str, variance: object, choices: tuple[str, ...], or_else: str = "") -> str:
    if isinstance(variance, Noise):
        raise TypeError(
            f"This function cannot take a Noise as {name}. The three shift tests, trend_test, "
            'long_run_variance, intervention_effect, detectable and segment can; here use "auto".'
        )
    check_choice(name, variance, choices, or_else=or_else)
    return cast(str, variance)


def check_variance(variance: object) -> str:
    return _check_name("variance", variance, get_args(AutomaticVariance))


def check_assumption(variance: object) -> str:
    """For one change, the noise may also have long memory."""
    return _check_name("variance", variance, get_args(Assumption))


def check_assumed(
    variance: object,
    series: Input,
    name: str = "variance",
    choices: tuple[str, ...] = get_args(Assumption),
) -> Assumed:
    """For a level or a line, the noise may also have been learned."""
    if isinstance(variance, Noise):
        return variance._prior_for(series)
    return _check_name(name, variance, choices, or_else="fit_noise(...)")


def check_estimator(variance: Variance, series: Input) -> Estimator:
    """An assumption, a named recipe, or a known long-run variance."""
    if isinstance(variance, Noise):
        return variance._prior_for(series)
    if isinstance(variance, Subsampling):
        check_block_fits(variance.block, series.length, "adaptive")
        return variance._with_traced("block")
    if isinstance(variance, str | type | None):
        others = "fit_noise(...), Subsampling(...), Kernel(...), a known long-run variance"
        return _check_name("variance", variance, get_args(Assumption), others)
    return variance if isinstance(variance, Kernel) else check_number("variance", variance)
