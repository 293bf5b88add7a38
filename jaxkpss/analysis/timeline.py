"""What `detect` returns: a `Timeline` for one series, and a `Survey` of them for many."""

import dataclasses
import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NoReturn

from jaxkpss import figures
from jaxkpss.analysis.named import ByName
from jaxkpss.core.checks import InputError
from jaxkpss.report import answers, page
from jaxkpss.report.plots import timelines as plots
from jaxkpss.report.story import Episode, Story
from jaxkpss.storage import sheets
from jaxkpss.storage.files import Location

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False)
class Timeline(Story):
    """One series' history. One that could not be judged has only an `error`.

    Attributes:
        name: the series' name or position, if it has one.
        episodes: in order, from the first value to the last.
        p_value: of the state that `assume` names, throughout; with regressors, of there being no
            relation, or one throughout. With a `horizon` it is the evidence chart's.
        probabilities: a mapping from each state to its probability at each observation.
        values: the observations, without missing ones at either end.
        regressors: a mapping from each one's name or position to its values beside those.
        gap: at each of them, the distance from the fitted level, trend or relation, with any season
            removed. It is NaN in an episode that is wandering or explosive.
        signals: the positions at which the evidence chart signalled.
        evidence: at each observation, that chart's log odds that the state has changed.
        limit: at each of them, the evidence that makes a signal.
        slowest_found: the half-life, in observations, up to which reversion throughout a series of
            this length is found four times in five; None if not even white noise is.
        periods: those of the seasons that were removed, whether they were given or found.
        filled: how many missing values were interpolated.
        notices: what was done to the data.
        warnings: wild values that were left out.
        error: why the series could not be judged, or None.

    Example:
        >>> timeline = jk.detect(jk.sample(jk.Stop(at=150), 300)[0])
        >>> timeline.state, timeline.p_value < 0.01, timeline.probabilities["reverting"].shape
        ('reverting', True, (300,))
    """

    def summary(self) -> str:
        """The answer in at most 80 plain words."""
        return answers.series(self)

    def plot(self, path: Location | None = None) -> "Figure":
        """The series with its episodes and fitted levels, and the states' probabilities beneath.

        Args:
            path: a png, svg, pdf or jpg file to save it to.

        Returns:
            The Matplotlib figure.
        """
        return figures.finish(plots.timelines([self]), path)

    def report(self, path: Location) -> None:
        """Write the answer, the picture, the episodes and the method as a page that opens offline.

        Args:
            path: an html file.
        """
        page.write(path, [self], {}, ())

    def _by_row(self) -> list[dict[str, Any]]:
        def cell(value: float) -> float | None:
            return None if math.isnan(value) else float(value)

        times, rows = self._calendar.in_full(self._rows), []
        for episode in self.episodes:
            likeliest = episode.between[0] if episode.between else episode.state
            rows += [
                {
                    "time": times[k],
                    "value": cell(self.values[k]),
                    "state": episode.state,
                    "probability": cell(self.probabilities[likeliest][k]),
                    "gap": cell(self.gap[k]),
                    "z": cell(self.z[k]),
                }
                for k in range(episode.start - 1, episode.end)
            ]
        return rows

    def to_csv(self, path: Location) -> None:
        """Write one row a time: its value, state, that state's probability, gap and z-score.

        Args:
            path: the file.
        """
        sheets.to_csv(self._by_row() or _refuse_rows([self]), path)


def _refuse_rows(timelines: list[Timeline]) -> NoReturn:
    raise InputError(f"There are no rows to write. {timelines[0].summary()}")


class Survey(ByName[Timeline]):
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

    def _facts(self, timeline: Timeline) -> dict[str, Any]:
        names = ("name", "observations", "state", "p_value", "period", "filled", "error")
        return {
            **{name: getattr(timeline, name) for name in names},
            "p_adjusted": self.adjusted.get(timeline.name),
            "warnings": list(timeline.warnings),
        }

    def table(self) -> list[dict[str, Any]]:
        """One dict an episode, or a series with an error, sorted by the series' p-values."""
        rows, count = [], max(len(each.regressors) for each in self.values())
        for timeline in self._ranked():
            for episode in timeline.episodes or [None]:
                parts = {
                    f.name: getattr(episode, f.name, None) for f in dataclasses.fields(Episode)
                }
                row = {"episode": parts.pop("state"), "episode_p_value": parts.pop("p_value")}
                parts["between"] = parts["between"] and " and ".join(parts["between"])
                for name in ("start", "half_life"):
                    ends = parts.pop(f"{name}_interval") or (None, None)
                    parts[f"{name}_low"], parts[f"{name}_high"] = ends
                slopes, intervals = (
                    parts.pop(name) or {} for name in ("slopes", "slopes_interval")
                )
                for j, key in enumerate([*timeline.regressors] or [None] * count):
                    mark = f"_{j + 1}" * (j > 0)
                    parts[f"regressor{mark}"], parts[f"slope{mark}"] = key, slopes.get(key)
                    ends = intervals.get(key, (None, None))
                    parts[f"slope{mark}_low"], parts[f"slope{mark}_high"] = ends
                rows.append({**self._facts(timeline), **row, **parts})
        return rows

    def summary(self, rows: int = 50) -> str:
        """The series with the smallest p-values as a table.

        Args:
            rows: how many to list.

        Returns:
            The text.
        """
        return self._noted(answers.survey(self._ranked(), self.adjusted, rows))

    def _side_by_side(self) -> "Figure":
        return plots.timelines(list(self.values()))

    def _overview(self) -> "Figure":
        return plots.overview(self._ranked())

    def rows_to_csv(self, path: Location) -> None:
        """Write what `Timeline.to_csv` does, with a first column of names if there are several.

        Args:
            path: the file.
        """
        rows = [
            {"name": name, **row} if len(self) > 1 else row
            for name, each in self.items()
            for row in each._by_row()
        ]
        sheets.to_csv(rows or _refuse_rows(list(self.values())), path)

    def report(self, path: Location) -> None:
        """Write an overview, and then the leading series in full, as a page that opens offline.

        Args:
            path: an html file.
        """
        page.write(path, self._ranked(), self.adjusted, self.notices)
