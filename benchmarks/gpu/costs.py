"""Each case, compiled for an H100 that need not be there: its machine code, and its launches."""

import os
import re
import tempfile
from pathlib import Path
from typing import Any
from unittest import mock

import jax
import numpy as np
from jax.experimental import topologies

from benchmarks.gpu import toolkit
from benchmarks.gpu.cases import CASES, Case
from jaxkpss.core import placement
from jaxkpss.core.arrays import cast
from jaxkpss.simulation import calls
from jaxkpss.simulation.blocking import blocking
from jaxkpss.simulation.gpu import kernel

PATHS = 2**20  # of the call whose launches are counted
MEMORY = 84_929_347_584
H100 = f"""
platform_name: "CUDA"
device_description_str: "NVIDIA H100 80GB HBM3"
dnn_version_info {{ major: 9 minor: 7 }}
runtime_version {{ major: 13 }}
gpu_device_info {{
  cuda_compute_capability {{ major: 9 }}
  core_count: 132 fpus_per_core: 128 clock_rate_ghz: 1.98
  threads_per_warp: 32 threads_per_block_limit: 1024 threads_per_core_limit: 2048
  block_dim_limit_x: 2147483647 block_dim_limit_y: 65535 block_dim_limit_z: 65535
  registers_per_core_limit: 65536 registers_per_block_limit: 65536
  shared_memory_per_block: 49152 shared_memory_per_block_optin: 232448
  shared_memory_per_core: 233472 l2_cache_size: 52428800
  memory_bandwidth: 3352320000000 device_memory_size: {MEMORY}
}}"""
NO_LAUNCH = {"parameter", "constant", "tuple", "get-tuple-element", "bitcast", "while"}


def launches(hlo: str, turns: int) -> int:
    """The kernels and copies of an optimised program with one loop, which turns so often."""
    computations = dict(re.findall(r"(?ms)^(ENTRY|%\S+) [^\n]*\{\n(.*?)^\}", hlo))

    def within(name: str) -> int:
        operations = re.findall(r"(?m) = .*?[\]})] ([a-z][a-z-]*)\(", computations[name])
        return sum(operation not in NO_LAUNCH for operation in operations)

    [(condition, body)] = re.findall(r" while\(.*?condition=(%[^,\s]+), body=(%[^,\s]+)", hlo)
    return within("ENTRY") + turns * within(body) + (turns + 1) * within(condition)


def cost(case: Case, mesh: Any) -> dict[str, float]:
    with mock.patch.object(placement, "platform", return_value="gpu"):
        trial = case.experiment()
        width = blocking(trial.fused, MEMORY, max(1, case.limit_count)).width
        words, histogram = np.zeros(2, np.uint32), case.histogram(trial.program.steps)
        arguments = cast((trial.fused, words, case.limits, words, histogram), np.float32)
        everywhere = jax.NamedSharding(mesh, jax.P())
        shapes = jax.tree.map(
            lambda each: jax.ShapeDtypeStruct(each.shape, each.dtype, sharding=everywhere),
            arguments,
        )
        with tempfile.TemporaryDirectory() as folder:
            os.environ.update(MOSAIC_GPU_DUMP_PTX="1", MOSAIC_GPU_DUMP_TO=folder)
            hlo = jax.jit(calls.counts_on(mesh, width)).lower(*shapes).compile().as_text()
            [ptx] = Path(folder).glob("*.ptx")
            paths_a_thread = trial.fused.tiling(case.limit_count).paths // kernel.THREADS
            code = toolkit.assemble(ptx, kernel.STRIDE * paths_a_thread)
    return {**code._asdict(), "launches": launches(hlo, -(-PATHS // width))}


def of_all() -> dict[str, dict[str, float]]:
    jax.config.update("jax_enable_compilation_cache", False)  # a cached program dumps nothing
    topology = topologies.get_topology_desc(platform="cuda", target_config=H100, topology="1x1x1")
    mesh = jax.sharding.Mesh(np.array(topology.devices), (calls.AXIS,))
    return {name: cost(case, mesh) for name, case in CASES.items()}
