"""What the GPU benchmark rests on. Its compiling needs the CUDA plugin, and is not run here."""

import inspect
import re

import numpy as np

import jaxcp
from benchmarks.gpu import cases
from benchmarks.gpu.compare import share_that_differs
from benchmarks.gpu.counting import Counts, count

PROGRAM = """
%fused (a: f32[10]) -> f32[10] {
  %a = f32[10]{0} parameter(0)
  ROOT %negated = f32[10]{0} negate(%a)
}

%body (b: f32[10]) -> f32[10] {
  %b = f32[10]{0} parameter(0)
  ROOT %step = f32[10]{0} fusion(%b), kind=kLoop, calls=%fused
}

%test (c: f32[10]) -> pred[] {
  %c = f32[10]{0} parameter(0)
  ROOT %goes_on = pred[] fusion(%c), kind=kInput, calls=%fused
}

%nothing (d: f32[10]) -> f32[10] {
  ROOT %d = f32[10]{0} parameter(0)
}

ENTRY %main (x: f32[10], i: s32[]) -> f32[10] {
  %x = f32[10]{0} parameter(0)
  %i = s32[] parameter(1)
  %sorted = (f32[10]{0}, /*index=1*/s64[2,5]{1,0}) sort(%x, %i), dimensions={0}
  %fixed = f32[10]{0} while(%x), condition=%test, body=%body, backend_config={"known_trip_count":{"n":"3"}}
  %open = f32[10]{0} while(%fixed), condition=%test, body=%body
  ROOT %chosen = f32[10]{0} conditional(%i, %open, %open), branch_computations={%nothing, %body}
}
"""  # noqa: E501


def test_counts_of_a_small_program():
    # The sort, 3 fixed turns, 8 assumed turns with their tests, and the longer branch.
    assert count(PROGRAM) == Counts(1 + 3 + 16 + 1, 8 + 1, 164 + 3 * 80 + 8 * (80 + 41) + 80)


def test_every_public_function_has_a_case():
    public = {name for name in jaxcp.__all__ if inspect.isfunction(getattr(jaxcp, name))}
    called = re.findall(r"(?:jaxcp|models)\.(\w+)", inspect.getsource(cases))
    assert (public | set(jaxcp.models.__all__)) - set(called) == set(cases.ON_THE_HOST)


def test_a_wrong_number_is_noticed():
    expected = np.array([1.0, np.nan, np.inf, 0.0]), np.arange(4)
    assert share_that_differs((expected[0] + 1e-9, expected[1]), expected, 1e-6) == 0
    wrong = np.array([1.001, 1.0, np.inf, 0.0]), np.array([0, 1, 2, 4])
    assert share_that_differs(wrong, expected, 1e-6) == 3 / 8
