"""Laws and checkpoints know a user's function by what it computes."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxkpss as jk
from jaxkpss.simulation.law import Tally
from jaxkpss.simulation.stored import KINDS
from jaxkpss.storage import envelope, forms
from tests.conftest import ROOT, slow_except

LAST = jk.Statistic(50, lambda _, y: y[-1], name="last")
FLAT = jk.Chart(50, kernel="flat")


def steps(scale):
    return jk.Scenario(lambda key, n: scale * jax.random.normal(key, (n,)), name="steps")


def rare_jumps(value):
    def draw(key, n):
        return jax.random.normal(key, (n,)) + 9 * (jax.random.uniform(key, (n,)) < value / 1000)

    return jk.Scenario(draw, name="jumps")


def summed(share):
    return jk.CustomChart(50, lambda _: 0.0, lambda _, s, t, y: (s + y, s / share), name="sum")


# From a number to a chart and a scenario. Nothing but the closure shows that number.
NAMED = {
    "steps": lambda value: (LAST, steps(value)),
    "rare jumps": lambda value: (LAST, rare_jumps(value)),
    "statistic": lambda value: (jk.Statistic(50, lambda _, y: y[-1] / value, name="s"), None),
    "chart": lambda value: (summed(value), None),
}
CASES = NAMED | {
    "logarithm": lambda v: (
        jk.Statistic(50, lambda _, y: jnp.log(y).sum() / v),
        jk.Scenario(trend=lambda t: 99 + t),
    ),
    "kernel": lambda v: (jk.Chart(50, kernel=jk.Kernel(lambda z: jnp.exp(v * z))), None),
    "trend": lambda value: (FLAT, jk.Scenario(trend=lambda t: value * np.sqrt(t))),
    "bootstrap": lambda value: (FLAT, jk.bootstrap(jk.sample(None, 60, seed=value)[0])),
    "ARCH": lambda value: (FLAT, jk.ARCH([value / 8, 0.5 - value / 8])),
}


@pytest.mark.parametrize("name", slow_except(CASES, "statistic", "trend"))
def test_laws_merge_only_if_they_are_of_the_same(name):
    def law(value, seed):
        return jk.simulate(*CASES[name](value), paths=100, seed=seed)

    first = law(1, 0)
    assert first.merge(law(1, 1)).paths == 200
    with pytest.raises(jk.InputError, match="cannot be pooled"):
        first.merge(law(2, 1))


def test_the_same_function_may_be_written_in_another_way():
    tests = jk.Statistic(50, lambda _, y: y[-1] / 10), jk.Statistic(50, lambda _, y: 0.1 * y[49])
    one, other = (jk.simulate(each, paths=100, seed=k) for k, each in enumerate(tests))
    assert one.merge(other).paths == 200


@pytest.mark.parametrize("name", slow_except(NAMED, "steps"))
def test_a_checkpoint_goes_on_only_with_what_it_began_with(name, tmp_path):
    def run(value, paths):
        return jk.simulate(*CASES[name](value), paths=paths, checkpoint=tmp_path / "run.json")

    run(1, 100)
    kept = (tmp_path / "run.json").read_bytes()
    with pytest.raises(jk.InputError, match="computes other values"):
        run(2, 100)
    assert (tmp_path / "run.json").read_bytes() == kept
    assert run(1, 200) == jk.simulate(*CASES[name](1), paths=200)


def test_so_does_that_of_another_call(tmp_path):
    def run(scale):
        return jk.calibrate(LAST, null=steps(scale), paths=400, checkpoint=tmp_path / "run.json")

    assert run(1).limit == run(1).limit
    with pytest.raises(jk.InputError, match="computes other values"):
        run(2)


@pytest.mark.parametrize("name", ["own", "probes"])
def test_stored_checkpoints_go_on_with_probes_or_without(name, tmp_path):
    path = tmp_path / "run.json"
    stored = ROOT / f"tests/stored/checkpoint-v1-{name}.json"
    path.write_bytes(stored.read_bytes())
    assert ("probes" in envelope.read(path, "checkpoint")[1]) == (name == "probes")
    found = jk.simulate(LAST, steps(1), paths=200, checkpoint=path)
    # Its first 100 paths were drawn in float32, and the others are a fresh run's.
    held = forms.decode(envelope.read(stored, "checkpoint")[1], KINDS)["law"]
    first, whole = (jk.simulate(LAST, steps(1), paths=count) for count in (100, 200))
    assert Tally(found, first).law() == Tally(held, whole).law()
