from .comparison import Comparison, compare
from .report import make_report
from .sounds import make_sound_report

__all__ = ["Comparison", "compare", "make_report", "make_sound_report"]
