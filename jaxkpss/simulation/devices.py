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

from jaxkpss.charts.base import Recursion
from jaxkpss.core import places, progress
from jaxkpss.core.arrays import Array, Tree, cast
from jaxkpss.core.checks import InputError
from jaxkpss.core.native import own_program
from jaxkpss.core.threads import cores, in_order
from jaxkpss.engine.stop import Verdict
from jaxkpss.processes.draws import Draws
from jaxkpss.simulation.experiment import Experiment, Program, block

ALIVE = 8  # arrays of (steps, paths) at once, at most
CPU_CELLS = 2**23  # of such an array
CPU_CALL = 2**21  # observations a call, about 10 ms: long enough to hide Python
WIDEST = 2**17


class Blocking(NamedTuple):
    width: int  # paths a block
    blocks: int  # blocks a call, on each device


def blocking(program: Program, platform: str, memory: int | None, limits: int = 1) -> Blocking:
    """As wide as suits a CPU's cache, or as a quarter of an accelerator's memory holds."""
    steps, form = program.steps, program.machine.recursion
    if platform == "cpu":
        width = form.width
        while width > 16 and width * (steps + program.burn_in) > CPU_CELLS:
            width = 1 if form.native else width // 32 * 16
        return Blocking(width, max(1, CPU_CALL // (steps * width * (16 if form.native else 1))))
    rows = ALIVE * (steps * program.channels + program.burn_in) + 4 * limits
    if isinstance(form, Recursion):
        state = jax.eval_shape(lambda: form.init(1, program.dtype))
        rows += 3 * sum(leaf.size for leaf in jax.tree.leaves(state))
    rows *= 1 + program.machine.preparation.regressors
    fitting = max(8, (memory or 2**33) // 4 // (rows * program.dtype.itemsize))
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

    with places.own_work(None, np.float64):
        return multihost_utils.process_allgather(values)


def batches(
    experiment: Experiment,
    key: np.ndarray,
    paths: range,
    limits: np.ndarray | None = None,
) -> Iterator[Verdict]:
    """The verdicts of `block` for the given paths, in order, a bounded batch at a time.

    If the experiment is shared, every process must make this call, and gets them all.
    """
    if not paths:
        return
    dtype = experiment.program.dtype
    devices = places.devices(dtype)
    own_work = functools.partial(places.own_work, devices[0], dtype)
    platform, memory = devices[0].platform, (devices[0].memory_stats() or {}).get("bytes_limit")
    shape = blocking(experiment.program, platform, memory, 1 if limits is None else len(limits))
    mesh = Mesh(np.array(devices), ("paths",))
    offsets = np.arange(len(devices)) * shape.width * shape.blocks
    size = len(devices) * shape.width * shape.blocks
    rank, processes = (jax.process_index(), jax.process_count()) if experiment.shared else (0, 1)
    if processes > 1 and len(set(gather(np.array(size)).tolist())) > 1:
        raise InputError("The processes differ in their devices. Give each the same number.")
    with own_work():
        inputs = jax.device_put(
            (experiment.program, key, cast(limits, dtype)),
            NamedSharding(mesh, PartitionSpec()),
        )

    def call(first: int) -> Tree:
        with own_work():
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
