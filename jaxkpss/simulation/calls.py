"""What one device does in one call: a span of paths, block after block."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, PartitionSpec

from jaxkpss.core.types import Array, Floats, Key, Tree
from jaxkpss.core.xla import skip_unless, top_level_jit
from jaxkpss.engine.stop import Verdict
from jaxkpss.processes.draws import Draws, Span
from jaxkpss.processes.process import Process
from jaxkpss.simulation.blocking import Blocking
from jaxkpss.simulation.choice import Form
from jaxkpss.simulation.kept import Counted
from jaxkpss.simulation.program import Program

AXIS = "paths"
_ALL = PartitionSpec()  # every device has all of such an argument
_OWN = PartitionSpec(AXIS)  # each has its own part


def _skipping(offset: Array | np.uint32, span: Span) -> Span:
    """The span without its first so many paths."""
    return span + offset * np.array([1, 0], np.uint32)


def _each_block(work: Callable[..., Tree], span: Span, shape: Blocking, given: Tree) -> Tree:
    """`work(the span from there on, given)` for each block."""

    def one(inputs: Tree) -> Tree:
        offset, own = inputs
        return skip_unless(offset < span[1] - span[0], lambda: work(_skipping(offset, span), own))

    return jax.lax.map(one, (shape.width * jnp.arange(shape.blocks, dtype=jnp.uint32), given))


def verdicts(
    program: Program, key: Key, span: Span, drawn: Floats | None = None, *, shape: Blocking
) -> Verdict:
    """With paths on the last axis. `drawn` are each block's paths, if they are at hand."""

    def of_block(rest: Span, paths: Floats | None) -> Verdict:
        if paths is None:
            return program.verdicts(key, rest, shape.width)
        return program.on_paths(paths, Draws.of_block(key, rest, shape.width))

    found = _each_block(of_block, span, shape, drawn)
    return jax.tree.map(lambda part: part.swapaxes(0, 1).reshape(part.shape[1], -1), found)


def counts(form: Form, key: Key, span: Span, *, width: int) -> Array:
    """The histogram of the verdicts, with one more cell that is not 0 if an extreme was NaN."""
    kept = form.kept
    assert isinstance(kept, Counted)

    def unfinished(carry: Tree) -> Array:
        first, stop = carry[0]
        return first < stop

    def add_block(carry: Tree) -> Tree:
        rest, so_far = carry
        verdict = form.verdicts(key, rest, width)
        faulty = functools.reduce(jnp.logical_or, jnp.isnan(verdict.extreme))
        cells = jnp.where(faulty[None], kept.size, kept.cells(verdict))
        wanted = jnp.arange(width, dtype=jnp.uint32) < rest[1] - rest[0]
        cells = jnp.where(wanted[None], cells, -1)
        so_far = so_far.at[cells].add(1, mode="drop", wrap_negative_indices=False)
        return _skipping(np.uint32(width), rest), so_far

    empty = jnp.zeros(kept.size + 1, np.uint32)
    _, found = jax.lax.while_loop(unfinished, add_block, (span, empty))
    return found[None]


def _on_each(call: Callable[..., Tree], mesh: Mesh, inputs: Tree, outputs: Tree) -> Any:
    # Nothing is communicated, so there is nothing to check.
    return jax.shard_map(call, mesh=mesh, in_specs=inputs, out_specs=outputs, check_vma=False)


@functools.cache
def verdicts_on(mesh: Mesh, shape: Blocking) -> Callable[..., Verdict]:
    call = functools.partial(verdicts, shape=shape)
    return top_level_jit(_on_each(call, mesh, (_ALL, _ALL, _OWN, _OWN), PartitionSpec(None, AXIS)))


@functools.cache
def counts_on(mesh: Mesh, width: int) -> Callable[..., Array]:
    """It gives a row for each device."""
    call = functools.partial(counts, width=width)
    return top_level_jit(_on_each(call, mesh, (_ALL, _ALL, _OWN), _OWN))


@functools.cache
def paths_on(mesh: Mesh, shape: Blocking, steps: int, dtype: np.dtype) -> Callable[..., Array]:
    def call(data: Process, key: Key, span: Span) -> Array:
        def draw(rest: Span, _: None) -> Array:
            return data.paths(Draws.of_block(key, rest, shape.width), steps, dtype)

        return _each_block(draw, span, shape, None)

    return top_level_jit(_on_each(call, mesh, (_ALL, _ALL, _OWN), _OWN))
