import csv
import itertools
import math
import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, strategies as st
from numpy.testing import assert_allclose

import jaxkpss as jk
from benchmarks.evidence.series import errors
from jaxkpss.io import frames
from jaxkpss.report.calendar import Calendar
from tests.conftest import EXAMPLES
from tests.reference import walks

STEPS = np.diff(walks(140, 1001))
TWICE, WALK = errors(STEPS, (300, 0.5), (700, 1)), walks(400, seed=3)
STEADY, T = errors(STEPS[:20], (1, 0.5)), np.arange(1000)
MONTHS = pd.date_range("1950-01-01", periods=1000, freq="MS")


@pytest.fixture(scope="module")
def survey():
    return jk.detect(TWICE[:41])


def assert_plain(text):
    assert len(text.split()) <= 80 and not re.search("null|kernel|errors|statistic", text.lower())


def assert_whole(timeline):
    """What holds of every answer."""
    episodes = timeline.episodes
    assert [1, *(e.end + 1 for e in episodes)] == [
        *(e.start for e in episodes),
        len(timeline.gap) + 1,
    ]
    assert [e.change is None for e in episodes] == [True] + [False] * (len(episodes) - 1)
    assert_allclose(sum(timeline.probabilities.values()), 1, atol=1e-3)
    for e in episodes:
        rows = slice(e.start - 1, e.end)
        assert e.start_interval[0] <= e.start <= min(e.start_interval[1], e.end)
        assert (e.jump is not None) == (e.change in ("level", "trend", "slope"))
        assert (e.between is not None) == (e.state == "undecided")
        assert e.found is None or (e.found in timeline.signals and 0 < e.p_value <= 0.05)
        if e.state in ("wandering", "explosive", "constant"):
            assert e.half_life is None and np.isnan(timeline.z[rows]).all()
        else:
            assert 0 <= e.half_life_interval[0] <= e.half_life <= e.half_life_interval[1]
            assert np.isfinite([e.level, e.trend, *timeline.gap[rows]]).all()
    assert 0 < timeline.p_value <= 1
    assert_plain(timeline.summary())


def test_episodes_cover_the_series_and_carry_the_charts_signals(survey):
    for timeline in survey.values():
        assert_whole(timeline)
        assert timeline.signals == tuple(1 + np.flatnonzero(timeline.evidence >= timeline.limit))
    timeline = survey[0]
    named = [e for e in timeline.episodes if e.state != "undecided"]
    assert [e.state for e in named] == ["wandering", "reverting", "wandering"]
    assert [e.found for e in named] == [None, *timeline.signals]
    middle = slice(named[1].start - 1, named[1].end)
    assert named[1].probability == pytest.approx(timeline.probabilities["reverting"][middle].mean())
    assert_allclose(timeline.gap[middle], TWICE[0, middle] - TWICE[0, middle].mean(), atol=1e-9)
    assert timeline.z[middle].std() == pytest.approx(1)


@pytest.mark.parametrize(
    ("added", "change", "size", "words"),
    [
        (-5.0 * (T >= 470), "level", -5, "Its level fell by"),
        (0.05 * np.maximum(T - 470, 0), "trend", 0.05, "Its trend turned up"),
        (400.0 * (T >= 470), "level", 400, "It jumped up by 400 at observation 471"),
        (400.0 * (T >= 994), "level", 400, "It jumped up by 400 at observation 995"),
    ],
)
def test_a_shift_is_a_finding_of_its_own(added, change, size, words):
    found = [
        each
        for each in jk.detect(STEADY + added).values()
        if [(e.state, e.change) for e in each.episodes]
        == [("reverting", None), ("reverting", change)]
    ]
    assert len(found) >= 15 and words in found[0].summary() and not found[0].warnings
    shifts = [each.episodes[1] for each in found]
    assert np.median([each.jump for each in shifts]) == pytest.approx(size, rel=0.05)
    assert abs(np.median([each.start for each in shifts]) - 1 - np.flatnonzero(added)[0]) <= 10


def test_without_a_degree_it_chooses_between_a_level_and_a_trend():
    [flat], [sloping] = (jk.detect(7 + STEADY[0] + b * T).episodes for b in (0, 0.01))
    assert flat.trend == 0 and flat.level == pytest.approx(7 + STEADY[0].mean())
    assert (sloping.trend, sloping.level) == pytest.approx(
        np.polyfit(T, 7 + STEADY[0] + 0.01 * T, 1)
    )
    assert jk.detect(STEADY[0], degree=1).episodes[0].trend != 0
    dated = jk.detect(pd.Series(STEADY[0] + 0.01 * T, MONTHS))
    assert "with a trend that rises by 0.12 a year" in dated.summary()


