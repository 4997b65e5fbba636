"""The quick routes: a function of means from sums over blocks, and a quantile from counts."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcp._base.options import Option
from jaxcp._base.platforms import by_platform
from jaxcp._base.scans import in_blocks
from jaxcp._base.series import Series, precision, rounding_error, standardise, take
from jaxcp._base.staging import Stageable
from jaxcp._base.tracing import is_traced
from jaxcp._base.types import Data, PyTree, Values
from jaxcp._engine.run import run
from jaxcp._engine.task import Counts, Task
from jaxcp._families.bootstrap.layout import Layout
from jaxcp._families.bootstrap.routes import (
    USE_JAX,
    Influence,
    Route,
    in_chunks,
    staged,
    staged_numbers,
    tilted_weights,
)
from jaxcp._inputs.containers import read
from jaxcp._ranks.ordering import quantile, sort
from jaxcp._resampling.samples import Sample
from jaxcp._resampling.schemes import Blocks, Scheme

# A CPU adds this many rows in one vectorised pass.
_ROWS_A_TURN = 10
# A CPU holds the counts of so many values at once, over all draws.
_COUNTED_VALUES = 2**22

# A row for each term, and the statistic's vector as a function of their means.
Terms = tuple[list[Array], Callable[[Array], Array]]


def _value(*series: Series, statistic: Route) -> Array:
    return statistic.value(statistic.samples(series, {}))


@dataclasses.dataclass(frozen=True, repr=False)
class Quick(Route, Stageable):
    """A statistic with a quick route, which is also a plain function of its series."""

    name: str
    arity: int | None

    def for_inputs(self, count: int) -> Self:
        if self.arity not in (None, count):
            raise TypeError(f"{self.name} takes {self.arity} series, and got {count}.")
        return dataclasses.replace(self, arity=count)

    def layout(self) -> Layout:
        return Layout()

    def stage(self, counts: Counts) -> Self:
        found = dataclasses.replace(self, name="")
        vars(found)["counts"] = counts and tuple(map(np.array, counts))
        return found

    def __call__(self, *data: Data) -> PyTree:
        inputs, route = [read("x", each, None) for each in data], self.for_inputs(len(data))
        found = run(Task(_value, paired=True, relative=False), inputs, statistic=route)
        return route.layout().unflatten(found)

    def __repr__(self) -> str:
        return self.name

    def as_route_of(self, function: Callable[..., Values]) -> "Routed":
        return Routed(function, self)


class Routed:
    """A public function that carries its route. A user's wrapper of it is a plain function."""

    def __init__(self, function: Callable[..., Values], route: Quick) -> None:
        self.function, self.route = function, route
        functools.update_wrapper(self, function)

    def __call__(self, *data: Data, **named: Data) -> Values:
        return self.function(*data, **named)

    def __reduce__(self) -> str:
        return self.function.__name__


def mean_terms(sample: Sample) -> Terms:
    return [sample.rows], lambda means: means


def _deviation(means: Array, z: Array, n: Array) -> Array:
    """From a draw's means of z and z², which carry the rounding error of the whole series."""
    variance = means[1] - means[0] ** 2
    return jnp.sqrt(jnp.where(variance > rounding_error(means[1] + (z**2).sum() / n), variance, 0))


def spread_terms(sample: Sample) -> Terms:
    z, unit = standardise(sample.series(sample.values[0]))
    return [z, z**2], lambda means: unit * _deviation(means, z, sample.length)[None]


def correlation_terms(sample: Sample) -> Terms:
    x, y = (standardise(sample.series(each))[0] for each in sample.values)

    def combine(means: Array) -> Array:
        scale = _deviation(means, x, sample.length) * _deviation(means[2:], y, sample.length)
        ratio = (means[4] - means[0] * means[2]) / jnp.where(scale > 0, scale, jnp.nan)
        return jnp.clip(ratio, -1, 1)[None]

    return [x, x**2, y, y**2, x * y], combine


@dataclasses.dataclass(frozen=True)
class UserTerms(Option):
    terms: Callable[..., PyTree]
    combine: Callable[..., PyTree]

    def check(self, arity: int) -> None:
        """Refuse terms, such as x - x.mean(), that change when other values do."""
        probe = np.exp(np.sin(np.arange(7.0 * arity))).reshape(arity, 7)
        with jax.ensure_compile_time_eval(), np.errstate(all="ignore"):
            whole, part = (
                jax.tree.leaves(self.terms(*map(jnp.asarray, x))) for x in (probe, probe[:, 2:5])
            )
        if not is_traced(whole) and not all(
            np.shape(a) == (7,) and np.allclose(np.asarray(a)[2:5], b, 1e-4, equal_nan=True)
            for a, b in zip(whole, part, strict=True)
        ):
            raise ValueError(
                "The terms of of_means must be made value by value; move means into combine, and "
                "pass lagged values as further inputs."
            )

    def stage(self, arity: int) -> tuple["UserTerms", Layout]:
        fix = f"{USE_JAX} Its terms must be made value by value."
        terms = staged(lambda *x: jax.tree.leaves(self.terms(*x)), [()] * arity, fix)
        shapes = [()] * terms.program.outputs.num_leaves
        combine, layout = staged_numbers(self.combine, shapes, USE_JAX)
        return UserTerms(terms, combine), layout

    def __call__(self, sample: Sample) -> Terms:
        terms = [each.astype(float) for each in jax.vmap(self.terms)(*sample.values)]
        return terms, lambda means: self.combine(*means)


