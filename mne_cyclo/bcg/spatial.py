"""The base class of CSE and ICARemover, which remove the pulse artifact by spatial filtering.

Both unmix the channels into components, set those that are locked to the heart to zero, and project
the rest back to the channels, as in Ghaderi (2010, section 6.3.3).
"""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from .._log import logger
from .._physiology import MAX_HEART_FREQUENCY, MIN_HEART_FREQUENCY, MISSED_BEAT_RATIO
from .._state import INTEGER, NUMBER, ArrayOf, Optional, Record
from .._typing import Array
from ..dsp.filtering import bandpass
from ..dsp.robust import robust_whitener
from ..rhythm.cycle_frequency import cycle_frequency, phase_from_cycle_frequency, squared_components
from ..rhythm.intervals import typical_period
from ..rhythm.limits import check_beats_can_be_found
from ..rhythm.phase import fractional_phase
from ..rhythm.sources import HOW_TO_INSIST
from .base import CLEANER_ENTRIES, Cleaner
from .components import RankedComponents
from .inputs import ArtifactEstimate, CleanerInput
from .placement import artifact_peaks

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from mne import Info

#: Data of a lower rank get a warning, since the artifact alone takes up several components. Chosen
#: by judgement, as are the next three.
_RECOMMENDED_RANK = 8
#: The band in which the filters are learned, in Hz. It excludes drift and mains interference.
_TRAINING_BAND = (1.0, 30.0)
#: The band whose power is searched for the cycle frequency when there are no beats, in Hz.
_CYCLE_SEARCH_BAND = (3.0, 30.0)
#: Outlying samples are detected in at most this many principal components, which bounds the cost.
_MAX_OUTLIER_RANK = 32

#: What every spatial cleaner saves.
SPATIAL_ENTRIES = {
    **CLEANER_ENTRIES,
    "n_components": INTEGER,
    "filters": ArrayOf("n_components", "n_channels"),
    "patterns": ArrayOf("n_components", "n_channels"),
    "scores": ArrayOf("n_candidates"),
    "cycle_freq": NUMBER,
    "candidates": Optional(
        Record(
            RankedComponents,
            filters=ArrayOf("n_candidates", "n_channels"),
            patterns=ArrayOf("n_candidates", "n_channels"),
            scores=ArrayOf("n_candidates"),
            shares=ArrayOf("n_candidates").kept_in("artifact_fractions"),
            rank=INTEGER,
        )
    ).kept_in("_candidates"),
}


@dataclass(frozen=True)
class TrainingData:
    """The data from which spatial filters are learned.

    Attributes
    ----------
    x : ndarray, shape (n_channels, n_samples)
        The signals, band-pass filtered.
    phase : ndarray, shape (n_samples,)
        The cardiac phase in cycles, from 0 to 1, or NaN where it is not known.
    weights : ndarray, shape (n_samples,)
        The weight of each sample: 0 if it is not good, and small during movements.
    sfreq : float
        The sampling rate in Hz.
    cycle_freq : float
        The cycle frequency of the whole recording, in Hz.
    """

    x: Array
    phase: Array
    weights: Array
    sfreq: float
    cycle_freq: float

    def crop(self, segment: slice) -> "TrainingData":
        """Return the samples of one segment."""
        return replace(
            self, x=self.x[:, segment], phase=self.phase[segment], weights=self.weights[segment]
        )


def training_data(data: CleanerInput, warp: bool) -> TrainingData | None:
    """Filter the signals, and find their phases and weights. Return None without a heart's rhythm.

    With ``warp`` the phase follows the beats, and otherwise a cycle frequency.
    """
    rhythm = _cardiac_phase(data, warp)
    if rhythm is None:
        return None
    phase, cycle_freq = rhythm
    timeline = data.signals.timeline
    x = bandpass(data.signals.data, timeline.sfreq, *_TRAINING_BAND)
    _, _, weights = robust_whitener(x, timeline.good, timeline.sfreq, _MAX_OUTLIER_RANK)
    return TrainingData(x, phase, weights, timeline.sfreq, cycle_freq)


def _cardiac_phase(data: CleanerInput, warp: bool) -> tuple[Array, float] | None:
    """Return the phase at each sample and the cycle frequency, or None if there is no rhythm."""
    good = data.signals.timeline.good
    sfreq = data.signals.timeline.sfreq
    has_beats = len(data.beat_samples) > 2
    if has_beats and warp:
        beats = data.to_signal_samples(data.beat_samples)
        period = typical_period(beats / sfreq)
        longest_cycle = MISSED_BEAT_RATIO * period * sfreq
        phase, _ = fractional_phase(beats, np.arange(len(good)), longest_cycle)
        return phase, 1 / period
    # The brain's rhythms have a cycle frequency too. Without beats it is used only if the user
    # insists, or asks for the published method and nothing speaks against the heart.
    if has_beats or data.is_insisted or (not warp and data.doubt is None):
        return _power_rhythm(data)
    return None


def _power_rhythm(data: CleanerInput) -> tuple[Array, float] | None:
    """Return the phase and the frequency of the squared signals (Ghaderi 2010, section 6.3.2)."""
    good = data.signals.timeline.good
    sfreq = data.signals.timeline.sfreq
    check_beats_can_be_found(data.eeg.recording)
    squares = squared_components(data.signals.data, good, sfreq, _CYCLE_SEARCH_BAND)
    freq, is_clear = cycle_frequency(squares, good, sfreq, MIN_HEART_FREQUENCY, MAX_HEART_FREQUENCY)
    if not is_clear:
        return None
    return phase_from_cycle_frequency(squares, good, sfreq, freq), freq