def test_a_walk_under_noise_drifts_and_its_level_is_near_the_walk():
    level, noise = 0.15 * errors(STEPS[:20]), STEPS[20:40]
    found = [(each, k) for k, each in jk.detect(level + noise).items() if each.state == "drifting"]
    assert len(found) >= 15 and "a drifting level" in found[0][0].summary()
    # The smoother's error has the variance q / √(q² + 4q), for the steps' variance q.
    misses = [np.nanstd(each.gap - noise[k]) for each, k in found]
    assert np.median(misses) == pytest.approx(np.sqrt(0.15 / np.sqrt(0.15**2 + 4)), rel=0.15)
    assert np.median([each.episodes[-1].half_life for each, _ in found]) < 0.5


@pytest.mark.slow
def test_with_a_horizon_the_p_value_is_that_of_the_chart_in_one_direction():
    expected = jk.monitor(TWICE[0], jk.EvidenceChart(1000)).p_value
    assert jk.detect(TWICE[0], horizon=1000).p_value == pytest.approx(expected, rel=1e-6)
    assert expected < 1e-6


@pytest.mark.slow
def test_a_large_panel_gives_each_series_what_it_gets_alone():
    y = TWICE.copy()
    y[1], y[2] = y[1] * 1e-150, y[2] + 1e9 + 5e6 * np.arange(1000)
    y[3, 500], y[4], y[5, :100] = 1e7, 0.1 * np.arange(1000), y[5, 100]
    growth = 1.02 ** np.arange(1000)
    y[6:26] = growth * (1 + 0.01 * y[6:26] / abs(y[6:26]).max())  # float32 would lose their start
    y[26:] = errors(STEPS[26:])
    together = jk.detect(y)
    assert "No variation" in together[4].error
    for k in (0, 1, 2, 3, *range(5, 32)):
        alone = jk.detect(y[k])
        last_digits = np.nanmax(abs(jk.detect(y[k] * (1 + 1e-15)).evidence - alone.evidence))
        assert_allclose(together[k].evidence, alone.evidence, atol=1e-8 + last_digits)
        assert together[k].signals == alone.signals
        assert together[k].p_value == pytest.approx(alone.p_value, rel=1e-3)
        assert [e.start for e in together[k].episodes] == [e.start for e in alone.episodes]


@pytest.mark.parametrize("unit", [1e-150, -3, 1e150])
def test_units_change_the_estimates_and_nothing_else(survey, unit):
    scaled = jk.detect(unit * (TWICE[0] + 1e4))
    assert scaled.p_value == pytest.approx(survey[0].p_value, rel=0.05)
    assert [e.state for e in scaled.episodes] == [e.state for e in survey[0].episodes]
    assert np.nanstd(scaled.gap / unit) == pytest.approx(np.nanstd(survey[0].gap), rel=0.01)


@pytest.mark.slow
def test_series_of_different_lengths_get_what_they_get_alone():
    lengths = [1000, 640, 90, 25, 19]
    y = np.where(np.arange(1000) >= 1000 - np.array(lengths)[:, None], TWICE[:5], np.nan)
    together = jk.detect(y)
    assert "There are 19 observations, and it takes 20" in together[4].error
    for k in range(4):
        alone = jk.detect(y[k])
        assert_allclose(together[k].evidence, alone.evidence, atol=1e-8)
        starts = [e.start + 1000 - lengths[k] for e in alone.episodes]
        assert [e.start_time for e in together[k].episodes] == starts


@pytest.mark.slow
def test_a_long_series_is_judged_in_blocks_and_dated_in_its_own_rows():
    timeline = jk.detect(errors(np.diff(walks(1, 45_004)), (30_000, 0.8))[0])
    assert_whole(timeline)
    last = timeline.episodes[-1]
    assert last.state == "reverting" and abs(last.start - 30_000) < 100
    assert last.half_life == pytest.approx(math.log(0.5) / math.log(0.8), rel=0.1)


def test_answer_has_dates_and_durations_in_the_datas_units():
    timeline = jk.detect(pd.Series(errors(STEPS[:1], (300, 0.7))[0], MONTHS, name="spread"))
    episode = timeline.episodes[-1]
    assert (episode.start_time, episode.end_time) == (MONTHS[episode.start - 1], MONTHS[-1])
    assert re.match(
        rf"spread has been stationary since about {episode.start_time:%B %Y} \(.*% sure, seen in "
        rf"{episode.found_time:%B %Y}\), with a level of [-.\d]+ and a half-life of [.\d]+ "
        "months. It had a unit root from the start until about",
        timeline.summary(),
    )


