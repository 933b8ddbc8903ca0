from .cleaning import Cleaning
from .functions import clean_recording, remove_bcg
from .scanner import ScannerCleaner

__all__ = ["Cleaning", "ScannerCleaner", "clean_recording", "remove_bcg"]
