"""The tests on data. Each is valid once, on a sample that was fixed in advance."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxkpss.core import checks, progress
from jaxkpss.core.checks import MAX_DEGREE, InputError
from jaxkpss.processes.draws import root_key
from jaxkpss.stattests import bubbles, formulas, quadratic, samples, settings, surfaces
from jaxkpss.stattests.outcome import BubbleTest, FixedTest
from jaxkpss.stattests.samples import Samples

LEVELS = {"10%": 0.1, "5%": 0.05, "2.5%": 0.025, "1%": 0.01}
UNDEFINED = -1e8  # as the t-ratio of a resample's window that has none
MOST_BUBBLE_LENGTH = 20_000  # since the time is in its square


def _shaped(values: Any, data: Samples, y: Any) -> Any:
    """As the batch is, and in the array type that it came in."""
    values = np.reshape(values, data.shape)
    if isinstance(y, jax.Array):
        return jnp.asarray(values)
    return values if values.ndim else values.item()


def _tested(
    name: str,
    y: Any,
    data: Samples,
    degree: int,
    formula: Callable[[np.ndarray], formulas.Value],
    law_at: Callable[[int], Any],
) -> FixedTest:
    """The formula takes (samples, series, times). The law is the null's at a length."""
    count = len(data.rows)
    statistic, p, lags = np.empty(count), np.empty(count), np.empty(count, int)
    for members, block in data.blocks(degree):
        with np.errstate(divide="ignore", invalid="ignore"):
            statistic[members], lags[members] = formula(block)
        for k in members[np.isnan(statistic[members])][:1]:
            raise InputError(
                f"The values{data.whose(k)} follow their own past exactly, so there are no errors "
                "to test. Check that they are observations, and not a formula's."
            )
        p[members] = law_at(block.shape[-1]).p_value(statistic[members])
    law = law_at(int(data.lengths.max()))
    points = {label: law.critical_value(level) for label, level in LEVELS.items()}
    statistic, p, lags, lengths = (_shaped(v, data, y) for v in (statistic, p, lags, data.lengths))
    return FixedTest(name, statistic, p, points, degree, lags, lengths)


def _dickey_fuller(
    name: str, formula: Any, y: Any, data: Samples, degree: int, lags: Any
) -> FixedTest:
    degree = checks.whole("degree", degree, 0, 1, " (the p-values are for a level or a line)")
    lags = settings.dickey_fuller_lags(lags, int(data.lengths.min()), degree)
    regressors = data.rows.shape[1] - 1
    setting = surfaces.name(name, degree, lags, regressors)

    def value(block: np.ndarray) -> formulas.Value:
        return formula(block if regressors else block[:, 0], degree, lags)

    return _tested(name, y, data, degree, value, lambda length: surfaces.law(setting, length))


def adf(y: Any, degree: int = 0, lags: int | str = "aic", *, axis: int = -1) -> FixedTest:
    """The augmented Dickey-Fuller test. Its null is a unit root: a small p is evidence against it.

    The p-value is from a shipped response surface, for this length and Gaussian innovations. With
    "aic" it allows for the choice of lags. Nothing is simulated or compiled.

    Args:
        y: one series, a table or an array of them. It is computed in NumPy, and cannot be traced.
        degree: 0 for a level, or 1 for a linear trend.
        lags: of Δy in the regression. "aic" chooses up to 12 (T / 100)^¼ by Akaike's criterion, as
            statsmodels and arch do.
        axis: the axis of time in an array.

    Returns:
        The statistic, its p-value and the critical values.

    Raises:
        InputError: if a series has under 20 observations, a gap, or no variation.

    Example:
        >>> jk.stattests.adf(jk.sample(jk.Revert(at=1, rho=0.7), 200)[0]).p_value < 0.01
        True
    """
    data = samples.of_series(y, axis, settings.FEWEST)
    return _dickey_fuller("ADF", formulas.adf, y, data, degree, lags)


