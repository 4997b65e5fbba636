"""Every public function that can run on a device, as a call on two batches of series."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

import jaxcp
from jaxcp import models

# These read files, text or labels, or call SciPy.
ON_THE_HOST: tuple[str, ...] = (
    "apply_along",
    "false_discovery_control",
    "load_monitor",
    "recensor",
)
# These keep files and tables, and run the program of `simulate`.
ON_THE_HOST += ("study", "load_study")


class Case(NamedTuple):
    call: Callable[..., Any]
    shape: tuple[int, int] = (4000, 200)  # Of each batch.
    prepare: Callable[[Any, Any], tuple[Any, ...]] = lambda x, y: (x, y)  # The call's arguments.


def _of_one(function: Callable[..., Any], *arguments: Any, **options: Any) -> Callable[..., Any]:
    return lambda x, y: function(x, *arguments, **options)


def _key_of(series: jax.Array) -> jax.Array:
    """From the data, or the compiler would make all the random numbers in advance."""
    return jax.random.key(jax.lax.bitcast_convert_type(series[0].astype(jnp.float32), jnp.int32))


def _for_each_key(function: Callable[[jax.Array, int], Any]) -> Callable[..., Any]:
    return jax.jit(jax.vmap(lambda x, y: function(_key_of(x), len(x))))


def _experiment(key: jax.Array, n: int) -> jax.Array:
    return jaxcp.hodges_lehmann_test(models.ar1(key, n, 0.4, df=3)).pvalue


@jax.jit
def _rejection_rate(x: jax.Array, y: jax.Array) -> Any:
    def experiment(key: jax.Array) -> jax.Array:
        return jaxcp.cusum_test(jax.random.normal(key, x.shape[1:])).pvalue

    return jaxcp.rejection_rate(jaxcp.simulate(experiment, _key_of(x[0]), len(x)))


def _every_model(key: jax.Array, n: int) -> list[Any]:
    return [
        models.level_shift(models.arma(key, n, [0.5, -0.2], [0.3]), 1.0, n // 2),
        models.garch(key, n),
        models.var(key, n, [[0.5, 0.3], [0, 0.2]]),
        models.bernoulli_ar(key, n),
        # It needs float64, and chaos would magnify a difference in rounding over a longer orbit.
        models.intermittent_map(key, 8) if jax.config.jax_enable_x64 else None,
        models.bump_regression(key, n),
        models.switching_ar(key, n),
        models.variance_jump_ar(key, n),
        models.ar2_arch(key, n),
    ]


def _difference(a: jax.Array, b: jax.Array) -> jax.Array:
    return b - a


def sharpe(x: jax.Array) -> jax.Array:
    return x.mean() / x.std()


MAIN_USES = {
    "wilcoxon_test": Case(_of_one(jaxcp.wilcoxon_test)),
    "hodges_lehmann_test": Case(_of_one(jaxcp.hodges_lehmann_test)),
    "hodges_lehmann_test, simulated": Case(_for_each_key(_experiment)),
    "hodges_lehmann_test, bootstrap": Case(
        _of_one(jaxcp.hodges_lehmann_test, method=jaxcp.DependentBootstrap()), (10, 200)
    ),
    "trend_test": Case(_of_one(jaxcp.trend_test)),
    "mann_whitney_test": Case(jaxcp.mann_whitney_test),
    "regression_change_test": Case(jaxcp.regression_change_test, (1, 500)),
    "segment": Case(_of_one(jaxcp.segment), (1000, 600)),
    "segment_regression": Case(lambda x, y: jaxcp.segment_regression(x, y[..., None]), (1000, 600)),
    "intervention_effect": Case(_of_one(jaxcp.intervention_effect, 150, trend=True)),
    "bootstrap, of means": Case(lambda x, y: jaxcp.bootstrap(jaxcp.statistics.std, x)),
    "bootstrap, a plain function": Case(lambda x, y: jaxcp.bootstrap(sharpe, x), (400, 200)),
}

CASES = MAIN_USES | {
    "bootstrap, a median": Case(
        lambda x, y: jaxcp.bootstrap(jaxcp.statistics.median, x), (400, 200)
    ),
    "change_test": Case(lambda x, y: jaxcp.change_test(sharpe, x), (400, 200)),
    "bootstrap_test": Case(lambda x, y: jaxcp.bootstrap_test(jnp.max, x), (40, 200)),
    "resample": Case(
        lambda x, y: jaxcp.resample(jax.random.key(0), x, draws=99, scheme=jaxcp.Blocks(6)),
        (40, 200),
    ),
    "regression_change_test, long": Case(jaxcp.regression_change_test, (1, 5000)),
    "segment, season": Case(_of_one(jaxcp.segment, kind="season"), (1000, 600)),
    "intervention_effect, counts": Case(
        lambda x, y: jaxcp.intervention_effect(jnp.round(x**2), 150, exposure=1, trend=True)
    ),
    "intervention_effect, synthetic": Case(
        lambda x, y: jaxcp.intervention_effect(x, 150, controls=y[:20].T, synthetic=True), (40, 200)
    ),
    "cusum_test": Case(_of_one(jaxcp.cusum_test)),
    "hodges_lehmann_test, long": Case(_of_one(jaxcp.hodges_lehmann_test), (40, 5000)),
    "hodges_lehmann_test, on a line with gaps": Case(
        _of_one(jaxcp.hodges_lehmann_test, trend=True, nan_policy="omit")
    ),
    "hodges_lehmann_test, the paper's": Case(
        _of_one(jaxcp.hodges_lehmann_test, variance=jaxcp.Subsampling())
    ),
    "location_interval": Case(_of_one(jaxcp.location_interval), (40, 200)),
    "scale_change_test": Case(_of_one(jaxcp.scale_change_test)),
    "distribution_change_test": Case(_of_one(jaxcp.distribution_change_test)),
    "correlation_change_test": Case(jaxcp.correlation_change_test),
    "multivariate_shift_test": Case(
        lambda x, y: jaxcp.multivariate_shift_test(jnp.stack([x, y], axis=-1))
    ),
    "segment, spread": Case(_of_one(jaxcp.segment, kind="spread"), (1000, 600)),
    "segment, distribution": Case(_of_one(jaxcp.segment, kind="distribution"), (1000, 600)),
    "multivariate_segment": Case(
        lambda x, y: jaxcp.multivariate_segment(jnp.stack([x, y], axis=-1)), (1000, 600)
    ),
    "dominance_test": Case(_of_one(jaxcp.dominance_test, cdf=jax.scipy.stats.cauchy.cdf)),
    "mann_whitney_autocovariances": Case(lambda x, y: jaxcp.mann_whitney_autocovariances(x, y, 5)),
    "long_run_variance": Case(_of_one(jaxcp.long_run_variance)),
    "detectable": Case(_of_one(jaxcp.detectable)),
    "fit_noise": Case(_of_one(jaxcp.fit_noise), (400, 200)),
    "hodges_lehmann_shift": Case(jaxcp.hodges_lehmann_shift),
    "hodges_lehmann_process": Case(_of_one(jaxcp.hodges_lehmann_process), (400, 200)),
    "wilcoxon_process": Case(_of_one(jaxcp.wilcoxon_process)),
    "cusum_process": Case(_of_one(jaxcp.cusum_process)),
    "regression_process": Case(jaxcp.regression_process, (400, 200)),
    "u_process": Case(_of_one(jaxcp.u_process, _difference), (400, 200)),
    "u_quantile_process": Case(_of_one(jaxcp.u_quantile_process, _difference, 0.3), (400, 200)),
    "u_root_process": Case(
        _of_one(jaxcp.u_root_process, lambda a, b, t: b - a <= t, 0.3), (40, 100)
    ),
    "deseasonalize": Case(_of_one(jaxcp.deseasonalize, period=12)),
    "adjust": Case(lambda x, y: jaxcp.adjust(x, y[..., None])),
    "lagged": Case(_of_one(jaxcp.lagged, 2)),
    "monitor": Case(lambda x, y: jaxcp.monitor(x).update(y)),
    "monitor, one update": Case(
        lambda watch, new: watch.update(new), prepare=lambda x, y: (jaxcp.monitor(x), y[:, :1])
    ),
    "simulate, rejection_rate": Case(_rejection_rate),
    "models": Case(_for_each_key(_every_model)),
}
