"""The classes that a scenario is made of."""

from typing import Any

from jaxkpss.processes.bootstrap import Bootstrap
from jaxkpss.processes.changes import (
    Explode,
    LocalToUnity,
    Reset,
    Revert,
    Several,
    Stationary,
    Stop,
    Wander,
)
from jaxkpss.processes.drifting import Fractional, VarianceBreak
from jaxkpss.processes.innovations import ARCH, ARMA, GARCH, Normal, StudentT
from jaxkpss.processes.own import Own
from jaxkpss.processes.scenario import Scenario, WhiteNoise
from jaxkpss.storage.forms import Stored

# What a user may spell out on the command line, and with the others, what a file may hold.
_CLASSES: tuple[type[Stored], ...] = (
    Scenario, Normal, StudentT, ARMA, ARCH, GARCH, Fractional, VarianceBreak,
    Stop, Reset, Revert, Wander, LocalToUnity, Explode,
)  # fmt: skip
SPELT: tuple[Any, ...] = (*_CLASSES, WhiteNoise)
MODELS = (*_CLASSES, Bootstrap, Own, Several, Stationary)
