"""The tests on a whole sample as a `Statistic` each, to simulate, calibrate and compare."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

from jaxkpss.charts.statistic import Statistic
from jaxkpss.core import checks
from jaxkpss.core.checks import MAX_DEGREE, MAX_HORIZON, MAX_REGRESSORS, InputError
from jaxkpss.core.types import Floats
from jaxkpss.processes.scenario import Scenario, WhiteNoise
from jaxkpss.stattests import bubbles, formulas, settings


def _length(length: int) -> int:
    return checks.whole("length", length, settings.FEWEST, MAX_HORIZON)


def _value(formula: Callable[..., Any], series: int, _: None, y: Floats, **options: Any) -> Floats:
    if y.shape[:-1] != ((series,) if series > 1 else ()):
        raise InputError(f"This test takes {series} series, and got {y.size // y.shape[-1]}.")
    return formula(y, **options)[0]


def _gsadf(y: Floats, lags: int, window: int) -> formulas.Value:
    return formulas.Value(jnp.nanmax(bubbles.backward(y, lags, window)), lags)


class Published(Statistic):
    """Its name spells out its settings, which a stored file knows it by."""

    def __init_subclass__(cls) -> None:
        jax.tree_util.register_pytree_node_class(cls)
        cls.stored_form = Statistic.stored_form

    def _define(
        self, length: int, formula: Any, signals: str = "low", series: int = 1, **options: Any
    ) -> None:
        spelt = ", ".join(f"{name}={value}" for name, value in options.items())
        function = functools.partial(_value, formula, series, **options)
        super().__init__(length, function, signals=signals, name=f"{type(self).__name__}({spelt})")


class ADF(Published):
    """The augmented Dickey-Fuller test, as `adf` computes it. It rejects low.

    Args:
        length: T, at least 20.
        degree: that of the polynomial trend, from 0 to 5.
        lags: as for `adf`.

    Raises:
        InputError: if a setting is out of range; the message gives the range.

    Example:
        >>> round(jk.calibrate(jk.stattests.ADF(100, lags=0), paths=20_000).limit, 1)
        -2.9
    """

    def __init__(self, length: int, degree: int = 0, lags: int | str = "aic") -> None:
        length, degree = _length(length), checks.whole("degree", degree, 0, MAX_DEGREE)
        lags = settings.dickey_fuller_lags(lags, length, degree)
        self._define(length, formulas.adf, degree=degree, lags=lags)


class DFGLS(Published):
    """The DF-GLS test, as `dfgls` computes it. It rejects low.

    Args:
        length: T, at least 20.
        degree, lags: as for `dfgls`.

    Raises:
        InputError: if a setting is out of range; the message gives the range.

    Example:
        >>> round(jk.calibrate(jk.stattests.DFGLS(200, lags=0), paths=20_000).limit)
        -2
    """

    def __init__(self, length: int, degree: int = 0, lags: int | str = "aic") -> None:
        length, degree = _length(length), checks.whole("degree", degree, 0, 1)
        lags = settings.dickey_fuller_lags(lags, length, degree)
        self._define(length, formulas.dfgls, degree=degree, lags=lags)


class EngleGranger(Published):
    """The Engle-Granger test, as `engle_granger` computes it. It rejects low.

    Args:
        length: T, at least 20.
        regressors: from 1 to 5. Unless a scenario draws them, they are Gaussian random walks.
        degree: that of the polynomial trend, from 0 to 5.
        lags: as for `engle_granger`.

    Raises:
        InputError: if a setting is out of range; the message gives the range.

    Example:
        >>> round(jk.calibrate(jk.stattests.EngleGranger(100, lags=0), paths=20_000).limit, 1)
        -3.4
    """

    def __init__(
        self, length: int, regressors: int = 1, degree: int = 0, lags: int | str = "aic"
    ) -> None:
        length, degree = _length(length), checks.whole("degree", degree, 0, MAX_DEGREE)
        series = 1 + checks.whole("regressors", regressors, 1, MAX_REGRESSORS)
        lags = settings.dickey_fuller_lags(lags, length, degree)
        self._define(length, formulas.engle_granger, series=series, degree=degree, lags=lags)


class GSADF(Published):
    """The generalised sup-ADF test for bubbles, as `gsadf` computes it. It rejects high.

    Args:
        length: T, at least 20.
        lags, window: as for `gsadf`.

    Raises:
        InputError: if a setting is out of range; the message gives the range.

    Example:
        >>> round(jk.calibrate(jk.stattests.GSADF(100, lags=0), paths=4000).limit)
        2
    """

    def __init__(self, length: int, lags: int = 1, window: int | None = None) -> None:
        lags, window = settings.bubble_settings(lags, window, _length(length))
        self._define(length, _gsadf, "high", lags=lags, window=window)


class KPSS(Published):
    """The KPSS test, as `kpss` computes it. It rejects high, and its null is `WhiteNoise()`.

    Args:
        length: T, at least 20.
        degree, lags: as for `kpss`.

    Raises:
        InputError: if a setting is out of range; the message gives the range.

    Example:
        >>> round(jk.calibrate(jk.stattests.KPSS(200, lags=0), paths=20_000).limit, 1)
        0.5
    """

    def __init__(self, length: int, degree: int = 0, lags: int | str = "auto") -> None:
        length, degree = _length(length), checks.whole("degree", degree, 0, MAX_DEGREE)
        lags = settings.lags(lags, "auto", length - 1)
        self._define(length, formulas.kpss, "high", degree=degree, lags=lags)

    def default_nulls(self) -> tuple[Scenario, ...]:
        return (WhiteNoise(),)
