"""`Stream`: live monitoring in a plain Python loop."""

import functools
import math
import threading
import warnings
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxkpss.charts.base import check_length
from jaxkpss.core.arrays import Array, Tree, outside_traces
from jaxkpss.core.checks import InputError
from jaxkpss.core.host import Rounding
from jaxkpss.core.native import own_program
from jaxkpss.design.design import Design, p_value
from jaxkpss.engine.single import MAX_STEPS, Memory, Outcome, Pipeline
from jaxkpss.monitoring import online
from jaxkpss.monitoring.online import Info

REPORTED = len(Outcome._fields) + 1  # rows that an update reports: those, and the signal


class Packing(NamedTuple):
    """How a memory lies in one float64 vector, which crosses to the device far faster than many."""

    form: Any
    leaves: tuple[jax.ShapeDtypeStruct, ...]

    @classmethod
    def of(cls, memory: Memory) -> "Packing":
        leaves, form = jax.tree.flatten(memory)
        return cls(form, tuple(jax.ShapeDtypeStruct(leaf.shape, leaf.dtype) for leaf in leaves))

    def pack(self, tree: Tree, xp: Any) -> Array:
        return xp.concatenate([xp.ravel(leaf).astype(float) for leaf in jax.tree.leaves(tree)])

    def unpack(self, vector: Array) -> Memory:
        leaves, start = [], 0
        for leaf in self.leaves:
            leaves.append(vector[start : start + leaf.size].reshape(leaf.shape).astype(leaf.dtype))
            start += leaf.size
        return jax.tree.unflatten(self.form, leaves)


@functools.lru_cache(maxsize=64)
def _advance(packing: Packing) -> Any:
    def advance(pipeline: Pipeline, vector: Array, inputs: Array) -> Array:
        rows = 3 * (1 + pipeline.machine.preparation.regressors)
        y, *rounding = jnp.split(inputs[:rows], 3)
        earlier = inputs[rows:] if len(inputs) > rows else None
        memory, out = pipeline.step(packing.unpack(vector), y, Rounding(*rounding), earlier)
        return packing.pack((memory, out, memory.signal), jnp)

    return own_program(advance)


class _Now(NamedTuple):
    """All that an update changes, so that one assignment makes it happen."""

    t: int
    vector: Array  # the packed memory, then the rows that the last update reported
    ring: np.ndarray | None  # written in place, but only in the row that time t no longer needs


