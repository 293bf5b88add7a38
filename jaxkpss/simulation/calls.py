"""What one device does in one call: a span of paths, block after block."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, PartitionSpec
from jaxtyping import UInt32

from jaxkpss.core.types import Array, Key, Limits, Series, Tree
from jaxkpss.core.xla import skip_unless, top_level_jit
from jaxkpss.engine.stop import Verdict
from jaxkpss.processes.draws import Draws
from jaxkpss.simulation.blocking import Blocking
from jaxkpss.simulation.experiment import Form, block
from jaxkpss.simulation.gpu.kernel import Fused
from jaxkpss.simulation.histograms import Histogram

AXIS = "paths"
_ALL = PartitionSpec()  # every device has all of such an argument
_OWN = PartitionSpec(AXIS)  # each has its own part

Span = UInt32[Array, "2"]  # the number of the first path, and the one after the last


def _draws(key: Key, span: Span, width: int) -> Draws:
    return Draws(key, span[0] + jnp.arange(width, dtype=jnp.uint32))


def _block(
    form: Form, key: Key, limits: Limits | None, span: Span, width: int, drawn: Series | None = None
) -> Verdict:
    """The verdicts of the span's first `width` paths. Any beyond its end are not to be read."""
    if isinstance(form, Fused):
        return form.verdicts(key, span, width, limits)
    return block(form, _draws(key, span, width), limits, drawn)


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
    form: Form,
    key: Key,
    limits: Limits | None,
    span: Span,
    drawn: Series | None = None,
    *,
    shape: Blocking,
) -> Verdict:
    """With paths on the last axis. `drawn` are each block's increments, if they are at hand."""
    found = _each_block(
        lambda rest, own: _block(form, key, limits, rest, shape.width, own), span, shape, drawn
    )
    return jax.tree.map(lambda part: part.swapaxes(0, 1).reshape(part.shape[1], -1), found)


def counts(
    form: Form, key: Key, limits: Limits | None, span: Span, histogram: Histogram, *, width: int
) -> Array:
    """The histogram of the verdicts, with one more cell that is not 0 if an extreme was NaN."""

    def unfinished(carry: Tree) -> Array:
        first, stop = carry[0]
        return first < stop

    def add_block(carry: Tree) -> Tree:
        rest, so_far = carry
        verdict = _block(form, key, limits, rest, width)
        faulty = functools.reduce(jnp.logical_or, jnp.isnan(verdict.extreme))
        cells = jnp.where(faulty[None], histogram.size, histogram.cells(verdict))
        wanted = jnp.arange(width, dtype=jnp.uint32) < rest[1] - rest[0]
        cells = jnp.where(wanted[None], cells, -1)
        so_far = so_far.at[cells].add(1, mode="drop", wrap_negative_indices=False)
        return _skipping(np.uint32(width), rest), so_far

    empty = jnp.zeros(histogram.size + 1, np.uint32)
    _, found = jax.lax.while_loop(unfinished, add_block, (span, empty))
    return found[None]


def _on_each(call: Callable[..., Tree], mesh: Mesh, inputs: Tree, outputs: Tree) -> Any:
    # Nothing is communicated, so there is nothing to check.
    return jax.shard_map(call, mesh=mesh, in_specs=inputs, out_specs=outputs, check_vma=False)


@functools.cache
def verdicts_on(mesh: Mesh, shape: Blocking) -> Callable[..., Verdict]:
    call = functools.partial(verdicts, shape=shape)
    inputs = (_ALL, _ALL, _ALL, _OWN, _OWN)
    return top_level_jit(_on_each(call, mesh, inputs, PartitionSpec(None, AXIS)))


@functools.cache
def counts_on(mesh: Mesh, width: int) -> Callable[..., Array]:
    """It gives a row for each device."""
    call = functools.partial(counts, width=width)
    return top_level_jit(_on_each(call, mesh, (_ALL, _ALL, _ALL, _OWN, _ALL), _OWN))


@functools.cache
def increments_on(mesh: Mesh, shape: Blocking, steps: int, dtype: np.dtype) -> Callable[..., Array]:
    def call(sampler: Tree, key: Key, span: Span) -> Array:
        def draw(rest: Span, _: None) -> Array:
            return sampler(_draws(key, rest, shape.width), steps, dtype)

        return _each_block(draw, span, shape, None)

    return top_level_jit(_on_each(call, mesh, (_ALL, _ALL, _OWN), _OWN))
