"""`detect` beside the standard tests, on the public series that statsmodels and arch ship."""

import itertools

import numpy as np
import pandas as pd

import jaxkpss as jk
from benchmarks.tools import Report, cases
from jaxkpss.report import answers


def series() -> dict[str, pd.Series]:
    from arch.data import core_cpi, default, frenchdata, nasdaq, sp500, vix, wti
    from statsmodels.datasets import co2, elnino, macrodata, nile, sunspots

    def dated(values: np.ndarray, start: str, step: str) -> pd.Series:
        return pd.Series(np.ravel(values), pd.date_range(start, periods=np.size(values), freq=step))

    macro = macrodata.load_pandas().data.set_axis(pd.date_range("1959", periods=203, freq="QS"))
    bonds, prices = default.load(), core_cpi.load()["CPILFESL"]
    return {
        "the Nile's flow": dated(nile.load_pandas().data.volume, "1871", "YS"),
        "sunspots": dated(sunspots.load_pandas().data.SUNACTIVITY, "1700", "YS"),
        "El Niño's sea temperature": dated(elnino.load_pandas().data.values[:, 1:], "1950", "MS"),
        "CO₂ at Mauna Loa": co2.load_pandas().data.co2.resample("MS").mean().interpolate(),
        "log US GDP": np.log(macro.realgdp),
        "US GDP growth": 100 * np.log(macro.realgdp).diff().dropna(),
        "US unemployment": macro.unemp,
        "US inflation": macro.infl[1:],
        "US Treasury bill rate": macro.tbilrate,
        "US real interest rate": macro.realint[1:],
        "US core inflation": 1200 * np.log(prices).diff().dropna(),
        "BAA less AAA yield": bonds.BAA - bonds.AAA,
        "US market's excess return": dated(frenchdata.load()["Mkt-RF"], "1926-07", "MS"),
        "log VIX": np.log(vix.load().vix.dropna()),
        "log S&P 500": np.log(sp500.load()["Adj Close"]),
        "Nasdaq": nasdaq.load()["Adj Close"],
        "WTI oil": wti.load().DCOILWTICO.dropna(),
    }


def _history(timeline: jk.Timeline) -> str:
    """The states in order, without an undecided stretch between two others."""
    eras = answers.eras(timeline)
    kept = [era for era in eras if not era[0].between or era is eras[-1]]
    words = []
    for k, (_, same) in enumerate(itertools.groupby(kept, lambda era: era[0].state)):
        first, *rest = itertools.chain(*same)
        shifts = sum(bool(each.jump) for each in rest)
        words.append(
            first.state
            + f" from {first.start_time.year}" * (k > 0 or first.start > 1)
            + f" with {shifts} shift{'s' * (shifts > 1)}" * bool(shifts)
        )
    return "; ".join(words)


def run(report: Report) -> None:
    rows = []
    for name, y in cases(series().items()):
        timeline = jk.detect(y, uneven=True)
        p_values = [timeline.p_value, *(each.p_value for each in timeline.tests.values())]
        cells = [f"{p:.2f}" if p >= 0.01 else "< 0.01" for p in p_values]
        rows.append([name, f"{len(y):,}", _history(timeline), *cells])
    header = ["series", "T", "`detect`", "its p", "ADF", "DF-GLS", "KPSS", "GSADF"]
    report.table("hindsight-real", header, rows)
