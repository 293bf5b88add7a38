import gc
import io
import json
import os
import re
import sys
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import jax
import pytest
from hypothesis import settings

import jaxkpss as jk
from jaxkpss.cli import main

ROOT = Path(__file__).parent.parent
EXAMPLES = ROOT / "examples"

os.environ["MPLBACKEND"] = "agg"
gc.set_threshold(100_000, 20, 20)  # tracing makes millions of objects, and few of them are garbage
jax.config.update("jax_numpy_rank_promotion", "raise")
settings.register_profile("quick", max_examples=25, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")

# Slow cases whose code other tests run too. `make test` leaves them to `make test-all`.
FURTHER = (
    r"refit_up_to_5000\[([0234]-(triangular|biweight|laplace|flat)|[034]-epanechnikov)",
    r"refit_up_to_5000\[([15]-(triangular|flat)|[34]-gaussian)",
    r"begin_at_their_first_value.*\[(evidence|window|kpss-)",
    r"level_holds_on_fresh.*\[(evidence|window|kpss-seasonal)",
    r"(pure_update_answers|survives_saving|stream_answers).*\[window-seasonal",
    r"stream_answers.*\[evidence-seasonal|saved_and_loaded_at_random\[chart[23]",
    r"agree_on_the_same_paths\[chart(0|2|4|6|7|8|10|13|14)\]",
    r"fine_grid_at_level_alpha|any_optax_optimiser\[optimizer0|gradient_alone_climbs",
    r"bandwidth_gradient_equals.*\[settings[12]|data_gradient_equals.*\[chart1",
    r"moves_no_quantile.*\[chart[02345]",
    r"finite_law_at_1000\[[023]",
    r"alpha_under_a_large_season|a_third_missing\[season|conditional_run_length\[target1",
    r"breitungs_ratio_of_its_last_observations\[[234]",
    r"default_window_chart_keeps_its_promise|endless_window_chart_(finds|starts)",
    r"window_chart_and_bootstrap_nulls|a_million_steps_stay|own_null_gives_a_lower_limit",
    r"bound_beyond_the_table.*\[0.001|unrelated_walks_keep_the_level\[correlated",
    r"high_degree_keeps_the_engines_accuracy\[4|differentiable_in_the_scenario\[(rho|garch)",
    r"docstring_runs\[([Ss]tudy|History)",
    r"(tuning|paper_study|a_table_for_a_paper|screen_a_panel)\.ipynb",
    r"test_jax_settings.*trip_on_nothing\[window",
    r"when_jit_is_off|start_no_simulation\[window-seasonal|stream_answers.*\[kpss-seasonal",
)


def pytest_collection_modifyitems(config, items):
    if os.environ.get("JAXKPSS_TESTS") == "quick":
        further = [item for item in items if re.search("|".join(FURTHER), item.nodeid)]
        config.hook.pytest_deselected(items=further)
        items[:] = [item for item in items if item not in further]


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    os.environ["JAXKPSS_CACHE"] = str(tmp_path_factory.mktemp("cache"))


@pytest.fixture(scope="session")
def design():
    return jk.calibrate(jk.Chart(200))


class Outcome(NamedTuple):
    code: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out, parse_constant=pytest.fail)

    @property
    def lines(self):
        return [json.loads(line, parse_constant=pytest.fail) for line in self.out.splitlines()]


@pytest.fixture
def cli(capsys, monkeypatch, tmp_path):
    """Runs the command line in this process, in an empty folder. A traceback fails the test."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments, stdin=""):
        data = stdin if isinstance(stdin, bytes) else stdin.encode()
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(data)))
        with mock.patch.dict(os.environ), pytest.raises(SystemExit) as end:
            main([str(argument) for argument in arguments])
        return Outcome(end.value.code, *capsys.readouterr())

    return run
