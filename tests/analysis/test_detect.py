import csv
import math
import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter

import jaxkpss as jk
from benchmarks.evidence.series import errors
from jaxkpss.analysis import pace, seasons
from jaxkpss.io import frames
from jaxkpss.report.calendar import Calendar
from tests.conftest import EXAMPLES
from tests.reference import binomial_error, walks

STEPS = np.diff(walks(300, 1001))
TWICE, WALK = errors(STEPS, (300, 0.5), (700, 1)), walks(400, seed=3)
MONTHS = pd.date_range("1950-01-01", periods=1000, freq="MS")


@pytest.fixture(scope="module")
def survey():
    return jk.detect(TWICE)


@pytest.fixture(scope="module")
def pairs(survey):
    found = (each.episodes for each in survey.values())
    return [e for e in found if len(e) == 2 and 300 <= e[0].found < 700 <= e[1].found]


def assert_plain(text):
    assert len(text.split()) <= 80 and not re.search("null|kernel|errors|statistic", text.lower())


@pytest.mark.slow
def test_two_changes_are_found_dated_and_timed(pairs):
    assert len(pairs) / 300 > 0.9 - 3 * binomial_error(0.9, 300)
    assert all([e.state for e in pair] == ["reverting", "wandering"] for pair in pairs)
    assert np.median([abs(first.start - 300) for first, _ in pairs]) <= 15
    assert 0.75 < np.median([first.half_life for first, _ in pairs]) < 1.35


def test_intervals_cover_at_about_their_level(pairs):
    cases = [(0, "start_interval", 300), (1, "start_interval", 700), (0, "half_life_interval", 1)]
    for k, name, truth in cases:
        low, high = np.transpose([getattr(pair[k], name) for pair in pairs])
        assert 0.8 < np.mean((low <= truth) & (truth <= high)) < 0.98, name


def test_episodes_follow_each_other_and_agree_with_the_evidence(survey):
    for timeline in survey.values():
        episodes = timeline.episodes
        assert (timeline.p_value <= 0.05) == bool(episodes)
        assert [e.found for e in episodes] == list(
            1 + np.flatnonzero(timeline.evidence >= timeline.limit)
        )
        assert [e.end + 1 for e in episodes] == [*(e.start for e in episodes[1:]), 1001][
            : len(episodes)
        ]
        for e in episodes:
            assert (
                e.start_interval[0] <= e.start <= e.start_interval[1] <= e.found
                and e.p_value <= 0.05
            )
        assert_plain(timeline.summary())


@pytest.mark.slow
def test_p_value_is_that_of_the_chart_in_one_direction():
    expected = jk.monitor(TWICE[0], jk.EvidenceChart(1000)).p_value
    assert jk.detect(TWICE[0]).p_value == pytest.approx(expected, rel=1e-6) and expected < 1e-6


@pytest.mark.slow
def test_a_large_panel_gives_each_series_what_it_gets_alone():
    y = TWICE[:140].copy()
    y[1], y[2] = y[1] * 1e-150, y[2] + 1e9 + 5e6 * np.arange(1000)
    y[3, 500], y[4], y[5, :100] = 1e7, 0.1 * np.arange(1000), y[5, 100]
    growth = 1.02 ** np.arange(1000)
    y[6:26] = growth * (1 + 0.01 * y[6:26] / abs(y[6:26]).max())  # float32 would lose their start
    together = jk.detect(y)
    assert "No variation" in together[4].error
    for k in (0, 1, 2, 3, *range(5, 28)):
        alone = jk.detect(y[k])
        last_digits = np.nanmax(abs(jk.detect(y[k] * (1 + 1e-15)).evidence - alone.evidence))
        np.testing.assert_allclose(together[k].evidence, alone.evidence, atol=1e-8 + last_digits)
        assert [e.found for e in together[k].episodes] == [e.found for e in alone.episodes]
        assert together[k].state == alone.state


