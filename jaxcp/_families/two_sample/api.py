"""Mann-Whitney tests for dependent samples."""

import contextlib
import dataclasses
from collections.abc import Callable
from typing import Literal

import jax
import jax.numpy as jnp
import numpy as np

from jaxcp._base.checks import (
    Alternative,
    NanPolicy,
    check_choice,
    check_integer,
    check_nan_policy,
    check_number,
    sign_of,
)
from jaxcp._base.tracing import debugging_aside, is_traced, under_trace
from jaxcp._base.types import Data, Values
from jaxcp._engine.run import run
from jaxcp._engine.task import BLOCK, Task
from jaxcp._families.two_sample.result import Autocovariances, MannWhitneyResult
from jaxcp._families.two_sample.statistic import (
    Lags,
    dominance,
    mann_whitney,
    placement_autocovariances,
)
from jaxcp._inputs.containers import read
from jaxcp._inputs.input import Input
from jaxcp._inputs.numbers import result_dtype
from jaxcp._noise.dependence import lag_capacity


def _check_lag(name: str, lag: int, sample: Input) -> int:
    if check_integer(name, lag, 0) >= sample.length:
        raise ValueError(
            f"{name}={lag} reaches beyond the {sample.length} values of {sample.name}; use "
            f"{name} < {sample.length}, and well below its square root."
        )
    return int(lag)


def _settings(
    samples: list[Input], lags: Values, alternative: str, effect: float
) -> dict[str, object]:
    sign = sign_of(alternative)
    if isinstance(lags, str):
        check_choice("lags", lags, ("auto",), or_else="an integer")
        lags = None
    else:
        each = lags if isinstance(lags, tuple | list) else [lags] * len(samples)
        if len(each) != len(samples):
            raise ValueError(f"lags={lags!r} must be one integer, or one for each sample.")
        counts = [_check_lag("lags", *pair) for pair in zip(each, samples, strict=True)]
        lags = Lags(np.array(counts), lag_capacity(max(counts)))
    effect = check_number("null_effect", effect, 0, 1)
    return {"lags": lags, "sign": sign, "null_effect": effect}


def mann_whitney_test(
    x: Data,
    y: Data,
    *,
    lags: Literal["auto"] | int | tuple[int, int] = "auto",
    alternative: Alternative = "two-sided",
    null_effect: float = 0.5,
    axis: int | None = None,
    nan_policy: NanPolicy = "propagate",
) -> MannWhitneyResult:
    """Test whether one autocorrelated sample tends to be larger than another.

    Each sample must be stationary with short memory, and in time order. The two must be
    independent, or adjacent stretches of one series; paired samples are not covered.

    Parameters
    ----------
    x, y : array_like
        The samples. Their lengths may differ, and their batch axes broadcast.
    lags : "auto", int or (int, int)
        How many autocovariances to sum for x and for y, as in the paper. "auto" uses the
        noise model instead, whose variance is always positive.
    alternative : "two-sided", "less" or "greater"
        As in SciPy: "less" means that x tends to be smaller than y.
    null_effect : float
        P(X < Y) under the null hypothesis, with ties counting half.
    axis : int, optional
        The time axis. By default the last of an array, or the index of a DataFrame.
    nan_policy : "propagate", "omit" or "raise"
        Whether NaN, infinite and masked values flag their series, are skipped, or are an error.

    Returns
    -------
    MannWhitneyResult

    References
    ----------
    Dedecker and Saulière (2017), The Mann-Whitney U-statistic for α-dependent sequences.

    Examples
    --------
    >>> import jaxcp
    >>> flow = jaxcp.datasets.nile().values
    >>> round(float(jaxcp.mann_whitney_test(flow[:28], flow[28:]).effect), 3)
    0.099
    """
    samples = [read("x", x, axis), read("y", y, axis)]
    settings = _settings(samples, lags, alternative, null_effect)
    return run(Task(mann_whitney, check_nan_policy(nan_policy), lanes=BLOCK), samples, **settings)


