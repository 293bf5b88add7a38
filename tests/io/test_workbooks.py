"""Workbooks, and Parquet files beside the frames that they came from."""

import datetime

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_array_equal
from openpyxl.utils.datetime import CALENDAR_MAC_1904

import jaxkpss as jk
from jaxkpss.io import frames
from tests.io.test_reader import VALUES, zipped

DAYS = pd.date_range("2024-01-01", periods=40)


def saved(tmp_path, rows, change=lambda book: None):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    change(book)
    book.save(tmp_path / "a.xlsx")
    return jk.read(tmp_path / "a.xlsx")


def test_unformatted_dates_follow_the_workbooks_calendar(tmp_path):
    rows = [["date", "y"], *zip((DAYS - pd.Timestamp("1904")).days, VALUES, strict=True)]
    data = saved(tmp_path, rows, lambda book: setattr(book, "epoch", CALENDAR_MAC_1904))
    assert data.times("y")[0] == "2024-01-01"


def test_a_merged_date_stands_for_each_of_its_rows(tmp_path):
    rows = [[day, name, y] for day, y in zip(DAYS, VALUES, strict=True) for name in "ab"]

    def merge(book):
        for k in range(2, 82, 2):
            book.active.merge_cells(f"A{k}:A{k + 1}")

    data = saved(tmp_path, [["date", "site", "y"], *rows], merge)
    assert_array_equal([data["a"], data["b"]], [VALUES, VALUES])


def ods(rows):
    spaces = "".join(
        f' xmlns:{n}="urn:oasis:names:tc:opendocument:xmlns:{n}:1.0"'
        for n in ("office", "table", "text")
    )
    cell = (
        '<table:table-cell office:value-type="{}" office:value="{}">'
        "<text:p>{}</text:p></table:table-cell>"
    ).format
    body = "".join(
        f"<table:table-row>{''.join(cell('float', *each) for each in row)}</table:table-row>"
        for row in rows
    )
    table = (
        f'<office:spreadsheet><table:table table:name="S">{body}</table:table></office:spreadsheet>'
    )
    return zipped(
        {
            "mimetype": "application/vnd.oasis.opendocument.spreadsheet",
            "content.xml": f"<office:document-content{spaces}><office:body>{table}"
            "</office:body></office:document-content>",
            "META-INF/manifest.xml": "<manifest/>",
        }
    )


@pytest.mark.parametrize("error", ["#DIV/0!", "#N/A", "Err:502"])
def test_an_error_in_an_ods_file_is_missing_and_no_zero(tmp_path, error):
    rows = [[(1900 + k,) * 2, (0, error) if k == 9 else (y, y)] for k, y in enumerate(VALUES)]
    (tmp_path / "a.ods").write_bytes(ods(rows))
    data = jk.read(tmp_path / "a.ods", fill="skip")
    assert_array_equal(data["column 2"], np.delete(VALUES, 9))
    assert error in data.notices[0]


@pytest.mark.parametrize(
    "index",
    [
        pd.RangeIndex(2024, 1984, -1, name="year"),
        pd.period_range("2001Q1", periods=40, freq="Q"),
        DAYS[::-1].tz_localize("Asia/Tokyo"),
        pd.Index(np.random.default_rng(0).permutation(40)),
        pd.MultiIndex.from_product([["a", "b"], DAYS[:20]]),
    ],
    ids=range(5),
)
def test_a_parquet_file_gives_what_its_frame_gives(tmp_path, index):
    frame = pd.DataFrame({"y": VALUES}, index)
    frame.to_parquet(tmp_path / "a")
    data = jk.read(tmp_path / "a")
    expected = frames.of_data(frame, -1, None)[0].in_time_order(False).columns
    assert list(data) == [each.name for each in expected]
    for each in expected:
        assert_array_equal(data[each.name], each.values)


def test_polars_structs_are_left_out_and_wide_integers_are_numbers():
    whole = pl.Series(VALUES.astype(int)).cast(pl.Int128)
    frame = pl.DataFrame({"s": [{"a": 1, "b": 2.0}] * 40, "l": [[1, 2]] * 40, "y": whole})
    for data in (frame, whole):
        [column] = frames.of_data(data, -1, None)[0].columns
        assert_array_equal(column.values, VALUES.astype(int))
    with pytest.raises(jk.InputError, match="not a number"):
        jk.detect(frame["s"])


def test_a_bad_column_has_no_times(tmp_path):
    day = datetime.datetime(2024, 1, 1, 9)
    rows = [
        [day + datetime.timedelta(hours=k), y, "x" if k == 5 else y] for k, y in enumerate(VALUES)
    ]
    assert saved(tmp_path, [["time", "good", "bad"], *rows]).times("bad") == []
