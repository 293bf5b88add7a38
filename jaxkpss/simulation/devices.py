"""Spreading an experiment's paths over blocks, devices, cores and processes.

A device runs a few blocks a call, one after another. A call is sharded over the local devices.
On a CPU, host threads make several calls at once, which fills the cores without any JAX setting.
Processes take turns at the calls and gather the results.
"""

import functools
from collections.abc import Callable, Iterator
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jaxkpss.core import progress
from jaxkpss.core.arrays import Array, Tree, cast
from jaxkpss.core.checks import InputError
from jaxkpss.core.native import cores, in_order, own_program
from jaxkpss.engine.stop import Verdict
from jaxkpss.processes.draws import Draws
from jaxkpss.simulation.experiment import Experiment, Program, block

CPU_BLOCK_BYTES = 256  # of one step across a block: a chart's state then fits the L1 cache
CPU_CALL = 2**21  # observations a call, about 10 ms: long enough to hide Python
WIDEST = 2**17


class Blocking(NamedTuple):
    width: int  # paths a block
    blocks: int  # blocks a call, on each device


def blocking(program: Program, platform: str, memory: int | None) -> Blocking:
    """Narrow blocks for a CPU's cache; for an accelerator, as wide as a quarter of its memory."""
    steps, size = program.steps, program.dtype.itemsize
    if platform == "cpu":
        width = max(8, min(CPU_BLOCK_BYTES // size, 2**23 // steps // 8 * 8))
        return Blocking(width, max(1, CPU_CALL // (steps * width)))
    recursion = program.machine.recursion
    state = jax.eval_shape(lambda: recursion.init(1, program.dtype))
    arrays = 6 + 2 * len(recursion.lookback)  # of (steps, paths), alive at once
    per_path = size * (arrays * steps + 3 * sum(leaf.size for leaf in jax.tree.leaves(state)))
    fitting = max(8, (memory or 2**33) // 4 // per_path)
    return Blocking(min(WIDEST, 1 << (fitting.bit_length() - 1)), 1)


def device_call(program: Program, key: Array, limits: Array, first: Array, shape: Blocking) -> Tree:
    """The results of one device's paths, numbered from `first[0]`, with paths on the last axis."""
    numbers = first[0] + jnp.arange(shape.blocks * shape.width, dtype=jnp.uint32)
    results = jax.lax.map(
        lambda paths: block(program, Draws(key, paths), limits), numbers.reshape(-1, shape.width)
    )
    return jax.tree.map(lambda part: part.swapaxes(0, 1).reshape(part.shape[1], -1), results)


@functools.cache
def _sharded(mesh: Mesh, shape: Blocking) -> Callable[..., Tree]:
    everywhere = PartitionSpec()
    call = jax.shard_map(
        functools.partial(device_call, shape=shape),
        mesh=mesh,
        in_specs=(everywhere, everywhere, everywhere, PartitionSpec("paths")),
        out_specs=PartitionSpec(None, "paths"),
        check_vma=False,  # nothing is communicated, so there is nothing to check
    )
    return own_program(call)


def gather(values: Tree) -> Tree:
    """Every process's values, along a new first axis."""
    from jax.experimental import multihost_utils

    with jax.enable_x64(True):
        return multihost_utils.process_allgather(values)


def batches(
    experiment: Experiment,
    key: np.ndarray,
    paths: range,
    limits: np.ndarray | None = None,
    shared: bool = False,
) -> Iterator[Verdict]:
    """The verdicts of `block` for the given paths, in order, a bounded batch at a time.

    With `shared`, every process of a `jax.distributed` job must make this call, and gets them all.
    """
    if not paths:
        return
    devices, dtype = jax.local_devices(), experiment.program.dtype
    double = dtype == np.float64
    platform, memory = devices[0].platform, (devices[0].memory_stats() or {}).get("bytes_limit")
    shape = blocking(experiment.program, platform, memory)
    mesh = Mesh(np.array(devices), ("paths",))
    offsets = np.arange(len(devices)) * shape.width * shape.blocks
    size = len(devices) * shape.width * shape.blocks
    rank, processes = (jax.process_index(), jax.process_count()) if shared else (0, 1)
    if processes > 1 and len(set(gather(np.array(size)).tolist())) > 1:
        raise InputError("The processes differ in their devices. Give each the same number.")
    with jax.enable_x64(double):
        inputs = jax.device_put(
            (experiment.program, key, cast(limits, dtype)),
            NamedSharding(mesh, PartitionSpec()),
        )

    def call(first: int) -> Tree:
        with jax.enable_x64(double):
            numbers = (first + rank * size + offsets).astype(np.uint32)
            return jax.device_get(_sharded(mesh, shape)(*inputs, numbers))

    threads = -(-cores() // len(devices)) if platform == "cpu" else 2
    firsts = paths[:: size * processes]
    for first, result in zip(firsts, in_order(call, firsts, threads), strict=True):
        if processes > 1:
            result = jax.tree.map(lambda part: np.concatenate(part, axis=-1), gather(result))
        count = min(size * processes, paths.stop - first)
        verdict = Verdict(*(None if part is None else part[:, :count] for part in result))
        if np.isnan(verdict.extreme).any():
            raise InputError(
                f"The scenario or the kernel gave values that are not finite in {dtype}. Check "
                "them, or bring their scale nearer to 1."
            )
        yield verdict
        progress.report("Simulating paths", first + count, paths.stop)
