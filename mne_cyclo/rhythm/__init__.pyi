from .beats import Beats
from .finding import estimate_cycle_frequency, find_beats

__all__ = ["Beats", "estimate_cycle_frequency", "find_beats"]
