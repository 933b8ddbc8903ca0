from .comparison import Comparison, compare
from .report import make_report

__all__ = ["Comparison", "compare", "make_report"]
