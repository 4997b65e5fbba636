"""The measures, against literal formulas and against their spread over many studies."""

import io
import sys

import jax
import numpy as np
import pytest
from hypothesis import assume, given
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
    found = study_of(p=[[0.01, 0.05, 0.5, np.nan]], z=[[0.1, 3, 0, 0]])
    table = found.rejections([0.02, 0.05])
    assert table[["output", "alpha", "undefined"]].values.tolist() == [
        ["p", 0.02, 1],
        ["p", 0.05, 1],
    ]
    np.testing.assert_allclose(table.rate, [1 / 3, 2 / 3])
    np.testing.assert_allclose(table.standard_error, (2 / 27) ** 0.5)
    assert "p (1 NaN), z" in repr(found)
    with pytest.raises(ValueError, match="p-values"):
        study_of(z=[[3.0]]).rejections()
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
    assume(set(pvalues) != {0, 1})  # That is a decision.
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


def test_a_decision_has_its_mean_and_a_near_miss_is_named():
    found = study_of(
        hit=[[True] * 4, [True, False] * 2],
        number=[[0.0, 0, 0, 0], [1, 1, 1, np.nan]],
        doubled=[[0.1, 1.2, 0.3, 0.4]] * 2,
    )
    with pytest.warns(UserWarning, match="doubled"):
        assert found.rejections(null={"height": 0}).rate.tolist() == [1, 0, 0.5, 1]
    with pytest.warns(UserWarning, match="doubled"):
        assert found.sel(height=0).rejections().rate.tolist() == [1, 0]


def test_a_raw_statistic_gets_critical_values_and_paired_comparisons(rng):
    z, blur = rng.normal(size=(2, 300, 1, 2000))
    z = z + np.array([[0], [2.0]])
    studies = [study_of(z=a, blurred=a + 0.4 * b) for a, b in zip(z, blur, strict=True)]
    null = {"height": 0}
    tables = [each.critical_values(null=null, statistics=["z"]).iloc[0] for each in studies]
    assert tables[0].value == np.sort(z[0, 0])[-100]
    values, errors = np.array([(row.value, row.standard_error) for row in tables]).T
    assert errors.mean() == pytest.approx(values.std(), rel=0.15)
    power = studies[0].rejections(null=null, statistics=["z"]).rate[1]
    assert power == np.mean(z[0, 1] >= values[0])
    tables = [each.compare("z", "blurred", null=null).iloc[1] for each in studies]
    gaps, errors = np.array([(row.difference, row.standard_error) for row in tables]).T
    truth = np.diff(stats.norm.cdf(np.array([2 / 1.16**0.5, 2]) - 1.645))[0]
    assert gaps.mean() == pytest.approx(truth, abs=0.003)
    assert errors.mean() == pytest.approx(gaps.std(), rel=0.2)
    with pytest.raises(ValueError, match="pass null"):
        studies[0].rejections(statistics=["z"])


def test_a_selection_takes_typed_floats_and_lists_the_levels():
    cells = [{"at": at, "n": n} for at in np.linspace(0, 0.4, 5).tolist() for n in ("auto", 5)]
    found = jaxcp.Study(cells, {"p": np.arange(10.0)[:, None]}, np.ones((10, 1), bool))
    assert found.sel(at=[0.3, 0], n="auto").outputs["p"].ravel().tolist() == [0, 6]
    with pytest.raises(ValueError, match=r"n=6 is in no cell.*\['auto', 5\]"):
        found.sel(n=6)


def test_an_arrays_entries_are_outputs_and_a_void_cell_is_named(tmp_path):
    def experiment(key, n, height):
        return {"error": jax.numpy.sqrt(height) * jax.random.normal(key, (2, 2))}

    with pytest.warns(UserWarning, match="NaN throughout 1 of the 2 cells.*-1"):
        found = run(function=experiment, grid={"n": 3, "height": [1.0, -1.0]}, path=tmp_path)
    opened = jaxcp.load_study(tmp_path)
    assert list(opened.outputs) == [f"error[{i}, {j}]" for i in (0, 1) for j in (0, 1)]
    np.testing.assert_array_equal(opened.outputs["error[1, 0]"], found.outputs["error[1, 0]"])


def test_a_figure_has_one_legend_one_colour_a_method_and_levels_as_text(rng):
    levels = ["auto", np.inf, "$5 to $10"]
    cells = [{"a": a, "n": n, "m": m} for a in levels for n in (1, 2) for m in (1, 2)]
    outputs = {name: rng.random((12, 9)) for name in ("_ours", "theirs $_$")}
    axes = jaxcp.plot.study(
        jaxcp.Study(cells, outputs, np.ones((12, 9), bool)), x="a", row="n", col="m"
    )
    axes[0, 0].figure.savefig(io.BytesIO())
    (legend,) = axes[0, 0].figure.legends
    assert [text.get_text() for text in legend.get_texts()] == list(outputs)
    assert (
        len({(line.get_label(), line.get_color()) for ax in axes.flat for line in ax.lines[:2]})
        == 2
    )
    assert [each.get_text() for each in axes[1, 1].get_xticklabels()] == list(map(str, levels))
    pyplot.close("all")
