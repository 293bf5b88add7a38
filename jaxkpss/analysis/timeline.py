"""What `detect` returns: a `Timeline` for one series, and a `Survey` of them for many."""

import dataclasses
import functools
import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxkpss.analysis.outcome import Outcome, Outcomes, no_values
from jaxkpss.core.checks import InputError
from jaxkpss.report import answers, datasets, page, surveys
from jaxkpss.report.plots import timelines as plots
from jaxkpss.report.views import Settings
from jaxkpss.segment.episode import Episode
from jaxkpss.storage import sheets
from jaxkpss.storage.files import Location

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, kw_only=True)
class Timeline(Outcome):
    """One series' history. One that could not be judged has only an `error`.

    Attributes:
        name: the series' name or position, if it has one.
        subject: that name without a pair's "on b".
        settings: those that `detect` was given.
        episodes: in order, from the first value to the last.
        p_value: of the state that `assume` names, throughout; with regressors, of there being no
            relation, or one throughout. With a `horizon` it is the evidence chart's.
        tests: a mapping from "adf", "dfgls", "kpss", "gsadf" and with regressors "engle_granger" to
            that test of the whole series without its seasons. They run when first asked for.
        probabilities: a mapping from each state to its probability at each observation. It has
            "constant" only if an episode is.
        values: the observations, without missing ones at either end.
        dates: their times; `dates.label(position)` gives one as it came.
        regressors: a mapping from each one's name or position to its values beside those.
        gap: at each of them, the residual from the fitted level, trend or relation, with any season
            removed. It is NaN in an episode that is wandering, explosive or constant.
        jumps: the positions at which it jumped.
        signals: the positions at which the evidence chart signalled.
        evidence: at each observation, that chart's log odds that the state has changed.
        limit: at each of them, the evidence that makes a signal.
        slowest_found: the half-life, in observations, up to which reversion throughout a series of
            this length is found four times in five; None if not even white noise is.
        too_coarse: whether it moves too seldom to be judged. Its p-value is then 1.
        periods: those of the seasons that were removed, whether they were given or found.
        season, season_changes: their sum at each observation, or 0; and whether a pattern changes.
        filled: how many missing values were interpolated.
        notices: what was done to the data.
        warnings: outliers that were left out.
        error: why the series could not be judged, or None.

    Example:
        >>> timeline = jk.detect(jk.sample(jk.Stop(at=150), 300)[0])
        >>> timeline.state, timeline.p_value < 0.01, timeline.probabilities["reverting"].shape
        ('reverting', True, (300,))
    """

    subject: Hashable = field(default=None, repr=False)
    settings: Settings = field(default=Settings(), repr=False)
    regressors: dict[Hashable, np.ndarray] = field(default_factory=dict, repr=False)
    episodes: tuple[Episode, ...] = ()
    tests: Mapping[str, Any] = field(default_factory=dict, repr=False)
    probabilities: dict[str, np.ndarray] = field(default_factory=dict, repr=False)
    gap: np.ndarray = no_values()
    jumps: tuple[int, ...] = field(default=(), repr=False)
    signals: tuple[int, ...] = field(default=(), repr=False)
    evidence: np.ndarray = no_values()
    limit: np.ndarray = no_values()
    slowest_found: float | None = field(default=None, repr=False)
    too_coarse: bool = field(default=False, repr=False)
    periods: tuple[float, ...] = ()
    season: np.ndarray | float = field(default=0.0, repr=False)
    season_changes: bool = field(default=False, repr=False)
    warnings: tuple[str, ...] = field(default=(), repr=False)

    @property
    def state(self) -> str:
        """That of the last episode."""
        return self.episodes[-1].state if self.episodes else "undecided"

    @property
    def rejects(self) -> bool:
        """Whether the p-value is at most alpha."""
        return self.p_value is not None and self.p_value <= self.settings.alpha

    @property
    def period(self) -> float | None:
        """The first of `periods`, or None."""
        return self.periods[0] if self.periods else None

    @functools.cached_property
    def z(self) -> np.ndarray:
        """Each of `gap` in standard deviations of those in its episode."""
        deviations = [each.deviation or math.nan for each in self.episodes]
        lengths = [each.end - each.start + 1 for each in self.episodes]
        return self.gap / np.repeat(deviations, lengths) if self.episodes else self.gap

    def summary(self) -> str:
        """The answer in at most 80 words."""
        return answers.series(self)

    def plot(self, path: Location | None = None) -> "Figure":
        """The series with its episodes and fitted levels, and the states' probabilities beneath.

        Args:
            path: a png, svg, pdf or jpg file to save it to.

        Returns:
            The Matplotlib figure.
        """
        return plots.panel([self], [self], path)

    def report(self, path: Location) -> None:
        """Write the answer, the picture, the episodes and the method as a page that opens offline.

        Args:
            path: an html file.
        """
        page.write(path, [self], {}, ())

    def to_csv(self, path: Location) -> None:
        """Write one row a time: its value, state, that state's probability, gap and z-score.

        Args:
            path: the file.
        """
        _write_rows([self], path)


