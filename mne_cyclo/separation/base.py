"""The base class of the estimators that extract sources from an instantaneous mixture.

The model is x(t) = A s(t) + mean. The base class whitens the sensors, and a subclass finds the
orthonormal filters that remain unknown after that, as in SOBI (Belouchrani et al. 1997).
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self, TypeAlias

import mne
import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from .._checks import check_option
from .._docs import docstring_filler
from .._estimator import Estimator
from .._log import log_level, warn
from .._state import COMMON_ENTRIES, INTEGER, ArrayOf, Value
from .._threads import threads
from .._typing import Array, Verbose
from ..containers import Container, wrap
from ..containers.base import join_names
from ..containers.recording import Recording
from ..containers.timeline import Timeline
from ..containers.types import Instance, Output, Picks
from ..linalg.whitening import covariance, whitener
from ..rhythm.beats import BeatsLike
from ..rhythm.from_sensors import LONGEST_BRIDGE
from ..rhythm.limits import MIN_DURATION
from ..rhythm.sources import beat_source_rows

#: One train of beats for all sources, or a list with one train for each.
SourceBeats: TypeAlias = BeatsLike | Sequence[BeatsLike]

shared_docs = docstring_filler(
    options="""picks : str | list | slice | None
    The sensors, as in MNE. None takes all good channels except triggers, and leaves out an ECG
    if there are other channels.
sfreq : float | None
    The sampling rate in Hz. Only arrays need it.
output : "same" | "array"
    Whether to return the type of the input, with the sources as ``misc`` channels, or an array.
n_jobs : int | None
    The number of threads for matrix products. None means 1, and -1 means all cores.
verbose : bool | str | int | None
    The log level, as in MNE.""",
    attributes="""filters_ : ndarray, shape (n_sources, n_channels)
    The spatial filters (unmixing matrix), from the centred sensors to sources of unit variance.
patterns_ : ndarray, shape (n_sources, n_channels)
    The spatial pattern of each source, in the unit of the sensors. The entry of the largest
    magnitude is positive.
mean_ : ndarray, shape (n_channels,)
    The mean of each sensor.
ch_names_ : list of str
    The names of the sensors.
settings_ : dict
    The parameters, with ``"auto"`` resolved, and the package's ``version``.""",
)

#: The description of the sensors that ``inverse_transform`` needs: an Info, or an array's names.
CHANNELS = Value(list, mne.Info).kept_in("_channels")
#: The entries of the saved state that all extractors have.
EXTRACTOR_ENTRIES = {
    **COMMON_ENTRIES,
    "filters": ArrayOf("n_sources", "n_channels"),
    "patterns": ArrayOf("n_sources", "n_channels"),
    "mean": ArrayOf("n_channels"),
    "n_input_channels": INTEGER.kept_in("_n_input_channels"),
    "channels": CHANNELS,
}


@dataclass(frozen=True)
class WhitenedData:
    """The whitened sensors of a recording, at their original sampling rate.

    Attributes
    ----------
    container : Container
        The input data.
    rows : ndarray, shape (n_channels,)
        The indices of the sensors among its channels.
    timeline : Timeline
        The time axis, with its mask of the samples that the filters are fitted to.
    z : ndarray, shape (rank, n_samples)
        Uncorrelated components of unit variance. Masked samples are zero.
    whitening : ndarray, shape (rank, n_channels)
        The matrix that gives them from the sensors.
    """

    container: Container
    rows: Array
    timeline: Timeline
    z: Array
    whitening: Array

    @property
    def recording(self) -> Recording:
        """The sensors in which beats are sought. The others stand in for one that is missing."""
        return self.container.recording.select(self.rows)

    def check_n_sources(self, n_sources: int) -> None:
        """Raise an error if ``n_sources`` exceeds the rank of the data."""
        if n_sources > len(self.z):
            raise ValueError(
                f"{n_sources} sources cannot be extracted from data whose rank is {len(self.z)}. "
                "Ask for fewer, or add sensors."
            )


class Unmixing(NamedTuple):
    """Filters and patterns for whitened data, each of shape (n_sources, rank).

    Orthonormal filters are their own patterns.
    """

    filters: Array
    patterns: Array


