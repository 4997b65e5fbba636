"""A short series' program as one kernel."""

import collections

import jax
import numpy as np
import pytest

import jaxcp
from jaxcp._base.jaxprs import equations
from jaxcp._base.scans import scattered
from jaxcp._engine import host, joining, padding, programs
from jaxcp._families.shift import api
from tests.cases import assert_same, data

needs_the_mark = pytest.mark.skipif(not joining.can_join(200), reason="this JAX joins nothing")


@pytest.fixture
def joined(monkeypatch):
    """Says which programs were joined. Each is compiled anew, as for a large job."""
    monkeypatch.setenv("JAXCP_CACHE_DIR", "")
    monkeypatch.setattr(padding, "_SMALL_JOB", 0)
    monkeypatch.setattr(programs, "_kept", collections.OrderedDict())
    return lambda: ['inlineable="false"' in p.executable.as_text() for p in programs._kept.values()]


@needs_the_mark
@pytest.mark.parametrize("options", [{}, {"variance": jaxcp.Subsampling(), "min_size": 1}])
def test_one_kernel_gives_the_answer_of_many(joined, monkeypatch, options):
    x = data((40,), 200)[0]
    x[20:] = np.round(x[20:])
    from_one = jaxcp.hodges_lehmann_test(x, **options)
    monkeypatch.setattr(host, "can_join", lambda size: False)
    assert_same(from_one, jaxcp.hodges_lehmann_test(x, **options), 1e-12)
    assert joined() == [True, False]


@needs_the_mark
def test_a_refusal_is_reported_once_and_changes_no_answer(joined, monkeypatch):
    # A series this long is sorted.
    x = data(n=400)[0]
    expected = jaxcp.cusum_test(x)
    monkeypatch.setattr(joining, "COMPARE_ALL_UP_TO", 1000)
    monkeypatch.setattr(joining, "_refusals", [])
    with pytest.warns(UserWarning, match="refused"):
        assert_same(jaxcp.cusum_test(x), expected, 0)
    assert_same(jaxcp.cusum_test(x), expected, 0)
    assert joined() == [False]


@pytest.mark.parametrize(
    "options",
    [
        {"variance": "conservative", "alternative": "less"},
        {"variance": jaxcp.Subsampling(4, overlap=True)},
        {"variance": jaxcp.Kernel()},
        {"nan_policy": "omit"},
        {"trend": True},
    ],
)
def test_just_those_are_joined_whose_steps_on_a_cpu_allow_it(monkeypatch, options):
    tasks, run_test = [], api.run_test
    monkeypatch.setattr(api, "run_test", lambda *a, **k: tasks.append(a[0]) or run_test(*a, **k))
    program = jax.make_jaxpr(lambda x: jaxcp.wilcoxon_test(x, **options))(data(())[0])
    steps = [equation.primitive.name for equation in equations(program.jaxpr, "cpu")]
    assert tasks[0].joinable != any(name.startswith(("sort", "scatter", "fft")) for name in steps)


def test_scattered_values_add_up(rng):
    values, places = rng.integers(0, 50, (2, 50))
    np.testing.assert_array_equal(scattered(values, places), np.bincount(places, values, 50))
