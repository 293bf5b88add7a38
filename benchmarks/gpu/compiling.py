"""What the library would run on a card that need not be there, compiled for it."""

import contextlib
import re
from collections.abc import Iterator
from typing import Any, NamedTuple
from unittest import mock

import jax
import numpy as np
from jax.experimental import topologies
from jax.experimental.mosaic.gpu import core, utils

from benchmarks.gpu.cases import Case
from jaxkpss.core import loops, placement
from jaxkpss.simulation import calls, choice
from jaxkpss.simulation.blocking import blocking
from jaxkpss.simulation.choice import Form

LONG_RUN = 10**9  # paths, which repay the kernel's compilation
MEMORY = 84_929_347_584
# An H100, but for the compute capability, which alone decides what compiles.
DESCRIPTION = """
platform_name: "CUDA"
device_description_str: "NVIDIA H100 80GB HBM3"
dnn_version_info {{ major: 9 minor: 7 }}
runtime_version {{ major: 13 }}
gpu_device_info {{
  cuda_compute_capability {{ major: {0} minor: {1} feature_extension: {2} }}
  core_count: 132 fpus_per_core: 128 clock_rate_ghz: 1.98
  threads_per_warp: 32 threads_per_block_limit: 1024 threads_per_core_limit: 2048
  block_dim_limit_x: 2147483647 block_dim_limit_y: 65535 block_dim_limit_z: 65535
  registers_per_core_limit: 65536 registers_per_block_limit: 65536
  shared_memory_per_block: 49152 shared_memory_per_block_optin: 232448
  shared_memory_per_core: 233472 l2_cache_size: 52428800
  memory_bandwidth: 3352320000000 device_memory_size: {3}
}}"""
NO_LAUNCH = {"parameter", "constant", "tuple", "get-tuple-element", "bitcast", "while"}


class Card(NamedTuple):
    name: str
    compute_capability: str


H100 = Card("H100, H200", "9.0")
CARDS = [
    Card("T4", "7.5"),
    Card("A100", "8.0"),
    Card("L4, RTX 40", "8.9"),
    H100,
    Card("B200", "10.0"),
    Card("RTX 50", "12.0"),
]


class Chosen(NamedTuple):
    form: Form
    width: int  # paths a block
    turn: int  # times a turn of the portable form's loop


@contextlib.contextmanager
def _as_on_gpu() -> Iterator[None]:
    with mock.patch.object(placement, "platform", return_value="gpu"):
        yield


def chosen_for(case: Case, card: Card) -> Chosen:
    with _as_on_gpu():
        trial = case.experiment()
        form = choice.gpu_kernel(trial, LONG_RUN, [card]) or choice.portable(trial)
        return Chosen(form, blocking(form, MEMORY).width, loops.times_a_turn())


def compiled(chosen: Chosen, card: Card) -> str:
    """The optimised program of the call that counts the verdicts."""
    jax.config.update("jax_enable_compilation_cache", False)  # a cached program dumps nothing
    capability = tuple(map(int, card.compute_capability.split(".")))
    features = "ACCELERATED_FEATURES" if capability >= (9, 0) else "NONE"
    described = DESCRIPTION.format(*capability, features, MEMORY)
    topology = topologies.get_topology_desc("", "cuda", target_config=described, topology="1x1x1")
    mesh = jax.sharding.Mesh(np.array(topology.devices), (calls.AXIS,))

    def shape(array: Any) -> jax.ShapeDtypeStruct:
        everywhere = jax.NamedSharding(mesh, jax.P())
        return jax.ShapeDtypeStruct(array.shape, array.dtype, sharding=everywhere)

    key = span = np.zeros(2, np.uint32)
    shapes = jax.tree.map(shape, (chosen.form, key, span))
    # Mosaic would ask the device that is there. Its function has moved between releases.
    mosaic = core if hasattr(core, "_infer_arch") else utils
    with _as_on_gpu(), mock.patch.object(mosaic, "_infer_arch", return_value=capability):
        return jax.jit(calls.counts_on(mesh, chosen.width)).lower(*shapes).compile().as_text()


def launches(program: str, turns: list[int]) -> int:
    """Its kernels and copies, if its loops, one within another, turn so often."""
    computations = dict(re.findall(r"(?ms)^(ENTRY|%\S+) [^\n]*\{\n(.*?)^\}", program))

    def within(name: str, turns: list[int]) -> int:
        text = computations[name]
        operations = re.findall(r"(?m) = .*?[\]})] ([a-z][a-z-]*)\(", text)
        count = sum(operation not in NO_LAUNCH for operation in operations)
        for test, body in re.findall(r" while\(.*?condition=(%[^,\s]+), body=(%[^,\s]+)", text):
            count += turns[0] * within(body, turns[1:]) + (turns[0] + 1) * within(test, [])
        return count

    return within("ENTRY", turns)