@pytest.mark.slow
def test_series_of_different_lengths_get_what_they_get_alone():
    lengths = [1000, 640, 90, 25, 19]
    y = np.where(np.arange(1000) >= 1000 - np.array(lengths)[:, None], TWICE[:5], np.nan)
    together = jk.detect(y)
    assert "There are 19 observations, and it takes 20" in together[4].error
    for k in range(4):
        alone = jk.detect(y[k])
        np.testing.assert_allclose(together[k].evidence, alone.evidence, atol=1e-8)
        assert [e.start_time for e in together[k].episodes] == [
            e.start + 1000 - lengths[k] for e in alone.episodes
        ]


@pytest.mark.parametrize("lags", [[], [0.4], [-0.3, 0.2], [0.5, -0.4, 0.1]])
@pytest.mark.parametrize("pull", [0.01, 0.2, 0.7])
def test_half_life_is_where_the_impulse_response_last_halves(pull, lags):
    levels = np.convolve([1, -1], [1, *np.negative(lags)]) + pull * np.eye(len(lags) + 2)[1]
    last = np.flatnonzero(lfilter([1], levels, np.eye(1, 2000)[0]) >= 0.5)[-1]
    assert last <= pace._halving(pull, np.array(lags)) < last + 1


def test_answer_has_dates_and_durations_in_the_datas_units():
    timeline = jk.detect(pd.Series(errors(STEPS[:1], (300, 0.7))[0], MONTHS, name="spread"))
    [episode] = timeline.episodes
    assert episode.start_time == MONTHS[episode.start - 1]
    assert timeline.summary() == (
        f"spread has been reverting since about {episode.start_time:%B %Y} (seen in "
        f"{episode.found_time:%B %Y}), halving a gap in {episode.half_life:.1f} months."
    ).replace(".0 ", " ")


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


@pytest.mark.slow
def test_no_signal_says_what_could_hide_and_that_is_found_four_times_in_five():
    timeline = jk.detect(WALK)
    assert timeline.state == "undecided" and "would not change" in timeline.summary()
    assert f"half-life over {timeline.slowest_found:.0f} observations" in timeline.summary()
    y = errors(STEPS[:, :400], (1, 0.5 ** (1 / timeline.slowest_found)))
    rate = np.mean([bool(each.episodes) for each in jk.detect(y).values()])
    assert abs(rate - 0.8) < 4 * binomial_error(0.8, 300, 512)


@pytest.mark.slow
def test_answer_says_when_mild_steps_would_change_it():
    y = errors(STEPS[:40, :100], (1, 0.5))
    mild, said = jk.detect(y, steps="mild"), []
    for k, timeline in jk.detect(y).items():
        if not timeline.episodes:
            said.append("the answer changes" in timeline.summary())
            assert said[-1] == bool(mild[k].episodes)
        assert_plain(timeline.summary())
    assert any(said)


@pytest.mark.slow
def test_assumed_reversion_ends_where_the_walk_begins():
    y = errors(STEPS[:1, :500], (1, 0.5), (250, 1))[0]
    [episode] = jk.detect(y, assume="reverting").episodes
    assert (
        episode.state == "wandering" and episode.half_life is None and abs(episode.start - 250) < 30
    )
    assert "stopped reverting" in jk.detect(y[:240], assume="reverting").summary()


@pytest.mark.slow
def test_season_is_found_and_removed_or_else_named():
    t = np.arange(400)
    pattern = np.random.default_rng(0).standard_normal(12)[t % 12]
    found = jk.detect(walks(300, 400) + 2 * pattern)
    assert {each.period for each in found.values()} == {12}
    assert np.mean([bool(t.episodes) for t in found.values()]) < 0.05 + 3 * binomial_error(
        0.05, 300
    )
    assert "season of 12 observations was removed" in found[0].summary()
    named = jk.detect(WALK + 40 * np.sin(2 * np.pi * t / 100))
    assert named.period is None and "--period 100" in named.summary()
    assert_plain(named.summary())
    assert jk.detect(WALK).period is None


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


def test_plot_shades_each_episode_above_the_evidence(survey, tmp_path):
    timeline = next(each for each in survey.values() if len(each.episodes) == 2)
    above, below = timeline.plot(tmp_path / "one.png").axes
    assert [patch.get_x() for patch in above.patches] == [e.start for e in timeline.episodes]
    assert np.nanmax(below.lines[-2].get_ydata()) == np.nanmax(timeline.evidence)
    assert len(survey.plot(tmp_path / "all.png").axes[0].get_yticks()) == 40


