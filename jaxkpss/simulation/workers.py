"""The devices, cores and processes that share a simulation.

A call is sharded over the local devices. On a CPU, host threads make several calls at once, which
fills the cores without any JAX setting. Processes take turns at the calls and gather the results.
"""

import contextlib
import math
from collections.abc import Callable, Iterator

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jaxkpss.core import placement, progress
from jaxkpss.core.arrays import cast
from jaxkpss.core.checks import InputError
from jaxkpss.core.threads import cores, thread_map
from jaxkpss.core.types import Array, Tree
from jaxkpss.simulation import calls
from jaxkpss.simulation.blocking import Blocking, blocking
from jaxkpss.simulation.choice import Form


def gather(values: Tree) -> Tree:
    """Every process's values, along a new first axis."""
    from jax.experimental import multihost_utils

    with placement.isolated(None, np.float64):
        return multihost_utils.process_allgather(values)


class Workers:
    """The local devices for work in a dtype, and the processes that share it."""

    def __init__(self, dtype: np.dtype, shared: bool) -> None:
        self.dtype = dtype
        self.devices = placement.devices(dtype)
        self.mesh = Mesh(np.array(self.devices), (calls.AXIS,))
        self.rank = jax.process_index() if shared else 0
        self.processes = jax.process_count() if shared else 1
        with self.working():
            self.platform = placement.platform()

    def working(self) -> contextlib.AbstractContextManager[None]:
        return placement.isolated(self.devices[0], self.dtype)

    def blocking(self, form: Form) -> Blocking:
        memory = placement.accelerator_memory(self.devices[0])
        with self.working():
            return blocking(form, memory)

    def put(self, tree: Tree) -> Tree:
        """A copy on every device."""
        with self.working():
            return jax.device_put(cast(tree, self.dtype), NamedSharding(self.mesh, PartitionSpec()))

    def share(self, shape: Blocking, paths: range) -> int:
        """The paths of one device in one call."""
        share = shape.share(len(paths), len(self.devices) * self.processes, self.platform)
        if self.processes > 1 and np.ptp(gather(np.array(share * len(self.devices)))):
            raise InputError("The processes differ in their devices. Give each the same number.")
        return share

    def rounds(
        self, call: Callable[[Array], Tree], paths: range, share: int
    ) -> Iterator[tuple[Tree, int]]:
        """`call(spans)` for a round after another, joined over the processes; and its paths.

        The spans are each device's first path and its end. Results are joined on their last axis.
        """
        local = len(self.devices) * share
        edges = share * (np.arange(len(self.devices))[:, None] + np.arange(2)).ravel()

        def own_part(first: int) -> Tree:
            spans = np.minimum(first + self.rank * local + edges, paths.stop)
            with self.working():
                return call(spans.astype(np.uint32))

        threads = math.ceil(cores() / len(self.devices)) if self.platform == "cpu" else 2
        firsts = paths[:: local * self.processes]
        for first, found in zip(firsts, thread_map(own_part, firsts, threads), strict=True):
            if self.processes > 1:
                found = jax.tree.map(lambda part: np.concatenate(part, axis=-1), gather(found))
            done = min(first + firsts.step, paths.stop)
            yield found, done - first
            progress.report("Simulating paths", done, paths.stop)