class Stream:
    """A design that takes observations one by one, in float64. `save` and `load` keep it.

    An update happens whole or not at all: a refused observation leaves the stream as it was, and
    after Ctrl-C, `t` tells whether the last one was taken in.

    Threads may share a stream: its updates, `reset` and `save` take turns. Forked workers must not
    use one, because JAX's threads do not survive a fork. Start workers with the method "spawn",
    and give each its own stream: pickled, as `multiprocessing` does, or through `load`.

    Args:
        design: from `calibrate` or `load`.
        shape: that of one time's observations: () for one series, n for n of them.

    Raises:
        InputError: if an argument is not of that kind.

    Example:
        >>> stream = jk.Stream(jk.calibrate(jk.Chart(200), paths=2000))
        >>> alarms = [stream.update(y).alarm for y in jk.sample(jk.Stop(at=1), 200)[0]]
        >>> alarms.index(True) + 1 == stream.signal
        True
    """

    def __init__(self, design: Design, shape: int | tuple[int, ...] = ()) -> None:
        pipeline, memory = online.init(design, shape)
        self._design, self._shape, self._names = design, pipeline.shape, pipeline.names(memory)
        self._lags = np.array(pipeline.machine.recursion.lookback, int)
        self._packing = Packing.of(memory._replace(recent=None))
        self._advance, self._lock = _advance(self._packing), threading.RLock()
        self._feed: dict[str, Any] = {}  # where `jaxkpss watch` is in its input
        self._warned = False
        with outside_traces():
            self._pipeline = jax.device_put(pipeline)
        self._restore(memory)

    def _restore(self, memory: Memory) -> None:
        report = np.zeros(REPORTED * math.prod(self._shape))
        vector = self._packing.pack((memory._replace(recent=None), report), np)
        ring = None if memory.recent is None else np.array(memory.recent)
        with self._lock, outside_traces():
            self._now = _Now(int(memory.t), jax.device_put(vector), ring)

    def _memory(self) -> Memory:
        return self._packing.unpack(np.asarray(self._now.vector))

    def _named(self) -> dict[str, np.ndarray]:
        """A copy of the memory, under the names that it has in a file."""
        with self._lock:
            ring = self._now.ring
            memory = self._memory()._replace(recent=None if ring is None else ring.copy())
        return dict(zip(self._names, jax.tree.leaves(memory), strict=True))

    @classmethod
    def _resumed(
        cls, design: Design, shape: tuple[int, ...], named: dict[str, Any], feed: dict[str, Any]
    ) -> "Stream":
        stream = cls(design, shape)
        blank, form = jax.tree.flatten(stream._memory()._replace(recent=stream._now.ring))
        shapes = {name: leaf.shape for name, leaf in zip(stream._names, blank, strict=True)}
        if shapes != {name: np.shape(values) for name, values in named.items()}:
            raise ValueError("the state does not fit its chart")
        stream._restore(jax.tree.unflatten(form, [named[name] for name in stream._names]))
        stream._feed = dict(feed)
        return stream

    def __reduce__(self) -> tuple[Any, ...]:
        return self._resumed, (self._design, self._shape, self._named(), self._feed)

    @property
    def design(self) -> Design:
        """The design that it runs."""
        return self._design

    @property
    def t(self) -> int:
        """The observations so far."""
        return self._now.t

    @property
    def signal(self) -> int | np.ndarray | None:
        """The time of the signal, or None; for many series an array, with 0 for none."""
        return self._signal(self._memory().signal)

    @property
    def extreme(self) -> float | np.ndarray:
        """The lowest score that has counted, or the highest if the chart signals high; else NaN."""
        found = self._memory().extreme
        return self._shaped(np.where(found == self._design.chart.side.sign * np.inf, np.nan, found))

    @property
    def p_value(self) -> float | np.ndarray | None:
        """The p-value of the extreme so far; None for a design without an end."""
        if self._design.alpha is None:
            return None
        return self._shaped(
            np.array([p_value(self._design, x, self.t) for x in self._memory().extreme])
        )

    def _shaped(self, values: np.ndarray) -> Any:
        return values.reshape(self._shape) if self._shape else values.item()

    def _signal(self, times: np.ndarray) -> Any:
        return times.astype(int).reshape(self._shape) if self._shape else int(times[0]) or None

    def update(self, y: Any, x: Any = None) -> Info:
        """Take in the next observation.

        Args:
            y: a number, or an array of the stream's shape.
            x: for a chart with regressors, their values, as for `update`.

        Returns:
            The statistic, and whether and when the chart has signalled.

        Raises:
            InputError: for a value that is not a finite number, another shape, or an observation
                past the horizon.
        """
        with self._lock:
            values, eps = online.observation(y, x, self._pipeline, self.t + 1)
            info = self._take(values, Rounding(eps))
        if eps.max() > Rounding().relative and not self._warned and np.any(info.only_rounding):
            self._warned = True
            text = self._design.chart.words().undefined + Rounding(eps).advice()
            warnings.warn(text, RuntimeWarning, stacklevel=2)
        return info

    def _take(self, values: np.ndarray, rounding: Rounding) -> Info:
        t, vector, ring = self._now
        t += 1
        if t > self._design._last:
            if self._design._last < MAX_STEPS:
                check_length(t, self._design.chart)
            raise InputError(f"A stream takes {MAX_STEPS:,} observations. Reset it.")
        n = len(values)
        inputs = np.empty((3 * n + len(self._lags), values.shape[1]))
        inputs[:n], inputs[n : 2 * n], inputs[2 * n : 3 * n] = values, *rounding
        if ring is not None:
            inputs[3 * n :] = ring[(t - self._lags) % len(ring)]
        with jax.enable_x64(True):
            vector = self._advance(self._pipeline, vector, inputs)
        *rows, signals = np.asarray(vector)[-REPORTED * inputs.shape[1] :].reshape(REPORTED, -1)
        out = Outcome(*rows)
        if ring is not None:
            ring[t % len(ring)] = out.value
        self._now = _Now(t, vector, ring)
        signal = self._signal(signals)
        signalled = signal > 0 if self._shape else signal is not None
        info = Info(
            t, self._shaped(out.score.copy()), signalled, signal, self._shaped(out.alarm > 0)
        )
        return info._with(
            reverting=self._shaped(out.reverting > 0),
            only_rounding=self._shaped(out.only_rounding > 0),
        )

    def reset(self) -> None:
        """Forget all observations and start afresh, as after a signal that was dealt with."""
        self._restore(online.init(self._design, self._shape).memory)

    def __repr__(self) -> str:
        return f"Stream(t={self.t}, signal={self.signal}, chart={self._design.chart})"
