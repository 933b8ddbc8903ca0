"""``SSALocalizer``, which finds the first and second heart sounds.

Its default method is a trained neural network with a decoder after Springer et al. (2016), and its
other method is that of Ghaderi (2010), chapter 4. The computations are in ``pcg.localization``,
and the tables and annotations of the result are in ``exports``.
"""

from typing import TYPE_CHECKING, Any, Self

import numpy as np
from sklearn.utils.validation import check_is_fitted

from .._checks import check_number, check_option
from .._corpus import AudioEstimator, applies_to_each, fits_each
from .._log import log_level, logger, warn
from .._state import COMMON_ENTRIES, FLAG, NUMBER, TEXT, ArrayOf, ListOf, State, Value
from .._threads import threads
from .._typing import Array, Verbose
from ..containers import Container, wrap
from ..containers.recording import Recording
from ..containers.types import Instance, Output, Picks
from ..pcg import features, localization
from ..pcg.heart_sounds import HeartSounds, check_audio
from ..pcg.naming import DOUBTFUL_NAMING, named_by_beats, naming_confidence
from ..pcg.segmentation import MIN_SECONDS
from ..rhythm.beats import DOUBTFUL_BELOW, Beats, BeatsLike, checked_times
from ..rhythm.from_sensors import reference_beats
from ..rhythm.from_sounds import beats_from_segmentation
from ..rhythm.physio_log import PhysioLog
from .exports import SoundExportsMixin
from .shared import shared_docs, usable_sensors

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: The SSA windows that are accepted, in seconds. Chosen by judgement, to catch a wrong unit.
_WINDOW_RANGE = (0.005, 0.25)
#: ``fit`` warns if ``quality_`` is below this. Chosen by judgement.
LOW_QUALITY = 0.3


