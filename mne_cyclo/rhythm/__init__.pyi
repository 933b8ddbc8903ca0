from .beats import Beats
from .finding import estimate_cycle_frequency, find_beats
from .frequency import instantaneous_frequency
from .tracker import TVARTracker

__all__ = [
    "Beats",
    "TVARTracker",
    "estimate_cycle_frequency",
    "find_beats",
    "instantaneous_frequency",
]
