"""A pipeline's memory as one float64 vector, which crosses to the device far faster than a tree."""

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from jaxkpss.charts.arithmetic import Clock
from jaxkpss.core.arrays import array_namespace
from jaxkpss.core.host import Rounding
from jaxkpss.core.placement import host_device, on_host
from jaxkpss.core.types import Array, Tree
from jaxkpss.engine.sequential import Memory, Outcome, Pipeline
from jaxkpss.engine.width import width

Vector = Float[Array, "*memories numbers"]


def _ravel(tree: Tree, leading: tuple[int, ...] = ()) -> Vector:
    """All leaves in one vector, for each entry of their `leading` axes."""
    xp = array_namespace(tree)
    flat = [xp.reshape(leaf, (*leading, -1)).astype(float) for leaf in jax.tree.leaves(tree)]
    return xp.concatenate(flat, axis=-1)


class Layout(NamedTuple):
    """Where a memory's leaves lie in its vector. Unlike `ravel_pytree`, it also works in NumPy."""

    structure: Any
    leaves: tuple[jax.ShapeDtypeStruct, ...]

    @classmethod
    def of(cls, memory: Memory) -> "Layout":
        leaves, structure = jax.tree.flatten(memory)
        return cls(
            structure, tuple(jax.ShapeDtypeStruct(each.shape, each.dtype) for each in leaves)
        )

    def unravel(self, vector: Vector) -> Memory:
        leaves, start = [], 0
        for leaf in self.leaves:
            part = vector[..., start : start + leaf.size]
            leaves.append(part.reshape((*vector.shape[:-1], *leaf.shape)).astype(leaf.dtype))
            start += leaf.size
        return jax.tree.unflatten(self.structure, leaves)


@functools.lru_cache(maxsize=64)
def _compiled_step(layout: Layout, for_many: bool) -> Callable[..., Vector]:
    """`Pipeline.step` on vectors. Its inputs are data, their rounding, a clock and lookbacks."""

    def step(pipeline: Pipeline, vector: Vector, inputs: Array) -> Vector:
        rows = 3 * (1 + pipeline.preparation.regressors)
        data, *rounding = jnp.split(inputs[:rows], 3)
        clock, earlier = Clock(*inputs[rows : rows + 2]), inputs[rows + 2 :]
        memory, outcome = pipeline.step(
            layout.unravel(vector),
            data,
            Rounding(*rounding),
            earlier if len(earlier) else None,
            clock,
        )
        return _ravel((memory, outcome, memory.signal))

    return jax.jit(jax.vmap(step, (None, 0, 0)) if for_many else step)


class Packed(NamedTuple):
    t: int
    vector: Vector  # the memory without its ring, then the rows that the last step reported
    ring: np.ndarray | None  # written in place, but only in the row that time t no longer needs


Moment = tuple[float, float]  # one row's `Clock`
Work = tuple[Packed, Any, Rounding, Moment]


class Step(NamedTuple):
    now: Packed
    outcome: Outcome
    signal: np.ndarray


