"""`Stream`: live monitoring in a plain Python loop."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxkpss.charts.kpss.chart import check_length
from jaxkpss.core.arrays import Array
from jaxkpss.core.checks import InputError
from jaxkpss.core.native import own_program
from jaxkpss.design.design import Design, p_value
from jaxkpss.monitoring import online as streaming
from jaxkpss.monitoring.online import Info, Memory, Rule


@functools.partial(own_program, donate_argnums=1)
def _advance(rule: Rule, memory: Memory, y: Array) -> tuple[Memory, Array]:
    memory, value = streaming.step(rule, memory, y)
    return memory, jnp.stack([value, memory.signal.astype(value.dtype)])  # one transfer, not two


class Stream:
    """A design that takes observations one by one, in float64. `save` and `load` keep it.

    With `shape`, each observation is an array with one value for each of many series. An
    observation that is refused leaves the stream as it was.
    """

    def __init__(self, design: Design, shape: int | tuple[int, ...] = ()) -> None:
        state = streaming.init(design, shape)
        self._design = design
        self._feed: dict[str, Any] = {}  # where `jaxkpss watch` is in its input
        with jax.enable_x64(True):
            self._rule = jax.device_put(state.rule)
        self._restore(state.memory)

    def _restore(self, memory: Memory) -> None:
        self._t = int(memory.t)
        with jax.enable_x64(True):
            self._memory = jax.tree.map(jnp.array, memory)  # copies, because updates are in place

    @property
    def design(self) -> Design:
        return self._design

    @property
    def t(self) -> int:
        """The observations so far."""
        return self._t

    @property
    def signal(self) -> Any:
        """The time of the signal, or None; for many series an array, with 0 for none."""
        return self._signal(np.array(self._memory.signal))

    @property
    def p_value(self) -> Any:
        """The p-value of the minimum so far; None for a design without an end."""
        if self._design.alpha is None:
            return None
        values = [p_value(self._design, each) for each in np.array(self._memory.minimum)]
        return np.reshape(values, self._rule.shape) if self._rule.shape else values[0]

    def _signal(self, times: np.ndarray) -> Any:
        shape = self._rule.shape
        return times.astype(int).reshape(shape) if shape else int(times[0]) or None

    def update(self, y: Any) -> Info:
        """Take in the next observation."""
        t, shape = self._t + 1, self._rule.shape
        if self._design.arl is None:
            check_length(t, self._design.chart)
        elif t > streaming.MAX_STEPS:
            raise InputError(f"A stream takes {streaming.MAX_STEPS:,} observations. Reset it.")
        values = streaming.observation(y, shape, t)
        with jax.enable_x64(True):
            self._memory, report = _advance(self._rule, self._memory, values)
        self._t = t
        value, times = np.asarray(report)
        signal = self._signal(times)
        if shape:
            return Info(t, value.reshape(shape), signal > 0, signal, signal == t)
        return Info(t, float(value[0]), signal is not None, signal, signal == t)

    def reset(self) -> None:
        """Forget all observations and start afresh, as after a signal that was dealt with."""
        self._restore(streaming.init(self._design, self._rule.shape).memory)

    def __repr__(self) -> str:
        return f"Stream(t={self._t}, signal={self.signal}, chart={self._design.chart})"