@jax.custom_batching.custom_vmap
def _row_sums(table: Array, rows: Array) -> Array:
    """The sum of the table's rows at each column of `rows`. Its first row must be zero."""

    def add(total: Array, some: Array) -> tuple[Array, None]:
        return sum((take(table, each) for each in some), total), None

    # Without a loop of at least two turns, XLA would repeat the sums for each use of them.
    some = in_blocks(rows, min(_ROWS_A_TURN, -(-len(rows) // 2)))
    return by_platform(
        cpu=lambda: lax.scan(add, jnp.zeros_like(take(table, rows[0])), some)[0],
        accelerator=lambda: take(table, rows).sum(axis=0),
    )


@_row_sums.def_vmap
def _in_vector_lanes(
    size: int, mapped: list[bool], table: Array, rows: Array
) -> tuple[Array, bool]:
    if mapped[1]:
        return jax.vmap(_row_sums.fun, (0 if mapped[0] else None, 0))(table, rows), True
    # Series that share their rows become further columns, which are read as one vector.
    return jnp.moveaxis(_row_sums(jnp.moveaxis(table, 0, -1), rows), -1, 0), True


@dataclasses.dataclass(frozen=True, repr=False)
class Means(Quick):
    """A function of the means of terms. With a `lag`, of a series and its later self."""

    form: Callable[[Sample], Terms]
    lag: int = 0

    def layout(self) -> Layout:
        if isinstance(self.form, UserTerms):
            return self.form.stage(self.arity or 1)[1]
        return Layout()

    def is_order_free(self, samples: list[Sample]) -> Array:
        return jnp.array(not self.lag)

    def for_inputs(self, count: int) -> Self:
        if isinstance(self.form, UserTerms):
            self.form.stage(count)
            self.form.check(count)
        return super().for_inputs(count)

    def stage(self, counts: Counts) -> Self:
        found = super().stage(counts)
        if isinstance(self.form, UserTerms):
            vars(found)["form"] = self.form.stage(self.arity or 1)[0]
        return found

    def samples(self, series: tuple[Series, ...], seasons: dict[str, Array]) -> list[Sample]:
        if not self.lag:
            return super().samples(series, seasons)
        now = series[0]._replace(length=jnp.maximum(series[0].length - self.lag, 0))
        later = now._replace(values=jnp.roll(now.values, -self.lag))
        pairs = dataclasses.replace(self, lag=0)
        vars(pairs)["counts"] = self.counts and (jnp.maximum(self.counts[0] - self.lag, 0),)
        return pairs.samples((now, later), seasons)

    def _parts(self, sample: Sample) -> tuple[Array, Array, Callable[[Array], Array]]:
        """The terms, a column each and zero in the padding; their means; and the function."""
        terms, combine = self.form(sample)
        table = jnp.where(sample.observed, jnp.vstack(terms), 0)
        return table.T, table.sum(axis=1) / sample.length, combine

    def value(self, samples: list[Sample]) -> Array:
        _, means, combine = self._parts(samples[0])
        return combine(means)

    def influence(self, samples: list[Sample]) -> list[Influence]:
        terms, means, combine = self._parts(samples[0])
        found = (terms - means) @ jax.jacfwd(combine)(means).T
        return [Influence(samples[0]._replace(values=(jnp.where(jnp.isfinite(found), found, 0),)))]

    def attained(self, samples: list[Sample], scores: list[Array], is_needed: Array) -> Array:
        terms, _, combine = self._parts(samples[0])
        weights = jnp.where(samples[0].observed, tilted_weights(scores[0]), 0)
        return jax.vmap(combine)(weights @ terms / weights.sum(axis=1, keepdims=True))

    def draws(self, samples: list[Sample], scheme: Scheme, numbers: list[Array]) -> Array:
        (sample,), n = samples, samples[0].length
        if not isinstance(scheme, Blocks) or scheme.kind == "stationary" or sample.seasons:
            return super().draws(samples, scheme, numbers)
        terms, means, combine = self._parts(sample)
        length, size = scheme._length(n), len(terms)
        full, last = (sample.block_sums(terms - means, each) for each in (length, n % length))
        starts = scheme._starts(n, numbers[0].T)
        block = jnp.arange(len(starts))[:, None]
        rows = jnp.where(block > n // length, 0, 1 + starts + size * (block == n // length))
        table = jnp.concatenate([jnp.zeros_like(full[:1]), full, last])
        drawn = means + _row_sums(table, rows.astype(jnp.int32)) / n
        # A draw that misses every rare event has a mean of exactly zero.
        is_zero = jnp.abs(drawn) <= rounding_error(jnp.abs(terms).sum(axis=0) / n)
        return jax.vmap(combine)(jnp.where(is_zero, 0, drawn))


@dataclasses.dataclass(frozen=True, repr=False)
class Quantile(Quick):
    q: float

    def value(self, samples: list[Sample]) -> Array:
        (sample,) = samples
        return quantile(sort(sample.values[0], sample.observed), sample.length, self.q)[None]

    def influence(self, samples: list[Sample]) -> list[Influence]:
        (sample,), n = samples, samples[0].length
        ordered = sort(sample.values[0], sample.observed)
        # One over the density, from the quantiles that lie two standard errors away.
        step = 2 * jnp.sqrt(self.q * (1 - self.q) / n) + 1 / n
        levels = jnp.clip(self.q + step * jnp.array([-jnp.inf, -1, 0, 1, jnp.inf]), 0, 1)
        least, low, middle, high, most = quantile(ordered, n, levels)
        sparsity = jnp.maximum(
            (high - low) / (levels[3] - levels[1]), precision().eps * (most - least)
        )
        signs = jnp.sign(sample.values[0] - middle)
        is_tied = (sample.observed & (signs == 0)).sum() > 1
        return [Influence(sample._replace(values=(sparsity * signs[:, None] / 2,)), 1, is_tied)]

    def attained(self, samples: list[Sample], scores: list[Array], is_needed: Array) -> Array:
        return jnp.where(samples[0].observed, samples[0].values[0], jnp.nan)[:, None]

    def stretched(self, samples: list[Sample], estimate: Array, ends: Array, by: Array) -> Array:
        """In ranks, as in Woodruff's interval: in values it would magnify the spacings' noise."""
        (sample,), n = samples, samples[0].length
        ordered = sort(sample.values[0], sample.observed)
        below, through = (ordered < ends[:, None]).sum(1), (ordered <= ends[:, None]).sum(1)
        low, high = take(ordered, below - 1), take(ordered, below)
        between = below - 1 + (ends - low) / jnp.where(high > low, high - low, 1)
        levels = jnp.where(through > below, (below + through - 1) / 2, between) / (n - 1)
        # Of few distinct draws, the bias correction is noise too, so the ranks are centred again.
        reach = by * jnp.diff(levels) * jnp.array([-0.5, 0.5])
        moved = quantile(ordered, n, jnp.clip(self.q + reach, 0, 1))
        return jnp.where((ends == estimate).all(), estimate, moved)

    def draws(self, samples: list[Sample], scheme: Scheme, numbers: list[Array]) -> Array:
        if not isinstance(scheme, Blocks):
            return super().draws(samples, scheme, numbers)
        (sample,), size = samples, len(samples[0].time)
        keys, place = (
            jnp.where(sample.observed, sample.values[0], jnp.inf),
            self.q * (sample.length - 1),
        )
        ordered, order = lax.sort((keys, sample.time), num_keys=1)
        integers = jnp.int16 if size < 2**15 else jnp.int32
        places = jnp.stack([jnp.floor(place), jnp.ceil(place)]).astype(integers)[:, None]

        def count(uniforms: Array) -> Array:
            index = scheme._indices(sample, uniforms)
            return (
                jnp.zeros(size, integers)
                .at[index]
                .add(sample.observed.astype(integers), mode="clip")
            )

        def draw(uniforms: Array) -> Array:
            """The k-th value of a draw is the first at which its counts, in order, pass k."""
            counts = jax.vmap(count, out_axes=1)(uniforms)

            def add(state: tuple[Array, Array], time: Array) -> tuple[tuple[Array, Array], None]:
                total = state[0] + take(counts, time)
                return (total, state[1] + (total <= places)), None

            def stepwise() -> Array:
                zeros = jnp.zeros((2, len(uniforms)), integers)
                return lax.scan(add, (zeros[0], zeros), order)[0][1]

            def at_once() -> Array:
                totals = jnp.cumsum(take(counts, order), axis=0, dtype=integers)
                return (totals[:, None] <= places).sum(axis=0, dtype=integers)

            low, high = take(ordered, by_platform(cpu=stepwise, accelerator=at_once))
            return (low + (place - jnp.floor(place)) * (high - low))[:, None]

        return in_chunks(draw, numbers[0], _COUNTED_VALUES // size)