def _write_rows(timelines: Sequence[Timeline], path: Location) -> None:
    rows = []
    for timeline in timelines:
        name = {"name": timeline.name} if len(timelines) > 1 else {}
        times = timeline.dates.calendar.in_full(timeline.dates.rows) if timeline.episodes else []
        for episode in timeline.episodes:
            likeliest = episode.between[0] if episode.between else episode.state
            columns = {"probability": timeline.probabilities[likeliest]}
            columns |= {"gap": timeline.gap, "z": timeline.z}
            for k in range(episode.start - 1, episode.end):
                row = {"time": times[k], "value": float(timeline.values[k]), "state": episode.state}
                known = {h: None if np.isnan(c[k]) else float(c[k]) for h, c in columns.items()}
                rows.append(name | row | known)
    if not rows:
        raise InputError(f"There are no rows to write. {timelines[0].summary()}")
    sheets.to_csv(rows, path)


def _columns(episode: Episode | None, regressors: Sequence[Hashable]) -> dict[str, Any]:
    """An episode's fields, with each interval and each slope in columns of its own."""
    fields = {each.name: getattr(episode, each.name, None) for each in dataclasses.fields(Episode)}
    row = {"episode": fields.pop("state"), "episode_p_value": fields.pop("p_value")}
    fields["between"] = fields["between"] and " and ".join(fields["between"])
    for name in ("start", "half_life"):
        ends = fields.pop(f"{name}_interval") or (None, None)
        fields[f"{name}_low"], fields[f"{name}_high"] = ends
    slopes, intervals = (fields.pop(name) or {} for name in ("slopes", "slopes_interval"))
    for number, key in enumerate(regressors, 1):
        mark = f"_{number}" if number > 1 else ""
        fields[f"regressor{mark}"], fields[f"slope{mark}"] = key, slopes.get(key)
        fields[f"slope{mark}_low"], fields[f"slope{mark}_high"] = intervals.get(key, (None, None))
    return row | fields


class Survey(Outcomes[Timeline]):
    """A mapping from each series' name or position to its `Timeline`, in the order of the input.

    Args:
        results: one for each series, with distinct names.
        notices: what was done to the table as a whole.

    Example:
        >>> survey = jk.detect(jk.sample(jk.Stop(at=150), 300, paths=2))
        >>> [each.state for each in survey.values()], max(survey.adjusted.values()) < 0.01
        (['reverting', 'reverting'], True)
    """

    def __repr__(self) -> str:
        return f"Survey({len(self)} series, {sum(len(t.episodes) for t in self.values())} episodes)"

    def _ranked(self) -> list[Timeline]:
        return sorted(self.values(), key=lambda each: 2 if each.p_value is None else each.p_value)

    def facts(self, timeline: Timeline) -> dict[str, Any]:
        """What `table` has of the whole series."""
        names = ("name", "observations", "state", "p_value", "period", "filled", "error")
        return {
            **{name: getattr(timeline, name) for name in names},
            "p_adjusted": self.adjusted.get(timeline.name),
            "warnings": list(timeline.warnings),
        }

    def table(self) -> list[dict[str, Any]]:
        """One dict an episode, or a series with an error, sorted by the series' p-values."""
        unknown = [None] * max(len(each.regressors) for each in self.values())
        return [
            self.facts(timeline) | _columns(episode, [*timeline.regressors] or unknown)
            for timeline in self._ranked()
            for episode in timeline.episodes or [None]
        ]

    def summary(self, rows: int = 50) -> str:
        """The series with the smallest p-values as a table.

        Args:
            rows: how many to list.

        Returns:
            The text.
        """
        return datasets.noted(surveys.survey(self._ranked(), self.adjusted, rows), self.notices)

    def plot(self, path: Location | None = None) -> "Figure":
        """Up to three series side by side, or else an overview.

        Args:
            path: a png, svg, pdf or jpg file to save it to.

        Returns:
            The Matplotlib figure.
        """
        return plots.panel(list(self.values()), self._ranked(), path)

    def rows_to_csv(self, path: Location) -> None:
        """Write what `Timeline.to_csv` does, with a first column of names if there are several.

        Args:
            path: the file.
        """
        _write_rows(list(self.values()), path)

    def report(self, path: Location) -> None:
        """Write an overview, and then the leading series in full, as a page that opens offline.

        Args:
            path: an html file.
        """
        page.write(path, self._ranked(), self.adjusted, self.notices)
