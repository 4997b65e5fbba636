"""The default test's two routes: exact for a short series, and binned for a long one."""

import functools
from collections.abc import Callable
from typing import Literal

import jax
import jax.numpy as jnp
import numpy as np

from jaxcp._base.series import Series
from jaxcp._base.types import PyTree
from jaxcp._families.regression.binned import GRID_SIZES
from jaxcp._inputs.input import Input

_ALWAYS_EXACT, _LONGEST_EXACT, _LONGEST = 1000, 50_000, 1_000_000

Route = Literal["exact", "binned", "either"]


def choose_route(y: Input, x: Input, is_default: bool, omits: bool = False) -> Route:
    """The routes that these series may take, so that no other is compiled."""
    can_bin = is_default and x.values.shape[-1] in GRID_SIZES
    if y.length > (_LONGEST if can_bin else _LONGEST_EXACT):
        raise ValueError(
            f"y has {y.length:,} values; use at most {_LONGEST:,} with the default smoother and "
            f"statistic and up to {max(GRID_SIZES)} covariates. Otherwise time grows as n², "
            f"so use at most {_LONGEST_EXACT:,}. You can average over longer periods."
        )
    if not can_bin or y.length <= _ALWAYS_EXACT:
        return "exact"
    return "either" if omits or np.min(y.each_length) <= _ALWAYS_EXACT else "binned"


def by_route(function: Callable[..., PyTree]) -> Callable[..., PyTree]:
    """Each series takes the route of its own length, whatever its batch. Binned has no smoother."""

    @functools.wraps(function)
    def routed(y: Series, x: Series, *, route: Route, **settings: PyTree) -> PyTree:
        binned = functools.partial(function, y, x, **settings | {"smoother": None})
        if route != "either":
            return binned() if route == "binned" else function(y, x, **settings)

        def exact() -> PyTree:
            # Without the padding of a long batch, whose cost would be quadratic.
            head = jax.tree.map(lambda a: a[:_ALWAYS_EXACT] if np.ndim(a) else a, (y, x, settings))
            return jax.tree.map(pad, function(*head[:2], **head[2]), jax.eval_shape(binned))

        def pad(values: jax.Array, like: jax.Array) -> jax.Array:
            return jnp.pad(values, (0, like.size - values.size)) if values.ndim else values

        return jax.lax.cond(y.length > _ALWAYS_EXACT, binned, exact)

    return routed