def test_command_gives_words_json_a_table_and_an_exit_code(cli, tmp_path):
    frame = pd.DataFrame({"=twice": TWICE[0], "walk": errors(STEPS)[1], "flat": 1.0}, MONTHS)
    frame.to_csv("data.csv", index_label="date")
    expected = jk.detect(frame)
    outcome = cli(
        "detect", "data.csv", "--json", "--output=out.csv", "--plot=out.png", "--exit-code"
    )
    twice, walk, flat = outcome.json["series"]
    assert outcome.code == 3 and "No variation" in flat["error"] and (tmp_path / "out.png").exists()
    assert (walk["state"], walk["episodes"], walk["observations"]) == ("undecided", [], 1000)
    for found, episode in zip(twice["episodes"], expected["=twice"].episodes, strict=True):
        assert found["start_time"] == f"{episode.start_time:%Y-%m-%d}"
        assert found["start_interval"] == list(episode.start_interval)
    rows = list(csv.DictReader((tmp_path / "out.csv").read_text().splitlines()))
    assert [row["name"] for row in rows] == ["'=twice", "'=twice", "walk", "flat"]
    assert expected["=twice"].summary() in cli("detect", "data.csv").out
    assert cli("detect", "data.csv", "--column=walk", "--exit-code").code == 0
    assert cli("detect", "data.csv", "--column=flat").code == 2


@pytest.mark.slow
def test_examples_are_answered_plainly(cli):
    macro = cli("detect", EXAMPLES / "us_macro.csv", "--json").json["series"]
    assert all(math.isfinite(each["p_value"]) for each in macro)
    assert "adjusted p" in cli("detect", EXAMPLES / "us_macro.csv").out
    assert_plain(cli("detect", EXAMPLES / "nile.csv").out)
    assert "season of 52" in cli("detect", EXAMPLES / "co2.csv", "--fill=linear").out


def test_wild_value_is_named():
    y = pd.Series(np.where(np.arange(400) == 13, -999, WALK), MONTHS[:400])
    assert "a wild step in February 1951" in jk.detect(y).summary()


@given(st.integers(0, 9999), st.sampled_from(["walk", "reverting"]), st.sampled_from([0.05, 0.9]))
@pytest.mark.slow
def test_any_patchwork_gets_ordered_episodes_and_a_plain_answer(seed, assume, alpha):
    random, pieces = np.random.default_rng(seed), []
    for _ in range(40):
        steps = random.standard_t(2, (1, random.integers(1, 60))) * 10.0 ** random.integers(-2, 3)
        piece = errors(steps * random.integers(4), (1, random.choice([-0.9, 0, 0.7, 1, 1.05])))[0]
        pieces.append(np.diff(piece.round(random.integers(3)), prepend=0))
    y = np.resize(np.concatenate(pieces), 400).cumsum()
    timeline = jk.detect(y, assume=assume, alpha=alpha, period=4)
    assert np.isfinite(timeline.evidence[-1]) and (timeline.p_value <= alpha) == bool(
        timeline.episodes
    )
    for before, episode in zip((None, *timeline.episodes), timeline.episodes, strict=False):
        assert (before.end if before else 0) < episode.start <= min(episode.end, episode.found)
        if episode.state == "reverting":
            low, high = episode.half_life_interval
            assert 0 <= low <= episode.half_life <= high
    assert_plain(timeline.summary())


@pytest.mark.parametrize("length", [200, 500])
def test_white_noise_is_seldom_said_to_have_a_cycle_and_a_season_in_it_is_found(length):
    noise = np.random.default_rng(length).normal(size=(400, length))
    rate = np.mean([seasons.find(each, 1, None, ()) != (None, None) for each in noise])
    assert rate <= 0.01 + 3 * binomial_error(0.01, 400)
    wave = 2 * np.sin(2 * np.pi * np.arange(length) / 12)
    assert {seasons.find(each + wave, 1, None, ())[0] for each in noise[:40]} == {12}
