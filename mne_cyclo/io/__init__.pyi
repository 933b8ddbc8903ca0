from .eeg import read_eeg, write_eeg

__all__ = ["read_eeg", "write_eeg"]
