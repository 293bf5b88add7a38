"""`detect` on relations: its level and estimates, matching by time, and screening pairs."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

import jaxkpss as jk
from benchmarks.evidence import relations
from benchmarks.segment import nulls
from benchmarks.segment.compare import detected, rejected
from tests.conftest import EXAMPLES
from tests.reference import binomial_error

PATHS = 256
CRUDE = pd.read_csv(EXAMPLES / "crude.csv", index_col=0, parse_dates=True).pipe(np.log)
WTI, BRENT = CRUDE["WTI"], CRUDE["Brent"]


def drawn(draw, count=1, paths=PATHS):
    return draw(np.random.default_rng(7), paths, 500, count)


@pytest.mark.parametrize(
    "name",
    [
        "correlated 0.7, GARCH",
        "ARMA 0.3, −0.8",
        "both drift",
        "x leads by 2",
        "each twice integrated",
        "noise on a walk",
    ],
)
@pytest.mark.slow
def test_unrelated_series_keep_the_level(name):
    found = detected(drawn(nulls.walks(500, True)[name]))
    allowed = 0.05 + 3 * binomial_error(0.05, PATHS)
    assert np.mean([each.p_value <= 0.05 for each in found]) <= allowed
    if name in relations.every_null("walk", 500):
        assert np.mean([bool(each.signals) for each in found]) <= allowed


@pytest.mark.parametrize("tie", [0, 0.7])
@pytest.mark.slow
def test_relation_is_found_and_its_intervals_cover(tie):
    timelines = detected(drawn(relations.related((1, 0.8), tie=tie)))
    found = [each.episodes[-1] for each in timelines if each.state == "reverting"]
    found = [each for each in found if each.slopes]
    assert len(found) / PATHS >= 0.95 - 3 * binomial_error(0.95, PATHS)
    for truth, intervals in [
        (relations.SLOPE, [each.slopes_interval[0] for each in found]),
        (np.log(0.5) / np.log(0.8), [each.half_life_interval for each in found]),
    ]:
        covered = np.mean([low <= truth <= high for low, high in intervals])
        assert abs(covered - 0.9) <= 4 * binomial_error(0.9, PATHS)


def test_the_finding_is_the_same_whichever_series_is_named_first():
    for draw in (relations.following, relations.related((250, 0.5)), relations.related()):
        data = drawn(draw, paths=6)
        for one, other in zip(detected(data), detected(data[:, ::-1]), strict=True):
            assert one.p_value == pytest.approx(other.p_value, rel=0.01)
            if draw is relations.following:
                slopes = [each.episodes[-1].slopes[0] for each in (one, other)]
                assert one.p_value < 1e-6 and slopes[0] == pytest.approx(2, abs=0.02)
                assert slopes[0] * slopes[1] == pytest.approx(1)


def test_a_series_that_reverts_by_itself_has_no_relation():
    found = detected(drawn(nulls.walks(500, True)["noise on a walk"], paths=6))
    assert all(each.episodes[-1].slopes == {} and each.p_value > 0.05 for each in found)
    assert "stationary by itself" in found[0].summary() and "not cointegrated" in found[0].summary()


def test_a_new_slope_is_a_finding_and_the_gaps_are_from_each_episodes_own_relation():
    y, x = drawn(relations.related((1, 0.5)), paths=1)[0]
    timeline = jk.detect(y + 0.7 * (x - x[249]) * (np.arange(500) >= 250), x=x)
    first, second = timeline.episodes
    assert second.change == "slope" and second.jump == pytest.approx(0.7, abs=0.1)
    rows = slice(first.end)
    assert_allclose(
        timeline.gap[rows], timeline.values[rows] - first.slopes[0] * x[rows] - first.level
    )


@pytest.mark.slow
def test_break_is_found_and_slow_or_smooth_relations_have_none():
    broken = rejected(drawn(relations.related((1, 0.8), (250, 1))), assume="reverting")
    assert broken >= 0.9 - 3 * binomial_error(0.9, PATHS)
    smooth = relations.every_null("reverting", 500)["ARMA 0.3, 0.8, ρ = 0.95"]
    for draw in (relations.following, smooth):
        found = detected(drawn(draw), assume="reverting")
        rates = np.mean([[each.p_value <= 0.05, bool(each.signals)] for each in found], axis=0)
        assert (rates <= 0.05 + 3 * binomial_error(0.05, PATHS)).all()


def test_oil_prices_are_tied_from_the_start_until_2009_or_2010(cli):
    outcome = cli(
        "detect", EXAMPLES / "crude.csv", "--on=Brent", "--log", "--json", "--output=o.csv"
    )
    [series] = outcome.json["series"]
    tied, parted, *_ = series["episodes"]
    assert tied["state"] == "reverting" and abs(tied["slopes"]["Brent"] - 1) < 0.1
    assert parted["start_time"][:4] in ("2009", "2010") and parted["change_probability"] > 0.9
    assert parted["state"] != "reverting" and 283 < series["signals"][-1] < 309  # in 2011 or 2012
    assert pd.read_csv("o.csv")["slope"][0] == pytest.approx(tied["slopes"]["Brent"])
    timeline = jk.detect(WTI, x=BRENT)
    assert timeline.episodes[0].slopes == pytest.approx(tied["slopes"])
    assert "was cointegrated with Brent" in timeline.summary()
    assert "a slope of 0.9" in timeline.summary() and "ended" not in timeline.summary()
    scaled = jk.detect(1000 * WTI, x=BRENT / 10).episodes[0]
    assert scaled.slopes["Brent"] == pytest.approx(1e4 * tied["slopes"]["Brent"])


@pytest.mark.slow
def test_rows_are_matched_by_time_whatever_their_order_and_extent():
    expected = jk.detect(WTI[5:].to_numpy(), x=BRENT[5:].to_numpy())
    frame = pl.DataFrame({"day": BRENT.index.to_numpy(), "Brent": BRENT.to_numpy()})
    for y, x in [(WTI, BRENT[5:]), (WTI[5:][::-1], BRENT), (WTI[5:], frame.reverse())]:
        found = jk.detect(y, x=x)
        np.testing.assert_array_equal(found.evidence, expected.evidence)
        assert "matched by time" in " ".join(found.notices)
    assert jk.detect(CRUDE, x="Brent")["WTI"].p_value == jk.detect(WTI, x=BRENT).p_value
    assert jk.monitor(WTI, x=BRENT).signal == jk.detect(WTI, x=BRENT).signals[0]


@pytest.mark.parametrize(
    ("x", "words"),
    [
        (BRENT.shift(15, "D"), "No time of the series matches"),
        (BRENT.drop(BRENT.index[50]), "Regressor 'Brent'.*1991-07.* is missing"),
        (pd.concat([BRENT, BRENT[:1]]), "repeated in x"),
        (BRENT.to_numpy()[1:], "does not match"),
        (BRENT[1:].reset_index(drop=True), "393 rows and x has 392"),
        (0 * BRENT + 5, "'Brent' is constant"),
        (np.arange(393) * 0.1, "exact trend"),
        (pd.DataFrame({"a": BRENT, "b": 1.8 * BRENT + 32}), "'b' is collinear with 'a'"),
        (WTI, "regressed on itself"),
        (2 * WTI + 1, "exact linear function"),
        (pd.DataFrame({k: BRENT**k for k in range(1, 7)}), "the limit is 5"),
    ],
)
def test_regressors_that_cannot_be_used_are_named(x, words):
    with pytest.raises(jk.InputError, match=words):
        jk.detect(WTI, x=x)


def test_command_refuses_a_series_on_itself_and_a_chart_without_regressors(cli):
    file = EXAMPLES / "crude.csv"
    assert "itself" in cli("detect", file, "--column=WTI", "--on=WTI").err
    assert "takes no regressors" in cli("monitor", file, "--on=Brent", "--chart=window").err
    assert "not both" in cli("detect", file, "--on=Brent", "--pairs").err
    assert "SIGNAL" in cli("monitor", file, "--on=Brent", "--log").out


@pytest.mark.slow
def test_pairs_are_each_column_on_each_later_one_with_adjusted_p_values():
    table = dict(zip("abcdefghijklmnopq", jk.sample(None, 500, paths=17), strict=True))
    table["b"] = 3 * table["e"] + jk.sample(jk.Revert(at=1, rho=0.5), 500, seed=1)[0]
    table["q"] = np.ones(500)
    survey = jk.detect(table, pairs=True)
    assert len(survey) == 136 and list(survey)[:2] == ["a on b", "a on c"]
    assert [name for name, p in survey.adjusted.items() if p <= 0.05] == ["b on e"]
    assert "constant" in survey["a on q"].error
    alone = jk.detect(table["b"], x={"e": table["e"]})
    np.testing.assert_allclose(survey["b on e"].evidence[:200], alone.evidence[:200], atol=0.02)
    assert survey["b on e"].episodes[0].slopes["e"] == pytest.approx(3, abs=0.05)
    assert survey["b on e"].summary().startswith("b has been cointegrated with e")
    assert survey.table()[0]["regressor"] == "e" and "Of 120 pairs" in survey.summary()


@pytest.mark.slow
def test_estimates_at_degree_0_are_not_bent_by_the_walk_before_the_episode():
    y = jk.sample(jk.Revert(at=300, rho=0.5, to="level"), 1000, paths=40)
    found = [each.episodes[-1] for each in jk.detect(y, degree=0).values()]
    # One half-life has a standard error near 0.1, so their median has 0.02.
    assert np.median([each.half_life for each in found]) == pytest.approx(1, abs=0.08)
