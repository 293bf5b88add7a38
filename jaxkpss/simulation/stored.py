"""What a stored design, checkpoint or cache entry may hold."""

from jaxkpss.charts.registry import CHARTS, OTHERS
from jaxkpss.engine.ranks import Ranks
from jaxkpss.processes.registry import MODELS
from jaxkpss.simulation.law import Law
from jaxkpss.storage.forms import Stored
from jaxkpss.storage.tables import Tail

KINDS: tuple[type[Stored], ...] = (*CHARTS, *OTHERS, *MODELS, Law, Ranks, Tail)
