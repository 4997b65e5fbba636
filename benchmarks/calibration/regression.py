"""`regression_change_test`, and the study behind its default smoother."""

import jax
import jax.numpy as jnp

import jaxcp
from benchmarks.calibration import noise
from benchmarks.report import Report, percent
from jaxcp import models

SMOOTHERS = {
    "Local linear (default)": "auto",
    "Nadaraya-Watson, order 4": jaxcp.NadarayaWatson(),
    "Order 2": jaxcp.NadarayaWatson(order=2),
}
NONLINEAR = {
    "Threshold AR": lambda x: jnp.where(x > 0.5, -0.4, 0.8) * x,
    "Exponential AR": lambda x: (0.5 - 1.5 * jnp.exp(-(x**2))) * x,
    "Cosine AR": lambda x: 2 * jnp.cos(x),
}


def autoregression(mean):
    def model(key, n, jump):
        times = jnp.arange(-100, n + 1)
        errors = jax.random.normal(key, times.shape) * jnp.where(times > 0.6 * n, jump, 1)
        y = jax.lax.scan(lambda x, e: (mean(x) + e,) * 2, jnp.zeros(()), errors)[1]
        return y[-n:], y[-n - 1 : -1]

    return model


CASES = {
    **{f"Model 3, t0 = {t0}": (models.variance_jump_ar, 0.0, t0) for t0 in (0.25, 0.5, 0.75)},
    **{
        f"Model 4, ARCH {a}": (models.ar2_arch, 0.0, a)
        for a in ((0.0, 0.0), (0.4, 0.0), (0.2, 0.2))
    },
    **{
        f"{name}{suffix}": (autoregression(mean), jump)
        for name, mean in NONLINEAR.items()
        for suffix, jump in (("", 1.0), (", noise doubles", 2.0))
    },
    "Power: model 3, t0 = 0.5": (models.variance_jump_ar, 1.3, 0.5),
    "Power: model 4, AR(2)": (models.ar2_arch, 1.3, (0.0, 0.0)),
}
ASYMPTOTIC = {
    "Model 1": (models.bump_regression, 0.0),
    "Model 2": (models.switching_ar, 0.0, 0.0),
    "Model 2, ARCH": (models.switching_ar, 0.0, 0.1),
}
STATISTICS = {
    "T1": {"statistic": "sup"},
    "T2": {"statistic": "cvm_time"},
    "T3": {"statistic": "cvm_covariate"},
    "T4": {"statistic": "cvm"},
    "KS": {"statistic": "sup", "marked": False},
    "CM": {"statistic": "cvm_time", "marked": False},
}


def rates(report: Report, cases: dict, count: int, variants: list[dict]):
    for name, (model, *args) in report.some(cases.items()):
        y, x = noise.draw(model, count, 300, name, *args)
        results = (jaxcp.regression_change_test(y, x, **options) for options in variants)
        yield [name, *(percent((result.pvalue <= 0.05).mean()) for result in results)]


def study(report: Report) -> None:
    count, method = report.count(2000), jaxcp.WildBootstrap(199)
    report.say(
        f"## Regression\n\nRejections in % of {count:,} series of 300 values, with 199 draws. Rows "
        "are false alarms unless marked as power."
    )
    variants = [{"smoother": smoother, "method": method} for smoother in SMOOTHERS.values()]
    report.table(["Model", *SMOOTHERS], rates(report, CASES, count, variants))
    report.say('False alarms with `method="asymptotic"`:')
    variants = [{"method": "asymptotic", **options} for options in STATISTICS.values()]
    report.table(["Model", *STATISTICS], rates(report, ASYMPTOTIC, count, variants))
