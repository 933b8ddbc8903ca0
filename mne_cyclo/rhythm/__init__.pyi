from .beats import Beats
from .cycle_frequency import estimate_cycle_frequency
from .found_beats import FoundBeats
from .instantaneous import instantaneous_frequency
from .physio_log import PhysioLog
from .sources import find_beats

__all__ = [
    "Beats",
    "FoundBeats",
    "PhysioLog",
    "estimate_cycle_frequency",
    "find_beats",
    "instantaneous_frequency",
]
