"""Series of one length run as a block, with the answers that they give alone."""

import collections

import jax
import numpy as np
import pytest
from scipy import signal

import jaxcp
from jaxcp._base import joining
from jaxcp._base.platforms import only_forms_of
from jaxcp._base.scans import filtered, running_sum, scattered
from jaxcp._engine import host, padding, programs
from jaxcp._families.shift import search
from tests.cases import assert_same, data, row

needs_the_mark = pytest.mark.skipif(not joining.can_join(), reason="this JAX joins nothing")


@pytest.fixture
def joined(monkeypatch):
    """Says which programs were joined. Each is compiled anew, as for a large job."""
    monkeypatch.setenv("JAXCP_CACHE_DIR", "")
    monkeypatch.setattr(padding, "_SMALL_JOB", 0)
    monkeypatch.setattr(programs, "_kept", collections.OrderedDict())
    return lambda: ['inlineable="false"' in p.executable.as_text() for p in programs._kept.values()]


def test_a_block_with_ties_gaps_and_constants_gives_the_answers_of_its_rows():
    x = data((130,))[0]
    x[3], x[4, 9], x[5], x[6] = np.round(x[3]), np.nan, 7.0, 1 + 1e-9 * x[6]
    with pytest.warns(jaxcp.UntestedWarning):
        block, alone = jaxcp.hodges_lehmann_test(x), jaxcp.hodges_lehmann_test(x[:8])
    assert_same(row(block, slice(8)), alone)


@pytest.mark.exhaustive
@pytest.mark.parametrize("repeats", [1, 2])
def test_a_block_at_uneven_times_mends_ties_as_its_rows_do(rng, repeats):
    times = np.repeat(np.cumsum(rng.integers(1, 4, 60 // repeats)), repeats)
    x = np.round(rng.normal(size=(130, 60))) / 10 + 0.1 * times
    block, alone = (jaxcp.trend_test(each, times=times) for each in (x, x[:8]))
    assert_same(row(block, slice(8)), alone)


@needs_the_mark
@pytest.mark.exhaustive
def test_one_kernel_gives_the_answer_of_many(joined, monkeypatch):
    x = data((40,), 200)[0]
    x[20:] = np.round(x[20:])
    from_one = jaxcp.hodges_lehmann_test(x)
    monkeypatch.setattr(host, "can_join", lambda: False)
    assert_same(from_one, jaxcp.hodges_lehmann_test(x), 1e-12)
    assert joined() == [True, False]


@needs_the_mark
@pytest.mark.exhaustive
def test_a_refusal_is_reported_once_and_changes_no_answer(joined, monkeypatch):
    def with_a_transform(ranks, options, plain=search._branch_and_bound):
        peak, height = plain(ranks, options)
        return peak, height + 0 * jax.numpy.fft.rfft(ranks.scores)[1].real

    x = data((40,), 200)[0]
    expected = jaxcp.hodges_lehmann_test(x)
    programs._kept.clear()
    jax.clear_caches()
    monkeypatch.setattr(search, "_branch_and_bound", with_a_transform)
    monkeypatch.setattr(joining, "_refusals", [])
    with pytest.warns(UserWarning, match="refused"):
        assert_same(jaxcp.hodges_lehmann_test(x), expected, 0)
    assert_same(jaxcp.hodges_lehmann_test(x), expected, 0)
    assert joined() == [False]


@pytest.mark.parametrize("forms", ["cpu", "block"])
def test_scattered_values_add_up(rng, forms):
    values, places = rng.integers(0, 50, (2, 50))
    with only_forms_of(forms):
        np.testing.assert_array_equal(scattered(values, places), np.bincount(places, values, 50))


@pytest.mark.parametrize("n", [1, 7, 200, 211, 4096])
def test_running_sums_in_tiles_are_exact_for_ranks(rng, n):
    counts = np.int32(np.sort(rng.integers(-n, n, n)))
    with only_forms_of("block"):
        np.testing.assert_array_equal(running_sum(counts), counts.cumsum())


@pytest.mark.parametrize("n", [1, 16, 17, 401, 5000])
def test_the_filter_in_tiles(rng, n):
    x = np.float32(rng.normal(size=n))
    for phi in (0.0, -0.9, 0.999):
        expected = signal.lfilter([1], [1, -phi], x)
        np.testing.assert_allclose(jax.jit(filtered)(x, phi), expected, atol=2e-3, rtol=1e-4)


def test_an_experiment_with_a_callback_runs_once_for_each_replicate():
    calls = []

    def experiment(key):
        value = jax.random.normal(key)
        return jax.pure_callback(lambda x: calls.append(1) or np.sign(x), value, value)

    found = jaxcp.simulate(experiment, jax.random.key(0), 5)
    expected = np.sign(jaxcp.simulate(jax.random.normal, jax.random.key(0), 5))
    assert (found.tolist(), len(calls)) == (expected.tolist(), 5)
