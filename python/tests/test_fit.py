import datetime
import json
import subprocess

import numpy as np
import pandas as pd
import polars as pl
import pytest
import qnsolve
from numpy.testing import assert_allclose
from scipy.optimize import curve_fit

T = np.linspace(0, 10, 40)
Y = 5 * np.exp(-T / 2) + 1 + np.random.default_rng(0).normal(0, 0.05, T.size)
DECAY = "y ~ a*exp(-t/tau) + c"
DAYS = np.array([3, 0, 10, 21, 5, 8])
SITES = ["north", "south"] * 3
DATES = [datetime.date(2024, 2, 25) + datetime.timedelta(int(day)) for day in DAYS]
LEVELS = np.array([1.0, 4.0] * 3) + 0.5 * DAYS


def decay(t, a, tau, c):
    return a * np.exp(-t / tau) + c


@pytest.mark.parametrize("kind", [dict, pd.DataFrame, pl.DataFrame])
def test_a_fit_agrees_with_curve_fit(kind):
    result = qnsolve.fit(DECAY, kind({"t": T, "y": Y, "unused": [[1, 2]] * 39 + [[3]]}))
    best, covariance = curve_fit(decay, T, Y, [4, 1, 0], xtol=1e-14, ftol=1e-14)
    assert result.status == "converged"
    assert type(result.variables["tau"]) is float
    assert_allclose(list(result.variables.values()), best, rtol=1e-7)
    assert_allclose(result.covariance, covariance, rtol=1e-4)
    assert_allclose(result.standard_errors["tau"], covariance[1, 1] ** 0.5, rtol=1e-4)
    assert_allclose(result.residuals, Y - decay(T, *best), atol=1e-7)
    assert_allclose(result.predict(kind({"t": [20, 0]})), decay(np.array([20, 0]), *best), rtol=1e-7)


def test_a_result_is_the_command_lines(tmp_path):
    path = tmp_path / "decay.csv"
    pd.DataFrame({"t": T, "y": Y}).to_csv(path, index=False)
    result = qnsolve.fit(DECAY, path)

    def printed(*flags):
        return subprocess.run(["qnsolve", "fit", path, DECAY, *flags], capture_output=True, text=True).stdout

    assert result.to_dict() | {"seconds": 0} == json.loads(printed("--json")) | {"seconds": 0}
    assert printed().rsplit("\n\n", 1)[0] in str(result)
    assert "&lt;svg" in result._repr_html_() and "<table" in result.to_html()
    assert_allclose(result.predict(path), result.fitted)


@pytest.mark.parametrize(
    "frame",
    [
        {"site": SITES, "date": DATES, "y": LEVELS},
        {"site": np.array(SITES), "date": np.array(DATES, "M8[ns]"), "y": LEVELS},
        {"site": SITES, "date": [int(f"{date:%Y%m%d}") for date in DATES], "y": LEVELS.astype(str)},
        pd.DataFrame({"site": pd.Categorical(SITES, ["west", "south", "north"]), "date": DATES, "y": LEVELS}),
        pd.DataFrame({"site": SITES, "y": LEVELS}, pd.DatetimeIndex(DATES, name="date")),
        pl.DataFrame({"site": pl.Series(SITES, dtype=pl.Categorical), "date": DATES, "y": LEVELS}),
    ],
)
def test_levels_and_dates_are_read_and_kept_for_predictions(frame):
    result = qnsolve.fit("y ~ a[site] + b*days(date)", frame)
    assert result.variables == {"a": pytest.approx({"north": 1, "south": 4}), "b": pytest.approx(0.5)}
    assert_allclose(result.predict({"site": ["south"], "date": ["2024-02-21"]}), [2])
    with pytest.raises(qnsolve.Error, match="`east` is not a level"):
        result.predict({"site": ["east"], "date": ["2024-02-21"]})


def test_times_with_a_zone_count_across_a_change_of_the_clocks():
    times = pd.DatetimeIndex(["2024-03-30 12:00", "2024-03-31 12:00"], tz="Europe/Berlin")
    result = qnsolve.fit("y ~ b*hours(when)", pd.DataFrame({"when": times, "y": [0, 46]}))
    assert result.variables["b"] == pytest.approx(2)


