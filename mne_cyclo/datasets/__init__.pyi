from . import circor, foetal_ecg, scanner_eeg, visual_eeg
from .fetching import Dataset

__all__ = ["Dataset", "circor", "foetal_ecg", "scanner_eeg", "visual_eeg"]
