"""A pipeline's memory as one float64 vector, which crosses to the device far faster than many."""

import functools
import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxkpss.core.arrays import Array, Tree
from jaxkpss.core.host import Rounding
from jaxkpss.core.places import host, on_host
from jaxkpss.engine.single import Memory, Outcome, Pipeline

REPORTED = len(Outcome._fields) + 1  # rows that a step reports: those, and the signal
WIDTH = 64  # memories that take a step together


class Packing(NamedTuple):
    form: Any
    leaves: tuple[jax.ShapeDtypeStruct, ...]

    @classmethod
    def of(cls, memory: Memory) -> "Packing":
        leaves, form = jax.tree.flatten(memory)
        return cls(form, tuple(jax.ShapeDtypeStruct(leaf.shape, leaf.dtype) for leaf in leaves))

    def pack(self, tree: Tree, xp: Any, lead: tuple[int, ...] = ()) -> Array:
        flat = (xp.reshape(leaf, (*lead, -1)).astype(float) for leaf in jax.tree.leaves(tree))
        return xp.concatenate(list(flat), axis=-1)

    def unpack(self, vector: Array) -> Memory:
        leaves, start = [], 0
        for leaf in self.leaves:
            part = vector[..., start : start + leaf.size]
            leaves.append(part.reshape((*vector.shape[:-1], *leaf.shape)).astype(leaf.dtype))
            start += leaf.size
        return jax.tree.unflatten(self.form, leaves)


@functools.lru_cache(maxsize=64)
def _advance(packing: Packing, together: bool) -> Any:
    def advance(pipeline: Pipeline, vector: Array, inputs: Array) -> Array:
        rows = 3 * (1 + pipeline.machine.preparation.regressors)
        y, *rounding = jnp.split(inputs[:rows], 3)
        earlier = inputs[rows:] if len(inputs) > rows else None
        memory, out = pipeline.step(packing.unpack(vector), y, Rounding(*rounding), earlier)
        return packing.pack((memory, out, memory.signal), jnp)

    return jax.jit(jax.vmap(advance, (None, 0, 0)) if together else advance)


class Packed(NamedTuple):
    t: int
    vector: Array  # the memory without its ring, then the rows that the last step reported
    ring: np.ndarray | None  # written in place, but only in the row that time t no longer needs


class Step(NamedTuple):
    now: Packed
    outcome: Outcome
    signal: np.ndarray


class Packer:
    """Steps, stores and restores the packed memories of one pipeline."""

    def __init__(self, pipeline: Pipeline, blank: Memory) -> None:
        self._blank, self._names = blank, pipeline.names(blank)
        self._packing = Packing.of(blank._replace(recent=None))
        self._alone, self._together = (_advance(self._packing, each) for each in (False, True))
        self._lags = np.array(pipeline.machine.recursion.lookback, int)
        self._paths = math.prod(pipeline.shape)
        with on_host():
            self.pipeline = jax.device_put(pipeline, host())

    def _packed(self, memory: Memory) -> list[Packed]:
        """From leaves with a first axis for several memories."""
        count, rings = len(memory.t), memory.recent
        report = np.zeros((count, REPORTED * self._paths))
        vectors = self._packing.pack((memory._replace(recent=None), report), np, (count,))
        return [
            Packed(int(t), vector, None if rings is None else np.array(rings[k]))
            for k, (t, vector) in enumerate(zip(memory.t, vectors, strict=True))
        ]

    def blank(self) -> Packed:
        return self._packed(jax.tree.map(lambda leaf: np.asarray(leaf)[None], self._blank))[0]

    def memory(self, now: Packed) -> Memory:
        return self._packing.unpack(np.asarray(now.vector))

    def named(self, memories: Sequence[Packed]) -> dict[str, np.ndarray]:
        """A copy of them, on a first axis, under the names that a memory has in a file."""
        whole = self._packing.unpack(np.array([each.vector for each in memories]))
        if self._blank.recent is not None:
            whole = whole._replace(recent=np.array([each.ring for each in memories]))
        return dict(zip(self._names, jax.tree.leaves(whole), strict=True))

    def restored(self, named: Mapping[str, np.ndarray]) -> list[Packed]:
        leaves, form = jax.tree.flatten(self._blank)
        shapes = {name: np.shape(leaf) for name, leaf in zip(self._names, leaves, strict=True)}
        if shapes != {name: values.shape[1:] for name, values in named.items()}:
            raise ValueError("the state does not fit its chart")
        return self._packed(jax.tree.unflatten(form, [named[name] for name in self._names]))

    def _inputs(self, now: Packed, values: Any, rounding: Rounding) -> np.ndarray:
        n = len(values)
        inputs = np.empty((3 * n + len(self._lags), self._paths))
        inputs[:n], inputs[n : 2 * n], inputs[2 * n : 3 * n] = values, *rounding
        if now.ring is not None:
            inputs[3 * n :] = now.ring[(now.t + 1 - self._lags) % len(now.ring)]
        return inputs

    def _stepped(self, before: Packed, vector: Array) -> Step:
        *rows, signal = np.asarray(vector)[-REPORTED * self._paths :].reshape(REPORTED, -1)
        outcome, (t, _, ring) = Outcome(*rows), before
        if ring is not None:
            ring[(t + 1) % len(ring)] = outcome.value
        return Step(Packed(t + 1, vector, ring), outcome, signal)

    def step(self, now: Packed, values: Any, rounding: Rounding) -> Step:
        """Take in one time's values (1 + regressors, paths)."""
        inputs = self._inputs(now, values, rounding)
        with on_host():
            vector = self._alone(self.pipeline, now.vector, inputs)
        return self._stepped(now, vector)

    def steps(self, work: Sequence[tuple[Packed, Any, Rounding]]) -> list[Step]:
        """The same for many memories, each at its own time. One shape is compiled for all."""
        done: list[Step] = []
        for first in range(0, len(work), WIDTH):
            block = work[first : first + WIDTH]
            padding = np.minimum(np.arange(WIDTH), len(block) - 1)
            vectors = np.array([now.vector for now, *_ in block])[padding]
            inputs = np.array([self._inputs(*each) for each in block])[padding]
            with on_host():
                found = np.asarray(self._together(self.pipeline, vectors, inputs))
            done += [self._stepped(now, found[k].copy()) for k, (now, *_) in enumerate(block)]
        return done
