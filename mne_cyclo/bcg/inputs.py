"""What a cleaner's method is handed, the signals and the beats, and what it hands back."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from .._typing import Array
from ..containers.timeline import DecimatedData
from ..rhythm.beats import Beats
from ..rhythm.detection.prepared import PreparedEEG
from ..rhythm.given_beats import describe_other_pulse
from ..rhythm.intervals import typical_period
from .alignment import beat_average


@dataclass(frozen=True, kw_only=True)
class CleanerInput:
    """One recording and its beats, ready for a method.

    Attributes
    ----------
    signals : DecimatedData
        The channels to clean, followed by any reference channels, at the rate at which the
        artifact is estimated.
    eeg : PreparedEEG
        The channels to clean, at the rate at which beats are detected and aligned. The two rates
        differ only if ``max_freq`` is changed.
    beats : Beats
        The beats. There are none if none were found, or if the method needs none.
    beat_samples : ndarray, shape (n_beats,)
        Their positions on the timeline of ``eeg``.
    fitted_rows : ndarray, shape (n_channels,)
        The place of each channel among those that the cleaner was fitted to.
    events : dict
        The positions of each kind of annotated event on the timeline of ``eeg``.
    doubt : str | None
        A warning about beats that cannot be used, or whose rhythm may not be the heart's.
    is_insisted : bool
        Whether the user has said that any rhythm is the heart's, or has given its beats.
    is_checkable : bool
        Whether beats have been looked for. A spatial filter also works on data too short for that.
    odd_channels : dict
        What is odd about each channel that is far out of line, by its name.
    """

    signals: DecimatedData
    eeg: PreparedEEG
    beats: Beats
    beat_samples: Array
    fitted_rows: Array
    events: dict[str, Array] = field(default_factory=dict)
    doubt: str | None = None
    is_insisted: bool = False
    is_checkable: bool = True
    odd_channels: dict[str, str] = field(default_factory=dict)

    @cached_property
    def beat_average(self) -> Array:
        """The mean of the EEG around the beats, shape (n_channels, n_lags)."""
        return beat_average(self.eeg.decimated, self.beat_samples)

    @cached_property
    def period(self) -> float:
        """The typical interval between beats, in seconds."""
        return typical_period(self.beat_samples / self.eeg.timeline.sfreq)

    @cached_property
    def other_pulse(self) -> str | None:
        """A warning if the beats are not from this ECG or EEG, and the EEG's pulse has others."""
        is_own = self.beats.source in ("ecg", "eeg", "ecg+eeg") and not self.is_insisted
        return None if is_own else describe_other_pulse(self.beat_samples, self.eeg)

    def count_in_good_data(self, samples: Array) -> int:
        """Count the positions on the timeline of ``eeg`` that lie outside bad spans and gaps."""
        return int(self.eeg.timeline.good.take(samples.astype(int), mode="clip").sum())

    def to_signal_samples(self, samples: Array) -> Array:
        """Convert positions on the timeline of ``eeg`` to that of ``signals``."""
        return self.signals.timeline.to_samples(*self.eeg.timeline.to_times(samples))

    def to_seconds(self, spans: ArrayLike) -> Array:
        """Convert spans on the timeline of ``eeg`` to seconds in the recording."""
        times, _ = self.eeg.timeline.to_times(np.ravel(spans))
        return np.clip(times, 0, self.eeg.recording.duration).reshape(-1, 2)


@dataclass(frozen=True)
class ArtifactEstimate:
    """A method's estimate of the artifact.

    Attributes
    ----------
    artifact : ndarray, shape (n_channels, n_samples)
        The artifact in ``CleanerInput.signals``.
    peaks : ndarray, shape (n_beats,)
        The peak of each beat's artifact, on the timeline of ``CleanerInput.eeg``.
    doubts : list of str
        The method's own warnings.
    subtract_rest : callable | None
        Takes what ``artifact`` leaves out of some channels at the recording's own rate, in place.
    """

    artifact: Array
    peaks: Array
    doubts: list[str] = field(default_factory=list)
    subtract_rest: Callable[[Array], None] | None = None
