"""A short series' program as one kernel."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxcp
from jaxcp._base.scans import scattered
from jaxcp._engine import host, joining
from tests.cases import assert_same, data

needs_the_mark = pytest.mark.skipif(not joining.can_join(), reason="this JAX joins nothing")


@pytest.fixture
def programs(monkeypatch):
    """The text of each program, compiled anew."""
    texts, compile_anew = [], host._compile.__wrapped__

    def spy(*arguments):
        program, layout = compile_anew(*arguments)
        texts.append(program.as_text())
        return program, layout

    monkeypatch.setattr(host, "_compile", spy)
    return texts


def is_joined(text):
    return 'inlineable="false"' in text


@needs_the_mark
@pytest.mark.parametrize("options", [{}, {"variance": jaxcp.Subsampling(), "min_size": 1}])
def test_one_kernel_gives_the_answer_of_many(programs, monkeypatch, options):
    x = data((40,), 200)[0]
    x[20:] = np.round(x[20:])
    joined = jaxcp.hodges_lehmann_test(x, **options)
    monkeypatch.setattr(host, "can_join", lambda: False)
    assert_same(joined, jaxcp.hodges_lehmann_test(x, **options), 1e-12)
    assert list(map(is_joined, programs)) == [True, False]


@needs_the_mark
def test_a_program_that_xla_refuses_to_join_still_runs(programs, monkeypatch):
    # A series this long is sorted.
    x = data(n=400)[0]
    expected = jaxcp.cusum_test(x)
    monkeypatch.setattr(joining, "_SEPARATE", ())
    assert_same(jaxcp.cusum_test(x), expected, 0)
    assert list(map(is_joined, programs)) == [False, False]


def test_only_the_cpus_steps_decide():
    def text(function):
        marked = jax.jit(lambda x: joining.in_one_kernel(function, x))
        return marked.lower(jnp.arange(5)).as_text()

    assert "small_call" in text(lambda x: scattered(x, x))
    assert "small_call" not in text(lambda x: jax.lax.cond(x[0] > 0, jnp.sort, jnp.flip, x))


def test_scattered_values_add_up(rng):
    values, places = rng.integers(0, 50, (2, 50))
    np.testing.assert_array_equal(scattered(values, places), np.bincount(places, values, 50))