@pytest.mark.parametrize(
    "y",
    [
        [1, 3, None, 7],
        np.array([1, 3, np.nan, 7]),
        np.ma.masked_equal([1, 3, 0, 7], 0),
        pd.Series([1, 3, None, 7], dtype="Int64"),
        pl.Series([1, 3, None, 7]),
    ],
)
def test_a_missing_cell_is_refused_or_dropped(y):
    data = {"t": [0, 1, 2, 3], "y": y}
    with pytest.raises(qnsolve.Error, match="row 3, column `y`: the value is missing"):
        qnsolve.fit("y ~ a + b*t", data)
    result = qnsolve.fit("y ~ a + b*t", data, drop_missing=True)
    assert result.variables == pytest.approx({"a": 1, "b": 2})
    assert result.residuals.size == 3 and "dropped 1 row" in result.notes[0]
    assert_allclose(result.predict({"t": [np.nan, 2]}), [np.nan, 5])


def test_starts_bounds_and_fixed_values():
    data = {"site": SITES, "day": DAYS, "y": LEVELS}
    result = qnsolve.fit("y ~ a[site] + b*day", data, bounds={"b": (None, 0.25)}, fix={"a": {"north": 2}})
    assert (result.variables["b"], result.variables["a"]["north"]) == (0.25, 2)
    assert np.isnan(result.standard_errors["b"])
    start = {"a": {"north": 7.0, "south": 8.0}, "b": 9.0}
    assert qnsolve.fit("y ~ a[site] + b*day", data, start=start, max_iter=0).variables == start


def test_numbers_from_the_data_keep_their_values_in_a_prediction():
    text = """
        data d = "line.csv"
        var a, b
        let n = len(d), top = max(d.y), centred(v) = v - sum(v)/n
        let share[i in 1..n] = d.t[i] - d.t[1]
        fit d.y ~ a*top + b*(centred(d.t) + share) + (d.kind == "odd")
    """
    data = {"t": [1, 2, 3, 6], "kind": ["odd", "even", "odd", "even"], "y": [0, 1, 6, 17]}
    result = qnsolve.Model(text, data={"d": data}).solve()
    assert_allclose(result.predict({"t": [6, 2], "kind": ["even", "even"]}), result.fitted[[3, 1]])


def test_predictions_of_differential_equations_and_of_params():
    text = "data d = 'x'; var k = 1, y0 = 1; ode u' = -k*u, u(0) = y0; fit d.y ~ u(d.t)"
    result = qnsolve.Model(text, data={"d": {"t": T, "y": 3 * np.exp(-T / 2)}}).solve()
    assert_allclose(result.predict({"t": [12, 0.1]}), 3 * np.exp([-6, -0.05]), rtol=1e-6)
    result = qnsolve.Model("param t = [0, 1], y = [1, 3]; var a, b; fit y ~ a + b*t").solve()
    assert_allclose(result.predict({"t": [2, 3, 4]}), [5, 7, 9])


def test_a_single_value_stands_for_every_row():
    result = qnsolve.fit("y ~ a*(t - origin)", {"t": [3, 4, 5], "y": [2, 4, 6], "origin": 2})
    assert result.variables == pytest.approx({"a": 2})
    assert_allclose(result.predict({"t": 10, "origin": 2}), [16])


def test_a_column_of_records_is_an_error_only_where_it_is_used():
    frame = pl.DataFrame({"t": [1, 2], "y": [3, 6], "place": [{"u": 1, "v": 2}, {"u": 3, "v": 4}]})
    assert qnsolve.fit("y ~ a*t", frame).variables == pytest.approx({"a": 3})
    with pytest.raises(qnsolve.Error, match="place"):
        qnsolve.fit("y ~ a*place", frame)


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        ([1, 2], "this list has no named columns"),
        ({"t": [1, 2], "y": [1, 2, 3]}, "`t` has 2 rows, but `y` has 3"),
        ({"t": [], "y": []}, "no rows"),
        ({"t": [1, "two"], "y": [1, 2]}, "row 2, column `t`: `two` is not a number"),
        ({"t": np.eye(2), "y": [1, 2]}, "shape"),
        ("no such file.csv", "no such file"),
    ],
)
def test_bad_data_is_an_error_with_its_cause(data, cause):
    with pytest.raises(ValueError, match=cause):
        qnsolve.fit("y ~ a*t", data)
