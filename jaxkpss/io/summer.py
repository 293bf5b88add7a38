"""A local clock without a zone, which goes back an hour in autumn and skips one in spring."""

import numpy as np

from jaxkpss.io.spacing import DAY, HOUR
from jaxkpss.io.times import Times

# Clocks change early on a Sunday, in these parts of the year, as month × 100 + day. Those for the
# hour that is skipped are narrow, since an absent row looks the same.
GOES_BACK = ((301, 430), (901, 1130))
SKIPS = ((308, 314), (325, 407), (924, 1007))


def may_change(local: np.ndarray, spans: tuple[tuple[int, int], ...]) -> np.ndarray:
    days, months = local.astype("datetime64[D]"), local.astype("datetime64[M]")
    date = 100 * (months.astype(int) % 12 + 1) + (days - months).astype(int) + 1
    is_sunday_night = (days.astype(int) % 7 == 3) & (local - days <= 4 * HOUR)
    return is_sunday_night & np.any([(low <= date) & (date <= high) for low, high in spans], axis=0)


def unfolded(times: Times, series: np.ndarray | None = None) -> Times:
    """With points that run on evenly through each change. `series` numbers a long table's rows."""
    if times.zoned or times.points.dtype.kind != "M" or len(times.points) < 3:
        return times
    series = np.zeros(len(times.points), int) if series is None else series
    order = np.argsort(series, kind="stable")
    if np.median(np.sign(np.diff(times.local[order]).astype(np.int64))) < 0:
        order = order[::-1]
    local, own = times.local[order], series[order]
    gaps = np.diff(local)
    usual = np.sort(gaps)[len(gaps) // 2]
    if not 0 * DAY < usual <= HOUR:
        return times

    def rows_after(change: np.timedelta64, spans: tuple[tuple[int, int], ...]) -> np.ndarray:
        rows = 1 + np.flatnonzero(
            (abs(gaps - usual - change) <= usual / 10) & (own[1:] == own[:-1])
        )
        return rows[may_change(local[rows], spans)]

    back, forward = rows_after(-HOUR, GOES_BACK), rows_after(HOUR, SKIPS)
    if not len(back) and not len(forward):
        return times
    ends = local[back].astype("datetime64[h]") + HOUR  # of the hours that come twice
    hours = np.searchsorted(np.unique(ends), local, "right")
    hours -= np.searchsorted(np.unique(local[forward].astype("datetime64[h]")), local, "right")
    for first, end in zip(back, ends, strict=True):
        again = slice(first, first + int(HOUR / usual) + 1)
        hours[again] += (local[again] < end) & (own[again] == own[first])
    points = times.points.copy()
    points[order] += hours * HOUR
    return times._replace(points=points)


def second_passes(times: Times) -> np.ndarray:
    """Which rows are in the second of two hours that the clock calls the same."""
    order = np.argsort(times.points, kind="stable")
    local = times.local[order]
    is_second = np.r_[False, local[1:] <= np.maximum.accumulate(local)[:-1]]
    is_second[1:] &= np.diff(times.points[order]) > 0 * DAY
    return is_second[np.argsort(order)]
