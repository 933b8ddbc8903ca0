"""``HeartSoundFeatures``, which turns each recording of a corpus into a row of a table.

The set of features is this package's own, and is computed in ``pcg.cycle_features``.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from .._corpus import map_recordings
from .._estimator import Estimator
from .._log import held_warnings, log_level, warn
from .._state import State, Value
from .._typing import Array, Verbose
from .._version import __version__
from ..containers import Container, wrap
from ..containers.corpus import as_corpus, split_epochs
from ..containers.recording import Recording
from ..containers.types import Output, Picks
from ..pcg import cycle_features
from ..pcg.heart_sounds import check_audio
from ..pcg.segmentation import MIN_SECONDS
from ..rhythm.beats import DOUBTFUL_BELOW
from .localizer import LOW_QUALITY, SSALocalizer
from .separator import HeartLungSeparator

#: The fewest confident cycles that are measured. Chosen by judgement: a spread needs two.
_MIN_CYCLES = 2
#: Heart and lung come from a mask if they are correlated by more than this. In 31 recordings with
#: no heart the mask gave 0.12 to 0.84, and 3 s of unrelated ones gave 0.07 at most.
_MASKED_CORRELATION = 0.1
#: Two heart rates are the same if they differ by less than this share. Chosen by judgement.
_SAME_RATE = 0.1
#: The last columns, and their values in a recording with no heart.
_QUALITIES = {"quality": 0.0, "naming_confidence": np.nan, "separation_quality": 0.0}


class HeartSoundFeatures(Estimator, auto_wrap_output_keys=("transform",)):
    """Describe each recording of heart sounds by one row of named features, for a classifier.

    :class:`SSALocalizer` divides each cardiac cycle into S1, systole, S2 and diastole
    :footcite:p:`SpringerEtAl2016`. The features are medians and spreads over the whole cycles whose
    sounds are all confident. They depend neither on the gain nor on the sampling rate. A recording
    with fewer than two such cycles gives a warning, qualities of 0, and NaN for all else.

    Nothing is learned: a row depends only on its own recording.

    After :class:`HeartLungSeparator`, pass both its channels. Its mask can shape noise into a
    heartbeat, so if the sum of the two has another heart rate, or none, the sum's cycles count.

    Parameters
    ----------
    sfreq : float | None
        The sampling rate in Hz. It is needed only for arrays.
    picks : str | list | slice | None
        The channel, as in MNE. Of several, the one named ``Heart`` is read, or else the first,
        which is where :class:`HeartLungSeparator` puts the heart. If a first channel has no heart
        sounds, the next with clear ones is read, with a warning.
    verbose : bool | str | int | None
        The log level, as in MNE.

    Attributes
    ----------
    settings_ : dict
        The parameters, and the package's ``version``.

    Notes
    -----
    The columns are these. Levels are in dB relative to the cycle's mean power from 25 to 200 Hz.

    ``heart_rate``, ``systole``, ``diastole``
        In beats a minute and in seconds. Systole lasts from the end of S1 to the start of S2, and
        diastole from the end of S2 to the start of S1.
    ``heart_rate_iqr``, ``systole_iqr``, ``diastole_iqr``
        Their interquartile ranges.
    ``s1_duration``, ``s2_duration``
        In seconds.
    ``s1_amplitude``, ``s2_amplitude``
        The level of the sound's peak, from 25 to 200 Hz.
    ``s1_power_25_50`` to ``diastole_power_400_800``
        The mean level of each of the four states in five octaves. A band that ends above 0.4 times
        the sampling rate is NaN, so all five need 2 kHz.
    ``quality``, ``naming_confidence``
        Those of :class:`SSALocalizer`, from 0 to 1.
    ``separation_quality``
        The ``quality_`` of :class:`HeartLungSeparator` for the channel that is read, from 0 to 1.
        It weighs all sound up to 1 kHz, so it can differ at rates of 2 kHz or less.

    References
    ----------
    .. footbibliography::

    Examples
    --------
    >>> from mne_cyclo import HeartSoundFeatures, simulation
    >>> simulate = simulation.simulate_chest_sounds
    >>> sounds = [
    ...     simulate(duration=seconds, heart_rate=rate, variability=0, random_state=0).data
    ...     for seconds, rate in ((9, 70), (6, 120))
    ... ]
    >>> features = HeartSoundFeatures(sfreq=4000).set_output(transform="pandas")
    >>> features.fit_transform(sounds)["heart_rate"].round(-1).tolist()
    [70.0, 120.0]
    """

    STATE = State(1, settings=Value(dict))

    def __init__(
        self, *, sfreq: float | None = None, picks: Picks = None, verbose: Verbose = None
    ) -> None:
        self.sfreq = sfreq
        self.picks = picks
        self.verbose = verbose

    def fit(self, X: Any, y: object = None) -> Self:
        """Check the recordings, and learn nothing.

        Parameters
        ----------
        X : list of (mne.io.Raw | ndarray) | mne.io.Raw | mne.Epochs | ndarray
            The recordings, as for ``transform``.
        y : None
            Ignored.

        Returns
        -------
        self
            The estimator.
        """
        self._for_each(X, lambda recording: self._sensors(wrap(recording, self.sfreq)))
        self.settings_ = self.get_params() | {"version": __version__}
        return self

    def transform(self, X: Any) -> Array:
        """Return the features of each recording.

        Parameters
        ----------
        X : list of (mne.io.Raw | ndarray) | mne.io.Raw | mne.Epochs | ndarray
            Recordings of 2 s or more, at 500 Hz or more. Each epoch of Epochs or of a 3-D array
            counts as a recording. A Raw, or an array of one or two axes, is a single recording.

        Returns
        -------
        ndarray, shape (n_recordings, 33)
            A row for each recording. ``set_output(transform="pandas")`` makes it a DataFrame.
        """
        check_is_fitted(self)
        return np.array(self._for_each(X, self._row))

    def get_feature_names_out(self, input_features: ArrayLike | None = None) -> Array:
        """Return the names of the features.

        Parameters
        ----------
        input_features : array-like of str | None
            Ignored.

        Returns
        -------
        ndarray of str, shape (33,)
            The names, in the order of the columns.
        """
        check_is_fitted(self)
        return np.array([*cycle_features.NAMES, *_QUALITIES], object)

    def _for_each(self, X: Any, work: Callable[[Any], Any]) -> list[Any]:
        """Return what ``work`` gives for each recording of a list, each epoch, or one recording."""
        recordings, noun = as_corpus(X), "Recording"
        if recordings is None:
            if not wrap(X, self.sfreq).is_epoched:
                with log_level(self.verbose):
                    return [work(X)]
            recordings, noun = split_epochs(X), "Epoch"
        return map_recordings(lambda i: work(recordings[i]), recordings, self.verbose, noun)

    def _sensors(self, container: Container) -> Recording:
        """Return the channels that may be read, after checking the rate and the length."""
        rows = container.signal_rows(self.picks)
        named = [row for row in rows if container.ch_names[row] == "Heart"]
        rows = np.array(named) if named else rows
        sensors = container.masked_by(rows[:1]).recording.select(rows)
        # What is marked bad does not count against the length: it gives a row of NaN, not an error.
        whole = replace(sensors, good=np.ones_like(sensors.good))
        check_audio(whole, MIN_SECONDS, "Measuring heart sounds")
        return sensors

    def _row(self, recording: Any) -> Array:
        container = wrap(recording, self.sfreq)
        sensors = self._sensors(container)
        is_usable = sensors.longest_span >= MIN_SECONDS * sensors.sfreq
        row, cycles = _find_heart(recording, container, sensors.rows) if is_usable else (0, None)
        if cycles is None:
            warn("Too few clear heartbeats were found: the features are NaN, and the quality is 0.")
            return np.r_[np.full(len(cycle_features.NAMES), np.nan), list(_QUALITIES.values())]
        for message in cycles.localizer.warnings_:
            warn(message)
        separator = HeartLungSeparator(method="mask", picks=[row], sfreq=sensors.sfreq)
        with held_warnings(), log_level("warning"):  # They concern a separation that is not used.
            separator.fit(recording)
        channel = container.masked_by(np.r_[row]).recording.select(np.r_[row])
        return np.r_[
            cycle_features.cycle_features(channel, cycles.edges),
            cycles.localizer.quality_,
            cycles.localizer.naming_confidence_,
            separator.quality_,
        ]


class _Cycles(NamedTuple):
    """The edges of the states in each confident cycle, and the localizer that found them."""

    edges: Array
    localizer: SSALocalizer

    @property
    def period(self) -> float:
        return float(np.median(self.edges[:, -1] - self.edges[:, 0]))


def _find_cycles(recording: Any, row: int, sfreq: float) -> _Cycles | None:
    """Return the whole cycles of a channel whose three sounds are confident, if enough are."""
    with held_warnings():
        localizer = SSALocalizer(picks=[row], sfreq=sfreq, verbose="warning").fit(recording)
    is_whole = localizer.to_beat_table()["heart_rate"].notna().to_numpy()
    s1 = np.flatnonzero(localizer.labels_ == "S1")[is_whole]
    sounds = s1[:, None] + np.arange(3)  # S1, S2 and the next S1
    sounds = sounds[(localizer.confidence_[sounds] >= DOUBTFUL_BELOW).all(1)]
    edges = localizer.segments_[sounds].reshape(-1, 6)[:, :5]
    return _Cycles(edges, localizer) if len(edges) >= _MIN_CYCLES else None


def _find_heart(recording: Any, container: Container, rows: Array) -> tuple[int, _Cycles | None]:
    """Return the channel to read, and its cycles."""
    first, *others = rows.tolist()
    cycles = _find_cycles(recording, first, container.sfreq)
    # A mask carves a convincing heartbeat out of plain noise, so the whole sound must confirm it.
    if (whole := _before_masking(container, first)) is not None:
        heard = _find_cycles(whole, 0, container.sfreq)
        if cycles and heard and abs(cycles.period / heard.period - 1) < _SAME_RATE:
            return first, cycles
        return first, heard
    for row in others if cycles is None else ():
        other = _find_cycles(recording, row, container.sfreq)
        if other and other.localizer.quality_ >= LOW_QUALITY:
            empty, used = container.ch_names[first], container.ch_names[row]
            warn(f"Channel {empty} has no heart sounds, so {used} is read. Choose with picks=.")
            return row, other
    return first, cycles


def _before_masking(container: Container, row: int) -> Output | None:
    """Return the sum of a heart and a lung channel, if they are two shares of one sound.

    The shares of a mask are correlated. Sources that several sensors have unmixed are not.
    """
    names = ["0", "1"] if container.is_array else ["Heart", "Lung"]
    if container.ch_names[row] != names[0] or names[1] not in container.ch_names:
        return None
    rows = container.rows(names)
    container = container.masked_by(rows)
    pair = container.recording.select(rows)
    if cycle_features.correlation(pair) < _MASKED_CORRELATION:
        return None
    return container.with_new_channels(pair.read().sum(0, keepdims=True), ["Sum"], as_array=False)