@pytest.mark.parametrize(
    ("step", "count", "duration", "date"),
    [
        ("MS", 2, "2 months", "in January 2021"),
        ("MS", 48, "4 years", "in January 2021"),
        ("QS", 3, "3 quarters", "in 2021Q1"),
        ("YS", 1, "1 year", "in 2021"),
        ("B", 12.4, "12 business days", "on 1 January 2021"),
        ("D", 180, "6 months", "on 1 January 2021"),
        ("W-FRI", 1.52, "1.5 weeks", "on 1 January 2021"),
        ("15min", 16, "4 hours", "at 00:00, 1 January 2021"),
    ],
)
def test_calendar_speaks_of_each_spacing(step, count, duration, date):
    index = pd.date_range("2021-01-01", periods=40, freq=step)
    calendar = Calendar.of(frames.of_data(pd.Series(0.0, index), -1, None)[0].times)
    assert (calendar.duration(count), f"{calendar.preposition} {calendar.date(0)}") == (
        duration,
        date,
    )


def test_above_alpha_the_answer_hedges_and_says_what_could_be_hiding():
    timeline = jk.detect(WALK)
    assert timeline.state == "wandering" and "seems to have had a unit root" in timeline.summary()
    assert f"half-life over {timeline.slowest_found:.0f} observations" in timeline.summary()
    sure, strict = (jk.detect(STEADY[0, :400], alpha=alpha) for alpha in (0.05, 1e-9))
    assert "has been stationary" in sure.summary() and strict.state == "reverting"
    assert "seems to" in strict.summary() and "chance cannot be ruled out" in strict.summary()
    assert "sure" not in timeline.summary() + strict.summary()


@pytest.mark.slow
def test_mild_steps_rule_out_drifting_and_find_more_in_short_series():
    y = errors(STEPS[:, :100], (1, 0.6))
    usual, mild = (jk.detect(y, steps=steps).values() for steps in ("any", "mild"))
    assert all(each.probabilities["drifting"].max() < 1e-9 for each in mild)
    assert sum(each.p_value <= 0.05 for each in mild) > sum(each.p_value <= 0.05 for each in usual)


@pytest.mark.slow
def test_assumed_reversion_is_refuted_by_a_walk_and_its_exit_code_by_a_shift_too(cli):
    y = errors(STEPS[:1, :500], (1, 0.5), (250, 1))[0]
    timeline = jk.detect(y, assume="reverting")
    last = timeline.episodes[-1]
    assert last.state == "wandering" and abs(last.start - 250) < 30 and timeline.p_value < 0.05
    assert last.found == timeline.signals[0]
    assert "throughout is not rejected" in jk.detect(y[:240], assume="reverting").summary()
    for shift, code in ((0, 0), (8, 3)):
        text = "\n".join(map(str, STEADY[0, :500] + shift * (T[:500] > 300)))
        assert cli("detect", "-", "--assume=reverting", "--exit-code", stdin=text).code == code


@pytest.mark.parametrize(
    ("y", "settings", "words"),
    [
        (np.arange(100) * 0.1, {}, "No variation is left"),
        (np.where(np.arange(400) == 9, np.nan, WALK), {}, "row 10 is missing"),
        (WALK[:12], {"horizon": 100}, "12 observations, and it takes 13"),
        (TWICE[:2], {"alpha": 1}, "alpha must be"),
        (TWICE[:2], {"assume": "flat"}, "walk, reverting"),
        (TWICE[:2], {"degree": 3}, "from 0 to 2"),
    ],
)
def test_bad_input_is_named(y, settings, words):
    with pytest.raises(jk.InputError, match=words):
        jk.detect(y, **settings)


def test_plot_has_the_episodes_their_levels_and_the_probabilities(survey, tmp_path):
    timeline = survey[0]
    above, below = timeline.plot(tmp_path / "one.png").axes
    assert [patch.get_x() for patch in above.patches] == [e.start for e in timeline.episodes]
    [middle] = (e for e in timeline.episodes if e.state == "reverting")
    assert any(np.allclose(line.get_ydata(), middle.level) for line in above.lines)
    assert {"wandering", "reverting"} <= {each.get_label() for each in below.collections}
    assert len(survey.plot(tmp_path / "all.png").axes[0].get_yticks()) == 40


