from . import datasets, fmri, io, metrics, realtime, simulation, viz
from ._version import __version__
from .bcg import AAS, CSE, OBS, BCGRemover, ICARemover
from .evaluation import Comparison, compare, make_report, make_sound_report
from .gradient import GradientRemover, remove_gradient
from .io import read_audio, read_beats, read_estimator, read_physio, write_audio
from .pipeline import Cleaning, ScannerCleaner, clean_recording, remove_bcg
from .realtime import LiveCleaner
from .rhythm import (
    Beats,
    estimate_cycle_frequency,
    find_beats,
    instantaneous_frequency,
)
from .separation import ConvolutiveBSS, CyclicExtractor, PeriodicBSE, PeriodicSOBI
from .sounds import ALE, HeartLungSeparator, HeartSoundFeatures, SSALocalizer, TVARTracker
from .study import clean_study

__all__ = [
    "AAS",
    "ALE",
    "CSE",
    "OBS",
    "BCGRemover",
    "Beats",
    "Cleaning",
    "Comparison",
    "ConvolutiveBSS",
    "CyclicExtractor",
    "GradientRemover",
    "HeartLungSeparator",
    "HeartSoundFeatures",
    "ICARemover",
    "LiveCleaner",
    "PeriodicBSE",
    "PeriodicSOBI",
    "SSALocalizer",
    "ScannerCleaner",
    "TVARTracker",
    "__version__",
    "clean_recording",
    "clean_study",
    "compare",
    "datasets",
    "estimate_cycle_frequency",
    "find_beats",
    "fmri",
    "instantaneous_frequency",
    "io",
    "make_report",
    "make_sound_report",
    "metrics",
    "read_audio",
    "read_beats",
    "read_estimator",
    "read_physio",
    "realtime",
    "remove_bcg",
    "remove_gradient",
    "simulation",
    "viz",
    "write_audio",
]
