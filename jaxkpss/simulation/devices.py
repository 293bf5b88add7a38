"""Spreading an experiment's paths over blocks, devices, cores and processes.

A device runs a few blocks a call, one after another. A call is sharded over the local devices.
On a CPU, host threads make several calls at once, which fills the cores without any JAX setting.
Processes take turns at the calls and gather the results.
"""

import dataclasses
import functools
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jaxkpss.charts.base import Recursion
from jaxkpss.core import places, progress
from jaxkpss.core.arrays import Array, Tree, cast
from jaxkpss.core.checks import InputError
from jaxkpss.core.native import apart, own_program
from jaxkpss.core.threads import cores, in_order
from jaxkpss.engine.stop import Verdict
from jaxkpss.processes.draws import Draws
from jaxkpss.simulation.experiment import Experiment, Program, block

ALIVE = 8  # arrays of (steps, paths) at once, at most
CPU_CELLS = (2**23, 2**21)  # of such an array; fewer are faster while a block is still wide
CPU_CALL = 2**25  # observations a call at most: enough to hide Python, and mapping fresh memory
CALLS = 24  # among which shorter work is divided, so that the cores end together
WIDEST = (2**17, 2**14)  # paths that fill an accelerator; fewer if each has a bank of filters
_ALL, _OWN = PartitionSpec(), PartitionSpec("paths")


class Blocking(NamedTuple):
    width: int  # paths a block
    blocks: int  # blocks a call on each device, at most


