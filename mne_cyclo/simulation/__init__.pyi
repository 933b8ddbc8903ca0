from .changes import Change
from .chest import ChestSounds, simulate_chest_sounds
from .discharges import Discharges
from .mixing import mix_sounds
from .scanner import ScannerEEG, simulate_scanner_eeg
from .semi_synthetic import add_gradient, add_pulse

__all__ = [
    "Change",
    "ChestSounds",
    "Discharges",
    "ScannerEEG",
    "add_gradient",
    "add_pulse",
    "mix_sounds",
    "simulate_chest_sounds",
    "simulate_scanner_eeg",
]
