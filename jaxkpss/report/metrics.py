"""A fleet's status in Prometheus' text format."""

from collections.abc import Iterator, Sequence
from typing import Any

from jaxkpss.io import stamps
from jaxkpss.storage import files, outputs

LABELS = ("feed", "series")
GAUGES = {
    "last_time_seconds": "The time of the last observation, since 1970.",
    "observations": "The observations taken in.",
    "statistic": "The charted value at the last observation.",
    "limit": "The limit that it is held against.",
    "signalled": "1 from a signal until the series recovers.",
    "reverting": "1 while the series is taken to revert.",
    "gap": "The last observation's distance from its baseline.",
    "z": "That distance in standard deviations.",
    "frozen": "1 while the series has stopped varying.",
    "stale": "1 while the series lags the newest time in the feed.",
    "error": "1 while the series has an error.",
}


def _label(name: Any) -> str:
    return str(name).encode(errors="backslashreplace").decode()


def write(
    path: files.Location,
    feed: str,
    rows: Sequence[dict[str, Any]],
    times: Sequence[stamps.Stamp | None],
) -> None:
    from prometheus_client import generate_latest
    from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
    from prometheus_client.registry import Collector

    gauges = {n: GaugeMetricFamily(f"jaxkpss_{n}", t, labels=LABELS) for n, t in GAUGES.items()}
    signals = CounterMetricFamily("jaxkpss_signals", "The signals so far.", labels=LABELS)
    for row, time in zip(rows, times, strict=True):
        time = time and stamps.dated(time)
        seconds = time and time.point / (stamps.per_second(time) or stamps.UNIT)
        flags = {"signalled": bool(row["signal"]), "error": bool(row["error"])}
        values = {**row, **flags, "last_time_seconds": seconds}
        labels = [_label(feed), _label(row["name"])]
        signals.add_metric(labels, row["signals"])
        for key, gauge in gauges.items():
            if values[key] is not None:
                gauge.add_metric(labels, values[key])

    class Fixed(Collector):
        def collect(self) -> Iterator[Metric]:
            return iter([*gauges.values(), signals])

    outputs.METRICS.write(path, generate_latest(Fixed()))
