"""``PhysioLog``: an ECG or a finger pulse that was logged on another clock than the EEG's."""

from dataclasses import dataclass, field

import numpy as np

from .._typing import Array

#: The value of ``beats`` with which a study takes each run's own log.
PHYSIO = "physio"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class PhysioLog:
    """A log of the heart that has its own clock, as :func:`mne_cyclo.read_physio` returns it.

    Pass it as ``beats=`` to a cleaner, or as ``source=`` to :func:`mne_cyclo.find_beats`. All its
    times are seconds from its own first sample.

    Attributes
    ----------
    name : str
        What messages call it: the name of its file.
    signals : ndarray, shape (n_channels, n_times)
        Its finger pulse, its ECG leads, or both. A sample that is missing is NaN.
    sfreq : float
        Their nominal sampling rate in Hz.
    volumes : ndarray, shape (n_volumes,)
        The onsets of the volumes that the log knows of. It may know only the first, or none.
    eeg_start : float | None
        The time of the EEG's first sample, if the log states that.
    """

    name: str
    signals: Array
    sfreq: float
    volumes: Array = field(default_factory=lambda: np.empty(0))
    eeg_start: float | None = None

    @property
    def duration(self) -> float:
        """The length of the log in seconds."""
        return self.signals.shape[1] / self.sfreq

    def __repr__(self) -> str:
        return f"<PhysioLog | {self.name}, {self.duration:.1f} s at {self.sfreq:g} Hz>"