def deflation_basis(filters: list[Array], rank: int) -> Array:
    """Return an orthonormal basis, in columns, of the complement of the filters found so far.

    Projecting whitened data onto it removes the sources that those filters extract.
    """
    if not filters:
        return np.eye(rank)
    right_vectors = np.linalg.svd(np.array(filters))[2]
    return right_vectors[len(filters) :].T


def check_source_channels(container: Container, n_sources: int) -> None:
    """Raise an error unless the input of ``inverse_transform`` has one channel for each source."""
    if len(container.ch_names) != n_sources:
        raise ValueError(
            f"Expected the {n_sources} sources that transform returns; got "
            f"{len(container.ch_names)} channels. To leave a source out, set it to zero."
        )


def _recording_to_fit(container: Container, rows: Array) -> Recording:
    """Return the sensors, with their short gaps closed.

    A sensor that is predicted from the others no longer mixes the sources as it did. So its long
    gaps are masked in all sensors, unless that leaves too little.
    """
    filled = container.recording.select(rows)
    is_complete = container.unfilled(rows).bridged(LONGEST_BRIDGE).good & filled.good
    complete = replace(filled, good=is_complete).bridged(LONGEST_BRIDGE)
    if complete.longest_span >= MIN_DURATION * complete.sfreq:
        return complete
    return filled.bridged(LONGEST_BRIDGE)


def _warn_of_long_gaps(container: Container, rows: Array) -> None:
    """Warn if the other sensors stand in for one for longer than a short gap."""
    spans = container.channel_spans
    names = [
        container.ch_names[row]
        for row in rows[spans.concerns(rows)]
        if np.diff(spans.by_row[row]).max() > LONGEST_BRIDGE * container.sfreq
    ]
    if names:
        warn(
            f"There are gaps of over {LONGEST_BRIDGE:g} s in {join_names(names)}. The other "
            "sensors stand in there, so the sources are less well separated. To leave those "
            "stretches out, mark them as BAD_ in all channels."
        )


