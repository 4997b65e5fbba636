"""The measures, against literal formulas and against their spread over many studies."""

import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib import pyplot
from scipy import stats

import jaxcp
from tests.families.studies.common import run


def study_of(factor="height", **outputs):
    outputs = {name: np.array(values) for name, values in outputs.items()}
    shape = next(iter(outputs.values())).shape
    return jaxcp.Study([{factor: i} for i in range(shape[0])], outputs, np.ones(shape, bool))


def test_rejections_take_pvalues_alone_and_count_nan():
    found = study_of(p=[[0.01, 0.05, 0.5, np.nan]], hit=[[True] * 4], z=[[0.1, 2, 0, 0]])
    table = found.rejections([0.02, 0.05])
    assert table[["output", "alpha", "undefined"]].values.tolist() == [
        ["p", 0.02, 1],
        ["p", 0.05, 1],
    ]
    np.testing.assert_allclose(table.rate, [1 / 3, 2 / 3])
    np.testing.assert_allclose(table.standard_error, (2 / 27) ** 0.5)
    assert "p (1 NaN), hit, z" in repr(found)
    with pytest.raises(ValueError, match="p-values"):
        study_of(z=[[2.0]]).rejections()
    for null in ({"height": 7}, {"width": 0}):
        with pytest.raises(ValueError, match="null="):
            found.rejections(null=null)


def test_the_summary_and_its_errors(rng):
    x = 0.5 + rng.standard_normal((600, 200))
    table = study_of(x=np.c_[x, np.full(600, np.nan)]).summary()
    expected = [x.mean(1), stats.sem(x, 1), x.std(1, ddof=1), np.sqrt((x**2).mean(1)), [1] * 600]
    np.testing.assert_allclose(table.iloc[:, 2:7].T, expected)
    for measure, error in {
        "mean": "standard_error",
        "std": "std_error",
        "rms": "rms_error",
    }.items():
        assert table[error].mean() == pytest.approx(table[measure].std(), rel=0.1)


def test_a_summary_of_almost_nothing():
    table = study_of(x=[[np.nan, np.nan], [1, np.nan], [0, 0]]).summary()
    np.testing.assert_array_equal(table["mean"], [np.nan, 1, 0])
    np.testing.assert_array_equal(table.rms_error, [np.nan, np.nan, 0])


@pytest.mark.parametrize(("paired", "draws"), [(True, None), (False, None), (True, 30)])
def test_adjusted_power_has_the_error_that_it_claims(rng, paired, draws):
    z = rng.standard_normal((2, 500, 1000))
    p = stats.norm.sf(1.5 * np.stack([z[0], 1.6 + z[0 if paired else 1]], 1)).reshape(1000, 1000)
    p = np.ceil(p * draws) / draws if draws else p
    cells = [{"seed": seed, "height": h} for seed in range(500) for h in (0, 1)]
    table = jaxcp.Study(cells, {"p": p}, p >= 0).rejections(null={"height": 0}).query("height == 1")
    assert draws or table.rate.mean() == pytest.approx(stats.norm.sf(1.645 - 1.6), abs=0.005)
    assert table.standard_error.mean() == pytest.approx(table.rate.std(), rel=0.12)


@given(st.lists(st.sampled_from([0, 0.01, 0.3, 1]), min_size=20), st.floats(0.05, 0.9))
def test_the_adjusted_size_is_exact_whatever_the_ties(pvalues, alpha):
    row = study_of(p=[[*pvalues, np.nan]]).rejections(alpha, null={"height": 0}).iloc[0]
    np.testing.assert_allclose([row.rate, row.standard_error], [alpha, 0], atol=1e-12)


def test_too_few_replicates_give_no_critical_value():
    assert study_of(p=[[0.1] * 19]).rejections(null={"height": 0}).rate.isna().all()


def test_a_factor_named_like_a_column_keeps_its_values():
    found = study_of("alpha", alpha=[[0.5], [0.01]])
    assert found.rejections()[["alpha_", "alpha"]].values.tolist() == [[0, 0.05], [1, 0.05]]
    assert found.to_xarray().alpha.dims == ("alpha_", "replicate")
    assert jaxcp.plot.study(found, x="alpha").lines[0].get_ydata().tolist() == [0, 1]
    pyplot.close("all")


def test_a_cube_has_nan_for_absent_cells():
    found = run(grid=[{"n": 3, "height": 0.5}, {"n": 5, "height": 0}])
    cube = found.to_xarray().pvalue
    np.testing.assert_array_equal(cube.sel(n=3, height=0.5), found.outputs["pvalue"][0])
    assert cube.sel(n=3, height=0).isnull().all()


def test_the_picture_draws_the_table():
    found = run(grid={"n": [3, 5], "height": [0.5, 0]})
    rates = found.rejections().rate.tolist()
    axes = jaxcp.plot.study(found, x="height", col="n")
    assert [ax.get_title() for ax in axes] == ["n = 3", "n = 5"]
    assert axes[1].lines[0].get_xydata().tolist() == [[0, rates[3]], [0.5, rates[2]]]
    legend = jaxcp.plot.study(found, x="height", null={"height": 0}).get_legend()
    assert [text.get_text() for text in legend.get_texts()] == ["pvalue, n = 3", "pvalue, n = 5"]
    with pytest.raises(ValueError, match="x='size'"):
        jaxcp.plot.study(found, x="size")
    pyplot.close("all")


def test_only_the_tables_need_pandas(monkeypatch, tmp_path):
    monkeypatch.setitem(sys.modules, "pandas", None)
    run(path=tmp_path)
    with pytest.raises(ImportError, match=r"jaxcp\[labelled\]"):
        jaxcp.load_study(tmp_path).summary()
