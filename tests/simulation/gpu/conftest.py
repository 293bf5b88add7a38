"""These tests run the kernel on a GPU if JAX has one. Otherwise a CPU stands in for Mosaic GPU."""

from unittest import mock

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.experimental.pallas import mosaic_gpu as plgpu

from jaxkpss.core import placement
from jaxkpss.engine import width
from jaxkpss.simulation import blocking, calls, choice
from jaxkpss.simulation.gpu import cards, check

ON_GPU = jax.default_backend() == "gpu"


def launch_on_cpu(body, out_type, grid, grid_names, compiler_params):
    """As `plgpu.kernel`, one warpgroup after another. What they do not write is far from right."""

    def call(inputs):
        inputs = jax.tree.map(jnp.asarray, inputs)
        outputs = [jax.new_ref(jnp.full(each.shape, 7, each.dtype)) for each in out_type]

        def warpgroup(number, _):
            index = dict(zip(grid_names, jnp.unravel_index(number, grid), strict=True))
            with mock.patch.object(jax.lax, "axis_index", index.get):
                body(inputs, *outputs)

        jax.lax.fori_loop(0, np.prod(grid), warpgroup, None)
        return [each[...] for each in outputs]

    return call


@pytest.fixture
def as_on_gpu(monkeypatch):
    """The library takes the device for a GPU that it has not seen, and any work for long."""
    monkeypatch.setattr(placement, "platform", lambda: "gpu")
    monkeypatch.setattr(check, "_passed", set())
    monkeypatch.setattr(check, "_failed", set())
    monkeypatch.setattr(width, "FILLS_ACCELERATOR", 1024)
    monkeypatch.setattr(width, "FILLS_ACCELERATOR_LIGHT", 1024)
    monkeypatch.setattr(choice, "OBSERVATIONS_FOR_KERNEL", 0)
    if not ON_GPU:
        monkeypatch.setattr(cards, "compiles_kernel", lambda device: True)
    elif not cards.compiles_kernel(jax.devices()[0]):
        pytest.skip("this release of JAX is not known to compile the kernel for this card")
    monkeypatch.setattr(blocking, "FILLS_KERNEL", 1024)
    yield
    calls.verdicts_on.cache_clear()
    calls.counts_on.cache_clear()


@pytest.fixture
def gpu(as_on_gpu, monkeypatch):
    """The same, and the kernel runs."""
    if not ON_GPU:
        monkeypatch.setattr(plgpu, "kernel", launch_on_cpu)
        monkeypatch.setattr(plgpu, "layout_cast", lambda values, layout: values)
        monkeypatch.setattr(
            plgpu, "broadcasted_iota", lambda *given, layout: jax.lax.broadcasted_iota(*given)
        )
