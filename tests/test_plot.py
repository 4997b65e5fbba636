import matplotlib.dates
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib import pyplot

import jaxcp
from tests.cases import data

DATES = pd.date_range("2001-01-01", periods=60, freq="MS")
NAME = r"_cost in $ and \frac{$"


@pytest.fixture(autouse=True)
def draw_and_close():
    yield
    for number in pyplot.get_fignums():
        pyplot.figure(number).canvas.draw()
    pyplot.close("all")


@pytest.mark.parametrize(
    "index", [DATES, DATES.tz_localize("Asia/Tokyo"), DATES.to_period(), DATES.strftime("%Y-%m")]
)
def test_shift(index):
    x = pd.Series(data(())[0], index, name=NAME)
    x.iloc[[0, 9]] = np.nan
    result = jaxcp.hodges_lehmann_test(x, nan_policy="omit")
    top, bottom = jaxcp.plot.shift(x, result)
    assert top.get_ylabel() == NAME
    change = top.lines[-1].get_xydata()[0, 0]
    assert change == pytest.approx(matplotlib.dates.date2num(DATES[result.location]), abs=0.5)
    process, critical = bottom.lines
    np.testing.assert_allclose(process.get_ydata(), abs(jaxcp.hodges_lehmann_process(x.dropna())))
    assert critical.get_ydata()[0] == result.critical_value()


@pytest.mark.parametrize("wrap", [pd.Series.to_frame, lambda series: [series]])
@pytest.mark.exhaustive
def test_a_batch_of_one_is_printed_and_drawn_as_that_series(wrap):
    y, x = (pd.Series(each, DATES, name=NAME) for each in data(()))
    for function in (jaxcp.hodges_lehmann_test, jaxcp.segment, jaxcp.location_interval):
        assert str(function(wrap(y))) == str(function(y))
    for draw in (jaxcp.plot.shift, jaxcp.plot.segments, lambda y: jaxcp.plot.regression(y, x)):
        batch, alone = (np.ravel(draw(each))[0] for each in (wrap(y), y))
        assert batch.get_title() == alone.get_title()
        np.testing.assert_array_equal(batch.lines[0].get_xydata(), alone.lines[0].get_xydata())


def test_given_axes_are_used_and_returned():
    x, ax = np.repeat([0, 9, 3], 20) + data(())[1], pyplot.subplots()[1]
    assert jaxcp.plot.segments(x, ax=ax) is ax
    assert [line.get_xdata()[0] for line in ax.lines[-2:]] == [20, 40]
    assert jaxcp.plot.shift(x, jaxcp.cusum_test(x), level=None, ax=ax) is ax
    assert len(pyplot.get_fignums()) == 1


def test_regression():
    y, x = (pd.Series(each, DATES, name=NAME) for each in data(()))
    result = jaxcp.regression_change_test(y, x)
    left, right = jaxcp.plot.regression(y, x, result)
    assert [len(line.get_xdata()) for line in left.lines] == [result.location, 60 - result.location]
    np.testing.assert_allclose(right.lines[0].get_ydata(), jaxcp.regression_process(y, x))


def test_studies(rng):
    x, y = data(())
    top, _ = jaxcp.plot.autocovariances(pd.Series(x, name=NAME), y, 8)
    np.testing.assert_allclose(
        top.lines[0].get_ydata(), jaxcp.mann_whitney_autocovariances(x, y, 8).x
    )
    ax = jaxcp.plot.power([0, 1], {NAME: [[0.5, 0.01], [0.01, np.nan]]})
    assert list(ax.lines[0].get_ydata()) == [0.5, 1]
    assert ax.get_legend().get_texts()[0].get_text() == f"{NAME} (1 undefined)"


def test_wrong_calls():
    with pytest.raises(ValueError, match="one series"):
        jaxcp.plot.shift(data()[0])
    with pytest.raises(TypeError, match="Segmentation"):
        jaxcp.plot.segments(data(())[0], jaxcp.cusum_test(data(())[0]))


@pytest.mark.exhaustive
def test_lines_are_drawn():
    x = pd.Series(data(())[0] + np.arange(60), DATES, name=NAME)
    result = jaxcp.trend_test(x)
    np.testing.assert_allclose(
        jaxcp.plot.trend(x).lines[1].get_ydata(), result.intercept + result.slope * np.arange(60)
    )
    result = jaxcp.hodges_lehmann_test(x, trend=True, alternative="greater")
    top, bottom = jaxcp.plot.shift(x, result, level=None)
    np.testing.assert_allclose(np.diff(top.lines[1].get_ydata()), result.slope)
    assert bottom.lines[0].get_ydata()[4:-4].max() == pytest.approx(
        (result.statistic - result.correction) * result.scale
    )
    np.testing.assert_allclose(np.diff(jaxcp.plot.segments(x).lines[1].get_ydata()), 1, atol=0.1)


@pytest.mark.exhaustive
def test_the_other_pictures_show_names_as_typed():
    x, y = (pd.Series(each, DATES, name=NAME) for each in data(()))
    plot = jaxcp.plot
    for ax in (plot.scale(x), plot.distribution(x)[0], plot.correlation(x, y)[0]):
        assert ax.get_ylabel() == NAME
    assert (
        plot.multivariate(pd.DataFrame({NAME: x, "y": y}))
        .get_yticklabels()[0]
        .get_text()
        .startswith(NAME)
    )
    x.iloc[45:] += 20
    watch = jaxcp.monitor(x[:35]).update(x[35:])
    top, bottom = plot.monitor(x, watch)
    assert (top.get_ylabel(), bottom.lines[0].get_ydata()[-1]) == (NAME, watch.statistic)


@pytest.mark.parametrize("trend", [False, True])
def test_the_drawn_process_is_that_of_the_results_own_test(trend):
    x = data(())[0]
    result = jaxcp.cusum_test(x, trend=trend)
    process = jaxcp.plot.shift(x, result, level=None)[1].lines[0].get_ydata()
    assert process[result.peak - 1] == pytest.approx(result.statistic * result.scale)


def test_other_calendars_are_drawn_in_decimal_years():
    x = data(())[0]
    model = xr.date_range("2001", periods=60, freq="MS", calendar="360_day", use_cftime=True)
    for series in (xr.DataArray(x, {"time": model}), pd.Series(x, [DATES.year, DATES.month])):
        series = series if hasattr(series, "dims") else series.rename_axis(["year", "month"])
        drawn = jaxcp.plot.trend(series, level=None).lines[0].get_xdata()
        np.testing.assert_allclose(drawn, 2001 + np.arange(60) / 12, atol=0.01)
    drawn = jaxcp.plot.trend(pd.Series(x, DATES.date)).lines[0].get_xdata()
    np.testing.assert_array_equal(drawn, DATES)
