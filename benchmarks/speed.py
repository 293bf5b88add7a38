"""The null simulation beside its peers, over horizons, bandwidths, degrees and kernels."""

import platform

import jax
import numpy as np

from benchmarks.contenders import CONTENDERS, Case
from benchmarks.tools import OUTPUT, Report, cases, fresh, peak_megabytes, seconds
from jaxkpss.core.threads import cores
from jaxkpss.report.plots import figures

HORIZONS = cases(Case(horizon, horizon / 20) for horizon in (100, 500, 2000))
CASES = [
    *HORIZONS,
    Case(500, 25, 3),
    Case(500, 25, 1, "epanechnikov"),
    Case(5000, 500, 1, "epanechnikov"),
]
# These run on the horizons only.
SLOW = ("NumPy refit", "definition", "statsmodels", "our draws", "JAX's draws")


def measure(name: str, case: Case) -> tuple[float, float, float]:
    """Steady nanoseconds an observation, seconds of set-up and compilation, and peak megabytes."""
    made = []
    first = seconds(lambda: made.append(CONTENDERS[name](case))) + seconds(made[0].call)
    steady = min(seconds(made[0].call) for _ in range(1 if name in SLOW else 3))
    return 1e9 * steady / made[0].observations, max(first - steady, 0), peak_megabytes()


def report_machine(report: Report, name: str) -> None:
    devices = jax.local_devices()
    row = [
        f"{len(devices)} × {devices[0].device_kind}",
        cores(),
        platform.machine(),
        jax.__version__,
    ]
    report.table(name, ["JAX devices", "cores", "architecture", "JAX"], [row])


def run(report: Report) -> None:
    report_machine(report, "machine")
    results = {
        (case, name): fresh(measure, name, case)
        for case in cases(CASES)
        for name in CONTENDERS
        if case in HORIZONS or name not in SLOW
    }
    for column, (title, spec) in enumerate(
        [("steady", ",.1f"), ("compile", ".1f"), ("peak", ",.0f")]
    ):
        rows = [
            [
                case,
                *(
                    format(results[case, n][column], spec) if (case, n) in results else ""
                    for n in CONTENDERS
                ),
            ]
            for case in cases(CASES)
        ]
        report.table(title, ["case", *CONTENDERS], rows)
    figure, [both] = figures.grid(1, 3, (12, 4))
    labels = ("steady time, ns an observation", "set-up and compile time, s", "peak memory, MB")
    for column, (axes, label) in enumerate(zip(both, labels, strict=True)):
        for name in CONTENDERS:
            values = np.array([results[case, name][column] for case in HORIZONS])
            style = {"lw": 2.5} if name.startswith("float") else {"lw": 1, "ls": "--"}
            axes.plot(
                [case.horizon for case in HORIZONS],
                values,
                "o",
                ms=3,
                **{"ls": "-", **style},
                label=name,
            )
        axes.set(
            xscale="log",
            yscale="linear" if column else "log",
            xlabel="horizon (ζ = 20)",
            title=label,
        )
    figure.legend(*axes.get_legend_handles_labels(), loc="outside right center")
    figures.finish(figure, OUTPUT / "speed.png")
