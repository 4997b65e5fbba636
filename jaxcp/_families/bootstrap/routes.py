"""What the bootstrap needs of a statistic, and how a plain function of the user's provides it."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcp._base.options import Option
from jaxcp._base.platforms import by_platform
from jaxcp._base.scans import in_blocks
from jaxcp._base.series import Series, take
from jaxcp._base.staging import Stageable, Staged
from jaxcp._base.tracing import plain_settings
from jaxcp._base.types import PyTree
from jaxcp._ranks.ordering import count_below
from jaxcp._ranks.ranks import rank
from jaxcp._resampling.samples import Sample
from jaxcp._resampling.schemes import Blocks, Scheme, group_size

# The resamples that a CPU takes at once have this many values, and so stay in its cache.
_CACHED_VALUES = 2**15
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


def series_by_series(function: Callable[..., Array], *arguments: PyTree) -> Array:
    """Under `vmap` a CPU takes each series by itself, and makes the arguments they share once."""
    stepwise = jax.custom_batching.sequential_vmap(function)
    return by_platform(cpu=lambda: stepwise(*arguments), accelerator=lambda: function(*arguments))


class Route(Option):
    """A statistic, staged. Its value is a vector, with an entry for each of its `names`."""

    counts: tuple[Array | int, ...] | None = None
    paired = True

    @property
    def names(self) -> tuple[str, ...] | None:
        return None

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

    def attained(self, samples: list[Sample], scores: list[Array]) -> Array:
        """Rows of values that the statistic takes on resamples that are tilted along the scores."""
        raise NotImplementedError

    def stretched(self, samples: list[Sample], estimate: Array, ends: Array, by: Array) -> Array:
        """One output's ends, moved so many times as far from its estimate."""
        return estimate + by * (ends - estimate)

    def shuffled(self, samples: list[Sample]) -> Array:
        """Rows of its values with the samples in other orders."""
        return self.value(samples)[None]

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

        return in_chunks(draw, numbers, _CACHED_VALUES // len(samples[0].time))

    def _at(self, samples: list[Sample], indices: list[Array]) -> Array:
        """Its value at each row of indices."""

        def value(indices: list[Array]) -> Array:
            parts = zip(samples, indices, strict=True)
            return self.value(
                [s._replace(values=tuple(take(x, i) for x in s.values)) for s, i in parts]
            )

        return jax.vmap(value)(indices)


class Influence(NamedTuple):
    """The mean influence value in each group of consecutive values: a row for each output."""

    of_groups: Sample
    group: int = 1


def staged(function: Callable[..., PyTree], shapes: Sequence[tuple[int, ...]], fix: str) -> Staged:
    """A user's function of floats of these shapes, or an error that ends with the fix."""
    floats = jax.dtypes.canonicalize_dtype(float)
    try:
        with plain_settings():
            return Staged(function, *(jax.ShapeDtypeStruct(shape, floats) for shape in shapes))
    except (TypeError, ValueError, AttributeError, IndexError) as error:
        if isinstance(error, _NotNumbersError):
            raise
        cause = str(error).partition("\n")[0]
        raise TypeError(f"JAX cannot trace the statistic. {fix} The cause: {cause}") from error


class _NotNumbersError(TypeError):
    pass


def staged_numbers(
    function: Callable[..., PyTree], shapes: Sequence[tuple[int, ...]], fix: str
) -> Staged:
    """As `staged`, with its number or dict of numbers as a vector, and the keys as `names`."""
    names = []

    def as_vector(*arguments: Array) -> Array:
        output = function(*arguments)
        names.append(tuple(output) if isinstance(output, dict) else None)
        numbers = list(output.values()) if isinstance(output, dict) else [output]
        if (
            not numbers
            or not all(map(jnp.isscalar, numbers))
            or any(map(jnp.iscomplexobj, numbers))
        ):
            found = jax.tree.map(jax.typeof, output)
            raise _NotNumbersError(
                f"The statistic returns {found}; return one real number, or a dict of them."
            )
        return jnp.stack([jnp.asarray(each).astype(float) for each in numbers])

    found = staged(as_vector, shapes, fix)
    vars(found)["names"] = names[0]
    return found


USE_JAX = "Write it with jax.numpy, with jnp.where in place of if and of masks."


@dataclasses.dataclass(frozen=True)
class Plain(Stageable):
    """A user's function of whole series. A jackknife deletes each of about `groups` groups."""

    function: Callable[..., PyTree]
    paired: bool
    shortest: int
    groups: int | None

    def stage(self, counts: tuple[int, ...]) -> "_StagedPlain":
        # A shorter series is flagged, and must not make the function fail.
        counts = tuple(max(n, self.shortest) for n in counts)
        whole = staged_numbers(self.function, [(n,) for n in counts], USE_JAX)
        deleted, shortened = [], []
        for i in range(0 if self.groups is None else 1 if self.paired else len(counts)):
            deleted.append(int(group_size(counts[i], self.groups or 1)))
            shapes = [(n - deleted[i] * (self.paired or i == j),) for j, n in enumerate(counts)]
            fix = "It must take shorter series too, for the jackknife; use len(x)."
            shortened.append(staged_numbers(self.function, shapes, fix))
        return _StagedPlain(whole, tuple(deleted), tuple(shortened), counts, self.paired)


@dataclasses.dataclass(frozen=True)
class _StagedPlain(Route):
    whole: Staged
    deleted: tuple[int, ...]
    shortened: tuple[Staged, ...]
    counts: tuple[int, ...] = ()
    paired: bool = True

    @property
    def names(self) -> tuple[str, ...] | None:
        return vars(self.whole)["names"]

    def _cut(self, values: Array, input_: int) -> Array:
        return jnp.pad(values, (0, max(self.counts[input_] - len(values), 0)))[
            : self.counts[input_]
        ]

    def value(self, samples: list[Sample]) -> Array:
        return self.whole(*(x for sample in samples for x in sample.values))

    def influence(self, samples: list[Sample]) -> list[Influence]:
        def of_sample(i: int) -> Influence:
            rows = series_by_series(lambda route, given: route._jackknife(given, i), self, samples)
            groups = Sample(tuple(rows), jnp.array(rows.shape[1]), samples[i].seasons)
            return Influence(groups, self.deleted[i])

        return list(map(of_sample, range(len(samples))))

    def _jackknife(self, samples: list[Sample], i: int) -> Array:
        n, d = self.counts[i], self.deleted[i]
        starts = _group_starts(n, d)

        def without(start: Array) -> Array:
            kept = [s.values for s in samples]
            kept[i] = tuple(
                jnp.where(samples[i].time[d:] - d < start, x[:-d], x[d:]) for x in kept[i]
            )
            return self.shortened[i](*(x for values in kept for x in values))

        found = in_chunks(jax.vmap(without), jnp.asarray(starts), _CACHED_VALUES // n).T
        found = found - jnp.nanmax(jnp.where(jnp.isfinite(found), found, jnp.nan), 1, keepdims=True)
        return jnp.where(jnp.isfinite(found), found, 0) * (d - n) / d

    def attained(self, samples: list[Sample], scores: list[Array]) -> Array:
        def systematic_resample(weights: Array, n: int, d: int) -> Array:
            totals, count = jnp.cumsum(weights), len(weights)
            groups = count_below(totals, (jnp.arange(count) + 0.5) * totals[-1] / count)
            return (
                take(jnp.asarray(_group_starts(n, d)), groups)[:, None] + jnp.arange(d)
            ).ravel()[:n]

        parts = zip(scores, self.counts, self.deleted, strict=False)
        resample = jax.vmap(systematic_resample, (0, None, None))
        return self._at(samples, [resample(tilted_weights(z), n, d) for z, n, d in parts])

    def shuffled(self, samples: list[Sample]) -> Array:
        def dealt(time: Array, piles: int) -> Array:
            return jnp.concatenate([time[i::piles][:: (-1) ** i] for i in range(piles)])

        return self._at(samples, [jnp.stack([dealt(s.time, 3), dealt(s.time, 7)]) for s in samples])


def _group_starts(n: int, size: int) -> np.ndarray:
    count = -(-n // size)
    return np.minimum(np.arange(count) * n // count, n - size).astype(np.int32)
