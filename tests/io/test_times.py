"""Times that are even on some calendar, and rows that are absent from it."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import jaxkpss as jk
from jaxkpss.io import frames

Y = jk.sample(jk.Revert(at=1, rho=0.5), 3000)[0]


def ordered(data, uneven=False, fill=None):
    return frames.of_data(data, -1, None)[0].in_time_order(uneven, fill)


def series(index):
    return pd.Series(Y[: len(index)], index)


def sessions(*hours, zone=None, start="2024-03-04"):
    days = pd.date_range(start, periods=30 * 96, freq="15min", tz=zone)
    is_open = np.any([(a <= days.hour) & (days.hour < b) for a, b in hours], axis=0)
    return days[is_open & (days.day_of_week < 5) & (days.day != 29)]


def wall_clock(start, step, zone="Europe/Berlin", periods=200):
    return pd.date_range(start, periods=periods, freq=step, tz=zone).tz_localize(None)


GRIDS = {
    **{
        step: pd.date_range("2020-01-01", periods=200, freq=step)
        for step in ("5min", "D", "W", "MS", "ME", "QS", "YE")
    },
    "with a zone": pd.date_range("2024-03-25", periods=200, freq="h", tz="Europe/Paris"),
    "years": pd.Index(range(1800, 2000), name="year"),
    "sessions": sessions((9, 16))[:200],
}


@pytest.mark.parametrize("name", GRIDS)
def test_an_absent_row_is_a_blank_cell(name):
    whole, gone = series(GRIDS[name]), [7, 40, 41, 42, 100]
    blank = whole.copy()
    blank.iloc[gone] = np.nan
    for uneven, fill in ((False, None), (True, "skip")):
        table = ordered(whole.drop(whole.index[gone]), uneven, fill)
        assert_array_equal(table.columns[0].values, blank)
        assert list(table.times.labels) == list(whole.index)
    assert len(ordered(blank.dropna(), uneven=True).columns[0].values) == 195


def test_a_trend_runs_on_through_absent_rows():
    y = series(pd.date_range("2020", periods=500, freq="h")) + 0.1 * np.arange(500)
    timeline = jk.detect(y.drop(y.index[200:300]), uneven=True, fill="skip", assume="reverting")
    assert [e.state for e in timeline.episodes] == ["reverting"] and not timeline.signals


@pytest.mark.parametrize(
    "index",
    [
        sessions((9, 16)),
        sessions((9, 12), (13, 16)),
        sessions((9, 16)).delete(range(100, 112)),  # an early close
        sessions((9, 16), zone="America/New_York").tz_convert("UTC"),
        sessions((0, 3), (18, 24), start="2024-06-01")[12:400],
        sessions((0, 24), start="2024-06-01")[:1900],
        wall_clock("2024-10-26", "15min"),
        wall_clock("2024-10-26", "15min")[::-1],
        wall_clock("2024-03-30", "h"),
        wall_clock("2023-10-01", "3600s", "America/Chicago", 3000),
        wall_clock("2024-04-06", "30min", "Australia/Sydney"),
    ],
    ids=range(11),
)
def test_sessions_and_local_clocks_are_even(index):
    way = 1 if index[0] < index[-1] else -1
    assert_array_equal(ordered(series(index)).columns[0].values, Y[: len(index)][::way])


def test_an_outage_is_no_night_and_a_repeat_by_day_is_no_change_of_the_clock():
    hours = series(pd.date_range("2024-10-20", periods=600, freq="h"))
    random = np.random.default_rng(0)
    for gone in (range(100, 160), 1 + random.permutation(598)[:180]):
        assert len(ordered(hours.drop(hours.index[gone])).columns[0].values) == 600
    with pytest.raises(jk.InputError, match="repeated"):
        ordered(hours.iloc[np.r_[:61, 60:100]])


def test_the_repeated_hour_keeps_its_order_in_a_long_table_and_beside_a_regressor():
    index = wall_clock("2024-10-26 20:00", "20min", periods=60)
    wide = pd.DataFrame({"time": index, "a": Y[:60], "b": Y[60:120].cumsum()})
    long = wide.melt("time", var_name="sensor", ignore_index=False).sort_index(kind="stable")
    for table in (ordered(long), ordered(long).aligned()):
        assert_array_equal([each.values for each in table.columns], wide[["a", "b"]].T)
    wide = wide.set_index("time")
    assert_array_equal(jk.detect(wide.a[5:], x=wide.b).regressors["b"], wide.b[5:])


@pytest.mark.parametrize("mean_gap", [0.4, 30])
def test_trades_that_share_a_time_keep_their_order(mean_gap):
    seconds = np.random.default_rng(0).exponential(mean_gap, 400).cumsum().astype(int)
    frame = pd.DataFrame({"a": 1_700_000_000 + seconds, "price": Y[:400]})
    for rows in (frame, frame[::-1].reset_index(drop=True)):
        [column] = ordered(rows).columns
        assert_array_equal(column.values, Y[:400])


def test_hours_in_ten_digits_are_no_seconds_since_1970(cli):
    hours = pd.date_range("2026-01-03 20:00", periods=12, freq="h")
    table = ordered(pd.DataFrame({"time": 2026010300 + np.arange(20), "y": Y[:20]}))
    assert table.times.local[1] == np.datetime64("2026-01-03T01")
    rows = [
        f"{t:%Y%m%d%H},{name},{k % 3}\n"
        for k, t in enumerate(hours)
        for name in "ab"[: 1 + (k < 3)]
    ]
    options = "watch", "--chart=evidence", "--horizon=99"
    outcome = cli(
        *options, "--by=id", "--stale-after=6h", "--events-only", stdin="".join(["t,id,y\n", *rows])
    )
    assert [(e["event"], e["series"], e["time"]) for e in outcome.lines] == [
        ("stale", "b", 2026010405)
    ]
    alone = "".join(row.replace("a,", "") for row in rows if ",a," in row)
    assert len(cli(*options, stdin=alone).lines) == 12


def test_a_half_life_within_a_session_does_not_count_the_nights():
    minutes = pd.date_range("2024-03-04", "2024-03-09", freq="min")
    bars = minutes[(minutes.hour >= 10) & (minutes.hour < 14)]
    y = jk.sample(jk.Revert(at=1, rho=0.9), len(bars))[0]
    timeline = jk.detect(pd.Series(y, bars))
    assert f"a half-life of {timeline.episodes[0].half_life:.0f} minutes" in timeline.summary()


def test_a_meters_reading_near_a_billion_is_no_time(tmp_path):
    meter = 1.5e9 + np.random.default_rng(0).integers(1, 900, 50).cumsum()
    pd.DataFrame({"y": np.sin(meter), "meter": meter}).to_csv(tmp_path / "m.csv", index=False)
    assert list(jk.read(tmp_path / "m.csv")) == ["y", "meter"]