def read_rows(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def test_command_gives_words_json_tables_and_an_exit_code(cli, tmp_path):
    frame = pd.DataFrame({"=twice": TWICE[0], "walk": errors(STEPS)[1], "flat": 1.0}, MONTHS)
    frame.to_csv("data.csv", index_label="date")
    expected = jk.detect(frame)["=twice"]
    files = "--output=out.csv", "--rows=rows.csv", "--plot=out.png"
    outcome = cli("detect", "data.csv", "--json", *files, "--exit-code")
    twice, walk, flat = outcome.json["series"]
    assert outcome.code == 3 and "No variation" in flat["error"] and (tmp_path / "out.png").exists()
    assert (walk["state"], len(walk["episodes"]), walk["observations"]) == ("wandering", 1, 1000)
    assert twice["signals"] == list(expected.signals)
    for found, episode in zip(twice["episodes"], expected.episodes, strict=True):
        assert found["start_time"] == f"{episode.start_time:%Y-%m-%d}"
        assert found["start_interval"] == list(episode.start_interval)
    names = [row["name"] for row in read_rows(tmp_path / "out.csv")]
    assert names == ["'=twice"] * len(expected.episodes) + ["walk", "flat"]
    assert len(read_rows(tmp_path / "rows.csv")) == 2000
    assert expected.summary() in cli("detect", "data.csv").out
    assert cli("detect", "data.csv", "--column=walk", "--exit-code").code == 0
    assert cli("detect", "data.csv", "--column=flat").code == 2


def test_rows_have_each_times_state_gap_and_z(tmp_path):
    timeline = jk.detect(pd.Series(TWICE[0], MONTHS))
    timeline.to_csv(tmp_path / "rows.csv")
    rows = pd.read_csv(tmp_path / "rows.csv", parse_dates=["time"])
    assert list(rows) == ["time", "value", "state", "probability", "gap", "z"]
    assert (rows.time == MONTHS).all()
    assert [state for state, _ in itertools.groupby(rows.state)] == [
        e.state for e in timeline.episodes
    ]
    assert_allclose(rows[["value", "gap", "z"]].T, [TWICE[0], timeline.gap, timeline.z])
    assert rows.probability[500] == pytest.approx(timeline.probabilities["reverting"][500])


def test_an_outlier_is_left_out_and_named_and_keeps_its_gap():
    y = pd.Series(np.where(T == 13, -999, STEADY[0]), MONTHS)
    timeline = jk.detect(y)
    [episode] = timeline.episodes
    assert "An outlier in February 1951 was left out. Is it a code" in timeline.summary()
    assert episode.state == "reverting" and abs(episode.level) < 0.3
    assert timeline.gap[13] == pytest.approx(-999 - episode.level)


def test_the_franc_jumps_on_the_day_that_its_floor_ends(cli):
    [series] = cli("detect", EXAMPLES / "franc.csv", "--json").json["series"]
    [jump] = (each for each in series["episodes"] if each["jump"])
    assert (jump["start_time"], jump["change"], series["warnings"]) == ("2015-01-15", "level", [])
    assert jump["jump"] == pytest.approx(1.028 - 1.201, abs=0.002)
    assert "down by 14% on 15 January 2015" in cli("detect", EXAMPLES / "franc.csv", "--log").out


def test_the_nile_dropped_in_1899_and_the_answer_does_not_hedge():
    timeline = jk.detect(jk.read(EXAMPLES / "nile.csv"))["volume"]
    before, after = timeline.episodes
    assert (before.state, after.state, after.change) == ("reverting", "reverting", "level")
    assert int(after.start_time) == 1899
    assert after.jump == pytest.approx(timeline.values[28:].mean() - timeline.values[:28].mean())
    assert "Its level fell by 250" in timeline.summary()
    assert not re.search("may|seems|unclear", timeline.summary())


@pytest.mark.slow
def test_gaps_in_the_vix_close():
    from arch.data import vix

    closes = vix.load()["vix"].dropna()
    for y in (closes, np.log(closes)):
        episodes = jk.detect(y).episodes
        assert episodes[0].state == "reverting" and all(e.half_life < 30 for e in episodes)


@pytest.mark.slow
def test_a_table_of_real_series_is_answered(cli):
    macro = cli("detect", EXAMPLES / "us_macro.csv", "--json").json["series"]
    assert all(math.isfinite(each["p_value"]) for each in macro)
    assert "adjusted p" in cli("detect", EXAMPLES / "us_macro.csv").out


@given(
    st.integers(0, 9999),
    st.sampled_from(["walk", "reverting"]),
    st.sampled_from([None, 4]),
    st.sampled_from([20, 400]),
    st.booleans(),
)
@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.slow
def test_any_patchwork_gets_a_whole_answer(seed, assume, period, length, related):
    random = np.random.default_rng(seed)

    def piece():
        steps = random.standard_t(2, (1, random.integers(1, 60))) * 10.0 ** random.integers(-2, 3)
        levels = errors(steps * random.integers(4), (1, random.choice([-0.9, 0, 0.7, 1, 1.05])))[0]
        return np.diff(levels.round(random.integers(3)), prepend=0)

    y, x = (np.resize(np.concatenate([piece() for _ in range(40)]), length).cumsum() for _ in "yx")
    period = period if length > 20 else None
    [timeline] = jk.detect(y[None], x=x if related else None, assume=assume, period=period).values()
    if timeline.error:
        assert length == 20 and re.search("No variation|constant|exact|itself", timeline.error)
    else:
        assert_whole(timeline)
