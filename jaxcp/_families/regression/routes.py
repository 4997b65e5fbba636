"""The default test's two routes: exact for a short series, and binned for a long one."""

import dataclasses
from collections.abc import Callable
from typing import Literal

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxcp._base.series import Series
from jaxcp._base.types import PyTree
from jaxcp._families.regression.binned import GRID_SIZES
from jaxcp._inputs.input import Input

_ALWAYS_EXACT, _LONGEST_QUADRATIC, _LONGEST = 1000, 50_000, 1_000_000

Route = Literal["exact", "binned", "either"]


def choose_route(inputs: list[Input], is_default: bool, nan_policy: str) -> Route:
    """The routes that these series may take, so that no other is compiled."""
    y, x = inputs
    can_bin = is_default and x.values.shape[-1] in GRID_SIZES
    if y.length > (_LONGEST if can_bin else _LONGEST_QUADRATIC):
        raise ValueError(
            f"y has {y.length:,} values; use at most {_LONGEST:,} with the default smoother and "
            f"statistic and up to {max(GRID_SIZES)} covariates, or else at most "
            f"{_LONGEST_QUADRATIC:,}, since the time then grows as n². Longer periods can be averaged."
        )
    if not can_bin or y.length <= _ALWAYS_EXACT:
        return "exact"
    is_long = nan_policy != "omit" and np.min(y.each_length) > _ALWAYS_EXACT
    return "binned" if is_long else "either"


@dataclasses.dataclass(frozen=True)
class ByLength:
    """A function that each series enters by the route of its own length, whatever its batch."""

    function: Callable[..., PyTree]
    route: Route

    def __call__(self, y: Series, x: Series, **settings: PyTree) -> PyTree:
        def head(tree: PyTree) -> PyTree:
            return jax.tree.map(lambda a: a[:_ALWAYS_EXACT] if jnp.ndim(a) else a, tree)

        def binned() -> PyTree:
            return self.function(y, x, **settings | {"smoother": None})

        def exact() -> PyTree:
            # Without the padding of a long batch, whose cost would be quadratic.
            fitted = {name: head(settings[name]) for name in settings.keys() & {"fitted"}}
            found = self.function(head(y), head(x), **settings | fitted)
            return jax.tree.map(
                lambda a, like: jnp.pad(a, (0, like.size - a.size)) if a.ndim else a,
                found,
                jax.eval_shape(binned),
            )

        if self.route == "either":
            return lax.cond(y.length > _ALWAYS_EXACT, binned, exact)
        return binned() if self.route == "binned" else self.function(y, x, **settings)
