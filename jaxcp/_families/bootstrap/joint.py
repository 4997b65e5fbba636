"""Many entries at once, by the maximum of their studentised draws."""

import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import ndtr, ndtri

from jaxcp._families.bootstrap.drawn import Drawn


def critical_score(standardised: Array, z: Array) -> Array:
    """The normal score at which all intervals hold as often as one does at z.

    `standardised` has a row of draws for each entry. Independent entries would need Šidák's score,
    and no others need more.
    """
    count, highest = standardised.any(axis=1).sum(), jnp.abs(standardised).max(axis=0)
    tail = 2 * ndtr(-z)
    found = Drawn.of(highest, z).quantiles(-ndtri(tail)[None])[0]
    most = -ndtri(-jnp.expm1(jnp.log1p(-tail) / jnp.maximum(count, 1)) / 2)
    return jnp.clip(found, z, jnp.maximum(most, z))


def stepdown(pvalues: Array, scores: Array, standardised: Array, sign: int) -> Array:
    """Romano and Wolf's (2016) p-values, which are no smaller than each entry's own.

    An entry's signed score is compared with the maximum of those that are no more significant.
    Holm's p-value bounds that, and goes on where the draws end.
    """
    varies = standardised.any(axis=1) & ~jnp.isnan(pvalues)
    scores, drawn = (sign * each if sign else jnp.abs(each) for each in (scores, standardised))
    order = jnp.argsort(jnp.where(varies, -scores, jnp.inf))
    own, is_kept, draws = pvalues[order], varies[order], drawn.shape[1]
    highest = lax.cummax(jnp.where(varies[:, None], drawn, -jnp.inf)[order], reverse=True)
    found = ((highest >= scores[order, None]).sum(axis=1) + 1) / (draws + 1)
    left = varies.sum() - jnp.arange(len(order))
    found = lax.cummax(jnp.where(is_kept, jnp.clip(found, own, jnp.minimum(left * own, 1)), 0))
    return jnp.where(varies, jnp.zeros_like(own).at[order].set(found), pvalues)
