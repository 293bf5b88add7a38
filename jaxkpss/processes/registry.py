"""The classes that a scenario is made of."""

from jaxkpss.processes.bootstrap import Bootstrap
from jaxkpss.processes.changes import Reset, Revert, Stop, Wander
from jaxkpss.processes.scenario import Scenario
from jaxkpss.processes.steps import ARCH, ARMA, GARCH, Normal, StudentT
from jaxkpss.storage.forms import Stored

# What a user may spell out on the command line, and with the bootstrap, what a file may hold.
SPELT: tuple[type[Stored], ...] = (
    Scenario, Normal, StudentT, ARMA, ARCH, GARCH, Stop, Reset, Revert, Wander,
)  # fmt: skip
MODELS = (*SPELT, Bootstrap)