def blocking(program: Program, platform: str, memory: int | None, limits: int = 1) -> Blocking:
    """As wide as suits a CPU's cache, or as a quarter of an accelerator's memory holds."""
    steps, form = program.steps, program.machine.recursion
    if platform == "cpu":
        width, held = form.width, 0 if program.in_parts else steps + program.burn_in
        while width > 16 and width * held > CPU_CELLS[width > 272]:
            width = 1 if form.native else width // 64 * 32 + 16
        blocks = CPU_CALL // (steps * width * (64 if form.native else 1))
        return Blocking(width, max(1, min(blocks, 2**14 // width, 16)))
    rows = ALIVE * (steps * program.channels + program.burn_in) + 4 * limits
    if isinstance(form, Recursion):
        with places.on_host():
            state = jax.eval_shape(lambda: form.init(1, program.dtype))
        rows += 3 * sum(leaf.size for leaf in jax.tree.leaves(state))
    rows *= 1 + program.machine.preparation.regressors
    fitting = max(8, (memory or 2**33) // 4 // (rows * program.dtype.itemsize))
    return Blocking(min(WIDEST[form.native], 1 << (fitting.bit_length() - 1)), 1)


def _each_block(work: Callable[..., Tree], span: Array, shape: Blocking, given: Tree) -> Tree:
    """`work(numbers, given)` for the blocks of the paths from span[0] up to span[1]."""
    numbers = span[0] + jnp.arange(shape.blocks * shape.width, dtype=jnp.uint32)

    def one(inputs: Tree) -> Tree:
        return apart(inputs[0][0] - span[0] < span[1] - span[0], lambda: work(*inputs))

    return jax.lax.map(one, (numbers.reshape(-1, shape.width), given))


def device_call(
    program: Program,
    key: Array,
    limits: Array,
    span: Array,
    drawn: Array = None,
    *,
    shape: Blocking,
) -> Tree:
    """The results of one device's paths, with paths on the last axis."""
    results = _each_block(
        lambda paths, own: block(program, Draws(key, paths), limits, own), span, shape, drawn
    )
    return jax.tree.map(lambda part: part.swapaxes(0, 1).reshape(part.shape[1], -1), results)


def _spread(call: Callable[..., Tree], mesh: Mesh, inputs: Tree, outputs: Tree) -> Any:
    # Nothing is communicated, so there is nothing to check.
    return own_program(
        jax.shard_map(call, mesh=mesh, in_specs=inputs, out_specs=outputs, check_vma=False)
    )


@functools.cache
def _sharded(mesh: Mesh, shape: Blocking) -> Callable[..., Tree]:
    call, inputs = functools.partial(device_call, shape=shape), (_ALL, _ALL, _ALL, _OWN, _OWN)
    return _spread(call, mesh, inputs, PartitionSpec(None, "paths"))


@functools.cache
def _drawing(mesh: Mesh, shape: Blocking, steps: int, dtype: np.dtype) -> Callable[..., Tree]:
    def call(sampler: Tree, key: Array, span: Array) -> Array:
        return _each_block(lambda own, _: sampler(Draws(key, own), steps, dtype), span, shape, None)

    return _spread(call, mesh, (_ALL, _ALL, _OWN), _OWN)


def gather(values: Tree) -> Tree:
    """Every process's values, along a new first axis."""
    from jax.experimental import multihost_utils

    with places.own_work(None, np.float64):
        return multihost_utils.process_allgather(values)


def _checked(result: Verdict, count: int, dtype: np.dtype) -> Verdict:
    verdict = Verdict(*(None if part is None else part[:, :count] for part in result))
    if np.isnan(verdict.extreme).any():
        raise InputError(
            f"The scenario or the kernel gave values that are not finite in {dtype}. Check "
            "them, or bring their scale nearer to 1."
        )
    return verdict


def together(
    experiments: Sequence[Experiment], key: np.ndarray, paths: range, limits: Sequence[Array]
) -> Iterator[list[Verdict]]:
    """The verdicts of `block` for the given paths, in order, a bounded batch at a time.

    The experiments have the same increments, which are drawn once. If they are shared, every
    process must make this call, and gets all the verdicts.
    """
    places.refuse_traces(key)
    if not paths:
        return
    programs = [each.program for each in experiments]
    if several := len(programs) > 1:
        programs = [dataclasses.replace(each, in_parts=False) for each in programs]
    sampler, steps, dtype = programs[0].increments, programs[0].steps, programs[0].dtype
    devices = places.devices(dtype)
    own_work = functools.partial(places.own_work, devices[0], dtype)
    platform, memory = devices[0].platform, (devices[0].memory_stats() or {}).get("bytes_limit")
    counts = (1 if each is None else len(each) for each in limits)
    shape = min(blocking(p, platform, memory, n) for p, n in zip(programs, counts, strict=True))
    mesh = Mesh(np.array(devices), ("paths",))
    if several:  # their draws wait in the cache
        shape = shape._replace(blocks=-(-shape.blocks // 4))
    share = shape.width * min(shape.blocks, -(-len(paths) // (CALLS * shape.width * len(devices))))
    size, spans = len(devices) * share, share * (np.arange(len(devices))[:, None] + np.arange(2))
    rank, processes = (
        (jax.process_index(), jax.process_count()) if experiments[0].shared else (0, 1)
    )
    if processes > 1 and len(set(gather(np.array(size)).tolist())) > 1:
        raise InputError("The processes differ in their devices. Give each the same number.")
    if several:  # then what they compile is the same for every scenario
        programs = [dataclasses.replace(each, increments=None, burn_in=0) for each in programs]
    with own_work():
        inputs = (sampler, key, list(zip(programs, cast(list(limits), dtype), strict=True)))
        sampler, key, work = jax.device_put(inputs, NamedSharding(mesh, _ALL))

    def call(first: int) -> Tree:
        with own_work():
            span = (first + rank * size + spans.ravel()).astype(np.uint32)
            drawn = _drawing(mesh, shape, steps, dtype)(sampler, key, span) if several else None
            run = _sharded(mesh, shape)
            found = [jax.device_get(run(program, key, own, span, drawn)) for program, own in work]
        each = (a.reshape(len(a), len(devices), -1)[..., :share] for a in jax.tree.leaves(found))
        return jax.tree.unflatten(jax.tree.structure(found), (a.reshape(len(a), -1) for a in each))

    threads = -(-cores() // len(devices)) if platform == "cpu" else 2
    firsts = paths[:: size * processes]
    for first, results in zip(firsts, in_order(call, firsts, threads), strict=True):
        if processes > 1:
            results = jax.tree.map(lambda part: np.concatenate(part, axis=-1), gather(results))
        count = min(size * processes, paths.stop - first)
        yield [_checked(result, count, dtype) for result in results]
        progress.report("Simulating paths", first + count, paths.stop)


def batches(
    experiment: Experiment, key: np.ndarray, paths: range, limits: np.ndarray | None = None
) -> Iterator[Verdict]:
    """The same for one experiment."""
    return (verdict for [verdict] in together([experiment], key, paths, [limits]))
