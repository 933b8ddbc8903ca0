"""One recording as the cleaners get it, and knowing it again."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._typing import Array
from ..dsp.recording import Recording
from ..dsp.timeline import Working
from ..rhythm.finder import Finder, Found
from ..rhythm.tracking import typical_period
from .pulse import locked_mean


@dataclass(frozen=True)
class Job:
    """One recording, ready for a method.

    Attributes
    ----------
    finder : Finder
        Has the container, and the matched filter on the EEG.
    working : Working
        The channels to clean, then any references.
    found : Found
        The beats, on the timeline of ``finder``.
    """

    finder: Finder
    working: Working
    found: Found

    @property
    def eeg(self) -> Working:
        """The channels to clean, on the timeline of the beats."""
        return self.finder.working

    @cached_property
    def average(self) -> tuple[Array, float, float]:
        """The mean around the beats, its sampling rate in Hz, and the heart's period in seconds."""
        samples, sfreq = self.found.samples, self.eeg.timeline.sfreq
        return locked_mean(self.eeg, samples), sfreq, typical_period(samples / sfreq)

    def moved(self, samples: Array) -> Array:
        """Go from the timeline of the beats to that of ``working``."""
        return self.working.timeline.to_samples(*self.eeg.timeline.to_times(samples))


def fingerprint(recording: Recording) -> tuple[int, Array]:
    """Give the length, and slopes at a few places, which survive a change of unit."""
    x = np.where(recording.good, recording.read(slice(0, 4)), 0)
    at, step = np.linspace(0, x.shape[1] - 1, 500).astype(int), int(0.05 * recording.sfreq)
    signs = np.sign(x.take(at + step, axis=1, mode="clip") - x[:, at]).ravel()
    return x.shape[1], signs
