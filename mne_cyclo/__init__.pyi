from . import io, simulation, viz
from ._version import __version__
from .bcg import AAS, CSE, OBS, BCGRemover, remove_bcg, remove_gradient
from .rhythm import Beats, estimate_cycle_frequency, find_beats

__all__ = [
    "AAS",
    "CSE",
    "OBS",
    "BCGRemover",
    "Beats",
    "__version__",
    "estimate_cycle_frequency",
    "find_beats",
    "io",
    "remove_bcg",
    "remove_gradient",
    "simulation",
    "viz",
]