@shared_docs
class SSALocalizer(SoundExportsMixin, AudioEstimator):
    """Find the first and second heart sounds, S1 and S2, in stethoscope audio.

    **The default method is a trained neural network**, not singular spectrum analysis (SSA) alone.
    Its inputs are an SSA envelope and the power in 18 frequency bands, and a hidden semi-Markov
    model decodes its outputs :footcite:p:`SpringerEtAl2016`. It follows a changing heart rate from
    35 to 200 beats a minute, and reports no sounds where it detects no heart. For the SSA method of
    :footcite:t:`Ghaderi2010`, which has no trained weights, use ``method="threshold"``.

    Nothing is learned from your data: ``fit`` stores the sounds of the recording that it is given,
    and ``transform`` and ``predict`` analyse the recording that they are given.

    Parameters
    ----------
    method : "decoder" | "threshold"
        ``"decoder"`` is the neural network and its decoder. ``"threshold"`` applies a 50 Hz
        high-pass, reconstructs the signal from the first eigentriples below 150 Hz, and thresholds
        it at the mean plus one standard deviation. It needs clear heart sounds.
    window : float
        The SSA window in seconds. With ``method="decoder"`` it affects only ``transform`` and
        ``reconstruct``, and **not the sounds that are found**: the network always takes the
        envelope that it was trained with, which is that of the defaults.
    n_components : int
        The largest number of eigentriples in the reconstruction. Like ``window``, it does not
        affect the sounds that ``method="decoder"`` finds.
    min_confidence : float
        Sounds with a lower confidence, from 0 to 1, are dropped.
    beats : str | Beats | array-like | None
        Heartbeats that settle which sound is S1: R peaks, or S1 itself. ``"auto"`` takes
        ``heartbeat`` annotations or else an ECG channel, if there are any. Otherwise a channel's
        name, a :class:`Beats`, or times in seconds. None names the sounds from the audio alone.
    %(options)s
    %(output)s
    %(verbose)s

    Attributes
    ----------
    segments_ : ndarray, shape (n_sounds, 2)
        Onset and offset in seconds from the first sample. Epochs count as concatenated.
    labels_ : ndarray of str, shape (n_sounds,)
        ``"S1"`` or ``"S2"``.
    confidence_ : ndarray, shape (n_sounds,)
        That the sound is a heart sound, from 0 to 1; below 0.5 it is called doubtful. For
        ``"decoder"`` it is the network's probability of S1 or S2 at the middle of the sound,
        lowered where the heart is detected for less than 4 s. For ``"threshold"`` it scores the
        height and regularity of the peaks.
    naming_confidence_ : float
        The probability that S1 and S2 are not exchanged throughout. Below 0.9, ``fit`` warns. It
        is calibrated on children's hearts for ``"decoder"``, and NaN if there are no sounds.
    amplitudes_ : ndarray, shape (n_sounds,)
        The largest magnitude in each sound, from 15 Hz to 1 kHz, in the unit of the audio.
    quality_ : float
        The fraction of the recording that lies between confident sounds less than 2 s apart.
    beats_ : Beats
        One beat for each S1, at the centroid of its energy.
    warnings_ : list of str
        What ``fit`` has warned of about the sounds.
    ch_names_ : list of str
        The one channel that was used: of several, the one with the clearest heart sounds.
    %(settings)s

    Notes
    -----
    The network was trained on 592 labelled recordings of children's hearts from CirCor DigiScope
    :footcite:p:`OliveiraEtAl2022`, on model-labelled adults' hearts :footcite:p:`LiuEtAl2016` and
    on simulated hearts. They were mixed with lung sounds of people :footcite:p:`FraiwanEtAl2021`
    and of a manikin :footcite:p:`TorabiEtAl2025`, and with simulated lung sounds and noise. It has
    not been tested on labelled recordings of adults.

    References
    ----------
    .. footbibliography::

    Examples
    --------
    >>> from mne_cyclo import SSALocalizer, simulation
    >>> chest = simulation.simulate_chest_sounds(duration=10, heart_rate=70, random_state=0)
    >>> localizer = SSALocalizer(sfreq=chest.sfreq, verbose=False).fit(chest.data)
    >>> print(abs(localizer.beats_.times - chest.beats.times).max() < 0.02)  # seconds
    True
    >>> localizer.to_data_frame().columns.tolist()
    ['onset', 'duration', 'label', 'confidence']
    """

    STATE = State(
        4,
        **COMMON_ENTRIES,
        segments=ArrayOf("n_sounds", 2),
        labels=ArrayOf("n_sounds", kinds="U"),
        confidence=ArrayOf("n_sounds"),
        naming_confidence=NUMBER,
        amplitudes=ArrayOf("n_sounds"),
        warnings=ListOf(TEXT),
        quality=NUMBER,
        beats=Value(Beats),
        span_onsets=ArrayOf(None).kept_in("_span_onsets"),
        run_onsets=ArrayOf(None).kept_in("_run_onsets"),
        is_epoched=FLAG.kept_in("_is_epoched"),
    )
    _output_ch_names = ("Heart sound envelope",)

    def __init__(
        self,
        *,
        method: str = "decoder",
        window: float = features.SSA_WINDOW,
        n_components: int = features.SSA_COMPONENTS,
        min_confidence: float = 0.0,
        beats: BeatsLike | None = "auto",
        picks: Picks = None,
        sfreq: float | None = None,
        output: str = "same",
        verbose: Verbose = None,
    ) -> None:
        self.method = method
        self.window = window
        self.n_components = n_components
        self.min_confidence = min_confidence
        self.beats = beats
        self.picks = picks
        self.sfreq = sfreq
        self.output = output
        self.verbose = verbose

    @fits_each
    def fit(self, X: Instance, y: object = None, *, beats: BeatsLike | None = None) -> Self:
        """Find the heart sounds.

        Parameters
        ----------
        X : mne.io.Raw | mne.Epochs | ndarray
            At least 2 s of audio at 500 Hz or more, with time as the last axis.
        y : None
            Ignored.
        beats : str | Beats | array-like | None
            The beats of this recording, in place of the constructor's. For a list of recordings,
            a list with the beats of each.

        Returns
        -------
        self
            The fitted localizer. If there are no heart sounds, it warns and its arrays are empty.
        """
        container = wrap(X, self.sfreq)
        with log_level(self.verbose), threads():
            source = self.beats if beats is None else beats
            known = _known_beats(container, source)
            sounds, channel = self._find_sounds(container, source)
            sounds, self.naming_confidence_, self.warnings_ = _named(sounds, known)
            sounds = sounds[sounds.confidence >= self.min_confidence]
            self.amplitudes_ = localization.peak_amplitudes(channel, sounds.segments)
            confident_times = sounds.times[sounds.confidence >= DOUBTFUL_BELOW]
            self.segments_ = sounds.segments
            self.confidence_ = sounds.confidence
            self.labels_ = np.where(sounds.is_first, "S1", "S2")
            self.beats_ = beats_from_segmentation(sounds, channel)
            self.quality_ = localization.clear_fraction(confident_times, channel.good_duration)
            self.ch_names_ = [container.ch_names[channel.rows[0]]]
            self._span_onsets = channel.spans()[:, 0] / channel.sfreq
            self._is_epoched = container.is_epoched
            epoch_starts = np.arange(container.n_runs) * container.n_times
            run_starts = epoch_starts if container.is_epoched else channel.edges[:-1]
            self._run_onsets = run_starts / channel.sfreq
            self.settings_ = self._resolve_settings(container.sfreq)
            if not len(self.labels_):
                self.warnings_ = ["No heart sounds were found."]
            elif self.quality_ < LOW_QUALITY:
                unclear = f"Heart sounds are clear in only {self.quality_:.0%} of the recording."
                self.warnings_.insert(0, unclear)
            else:
                logger.info(f"Found {self.summary()}.")
            for message in self.warnings_:
                warn(message)
        return self

    @applies_to_each
    def transform(self, X: Instance) -> Output:
        """Return the SSA envelope of the heart sounds.

        Parameters
        ----------
        X : mne.io.Raw | mne.Epochs | ndarray
            Audio, with time as the last axis.

        Returns
        -------
        mne.io.Raw | mne.Epochs | ndarray
            One channel, at the rate and in the unit of ``X``. It is zero in ``BAD_`` spans.
        """
        return self._ssa_channel(X, self._output_ch_names[0], envelope=True)

    @applies_to_each
    def reconstruct(self, X: Instance) -> Output:
        """Return the SSA reconstruction, whose envelope ``transform`` returns.

        Parameters
        ----------
        X : mne.io.Raw | mne.Epochs | ndarray
            Audio, with time as the last axis.

        Returns
        -------
        mne.io.Raw | mne.Epochs | ndarray
            One channel, at the rate and in the unit of ``X``.
        """
        return self._ssa_channel(X, "SSA reconstruction", envelope=False)

    @applies_to_each
    def predict(self, X: Instance) -> Array:
        """Return whether each sample lies within a heart sound.

        Parameters
        ----------
        X : mne.io.Raw | mne.Epochs | ndarray
            Audio, with time as the last axis.

        Returns
        -------
        ndarray of bool, shape (n_times,) | (n_epochs, n_times)
            True within S1 and S2.
        """
        check_is_fitted(self)
        container = wrap(X, self.sfreq)
        with log_level(self.verbose), threads():
            sounds, channel = self._find_sounds(container, self.beats)
        sounds = sounds[sounds.confidence >= self.min_confidence]
        mask = localization.sample_mask(sounds, len(channel.good), container.sfreq)
        return mask.reshape(container.n_runs, -1) if container.is_epoched else mask

    def plot(self, X: Instance, **options: Any) -> "Figure":
        """Plot the waveform, with S1 and S2 marked.

        Parameters
        ----------
        X : mne.io.Raw | ndarray
            The audio that was fitted.
        **options
            ``start``, ``duration``, ``axes`` and ``show`` of :func:`mne_cyclo.viz.plot_sounds`.

        Returns
        -------
        matplotlib.figure.Figure
            The figure.
        """
        from ..viz.sounds import plot_sounds

        return plot_sounds(X, self, **options)

    def _clone_for_recording(self) -> Self:
        if not isinstance(self.beats, str | None):
            raise ValueError(
                "The beats that the constructor was given belong to one recording. For a list of "
                "recordings, annotate each Raw with its own, or give fit a list as beats=."
            )
        return super()._clone_for_recording()

    def _checked_settings(self) -> localization.LocalizerSettings:
        check_option("method", self.method, ("decoder", "threshold"))
        check_number("window, in seconds,", self.window, *_WINDOW_RANGE)
        check_number("n_components", self.n_components, 1, whole=True)
        check_number("min_confidence", self.min_confidence, 0, 1)
        check_option("output", self.output, ("same", "array"))
        return localization.LocalizerSettings(self.method, self.window, self.n_components)

    def _checked_sensors(self, container: Container, beats: BeatsLike | None) -> Recording:
        is_channel = isinstance(beats, str) and beats in container.ch_names
        without = container.rows([str(beats)] if is_channel else [])
        container = container.focused_on(container.signal_rows(self.picks, without))
        sensors = container.unfilled(usable_sensors(container, self.picks, without).rows)
        check_audio(sensors, MIN_SECONDS, "Finding heart sounds")
        return sensors

    def _find_sounds(
        self, container: Container, beats: BeatsLike | None
    ) -> tuple[HeartSounds, Recording]:
        """Return the sounds, and the one channel in which they were found."""
        settings = self._checked_settings()
        sensors = self._checked_sensors(container, beats)
        sounds, index = localization.find_sounds(sensors, settings)
        return sounds, sensors.select(sensors.rows[[index]])

    def _ssa_channel(self, X: Instance, name: str, envelope: bool) -> Output:
        check_is_fitted(self)
        container = wrap(X, self.sfreq)
        settings = self._checked_settings()
        with log_level(self.verbose), threads():
            # The sounds are needed only to choose among several channels.
            if len(container.signal_rows(self.picks)) == 1:
                channel = self._checked_sensors(container, self.beats)
            else:
                _, channel = self._find_sounds(container, self.beats)
            out = localization.ssa_signal(channel, settings, envelope)
        return container.with_new_channels(out, [name], self.output == "array")


