from .audio import read_audio, write_audio
from .beats import read_beats
from .eeg import read_eeg, write_eeg
from .estimators import read_estimator
from .physio import read_physio

__all__ = [
    "read_audio",
    "read_beats",
    "read_eeg",
    "read_estimator",
    "read_physio",
    "write_audio",
    "write_eeg",
]