def dfgls(y: Any, degree: int = 0, lags: int | str = "aic", *, axis: int = -1) -> FixedTest:
    """The DF-GLS test of a unit root. It beats `adf` if the series starts near its trend.

    Args:
        y, degree, lags, axis: as for `adf`, whose kind of p-value it has.

    Returns:
        The statistic, its p-value and the critical values.

    Raises:
        InputError: if a series has under 20 observations, a gap, or no variation.

    Example:
        >>> jk.stattests.dfgls(jk.sample(jk.Revert(at=1, rho=0.7), 200)[0]).p_value < 0.01
        True
    """
    data = samples.of_series(y, axis, settings.FEWEST)
    return _dickey_fuller("DF-GLS", formulas.dfgls, y, data, degree, lags)


def engle_granger(
    y: Any, x: Any, degree: int = 0, lags: int | str = "aic", *, axis: int = -1
) -> FixedTest:
    """The Engle-Granger test. Its null is no cointegration: a small p is evidence of some.

    Args:
        y, degree, lags, axis: as for `adf`, whose kind of p-value it has.
        x: up to five regressors, as for `detect`.

    Returns:
        The statistic, its p-value and the critical values.

    Raises:
        InputError: if a series has under 20 observations, a gap, or no variation beside
            the others.

    Example:
        >>> x, noise = jk.sample(None, 200)[0], jk.sample(jk.WhiteNoise(), 200, seed=1)[0]
        >>> jk.stattests.engle_granger(2 * x + noise, x).p_value < 0.01
        True
    """
    data = samples.with_regressors(y, x, axis, settings.FEWEST)
    return _dickey_fuller("Engle-Granger", formulas.engle_granger, y, data, degree, lags)


def kpss(y: Any, degree: int = 0, lags: int | str = "auto", *, axis: int = -1) -> FixedTest:
    """The KPSS test. Its null is stationarity: a small p is evidence against that.

    The p-value is from the limit law.

    Args:
        y: one series, a table or an array of them. It is computed in NumPy, and cannot be traced.
        degree: that of the polynomial trend, from 0 to 5.
        lags: of the long-run variance's Bartlett weights. "auto" chooses them from the data by the
            rule of Hobijn, Franses and Ooms, as statsmodels and arch do.
        axis: the axis of time in an array.

    Returns:
        The statistic, its p-value and the critical values.

    Raises:
        InputError: if a series is too short, has a gap, or has no variation.

    Example:
        >>> jk.kpss(jk.sample(None, 1000)[0]).p_value < 0.05
        True
    """
    degree = checks.whole("degree", degree, 0, MAX_DEGREE)
    data = samples.of_series(y, axis, degree + 10)
    lags = settings.lags(lags, "auto", int(data.lengths.min()) - 1)

    def value(block: np.ndarray) -> formulas.Value:
        return formulas.kpss(block[:, 0], degree, lags)

    return _tested("KPSS", y, data, degree, value, lambda _: quadratic.kpss_law(degree))


def breitung(y: Any, degree: int = 0, *, axis: int = -1) -> FixedTest:
    """Breitung's variance ratio test. Its null is a random walk: a small p is evidence against.

    The p-value is exact for Gaussian steps, up to 400 observations; longer series use that law.

    Args:
        y: one series, a table or an array of them. It is computed in NumPy, and cannot be traced.
        degree: that of the polynomial trend, from 0 to 5.
        axis: the axis of time in an array.

    Returns:
        The statistic, its p-value and the critical values.

    Raises:
        InputError: if a series is too short, has a gap, or has no variation.

    Example:
        >>> jk.breitung(jk.sample(jk.Stop(at=1), 100)[0]).p_value < 0.05
        True
    """
    degree = checks.whole("degree", degree, 0, MAX_DEGREE)
    data = samples.of_series(y, axis, degree + 10)

    def law_at(length: int) -> quadratic.ExactLaw:
        return quadratic.breitung_law(min(length, quadratic.BREITUNG_SIZE), degree)

    return _tested(
        "Breitung", y, data, degree, lambda b: formulas.breitung(b[:, 0], degree), law_at
    )


