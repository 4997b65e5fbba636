"""The rows of the comparison, in the order of their worth. Each is a call as a user writes it."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

import jaxcp
from benchmarks.gpu.cases import CASES, Case, sharpe
from jaxcp import models

Work = Callable[[], Any]
# Larger batches repeat these series, which would take longer to draw than to test.
_DISTINCT_SERIES = 10_000


class Job(NamedTuple):
    """`prepare(count)` makes the data and gives the work, whose rows begin a larger count's."""

    prepare: Callable[[int], Work]
    count: int  # Of replicates or series on a card.
    length: int
    dtype: str
    under_jit: Callable[[int], Work] | None = (
        None  # The device's work, where that is not the CPU's.
    )
    rival: Callable[[int], Work] | None = None  # A Numba loop's.
    from_store: bool = False  # Whether another process has made the same call before.
    is_scaled: bool = True  # Whether a CPU may be timed on a part.


def hard_batches(count: int, length: int) -> np.ndarray:
    """Two batches of heavy-tailed series with a shift. Some have ties, a huge offset or a gap."""
    batches = np.random.default_rng(0).standard_t(3, (count, 2, length)).swapaxes(0, 1).copy()
    batches[0, :, 2 * length // 3 :] += 1
    batches[:, 1::4] = np.round(batches[:, 1::4])
    batches[:, 2::4] += 1000
    batches[:, 3::4, length // 5] = np.nan
    return batches


def _noise(count: int, length: int, seed: int = 0) -> np.ndarray:
    distinct = np.random.default_rng(seed).normal(size=(min(count, _DISTINCT_SERIES), length))
    return np.resize(distinct, (count, length))


def _rivals() -> Any:
    """Imported late, so that only the rows with a Numba loop need Numba."""
    from benchmarks.speed import rivals

    return rivals


def _hodges_lehmann(key: jax.Array) -> jax.Array:
    return jaxcp.hodges_lehmann_test(models.ar1(key, 200, 0.4, df=3)).pvalue


def _wilcoxon(key: jax.Array, phi: float = 0.4, n: int = 200) -> jax.Array:
    return jaxcp.wilcoxon_test(models.ar1(key, n, phi)).pvalue


def _wilcoxon_recipe(key: jax.Array) -> jax.Array:
    x = models.ar1(key, 200, 0.4)
    return jaxcp.wilcoxon_test(x, variance=jaxcp.Subsampling(9), min_size=1).statistic


def _mann_whitney(key: jax.Array) -> jax.Array:
    first, second = jax.random.split(key)
    x, y = models.bernoulli_ar(first, 200), models.bernoulli_ar(second, 150)
    return jaxcp.mann_whitney_test(x, y).pvalue


def _regression(key: jax.Array) -> jax.Array:
    data, draws = jax.random.split(key)
    method = jaxcp.WildBootstrap(200, draws)
    return jaxcp.regression_change_test(*models.bump_regression(data, 200), method=method).pvalue


def _simulation(experiment: Callable[..., Any], count: int, **options: Any) -> Job:
    def prepare(count: int) -> Work:
        return functools.partial(jaxcp.simulate, experiment, jax.random.key(0), count)

    return Job(prepare, count, 200, "float32", **options)


def _jitted_simulation(count: int) -> Work:
    run = jax.jit(lambda key: jaxcp.simulate(_wilcoxon, key, count))
    return functools.partial(run, jax.random.key(0))


def _batch(
    call: Callable[..., Any], count: int, length: int, rival: Callable[[], Any] | None = None
) -> Job:
    """`rival()` gives a function of the batch."""

    def of_rival(count: int) -> Work:
        return functools.partial(rival(), _noise(count, length))

    def prepare(count: int) -> Work:
        return functools.partial(call, _noise(count, length))

    return Job(prepare, count, length, "float64", rival=rival and of_rival)


def _jitted(call: Callable[..., Any], count: int, length: int) -> Job:
    """The device has its data already. A CPU's best is the plain call, which uses every core."""

    def under_jit(count: int) -> Work:
        return functools.partial(jax.jit(call), jax.numpy.asarray(_noise(count, length)))

    return _batch(call, count, length)._replace(dtype="float32", under_jit=under_jit)


def _wild_bootstrap(count: int) -> Work:
    x, smoother = _noise(count, 500), jaxcp.LocalLinear(0.4)
    y = np.sin(x) + _noise(count, 500, seed=1)
    return lambda: jaxcp.regression_change_test(y, x[..., None], smoother=smoother).pvalue


def _numba_wild_bootstrap(count: int) -> Work:
    x, multipliers = _noise(count, 500), _noise(999, 500, seed=2)
    y, one = np.sin(x) + _noise(count, 500, seed=1), _rivals().compiled_wild_bootstrap
    return lambda: [one(*pair, 0.4, multipliers)[0] for pair in zip(y, x, strict=True)]


def _study(count: int) -> Work:
    grid = {"phi": np.linspace(0, 0.8, 10)}

    def work() -> np.ndarray:
        found = jaxcp.study(_wilcoxon, jax.random.key(0), -(-count // 10), grid=grid)
        return found.outputs["value"].T

    return work


def _watching(count: int) -> Work:
    x = _noise(count, 1200)
    x[::10, 700:] += 1
    watch = jaxcp.monitor(x[:, :200])
    return lambda: watch.update(x[:, 200:]).alarm_at


def _function(case: Case, dtype: str) -> Job:
    """NumPy input in float64, and JAX arrays under `jit` in float32."""

    def arguments(count: int) -> tuple[Any, ...]:
        return case.prepare(*hard_batches(count, case.shape[1]).astype(dtype))

    def under_jit(count: int) -> Work:
        return functools.partial(jax.jit(case.call), *jax.device_put(arguments(count)))

    return Job(
        lambda count: functools.partial(case.call, *arguments(count)),
        *case.shape,
        dtype,
        under_jit if dtype == "float32" else None,
        is_scaled=False,
    )


_MILLION = 10**6
_std = functools.partial(jaxcp.bootstrap, jaxcp.statistics.std)
_plain = functools.partial(jaxcp.bootstrap, sharpe)

MAIN_JOBS = {
    "`simulate`, Hodges-Lehmann": _simulation(_hodges_lehmann, _MILLION),
    "`simulate`, Mann-Whitney": _simulation(_mann_whitney, _MILLION),
    "`simulate`, regression with 200 draws": _simulation(_regression, 20_000),
    "`simulate`, the paper's Wilcoxon": _simulation(
        _wilcoxon_recipe,
        _MILLION,
        rival=lambda n: functools.partial(_rivals().simulated_wilcoxon, n),
    ),
    "Wild bootstrap, 999 draws": Job(
        _wild_bootstrap, 500, 500, "float64", rival=_numba_wild_bootstrap
    ),
    "`bootstrap`, `std`": _batch(
        _std, 200_000, 200, lambda: _rivals().compiled_bootstrap(lambda x: x.std(), 200, 6)
    ),
    "`bootstrap`, a plain function": _batch(
        _plain, 100_000, 200, lambda: _rivals().compiled_bootstrap(sharpe, 200, 6)
    ),
    "`hodges_lehmann_test`": _batch(
        jaxcp.hodges_lehmann_test,
        400_000,
        200,
        lambda: lambda x: _rivals().compiled_maxima(x, 5),
    ),
    "`wilcoxon_test`": _batch(jaxcp.wilcoxon_test, 400_000, 200),
    "`cusum_test`": _batch(jaxcp.cusum_test, 400_000, 200),
    "`study`, 10 cells of Wilcoxon": Job(_study, _MILLION, 200, "float32"),
    "`segment`": _batch(jaxcp.segment, 20_000, 600),
    "`Monitor.update`": Job(_watching, 100_000, 1000, "float64"),
    "`simulate`, Wilcoxon": _simulation(_wilcoxon, _MILLION),
    "`simulate`, Wilcoxon, in a second process": _simulation(_wilcoxon, _MILLION, from_store=True),
    "`simulate`, Wilcoxon, under `jit`": _simulation(
        _wilcoxon, _MILLION, under_jit=_jitted_simulation
    ),
    "`wilcoxon_test` under `jit`": _jitted(jaxcp.wilcoxon_test, 400_000, 200),
    "`bootstrap`, `std`, under `jit`": _jitted(_std, 200_000, 200),
    "`bootstrap`, a plain function, under `jit`": _jitted(_plain, 100_000, 200),
    "`trend_test`": _batch(jaxcp.trend_test, 200_000, 200, lambda: _rivals().compiled_hamed_rao),
}
JOBS = MAIN_JOBS | {
    f"{name} in {dtype}": _function(case, dtype)
    for dtype in ("float64", "float32")
    for name, case in CASES.items()
}
