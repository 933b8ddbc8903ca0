from .audio import read_audio, write_audio
from .beats import read_beats
from .eeg import read_eeg, write_eeg

__all__ = ["read_audio", "read_beats", "read_eeg", "write_audio", "write_eeg"]