def _bubbles_of(y: np.ndarray, lags: int, window: int, paths: int, seed: Any) -> dict[str, Any]:
    """Of one series. Each gets the signs that it would get alone."""
    drawn = bubbles.wild_bootstrap(
        y, lags, paths, np.random.default_rng(root_key(seed, "observed"))
    )
    found = bubbles.sequences(np.vstack([y, drawn]), lags, window)
    backward, under_null = found[0], np.nan_to_num(found[1:], nan=UNDEFINED)
    if np.isnan(backward).all():
        raise InputError(
            "No window of the series varies enough for its regression. Use fewer lags."
        )
    statistic, largest = float(np.nanmax(backward)), under_null.max(axis=1)
    critical = np.where(np.isnan(backward), np.nan, np.quantile(under_null, 0.95, axis=0))
    return {
        "statistic": statistic,
        "p_value": (1 + np.sum(largest >= statistic)) / (1 + paths),
        "critical_values": {
            k: float(np.quantile(largest, 1 - a, method="weibull")) for k, a in LEVELS.items()
        },
        "window": window,
        "backward": backward,
        "backward_critical_values": critical,
        "episodes": bubbles.episodes(backward, critical),
    }


@progress.told_if_long()
def gsadf(
    y: Any,
    lags: int = 1,
    window: int | None = None,
    *,
    paths: int = 499,
    seed: Any = 0,
    axis: int = -1,
) -> BubbleTest:
    """The GSADF test for bubbles of Phillips, Shi and Yu (2015), with their dates.

    Its null is a unit root. The p-value is from a wild bootstrap, which keeps the series' drift,
    its lags and its changing variance. The time is in the square of the length.

    Args:
        y: one series, a table or an array of them.
        lags: of Δy in each window's regression, up to 8.
        window: the rows of the shortest one; by default (0.01 + 1.8 / √T) T.
        paths, seed: of the bootstrap. The smallest p-value is 1 / (paths + 1).
        axis: the axis of time in an array.

    Returns:
        The statistic and its p-value, the backward sequence, and the explosive episodes.

    Raises:
        InputError: if a series has under 20 observations or over 20,000, a gap, or no variation.

    Example:
        >>> jk.stattests.gsadf(jk.sample(jk.Explode(100, 1.1, until=130), 200)[0]).p_value < 0.05
        True
    """
    data = samples.of_series(y, axis, settings.FEWEST)
    paths, lengths = checks.whole("paths", paths, 19, 10**5), data.lengths
    why = " (take every k-th value of a longer series)"
    checks.whole("The length", int(lengths.max()), 1, MOST_BUBBLE_LENGTH, why)
    scaled = {
        k: row for members, block in data.blocks(0) for k, [row] in zip(members, block, strict=True)
    }

    def of_series(k: int) -> dict[str, Any]:
        own = settings.bubble_settings(lags, window, len(scaled[k]))
        given = {"values": data.rows[k, 0, data.extents[k]], "dates": data.dates(k)}
        return _bubbles_of(scaled[k], *own, paths, seed) | given

    found = progress.each(of_series, range(len(lengths)))
    fields: dict[str, Any] = {name: [each[name] for each in found] for name in found[0]}
    points = fields.pop("critical_values")[np.argmax(lengths)]
    numbers = {"observations": lengths, "lags": np.full(len(found), int(lags))}
    numbers |= {name: np.array(fields.pop(name)) for name in ("statistic", "p_value")}
    return BubbleTest(
        "GSADF",
        critical_values=points,
        degree=0,
        **{name: _shaped(values, data, y) for name, values in numbers.items()},
        **{name: values if data.shape else values[0] for name, values in fields.items()},
    )


def screened_gsadf(y: np.ndarray) -> BubbleTest:
    """`gsadf` if it passes its 10% point under a Gaussian walk, and else with that law's p-value.

    That law rejects too often where the variance changes, so the bootstrap would seldom disagree.
    """
    data = samples.of_series(y, -1, settings.FEWEST)
    [(_, [scaled])] = data.blocks(0)
    lags, window = settings.bubble_settings(1, None, len(y))
    [backward] = bubbles.sequences(scaled, lags, window)
    statistic = float(np.fmax.reduce(backward))
    law = surfaces.law(surfaces.name("GSADF", 0, lags), len(y), sign=-1)
    if not statistic <= law.critical_value(0.1):
        return gsadf(y, lags)
    points = {label: law.critical_value(level) for label, level in LEVELS.items()}
    test = "GSADF", statistic, float(law.p_value(statistic)), points, 0, lags, len(y)
    return BubbleTest(*test, window, y, backward, np.full(len(y), np.nan), (), data.dates(0))
