"""What the bootstrap needs of a statistic, and how a function of the user's is staged."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcp._base.options import Option
from jaxcp._base.platforms import by_platform
from jaxcp._base.scans import in_blocks
from jaxcp._base.series import Series, rounding_error, take
from jaxcp._base.staging import Staged
from jaxcp._base.tracing import plain_settings
from jaxcp._base.types import PyTree
from jaxcp._families.bootstrap.layout import Layout, NotNumbersError
from jaxcp._ranks.ranks import rank
from jaxcp._resampling.samples import Sample
from jaxcp._resampling.schemes import Blocks, Scheme

# The resamples that a CPU takes at once have this many values, and so stay in its cache.
CACHED_VALUES = 2**15
_ACCELERATOR_DRAWS = 128


def in_chunks(function: Callable[[PyTree], Array], rows: PyTree, on_cpu: int) -> Array:
    """A function of many rows, applied to a few at a time."""
    count = len(jax.tree.leaves(rows)[0])

    def mapped(most: int) -> Array:
        size = -(-count // -(-count // max(most, 1)))
        found = lax.map(function, jax.tree.map(lambda x: in_blocks(x, size), rows))
        return found.reshape(-1, *found.shape[2:])[:count]

    return by_platform(cpu=lambda: mapped(on_cpu), accelerator=lambda: mapped(_ACCELERATOR_DRAWS))


def tilted_weights(scores: Array) -> Array:
    """For each row of standardised scores, the weights exp(λ z) for λ = ±1/2, ±3/2 and ±9/2."""
    halves = jnp.concatenate([scores, -scores]) / 2
    weights = jnp.exp(halves - halves.max(axis=1, keepdims=True))
    return jnp.concatenate([weights, weights**3, weights**9])


def series_by_series(function: Callable[..., PyTree], *arguments: PyTree) -> PyTree:
    """Under `vmap` a CPU takes each series by itself, and makes the arguments they share once."""
    # As leaves, since an option would take the flags that stand in for them to be static.
    leaves, structure = jax.tree.flatten(arguments)
    stepwise = jax.custom_batching.sequential_vmap(
        lambda *x: function(*jax.tree.unflatten(structure, x))
    )
    return by_platform(cpu=lambda: stepwise(*leaves), accelerator=lambda: function(*arguments))


class Route(Option):
    """A statistic, staged. Its value is a vector, with an entry for each number that it returns."""

    counts: tuple[Array | int, ...] | None = None
    paired = True

    def samples(self, series: tuple[Series, ...], seasons: dict[str, Array]) -> list[Sample]:
        found = []
        for i, group in enumerate([series] if self.paired else [(each,) for each in series]):
            # A count that all rows share keeps their indices out of `vmap`.
            n = group[0].length if self.counts is None else jnp.asarray(self.counts[i], int)
            sample = Sample(tuple(self._cut(each.values, i) for each in group), n)
            if seasons:
                own = take(seasons[f"seasons_{i}"], self._cut(group[0].rows, i))
                sample = sample._replace(seasons=rank(sample.series(own)))
            found.append(sample)
        return found

    def _cut(self, values: Array, input_: int) -> Array:
        return values

    def value(self, samples: list[Sample]) -> Array:
        raise NotImplementedError

    def influence(self, samples: list[Sample]) -> list["Influence"]:
        raise NotImplementedError

    def attained(self, samples: list[Sample], scores: list[Array], is_needed: Array) -> Array:
        """Rows of values that the statistic takes on resamples that are tilted along the scores.

        They may be NaN unless it `is_needed`.
        """
        raise NotImplementedError

    def stretched(self, samples: list[Sample], estimate: Array, ends: Array, by: Array) -> Array:
        """One output's ends, moved so many times as far from its estimate."""
        return estimate + by * (ends - estimate)

    def shuffled(self, samples: list[Sample]) -> Array:
        """Rows of its values with the samples in other orders."""
        return self.value(samples)[None]

    def is_order_free(self, samples: list[Sample]) -> Array:
        value = self.value(samples)
        return (jnp.abs(self.shuffled(samples) - value) <= rounding_error(value)).all()

    def scores(self, sample: Sample) -> "Influence":
        """For a test: any function of each value whose mean moves when the statistic does."""
        return self.influence([sample])[0]

    def part(self, sample: Sample, start: Array, stop: Array) -> tuple[Array, Array]:
        """The first entry on a stretch, and the variance that it would have without dependence."""
        values = tuple(take(x, sample.time + start) for x in sample.values)
        part = Sample(values, stop - start)
        influence = part.centred(self.influence([part])[0].of_groups.values[0][:, 0])
        return self.value([part])[0], influence @ influence / part.length**2

    def draws(self, samples: list[Sample], scheme: Scheme, numbers: list[Array]) -> Array:
        """Its value on the resample from each row of random numbers."""
        resamplers = [jax.vmap(scheme._resampler(sample)) for sample in samples]

        def of_values(values: list[tuple[Array, ...]]) -> Array:
            return self.value([s._replace(values=x) for s, x in zip(samples, values, strict=True)])

        def draw(numbers: list[Array]) -> Array:
            if not isinstance(scheme, Blocks):
                return jax.vmap(of_values)([f(u) for f, u in zip(resamplers, numbers, strict=True)])
            indices = list(map(jax.vmap(scheme._indices, (None, 0)), samples, numbers))
            return series_by_series(Route._at, self, samples, indices)

        return in_chunks(draw, numbers, CACHED_VALUES // samples[0].rows.size)

    def _at(self, samples: list[Sample], indices: list[Array]) -> Array:
        """Its value at each row of indices."""

        def value(indices: list[Array]) -> Array:
            parts = zip(samples, indices, strict=True)
            return self.value(
                [s._replace(values=tuple(take(x, i) for x in s.values)) for s, i in parts]
            )

        return jax.vmap(value)(indices)


class Influence(NamedTuple):
    """The mean influence value in each group of consecutive values: a column for each entry."""

    of_groups: Sample
    group: int = 1
    is_tied: Array | bool = False  # Whether ties hold the statistic against any small change.


def staged(function: Callable[..., PyTree], shapes: Sequence[tuple[int, ...]], fix: str) -> Staged:
    """A user's function of floats of these shapes, or an error that ends with the fix."""
    floats = jax.dtypes.canonicalize_dtype(float)
    try:
        with plain_settings():
            return Staged(function, *(jax.ShapeDtypeStruct(shape, floats) for shape in shapes))
    except (TypeError, ValueError, AttributeError, IndexError) as error:
        if isinstance(error, NotNumbersError):
            raise
        cause = str(error).partition("\n")[0]
        raise TypeError(f"JAX cannot trace the statistic. {fix} The cause: {cause}") from error


def staged_numbers(
    function: Callable[..., PyTree], shapes: Sequence[tuple[int, ...]], fix: str
) -> tuple[Staged, Layout]:
    """As `staged`, with its outputs as a vector."""
    layouts = []

    def as_vector(*arguments: Array) -> Array:
        layout, vector = Layout.flattened(function(*arguments))
        layouts.append(layout)
        return vector

    return staged(as_vector, shapes, fix), layouts[0]


USE_JAX = "Write it with jax.numpy, with jnp.where in place of if and of masks."