class Extractor(Estimator, ABC):
    """The base class of the estimators that extract sources with spatial filters."""

    picks: Picks
    sfreq: float | None
    output: str
    n_jobs: int | None
    verbose: Verbose
    _takes_one_channel = False

    @abstractmethod
    def _check_settings(self) -> None:
        """Raise an error if a parameter of the subclass is invalid."""

    @abstractmethod
    def _unmix(self, whitened: WhitenedData, beats: SourceBeats | None) -> Unmixing:
        """Return the filters and the patterns of the sources, for the whitened components."""

    def fit(self, X: Instance, y: object = None, *, beats: SourceBeats | None = None) -> Self:
        """Learn the spatial filters.

        Parameters
        ----------
        X : mne.io.Raw | mne.Epochs | list of mne.Epochs | ndarray
            Two or more sensors, with time as the last axis.
        y : None
            Ignored.
        beats : str | Beats | array-like | list | None
            The beats of ``X``, which replace those given to the constructor. Only an estimator
            with a ``beats`` parameter accepts them.

        Returns
        -------
        self
            The fitted extractor.
        """
        check_option("output", self.output, ("same", "array"))
        self._check_settings()
        if beats is None:
            beats = getattr(self, "beats", None)
        elif not hasattr(self, "beats"):
            raise ValueError(f"{type(self).__name__} takes periods, not beats.")
        with log_level(self.verbose), threads(self.n_jobs):
            container = wrap(X, self.sfreq)
            beat_rows = beat_source_rows(container, beats if isinstance(beats, str) else None)
            rows = container.signal_rows(self.picks, beat_rows)
            container = container.focused_on(rows)
            recording = _recording_to_fit(container, rows)
            x = recording.read()
            timeline = Timeline(recording, None)
            if not recording.good.any():
                raise ValueError("The recording has no data outside BAD_ spans.")
            mean = recording.good_samples(x).mean(1)
            x = timeline.load(x, detrend=False)
            whitening, dewhitening = whitener(covariance(x, timeline.good))
            if len(whitening) < 2:
                raise ValueError(
                    f"{type(self).__name__} is a spatial filter, and needs at least 2 channels "
                    f"that differ; these {len(rows)} have a rank of {len(whitening)}. Add a sensor."
                )
            self._forget_fit()
            self.settings_ = self._resolve_settings(container.sfreq)
            whitened = WhitenedData(container, rows, timeline, whitening @ x, whitening)
            unmixing = self._unmix(whitened, beats)
        patterns = unmixing.patterns @ dewhitening.T
        # The sign of a source is arbitrary. Fix it by the largest entry of its pattern.
        signs = np.sign(np.take_along_axis(patterns, np.abs(patterns).argmax(1)[:, None], 1))
        self.filters_ = signs * unmixing.filters @ whitening
        self.patterns_ = signs * patterns
        self.mean_ = mean
        self.ch_names_ = [container.ch_names[row] for row in rows]
        self._n_input_channels = len(container.ch_names)
        self._channels = container.channel_info(rows)
        return self

    @property
    def _output_ch_names(self) -> list[str]:
        return [f"Source {index}" for index in range(len(self.filters_))]

    def _read_sensors(self, X: Instance) -> tuple[Container, Array, Array]:
        """Return the wrapped input, the rows of the fitted sensors, and their data."""
        check_is_fitted(self)
        container = wrap(X, self.sfreq)
        rows = container.rows_of_fitted_channels(self.ch_names_)
        n_channels = len(container.ch_names)
        # An array has no channel names to match, so it must have the fitted layout.
        if container.is_array and n_channels != self._n_input_channels:
            raise ValueError(f"Expected {self._n_input_channels} channels; got {n_channels}.")
        container = container.focused_on(rows)
        with log_level(self.verbose):
            _warn_of_long_gaps(container, rows)
        return container, rows, container.recording.select(rows).read()

    def _sources(self, recording: Recording, x: Array) -> Array:
        """Return the sources in ``x``, which holds the samples of the fitted sensors."""
        return self.filters_ @ (x - self.mean_[:, None])

    def _images(self, recording: Recording, x: Array, chosen: Array) -> Array:
        """Return what some sources add to ``x``."""
        return self.patterns_[chosen].T @ (self.filters_[chosen] @ (x - self.mean_[:, None]))

    def transform(self, X: Instance) -> Output:
        """Return the sources.

        Parameters
        ----------
        X : mne.io.Raw | mne.Epochs | list of mne.Epochs | ndarray
            Data from the fitted sensors.

        Returns
        -------
        mne.io.Raw | mne.Epochs | ndarray
            The sources, of shape (n_sources, n_times) for each epoch, in the type of ``X``.
        """
        container, rows, x = self._read_sensors(X)
        sources = self._sources(container.recording.select(rows), x)
        return container.with_new_channels(sources, self._output_ch_names, self.output == "array")

    def inverse_transform(self, X: Instance) -> Output:
        """Project sources back to the sensors, and add the mean of each sensor.

        Parameters
        ----------
        X : mne.io.Raw | mne.Epochs | ndarray
            The sources, as ``transform`` returns them. To leave one out, set it to zero.

        Returns
        -------
        mne.io.Raw | mne.Epochs | ndarray
            The sensor signals, in the type of ``X``.
        """
        check_is_fitted(self)
        container = wrap(X, self.sfreq or self.settings_["sfreq"])
        check_source_channels(container, len(self.patterns_))
        sensors = self.patterns_.T @ container.recording.read() + self.mean_[:, None]
        return container.with_new_channels(sensors, self._channels, self.output == "array")

    def remove(self, X: Instance, sources: ArrayLike | None = None) -> Output:
        """Subtract sources from the sensors, such as the heart sound from a lung recording.

        Parameters
        ----------
        X : mne.io.Raw | mne.Epochs | list of mne.Epochs | ndarray
            Data from the fitted sensors.
        sources : int | list of int | None
            The indices of the sources to subtract. None subtracts all.

        Returns
        -------
        mne.io.Raw | mne.Epochs | ndarray
            A copy of ``X`` without the sources. Each source lowers its rank by one, unless
            :class:`PeriodicBSE` subtracts the whole waveform of its heart.
        """
        container, rows, x = self._read_sensors(X)
        available = np.arange(len(self.filters_))
        chosen = available if sources is None else np.unique(sources)
        if not np.isin(chosen, available).all():
            raise ValueError(f"sources must be among 0 to {available[-1]}; got {sources!r}.")
        images = self._images(container.recording.select(rows), x, chosen.astype(int))
        container.write(rows, container.undo_filling(rows, x - container.apply_baseline(images)))
        return container.result(self.output == "array")