def _evaluate_cdf(cdf: Callable[[Values], Values], sample: Input) -> Values:
    if not callable(cdf):
        raise TypeError(f"cdf={cdf!r} must be a function, such as scipy.stats.norm().cdf.")
    # The distribution behind a SciPy method says how much mass ties with each value.
    pmf = getattr(getattr(cdf, "__self__", None), "pmf", None)

    def evaluate(values: Values) -> Values:
        shares = cdf(values) if pmf is None else cdf(values) - pmf(values) / 2
        if np.shape(shares) != values.shape:
            raise ValueError(f"cdf turned shape {values.shape} into {np.shape(shares)}.")
        return shares

    values = sample.stored
    if under_trace(values):
        try:
            return evaluate(jnp.asarray(values).astype(float))
        except jax.errors.TracerArrayConversionError as error:
            raise TypeError(
                "Under jit or vmap, cdf must be a JAX function, such as jax.scipy.stats.norm.cdf."
            ) from error
    on_host = not isinstance(values, jax.Array)
    values = values.astype(float if on_host else result_dtype([values]))
    # Missing values are flagged later, and need no warning from the user's function.
    with (
        jax.enable_x64(True) if on_host else contextlib.nullcontext(),
        np.errstate(invalid="ignore"),
    ):
        shares = evaluate(values)
    if is_traced(shares):
        # The function closes over a traced value, so the trace's precision holds after all.
        return evaluate(jnp.asarray(values, float))
    shares = np.asarray(shares, float) if on_host else jnp.asarray(shares)
    if (shares.__array_namespace__().isfinite(values) & ~((shares >= 0) & (shares <= 1))).any():
        raise ValueError("cdf returned values outside [0, 1]; pass a distribution function.")
    return shares


def dominance_test(
    x: Data,
    cdf: Callable[[Values], Values],
    *,
    lags: Literal["auto"] | int = "auto",
    alternative: Alternative = "two-sided",
    null_effect: float = 0.5,
    axis: int | None = None,
    nan_policy: NanPolicy = "propagate",
) -> MannWhitneyResult:
    """Test whether an autocorrelated sample tends to lie above or below a known distribution.

    This is `mann_whitney_test` with that distribution in the place of y.

    Parameters
    ----------
    x : array_like
        One series or a batch: a list, an array, a Series, a DataFrame, or a list of series.
    axis : int, optional
        The time axis. By default the last of an array, or the index of a DataFrame.
    nan_policy : "propagate", "omit" or "raise"
        Whether NaN, infinite and masked values flag their series, are skipped, or are an error.
    cdf : callable
        An elementwise JAX function or, outside a trace, a SciPy distribution's ``cdf``. Ties must
        count half, so for a discrete reference pass P(Y < t) + P(Y = t) / 2. A frozen SciPy
        distribution's own ``cdf`` method is converted to that for you.
    lags : "auto" or int
        How many autocovariances to sum, as in the paper. "auto" uses the noise model instead.
    alternative : "two-sided", "less" or "greater"
        "less" means that x tends to be smaller than a draw Y from the distribution.
    null_effect : float
        P(X < Y) under the null hypothesis, with ties counting half.

    Returns
    -------
    MannWhitneyResult

    References
    ----------
    Dedecker and Saulière (2017), section 5.1.

    Examples
    --------
    >>> import jaxcp, scipy.stats
    >>> flow = jaxcp.datasets.nile().values[28:]
    >>> round(float(jaxcp.dominance_test(flow, scipy.stats.norm(1100, 135).cdf).effect), 2)
    0.91
    """
    sample = read("x", x, axis)
    settings = _settings([sample], lags, alternative, null_effect)
    with debugging_aside():
        shares = dataclasses.replace(sample.with_stored(_evaluate_cdf(cdf, sample)), name="cdf(x)")
    task = Task(dominance, check_nan_policy(nan_policy), paired=True, relative=False, lanes=BLOCK)
    return run(task, [sample, shares], **settings)


def mann_whitney_autocovariances(
    x: Data, y: Data, max_lag: int, *, axis: int | None = None
) -> Autocovariances:
    """The autocovariances of each sample's placements, which `mann_whitney_test` sums.

    Choose each sample's `lags` where its autocovariances have died out.

    Parameters
    ----------
    x, y : array_like
        The samples. Their lengths may differ, and their batch axes broadcast.
    max_lag : int
        The last lag, which must be below both lengths.
    axis : int, optional
        The time axis. By default the last of an array, or the index of a DataFrame.

    Returns
    -------
    x, y : array
        A named pair, with lags 0..max_lag in the place of time.

    Examples
    --------
    >>> import jaxcp
    >>> flow = jaxcp.datasets.nile().values
    >>> jaxcp.mann_whitney_autocovariances(flow[:50], flow[50:], 10).x.shape
    (11,)
    """
    samples = [read("x", x, axis), read("y", y, axis)]
    max_lag = min(_check_lag("max_lag", max_lag, sample) for sample in samples)
    found = run(Task(placement_autocovariances), samples, max_lag=lag_capacity(max_lag))
    with debugging_aside():
        found = [part[..., : max_lag + 1] for part in found]
    return Autocovariances(*(s.restore_axis(part) for s, part in zip(samples, found, strict=True)))
