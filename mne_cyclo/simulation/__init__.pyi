from .chest import ChestSounds, simulate_chest_sounds
from .scanner import ScannerEEG, simulate_scanner_eeg

__all__ = ["ChestSounds", "ScannerEEG", "simulate_chest_sounds", "simulate_scanner_eeg"]
