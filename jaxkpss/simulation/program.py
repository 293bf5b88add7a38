"""The portable form of an experiment, which any device can run on a block of paths."""

import jax.numpy as jnp
import numpy as np

from jaxkpss.charts.arithmetic import Arithmetic, Blocks, Reading, WholeSeries
from jaxkpss.core.arrays import pytree, static
from jaxkpss.core.types import Floats, Key, Times
from jaxkpss.engine.prepare import Preparation, Prepared
from jaxkpss.engine.stop import Verdict
from jaxkpss.processes.draws import Draws, Span
from jaxkpss.processes.process import Levels, Process, replaying
from jaxkpss.simulation import loop
from jaxkpss.simulation.kept import Kept


@pytree
class Program:
    data: Process | None  # None where they are drawn once for several programs
    preparation: Preparation
    chart: Arithmetic
    kept: Kept
    steps: int = static()
    dtype: np.dtype = static()  # of all its floating-point arrays

    @property
    def takes_whole_paths(self) -> bool:
        return isinstance(self.chart, Blocks) or self.preparation.seasonal is not None

    @property
    def stores_paths(self) -> bool:
        if self.data is None or self.takes_whole_paths:
            return True
        return any(each.draws_whole_paths for each in self.data.parts())

    def _with_faults(self, verdict: Verdict, last_values: Floats | None) -> Verdict:
        """A chart that takes the data as they are may give NaN on purpose, so look at the data."""
        if self.preparation.degree is not None or last_values is None:
            return verdict
        is_finite = jnp.isfinite(last_values).reshape(-1, last_values.shape[-1]).all(axis=0)
        return verdict._replace(extreme=jnp.where(is_finite[None], verdict.extreme, jnp.nan))

    def on_paths(self, data: Floats, draws: Draws | None = None) -> Verdict:
        """For whole paths, with time first."""
        delay, start = self.preparation.delay, self.kept.start(data.shape[-1], self.dtype)
        values = self.preparation.adjusted(data)[delay:]

        def judge(verdict: Verdict, t: Times, reading: Reading) -> Verdict:
            return self.kept.update(verdict, t + delay, reading)

        if isinstance(self.chart, Blocks):
            prepared = Prepared.simulated(values, 1)
            series = WholeSeries(prepared.value, regressors=prepared.regressors)
            chart = self.chart.for_paths(draws.paths, draws.key) if draws else self.chart
            verdict = chart.fold(series, judge, start)
        else:
            padded = jnp.pad(values, [(0, delay)] + [(0, 0)] * (values.ndim - 1))
            verdict = loop.follow(replaying(padded), self.chart, self.kept, start, delay).verdict
        return self._with_faults(verdict, data[self.kept.rule.last - 1])

    def verdicts(self, key: Key, span: Span, width: int) -> Verdict:
        """Of `width` paths from the span's first on. A NaN extreme is a fault."""
        assert self.data is not None
        draws = Draws.of_block(key, span, width)
        if self.takes_whole_paths:
            return self.on_paths(self.data.paths(draws, self.steps, self.dtype), draws)
        assert not isinstance(self.chart, Blocks)
        data = self.data.begin(draws, jnp.zeros(width, self.dtype))
        past, _, verdict = loop.follow(
            data, self.chart, self.kept, self.kept.start(width, self.dtype), 0
        )
        return self._with_faults(
            verdict, Levels.latest(past) if isinstance(self.data, Levels) else None
        )
