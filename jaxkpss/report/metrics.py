"""A fleet's status in Prometheus' text format."""

from collections.abc import Iterator, Sequence
from typing import Any

from jaxkpss.io import stamps
from jaxkpss.storage import files, outputs

GAUGES = {
    "last_time_seconds": "The time of the last observation, since 1970.",
    "observations": "The observations taken in.",
    "statistic": "The charted value at the last observation.",
    "limit": "The limit that it is held against.",
    "signalled": "1 once the chart has signalled.",
    "reverting": "1 while the series is taken to revert.",
    "stale": "1 while the series lags the newest time in the feed.",
    "error": "1 while the series has an error.",
}


def write(
    path: files.Location, rows: Sequence[dict[str, Any]], times: Sequence[stamps.Stamp | None]
) -> None:
    from prometheus_client import generate_latest
    from prometheus_client.core import GaugeMetricFamily
    from prometheus_client.registry import Collector

    gauges = {n: GaugeMetricFamily(f"jaxkpss_{n}", t, labels=["series"]) for n, t in GAUGES.items()}
    for row, time in zip(rows, times, strict=True):
        time = time and stamps.dated(time)
        seconds = time and time.point / (stamps.per_second(time) or stamps.UNIT)
        flags = {"signalled": bool(row["signal"]), "error": bool(row["error"])}
        values = {**row, **flags, "last_time_seconds": seconds}
        name = str(row["name"]).encode(errors="backslashreplace").decode()
        for key, gauge in gauges.items():
            if values[key] is not None:
                gauge.add_metric([name], values[key])

    class Fixed(Collector):
        def collect(self) -> Iterator[GaugeMetricFamily]:
            return iter(gauges.values())

    outputs.METRICS.write(path, generate_latest(Fixed()))
