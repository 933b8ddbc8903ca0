from . import io, metrics, simulation, viz
from ._version import __version__
from .bcg import AAS, CSE, OBS, BCGRemover, ICARemover, remove_bcg, remove_gradient
from .evaluation import Comparison, compare, make_report
from .rhythm import (
    Beats,
    TVARTracker,
    estimate_cycle_frequency,
    find_beats,
    instantaneous_frequency,
)
from .separation import CyclicExtractor, PeriodicBSE, PeriodicSOBI

__all__ = [
    "AAS",
    "CSE",
    "OBS",
    "BCGRemover",
    "Beats",
    "Comparison",
    "CyclicExtractor",
    "ICARemover",
    "PeriodicBSE",
    "PeriodicSOBI",
    "TVARTracker",
    "__version__",
    "compare",
    "estimate_cycle_frequency",
    "find_beats",
    "instantaneous_frequency",
    "io",
    "make_report",
    "metrics",
    "remove_bcg",
    "remove_gradient",
    "simulation",
    "viz",
]
