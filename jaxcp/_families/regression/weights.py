"""Checking a measure to integrate the marks over."""

import jax.numpy as jnp
import numpy as np

from jaxcp._base.extras import is_instance
from jaxcp._base.labels import check_same
from jaxcp._base.tracing import is_traced
from jaxcp._base.types import Values
from jaxcp._inputs.input import Input
from jaxcp._inputs.numbers import real_array
from jaxcp._resampling.bootstrap import WildBootstrap


def check_weight(weight: object, x: Input, statistic: str, method: object) -> tuple[Values, Values]:
    """Points of shape (m, d), and m weights."""
    if statistic not in ("cvm_covariate", "cvm"):
        raise ValueError(f'weight is for statistic="cvm_covariate" or "cvm", not "{statistic}".')
    if not isinstance(method, WildBootstrap):
        raise ValueError("With weight there is no limit law; use method=WildBootstrap().")
    if not isinstance(weight, tuple | list) or len(weight) != 2:
        raise TypeError("weight must be a pair: (points, weights).")
    if is_instance(weight[0], "pandas", "DataFrame"):
        check_same("covariates' names", ["x", "weight"], [x.labels.coordinates, weight[0].columns])
    points, weights = (
        jnp.asarray(each, float) if is_traced(each) else np.array(real_array("weight", each), float)
        for each in weight
    )
    d = x.values.shape[-1]
    if (
        weights.ndim != 1
        or not weights.size
        or points.shape not in [(len(weights), d)] + [weights.shape] * (d == 1)
    ):
        raise ValueError(
            f"weight has points of shape {points.shape} and weights of shape {weights.shape}; "
            f"pass shapes (m, {d}) and (m,)."
        )
    if not is_traced(points) and np.isnan(points).any():
        raise ValueError("weight has points that are NaN.")
    if not is_traced(weights) and not (
        np.isfinite(weights).all() and weights.min() >= 0 and weights.any()
    ):
        raise ValueError("The weights in weight must be finite, not negative, and not all zero.")
    return points.reshape(-1, d), weights