class SpatialCleaner(Cleaner):
    """A cleaner that unmixes the channels, and removes the most cyclostationary components."""

    n_components: int | str
    # Whether the cardiac phase follows the beats, and not a cycle frequency. CSE lets the user say.
    warp: bool = True
    _candidates: RankedComponents | None
    _takes_one_channel = False
    _is_spatial = True

    @abstractmethod
    def _unmix(self, training: TrainingData, min_components: int) -> RankedComponents:
        """Return ranked components: at least ``min_components``, if the rank allows."""

    def _artifact(self, data: CleanerInput, training: TrainingData | None) -> Array | None:
        """Return the artifact. ``training`` is passed if it has been computed for these data."""
        if self._candidates is None:
            return None
        return self._candidates.back_project(data.signals.data, self.n_components_)

    def plot_components(
        self, info: "Info", *, axes: "Sequence[Axes] | None" = None, show: bool = True
    ) -> "Figure":
        """Plot the topographies of the components that are removed.

        Parameters
        ----------
        info : mne.Info
            The measurement info, with electrode positions.
        axes : list of matplotlib.axes.Axes | None
            One for each component. None creates a new figure.
        show : bool
            Whether to show the figure.

        Returns
        -------
        matplotlib.figure.Figure
            The figure.
        """
        from ..viz.components import plot_components

        return plot_components(self, info, axes=axes, show=show)

    def _estimate(self, data: CleanerInput) -> ArtifactEstimate | None:
        artifact = self._artifact(data, None)
        return None if artifact is None else ArtifactEstimate(artifact, artifact_peaks(data))

    def _doubt_without_artifact(self, data: CleanerInput) -> str | None:
        if data.doubt is not None or not data.signals.data.any():
            return data.doubt
        rhythm = _power_rhythm(data)
        if rhythm is None:
            return None
        return (
            f"The power of the EEG rises and falls at {rhythm[1]:.2f} Hz, but no heartbeat was "
            f"found, so that may be a rhythm of the brain. {HOW_TO_INSIST}"
        )

    def _learn(self, data: CleanerInput) -> ArtifactEstimate | None:
        name = type(self).__name__
        if len(data.signals.data) < 2:
            raise ValueError(
                f"{name} is a spatial filter: it needs at least 2 channels, and works well from "
                f"{_RECOMMENDED_RANK}. For one channel use BCGRemover (--method auto)."
            )
        data = _without_flat_channels(data, self.ch_names_)
        training = training_data(data, self.warp) if data.signals.data.any() else None
        if training is None:
            self._candidates = None
            self.n_components_ = 0
            self.filters_ = np.empty((0, len(self.ch_names_)))
            self.patterns_ = np.empty((0, len(self.ch_names_)))
            self.scores_ = np.empty(0)
            self.cycle_freq_ = np.nan
            return None

        n_requested = 0 if isinstance(self.n_components, str) else self.n_components
        candidates = self._unmix(training, n_requested)
        doubts = self._check_rank(candidates.rank, max(n_requested, 1))
        n_components = n_requested or candidates.choose_n_components()
        self._candidates = candidates
        self.n_components_ = n_components
        self.settings_["n_components"] = n_components
        self.filters_ = candidates.filters[:n_components] / self._scale
        self.patterns_ = candidates.patterns[:n_components] * self._scale
        self.scores_ = candidates.scores
        self.cycle_freq_ = training.cycle_freq
        if n_components:
            logger.info(
                f"Removing {n_components} of {candidates.rank} components, at a cycle frequency of "
                f"{self.cycle_freq_:.2f} Hz."
            )
        else:
            doubts.append(
                f"No component is mostly artifact, so {name} removes nothing. Try BCGRemover "
                "(--method auto)."
            )
        if len(data.beat_samples) <= 2:
            doubts.append(
                f"No heartbeat confirms that the cycle frequency of {self.cycle_freq_:.2f} Hz is "
                "the heart's. If it is a rhythm of the brain, that rhythm has been removed."
            )
        artifact = self._artifact(data, training)
        return (
            None if artifact is None else ArtifactEstimate(artifact, artifact_peaks(data), doubts)
        )

    def _check_rank(self, rank: int, n_components: int) -> list[str]:
        """Refuse to remove every component, and return a warning if the rank is low."""
        if n_components >= rank:
            raise ValueError(
                f"Removing {n_components} components would leave nothing of data whose rank is "
                f"{rank}. Use fewer components or more channels, or BCGRemover (--method auto)."
            )
        if rank >= _RECOMMENDED_RANK:
            return []
        return [
            f"{type(self).__name__} is a spatial filter, and needs about {_RECOMMENDED_RANK} "
            f"independent channels to separate the artifact from the EEG; these data have {rank}. "
            "BCGRemover (--method auto) works with any number."
        ]


def _without_flat_channels(data: CleanerInput, ch_names: list[str]) -> CleanerInput:
    """Return the data with zeros in the flat channels, so that no filter leans on them.

    It would raise such a channel to the size of the others, and far beyond once that works again.
    """
    is_alive = np.array([data.odd_channels.get(name) != "flat" for name in ch_names])
    if is_alive.all():
        return data
    return replace(data, signals=replace(data.signals, data=data.signals.data * is_alive[:, None]))