class Packer:
    """Steps, stores and restores the packed memories of one pipeline."""

    def __init__(self, pipeline: Pipeline, blank: Memory) -> None:
        self._blank = blank
        self._names = pipeline.names(blank)
        self._layout = Layout.of(blank._replace(recent=None))
        self._step_one = _compiled_step(self._layout, for_many=False)
        self._step_many = _compiled_step(self._layout, for_many=True)
        self._lags = np.array(pipeline.recursion.lookback, int)
        self._paths = math.prod(pipeline.shape)
        with on_host():
            extras = jax.eval_shape(pipeline.recursion.extras, blank.chart, blank.t)
            rows: Any = [0] * (len(Outcome._fields) - 1)
            self._reported: Any = jax.tree.structure((Outcome._make([*rows, extras]), "the signal"))
            self.pipeline = jax.device_put(pipeline, host_device())

    def _pack(self, memories: Tree) -> list[Packed]:
        """From a memory whose leaves have a first axis for several."""
        count, rings = len(memories.t), memories.recent
        report = np.zeros((count, self._reported.num_leaves * self._paths))
        vectors = _ravel(jax.device_get((memories._replace(recent=None), report)), (count,))
        return [
            Packed(int(t), vector, None if rings is None else np.array(rings[k]))
            for k, (t, vector) in enumerate(zip(memories.t, vectors, strict=True))
        ]

    def blank(self) -> Packed:
        """The memory before the first observation."""
        return self._pack(jax.tree.map(lambda leaf: np.asarray(leaf)[None], self._blank))[0]

    def memory(self, now: Packed) -> Memory:
        return self._layout.unravel(np.asarray(now.vector))

    def named(self, memories: Sequence[Packed]) -> dict[str, np.ndarray]:
        """A copy of them, on a first axis, under the names that a memory has in a file."""
        together = self._layout.unravel(np.array([each.vector for each in memories]))
        if self._blank.recent is not None:
            together = together._replace(recent=np.array([each.ring for each in memories]))
        return dict(zip(self._names, jax.tree.leaves(together), strict=True))

    def restored(self, named: Mapping[str, np.ndarray]) -> list[Packed]:
        """The reverse of `named`."""
        leaves, structure = jax.tree.flatten(self._blank)
        shapes = {name: np.shape(leaf) for name, leaf in zip(self._names, leaves, strict=True)}
        if shapes != {name: values.shape[1:] for name, values in named.items()}:
            raise ValueError("the state does not fit its chart")
        return self._pack(jax.tree.unflatten(structure, [named[name] for name in self._names]))

    def _inputs(self, now: Packed, data: Any, rounding: Rounding, clock: Moment) -> np.ndarray:
        n = len(data)
        inputs = np.empty((3 * n + 2 + len(self._lags), self._paths))
        inputs[:n] = data
        inputs[n : 2 * n] = rounding.relative
        inputs[2 * n : 3 * n] = rounding.absolute
        inputs[3 * n], inputs[3 * n + 1] = clock
        if now.ring is not None:
            inputs[3 * n + 2 :] = now.ring[(now.t + 1 - self._lags) % len(now.ring)]
        return inputs

    def _after(self, before: Packed, vector: Vector) -> Step:
        count = self._reported.num_leaves
        rows = np.asarray(vector)[-count * self._paths :].reshape(count, -1)
        outcome, signal = self._reported.unflatten(rows)
        t, ring = before.t + 1, before.ring
        if ring is not None:
            ring[t % len(ring)] = outcome.value
        return Step(Packed(t, vector, ring), outcome, signal)

    def step(self, now: Packed, data: Any, rounding: Rounding, clock: Moment = (1, 0)) -> Step:
        """Takes in one time's data (1 + regressors, paths)."""
        inputs = self._inputs(now, data, rounding, clock)
        with on_host():
            vector = self._step_one(self.pipeline, now.vector, inputs)
        return self._after(now, vector)

    def width(self, count: int) -> int:
        """How many of so many memories should take a step together."""
        with on_host():
            return width(self.pipeline.recursion, np.float64, count=count)

    def steps(self, work: Sequence[Work], together: int) -> list[Step]:
        """`step` for many memories, each at its own time, so many at once."""
        if together == 1:
            return [self.step(*each) for each in work]
        done: list[Step] = []
        for first in range(0, len(work), together):
            block = work[first : first + together]
            filled_up = np.minimum(np.arange(together), len(block) - 1)
            vectors = np.array([now.vector for now, *_ in block])[filled_up]
            inputs = np.array([self._inputs(*each) for each in block])[filled_up]
            with on_host():
                found = np.asarray(self._step_many(self.pipeline, vectors, inputs))
            done += [self._after(now, found[k].copy()) for k, (now, *_) in enumerate(block)]
        return done
