"""What a stored design, checkpoint or cache entry may hold."""

from jaxkpss.charts.registry import CHARTS, OTHERS
from jaxkpss.charts.tail import Tail
from jaxkpss.engine.ranks import Ranks
from jaxkpss.processes.registry import MODELS
from jaxkpss.simulation.law import Law
from jaxkpss.storage.forms import Stored

KINDS: tuple[type[Stored], ...] = (*CHARTS, *OTHERS, *MODELS, Law, Ranks, Tail)
