from .cleaning import (
    plot_beat_average,
    plot_cleaning,
    plot_evoked,
    plot_spectra,
    plot_topographies,
    plot_traces,
)
from .heart import plot_heart_rate
from .sounds import plot_sounds, plot_spectrograms
from .tables import plot_components, plot_tradeoff

__all__ = [
    "plot_beat_average",
    "plot_cleaning",
    "plot_components",
    "plot_evoked",
    "plot_heart_rate",
    "plot_sounds",
    "plot_spectra",
    "plot_spectrograms",
    "plot_topographies",
    "plot_traces",
    "plot_tradeoff",
]