def _known_beats(container: Container, source: BeatsLike | None) -> Array | None:
    """Return the times of the beats that do not come from the audio, or None if there are none."""
    if source is None:
        return None
    if not isinstance(source, str | PhysioLog):
        return checked_times(source if isinstance(source, Beats) else Beats(source), container)
    if source == "auto" and not container.annotated_beats() and not len(container.ecg_rows()):
        return None
    if source not in container.ch_names:
        check_option("beats, unless it names a channel,", source, ("auto", "annotations", "ecg"))
    try:
        beats = reference_beats(container, np.empty(0, int), source)
    except ValueError:
        if source != "auto":
            raise
        return np.empty(0)  # An ECG that is too short or too damaged is no reason to fail.
    return beats.times[~beats.doubtful]


def _named(sounds: HeartSounds, beats: Array | None) -> tuple[HeartSounds, float, list[str]]:
    """Return the sounds under their final names, the confidence in those, and any warnings."""
    named = None if beats is None else named_by_beats(sounds, beats)
    sounds, confidence = named or (sounds, naming_confidence(sounds))
    messages = []
    if beats is not None and named is None:
        messages.append(
            "The beats do not fit the heart sounds, which were named from the audio alone. Check "
            "that they are the R peaks of this recording, or leave them out."
        )
    if confidence < DOUBTFUL_NAMING:
        messages.append(
            f"The naming is doubtful: S1 and S2 may be swapped (confidence {confidence:.0%}). "
            "Listen, or give an ECG or its beats with beats= (--beats)."
        )
    return sounds, confidence, messages
