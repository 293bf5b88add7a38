import datetime

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, strategies as st

import jaxkpss as jk
from jaxkpss.io import dates
from tests.reference import walks

DAYS = (
    "%Y-%m-%d ",
    "%Y-%m-%dT",
    "%d.%m.%Y ",
    "%d/%m/%Y, ",
    "%d %b %Y ",
    "%B %d, %Y at ",
    "%a %b %d %Y ",
)
CLOCKS = {"%H": 3600, "%Hh": 3600, "%I %p": 3600, "%H:%M": 60, "%H.%M": 60, "%H%M": 60, "%Hh%M": 60}
CLOCKS |= {"%I:%M %p": 60, "%H:%M:%S": 1, "%H.%M.%S": 1, "%H%M%S": 1}
ZONES = {"": None, " EST": None, "Z": 0, " UTC": 0, "+03:00": 180, " -0530": -330, " GMT+0300": 180}
ZONES |= {" UTC+3": 180, " UTC-5:30": -330, " GMT+0100 (Central European Time)": 60}


@pytest.mark.parametrize("day", DAYS)
@given(st.datetimes(datetime.datetime(1950, 1, 1), datetime.datetime(2100, 1, 1)))
def test_every_clock_and_zone_is_read_back(day, moment):
    for clock, grain in CLOCKS.items():
        since = (60 * moment.minute + moment.second) % grain
        expected = moment.replace(microsecond=0) - datetime.timedelta(seconds=since)
        for zone, minutes in ZONES.items():
            if not (clock.endswith(("%p", "h")) and zone == "Z"):
                found = dates.parse(moment.strftime(day + clock) + zone).when
                assert found.replace(tzinfo=None) == expected
                assert found.utcoffset() == (
                    None if minutes is None else datetime.timedelta(minutes=minutes)
                )


@pytest.mark.parametrize(
    ("text", "label"),
    [
        ("Fri Jan  5 09:00:07 2024", "2024-01-05T09:00:07"),
        ("Fri Jan 5 09:00:07 UTC 2024", "2024-01-05T09:00:07+00:00"),
        ("05/Jan/2024:09:00:07 +0200", "2024-01-05T09:00:07+02:00"),
        ("2024-01-05 09:00:07,25", "2024-01-05T09:00:07.250000"),
        ("2024-01-05T09:00:07.000000001Z", "2024-01-05T09:00:07.000000001+00:00"),
        ("2024-01-05 25", None),
        ("2024-01-05 10.5", None),
        ("5 Jan 2024 12345678", None),
    ],
)
def test_other_spellings_are_read_rightly_or_not_at_all(text, label):
    assert getattr(dates.parse(text), "label", None) == label


def test_nanoseconds_are_told_apart_in_files_and_frames(cli, design):
    y, counts = walks(200), 1_700_000_000_000_000_001 + np.arange(200)
    index = pd.DatetimeIndex(counts.astype("datetime64[ns]"))
    for table in (
        pd.Series(y, index),
        pd.Series(y, index.tz_localize("UTC")),
        pd.Series(y, counts),
    ):
        assert jk.monitor(table, design).observations == 200
    for times in (counts, index.astype(str), [f"1700000000.{k:09}" for k in range(200)]):
        text = pd.DataFrame({"time": times, "y": y}).to_csv(index=False)
        assert cli("monitor", "-", "--json", stdin=text).json["series"][0]["observations"] == 200
