from .scanner import ScannerEEG, simulate_scanner_eeg

__all__ = ["ScannerEEG", "simulate_scanner_eeg"]
