"""Exact comparisons, under a division that errs as a GPU's does in float32."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.extend import core
from jax.interpreters import mlir

import jaxcp
from jaxcp._base.division import quotient
from tests.cases import difference, is_at_most

pytestmark = pytest.mark.gpu


def _inexact_division(ulps):
    def divide(a, b):
        q = a / b
        for _ in range(abs(ulps)):
            q = jnp.where(jnp.isfinite(q) & (q != 0), jnp.nextafter(q, ulps * np.inf), q)
        return q

    primitive = core.Primitive(f"divide_{ulps}_ulp_off")
    primitive.def_abstract_eval(lambda a, b: a if a.ndim else b)
    mlir.register_lowering(primitive, mlir.lower_fun(divide, multiple_results=False))
    return primitive


DIVISIONS = {ulps: _inexact_division(ulps) for ulps in (-2, 2)}


def _replaced(value, division):
    if isinstance(value, tuple) and value and isinstance(value[0], core.ClosedJaxpr):
        return tuple(_replaced(each, division) for each in value)
    if not isinstance(value, core.ClosedJaxpr | core.Jaxpr):
        return value
    if not isinstance(value, core.Jaxpr):
        return value.replace(jaxpr=_replaced(value.jaxpr, division))
    return value.replace(
        eqns=[
            step.replace(primitive=division)
            if step.primitive.name == "div" and step.outvars[0].aval.dtype == np.float32
            else step.replace(params={k: _replaced(v, division) for k, v in step.params.items()})
            for step in value.eqns
        ]
    )


@pytest.fixture(params=DIVISIONS)
def inexactly(request):
    def run(function, *arguments):
        program = _replaced(jax.make_jaxpr(function)(*arguments), DIVISIONS[request.param])
        return jax.jit(core.jaxpr_as_fun(program))(*jax.tree.leaves(arguments))[0]

    return run


def test_a_ratio_of_counts_is_the_nearest_float(inexactly, rng):
    a, b = np.float32(rng.integers(1, 10 ** rng.integers(1, 7, (2, 100_000))))
    assert np.mean(inexactly(jnp.divide, a, b) != a / b) > 0.5
    np.testing.assert_array_equal(inexactly(quotient, a, b), a / b)


def test_a_constant_divisor_zero_and_infinity():
    counts = np.arange(1000, dtype="f4")
    np.testing.assert_array_equal(jax.jit(lambda a: quotient(a, 49))(counts), counts / 49)
    found = quotient(np.array([1, 0, np.inf, 1]), np.array([0, 0, 3, np.inf]))
    np.testing.assert_array_equal(found, [np.inf, np.nan, np.inf, 0])


@pytest.mark.parametrize("stop_after", [None, 10])
def test_a_pvalue_meets_its_level_exactly(inexactly, rng, stop_after):
    result = jaxcp.cusum_test(rng.normal(size=(999, 60)))
    # The last i draws of row i lie above its statistic.
    above = np.arange(999)
    draws = np.where(above[::-1] < above[:, None], np.inf, 0)
    found = inexactly(lambda r, draws: r._with_draws(draws, stop_after).pvalue, result, draws)
    expected = (above + 1) / 1000
    if stop_after:
        expected = np.where(above < stop_after, expected, stop_after / (1009 - above))
    np.testing.assert_array_equal(found, np.float32(expected))


@pytest.mark.parametrize(
    "process",
    [
        lambda x: jaxcp.u_quantile_process(x, difference, 0.3),
        lambda x: jaxcp.u_root_process(x, is_at_most, 0.3),
    ],
)
def test_a_quantile_is_not_its_neighbour(inexactly, rng, process):
    x = np.float32(rng.integers(-(10**5), 10**5, 40))
    expected = [np.sort((x[k:, None] - x[:k]).ravel()) for k in range(1, 40)]
    expected = [each[-(-3 * len(each) // 10) - 1] for each in expected]
    np.testing.assert_array_equal(inexactly(process, x), expected)


def test_a_rate_of_rejection_meets_its_level_exactly(inexactly):
    pvalues = np.float32(np.arange(1000) >= 50)
    assert inexactly(lambda p: jaxcp.rejection_rate(p).rate, pvalues) == np.float32(0.05)
