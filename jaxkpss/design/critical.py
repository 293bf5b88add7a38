"""`critical_values`: the limits of many charts at many levels."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from jaxkpss.charts.base import AbstractChart, check_chart, one_by_one
from jaxkpss.core import checks, progress
from jaxkpss.core.checks import MAX_PATHS, InputError
from jaxkpss.design.calibrate import paths_needed
from jaxkpss.design.common import nulls_of, ready_for
from jaxkpss.design.null_laws import NullLaws, NullSimulation, Point, choose_law
from jaxkpss.design.tabular import TwoWayTable, by_name
from jaxkpss.processes.draws import root_key
from jaxkpss.report import tables
from jaxkpss.report.plots import studies
from jaxkpss.simulation.checkpoint import Checkpoint, precision
from jaxkpss.simulation.ranking import paths_for
from jaxkpss.storage.files import Location

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class CriticalValues(TwoWayTable[Point]):
    """A mapping from (a chart's name, alpha) to the pair `limit` and `standard_error`.

    Example:
        >>> table = jk.critical_values({"a": jk.Chart(100)}, [0.05], paths=2000)
        >>> table["a", 0.05].limit == jk.calibrate(jk.Chart(100), paths=2000).limit
        True
    """

    def table(self) -> list[dict[str, Any]]:
        """One dict for each chart at each level. pandas and Polars make a frame of it."""
        return [{"chart": name, "alpha": a, **point._asdict()} for (name, a), point in self.items()]

    def _laid_out(self) -> tables.Table:
        return tables.limits(self)

    def plot(self, path: Location | None = None) -> "Figure":
        """Each chart's limit against the level, with two standard errors each way.

        Args:
            path: a png, svg, pdf or jpg file to save it to.

        Returns:
            The Matplotlib figure.
        """
        return studies.limits(self, path)


@progress.told_if_long()
def critical_values(
    charts: Mapping[Any, AbstractChart] | Sequence[AbstractChart],
    alphas: Sequence[float] | float,
    *,
    paths: int,
    seed: Any = 0,
    null: Any = None,
    checkpoint: Location | None = None,
    dtype: Any = None,
) -> CriticalValues:
    """The limits that `calibrate` gives, from one simulation of each chart for all the levels.

    Args:
        charts: a mapping from names to charts, or a list, in which a place is the name.
        alphas: the false-alarm probabilities.
        paths, seed, null, checkpoint, dtype: as for `calibrate`.

    Returns:
        The limits, with their standard errors; those are 0 for an `EvidenceChart`'s shipped table.

    Raises:
        InputError: for too few paths for a level, or a checkpoint from other settings.

    Example:
        >>> table = jk.critical_values({"T = 100": jk.Chart(100)}, [0.01, 0.05], paths=2000)
        >>> table.to_csv().splitlines()[0]
        'chart,alpha,limit,standard_error'
    """
    given = by_name("charts", dict(enumerate(charts)) if isinstance(charts, Sequence) else charts)
    levels = [checks.real("each of alphas", alpha, 0, 1) for alpha in checks.listed(alphas)]
    if not levels:
        raise InputError("alphas is empty; give at least one level.")
    hardest = max(levels, key=paths_needed)
    paths = checks.whole(
        "paths", paths, paths_needed(hardest), MAX_PATHS, f" for alpha={hardest:g}"
    )
    for chart in given.values():
        check_chart(chart)
    given = {name: ready_for(c, null) for name, c in one_by_one(given).items()}
    shipped = {name: NullLaws.shipped(chart) for name, chart in given.items() if null is None}
    file, dtype = Checkpoint(checkpoint), precision(dtype, checkpoint)

    def simulation_of(chart: AbstractChart) -> NullSimulation:
        nulls = nulls_of(chart, null)
        law = choose_law(chart, nulls, "auto", endless=False)
        return NullSimulation(chart, nulls, paths, seed, law, dtype, file=file)

    work = {name: simulation_of(chart) for name, chart in given.items() if not shipped.get(name)}
    jobs = [(each.chart, own_null) for each in work.values() for own_null in each.nulls]
    settings = {
        "charts": [(chart, paths_for(chart, paths)) for chart, _ in jobs],
        "nulls": [own_null for _, own_null in jobs],
        "seed": root_key(seed).tolist(),
        "dtype": dtype,
    }
    with file.opened(settings):
        found = dict(zip(work, progress.each(NullSimulation.run, list(work.values())), strict=True))
    laws = {name: shipped.get(name) or found[name] for name in given}
    return CriticalValues({(name, a): laws[name].limit(a) for name in given for a in levels})
