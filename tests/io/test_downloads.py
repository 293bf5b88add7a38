"""Made-up files in publishers' layouts, and variations on each."""

import io
import json
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jaxkpss as jk

INPUTS = Path(__file__).parent / "inputs"
EXPECTED = json.loads((INPUTS / "expected.json").read_text("utf-8"))
Y = np.random.default_rng(0).normal(50, 3, 40).round(2).tolist()
DAYS = pd.date_range("2024-01-01", periods=40).strftime("%Y-%m-%d").tolist()


@pytest.fixture
def read(tmp_path):
    def run(content):
        (tmp_path / "a").write_bytes(content if isinstance(content, bytes) else content.encode())
        return jk.read(tmp_path / "a")

    return run


def table(times, values=Y):
    return "date,y\n" + "".join(f"{t},{y}\n" for t, y in zip(times, values, strict=True))


@pytest.mark.parametrize("file", EXPECTED)
def test_each_file_gives_its_series_and_no_other(file):
    data, expected = jk.read(INPUTS / file), EXPECTED[file]["series"]
    assert len(data) == len(expected)
    for (name, values), (part, own) in zip(data.items(), expected.items(), strict=True):
        assert part in name
        times = data.times(name)
        found = {"n": len(values), "first": values[0], "last": values[-1]}
        found |= {"first_time": times[0], "last_time": times[-1]}
        assert {key: found[key] for key in own} == own


def test_a_year_and_its_quarter_are_no_decimal_year_and_a_decimal_year_stays_one(read):
    quarters = [f"{1990 + k // 4}.{k % 4 + 1}" for k in range(40)]
    assert read(table(quarters)).times("y")[:2] == ["1990-01-01", "1990-04-01"]
    assert read(table(1990 + np.arange(40) / 10)).times("y")[5] == "1990-07-02"


def test_shuffled_dates_are_not_sorted_if_one_may_be_mistyped(read):
    with pytest.raises(jk.InputError, match="out of order"):
        read(table([*DAYS[:9], "2042-01-10", *DAYS[10:]]))


@pytest.mark.parametrize("unit", [" kWh", "mm", " µg/m³", " m/s"])
def test_one_unit_throughout_is_left_out_and_two_are_refused(read, unit):
    assert read(table(DAYS, [f"{y}{unit}" for y in Y]))["y"].tolist() == Y
    with pytest.raises(jk.InputError):
        read(table(DAYS, [f"{y} {'kM'[k == 7]}B" for k, y in enumerate(Y)]))


def test_a_scale_in_only_some_cells_is_not_left_out(read):
    with pytest.raises(jk.InputError):
        read(table(DAYS, [950, *(f"{y}k" for y in Y[1:])]))


def test_lists_under_names_are_each_a_series(read):
    lists = {
        name: [[day, y + k] for day, y in zip(DAYS, Y, strict=True)] for k, name in enumerate("ab")
    }
    data = read(json.dumps(lists))
    assert list(data) == ["a", "b"] and data["a"].tolist() == Y


def zipped(name, method=zipfile.ZIP_STORED):
    with zipfile.ZipFile(file := io.BytesIO(), "w", method) as archive:
        archive.writestr(name, table(DAYS))
    return file.getvalue()


def test_odd_archives_and_numbers_raise_nothing_raw(read):
    assert read(zipped("./data.csv"))["y"].tolist() == Y
    whole = zipped("data.csv", zipfile.ZIP_LZMA)
    with pytest.raises(jk.InputError, match="archive"):
        read(whole[:60] + bytes(range(40)) + whole[100:])
    records = [{"date": day, "y": y} for day, y in zip(DAYS, [10**400, *Y[1:]], strict=True)]
    assert "is infinite" in read(json.dumps(records)).summary()
