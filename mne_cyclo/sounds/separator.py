"""``HeartLungSeparator``, which separates heart sounds from lung sounds.

It chooses between a time-frequency mask (``pcg.mask``) and ``ConvolutiveBSS``. That choice and the
mask are this package's own; docs/methods/heart-sounds.md describes them.
"""

import math
from dataclasses import replace
from itertools import pairwise
from typing import Self

import numpy as np
from sklearn.utils.validation import check_is_fitted

from .._checks import check_option
from .._corpus import AudioEstimator, applies_to_each, fits_each
from .._log import held_warnings, log_level, logger, warn
from .._state import COMMON_ENTRIES, INTEGER, NUMBER, TEXT, ListOf, Optional, State, Value
from .._threads import threads
from .._typing import Array, Verbose
from ..containers import Container, wrap
from ..containers.recording import Recording
from ..containers.types import Instance, Output, Picks
from ..pcg.drift import without_drift
from ..pcg.heart_sounds import check_audio, good_spans
from ..pcg.rumble import above_rumble, has_rumble
from ..pcg.separation_quality import mask_with_quality, unmixed_quality
from ..pcg.source_identification import check_unmixing, heart_scores
from ..separation import ConvolutiveBSS
from ..separation.convolutive.blocks import source_image
from ..separation.convolutive.estimator import AMBIGUITY_MESSAGE
from ..separation.convolutive.inputs import MAX_SENSORS, MIN_SECONDS, related_sensors
from ..separation.convolutive.preprocessing import select_excerpts
from .shared import shared_docs, usable_sensors

_PURPOSE = "Separating heart and lung"

# These values were chosen by judgement.

#: A recording needs one good span of this many seconds.
_MIN_MASK_SECONDS = 0.5
#: Good spans shorter than this, in seconds, go to the lung. It is about two windows of the mask.
_MIN_SPAN_SECONDS = 0.125
#: The seconds of separated audio from which the heart is identified.
_EXCERPT_SECONDS = 30.0
#: With one sensor, ``fit`` measures the quality in about this many excerpts of that length.
_N_QUALITY_EXCERPTS = 3
#: A quality below this gives a warning. The error then has half the power of an output.
_LOW_QUALITY = 0.5
#: ``fit`` warns if the heart scores of the sources, from 0 to about 5, differ by less than this.
_MIN_SCORE_DIFFERENCE = 0.5

_UNRELATED = "the sensors have no source in common"


@shared_docs
class HeartLungSeparator(AudioEstimator):
    """Separate heart from lung sounds in stethoscope audio, from one sensor or several.

    With one sensor, a trained neural network estimates a time-frequency mask, and similar beats
    nearby improve its result. Murmurs go to the heart. Wheezes, crackles, noise, knocks and
    everything above 1 kHz go to the lung.

    With several sensors, :class:`ConvolutiveBSS` separates the sources by their different paths to
    the sensors :footcite:p:`MakkiabadiEtAl2012`, which is far more accurate. The source with the
    rhythm and spectrum of a heart is labelled as the heart. If the sensors have no source in
    common, or record only one, or the two outputs still rise and fall together, the mask is applied
    to the first sensor, with a warning. A channel of only hiss or hum is not a sensor. Steady
    rumble cannot be unmixed: if 5 s or more show it, the mask separates the band below 60 Hz.

    ``fit`` chooses the sensors, measures the quality and, for several sensors, learns the mixing
    filters. With one sensor, ``transform`` depends only on the audio that it is given.

    Parameters
    ----------
    method : "auto" | "mask" | "convolutive"
        ``"auto"`` chooses as described above. ``"mask"`` uses only the first sensor.
        ``"convolutive"`` never falls back to the mask, and warns where ``"auto"`` would.
    %(options)s
    %(output)s
    %(verbose)s

    Attributes
    ----------
    method_ : "mask" | "convolutive"
        The method that is used.
    ch_names_ : list of str
        The sensors that are used. Heart and lung sum to the first.
    convolutive_ : ConvolutiveBSS | None
        The fitted separation of several sensors, or None for the mask.
    heart_source_ : int | None
        The index of the heart among the sources of ``convolutive_``.
    quality_ : float
        From 0 to 1: 1 minus the expected relative error of the worse output. Below 0.5 ``fit``
        warns. A lung with a faint heart, or a heart with a faint lung, has a high quality, which
        does not vouch for the faint sound. Long recordings are judged by excerpts. It is NaN in a
        separator that was saved without it.
    warnings_ : list of str
        What ``fit`` has warned of about the separation.
    %(settings)s

    Notes
    -----
    The network was trained on synthetic mixtures of children's hearts from CirCor DigiScope
    :footcite:p:`OliveiraEtAl2022`, adults' hearts :footcite:p:`LiuEtAl2016`, the lungs of 63 people
    through three stethoscope filters :footcite:p:`FraiwanEtAl2021`, a manikin's heart and lung
    sounds :footcite:p:`TorabiEtAl2025`, and simulations. Its examples of children's lungs were
    quickened adults' or simulated.

    References
    ----------
    .. footbibliography::

    Examples
    --------
    Separate a heart sound from an equally loud lung sound, with one sensor:

    >>> import numpy as np
    >>> from mne_cyclo import HeartLungSeparator, metrics, simulation
    >>> chest = simulation.simulate_chest_sounds(duration=8, snr=0, random_state=0)
    >>> heart, lung = HeartLungSeparator(sfreq=chest.sfreq, verbose=False).fit_transform(chest.data)
    >>> print(metrics.si_sdr(heart, chest.sources[0]) > 8)  # dB
    True
    >>> np.allclose(heart + lung, chest.data[0])
    True
    """

    STATE = State(
        3,
        **COMMON_ENTRIES,
        method=TEXT,
        convolutive=Optional(Value(ConvolutiveBSS)),
        heart_source=Optional(INTEGER),
        quality=NUMBER,
        warnings=ListOf(TEXT),
    )
    _output_ch_names = ("Heart", "Lung")

    def __init__(
        self,
        *,
        method: str = "auto",
        picks: Picks = None,
        sfreq: float | None = None,
        output: str = "same",
        verbose: Verbose = None,
    ) -> None:
        self.method = method
        self.picks = picks
        self.sfreq = sfreq
        self.output = output
        self.verbose = verbose

    @fits_each
    def fit(self, X: Instance, y: object = None) -> Self:
        """Choose the sensors, learn the mixing filters of several, and measure the quality.

        Parameters
        ----------
        X : mne.io.Raw | mne.Epochs | ndarray
            Audio at 500 Hz or more, with time as the last axis: at least 0.5 s from one sensor, or
            2 s from several.
        y : None
            Ignored.

        Returns
        -------
        self
            The fitted separator.
        """
        check_option("method", self.method, ("auto", "mask", "convolutive"))
        check_option("output", self.output, ("same", "array"))
        container = wrap(X, self.sfreq)
        rows = container.signal_rows(self.picks)
        check_audio(container.focused_on(rows).recording, _MIN_MASK_SECONDS, _PURPOSE)
        with log_level(self.verbose), threads():
            used = usable_sensors(container.masked_by(rows), self.picks).rows
            sensors = _own_recording(container, used)
            self.warnings_: list[str] = []
            if self.method == "convolutive" or (self.method == "auto" and len(sensors.rows) > 1):
                self.convolutive_, self.heart_source_ = self._fit_convolutive(
                    X, sensors, container.ch_names
                )
            else:
                self.convolutive_ = self.heart_source_ = None
            self.method_ = "mask" if self.convolutive_ is None else "convolutive"
            first = container.ch_names[sensors.rows[0]]
            self.ch_names_ = list(self.convolutive_.ch_names_) if self.convolutive_ else [first]
            sensors = _own_recording(container, container.rows(self.ch_names_))
            check_audio(sensors, _MIN_MASK_SECONDS, _PURPOSE)
            self.settings_ = self._resolve_settings(container.sfreq, method=self.method_)
            self.quality_ = self._excerpt_quality(sensors)
            if self.quality_ < _LOW_QUALITY:
                self.warnings_.append(_low_quality_message(self.quality_))
            logger.info(f"Heart and lung are separated {self.summary()}.")
            for message in self.warnings_:
                warn(message)
        return self

    def summary(self) -> str:
        """Describe in a few words how the sounds are separated.

        Returns
        -------
        str
            The number of sensors, the method and the quality.
        """
        check_is_fitted(self)
        quality = "" if np.isnan(self.quality_) else f" (quality {self.quality_:.2f})"
        if self.convolutive_ is None:
            return f"with one sensor, by a time-frequency mask{quality}"
        return f"with {len(self.ch_names_)} sensors, by convolutive unmixing{quality}"

    @applies_to_each
    def transform(self, X: Instance) -> Output:
        """Return the heart sound and the lung sound at the first sensor.

        It warns if the quality in ``X`` is low, unless ``fit`` has warned of that.

        Parameters
        ----------
        X : mne.io.Raw | mne.Epochs | ndarray
            Audio from the fitted sensors. With several, it must have the fitted sampling rate.

        Returns
        -------
        mne.io.Raw | mne.Epochs | ndarray
            The channels "Heart" and "Lung", (2, n_times) for each epoch, in the type of ``X``. They
            sum to the first sensor, whose offset, drift and ``BAD_`` spans go to the lung.
        """
        check_is_fitted(self)
        container = wrap(X, self.sfreq)
        rows = container.rows_of_fitted_channels(self.ch_names_)
        of_first = container.masked_by(rows[:1])
        first = of_first.recording.select(rows[:1])
        sensors = first if len(rows) == 1 else _own_recording(container, rows)
        check_audio(sensors, _MIN_MASK_SECONDS, _PURPOSE)
        with log_level(self.verbose), threads():
            if self.convolutive_ is None:
                heart, quality = _masked_heart(first)
            else:
                container.check_fitted_sfreq(self.settings_["sfreq"])
                heart, quality = self._unmixed_heart(self.convolutive_, sensors)
                alone = replace(first, good=first.good & ~sensors.good)
                if gaps := list(good_spans(alone, _MIN_SPAN_SECONDS)):
                    warn("Where another sensor is marked as bad, only the first is used.")
                    heart += mask_with_quality(first.read()[0], gaps, first.sfreq)[0]
            if quality < _LOW_QUALITY and not self.quality_ < _LOW_QUALITY:
                warn(_low_quality_message(quality))
        out = np.vstack([heart, first.read()])
        out[1] -= out[0]
        names = list(self._output_ch_names)
        return of_first.with_new_channels(out, names, self.output == "array")

    def _unmixed_heart(self, bss: ConvolutiveBSS, sensors: Recording) -> tuple[Array, float]:
        """Return the heart sound at the first of several sensors, and the quality."""
        images, is_rumbling = _excerpt_images(bss, sensors)
        (heart,) = source_image(bss.model_, sensors, self.heart_source_ or 0, n_sensors=1)
        masked = _masked_heart(sensors)[0] if is_rumbling else None
        for span in good_spans(sensors, _MIN_SPAN_SECONDS):
            heart[span] = without_drift(heart[span], sensors.sfreq)
            if masked is not None:
                heart[span] = masked[span] + above_rumble(heart[span] - masked[span], sensors.sfreq)
        return heart, self._unmixed_quality(images, bss.mixing_sfreq_)

    def _fit_convolutive(
        self, X: Instance, sensors: Recording, ch_names: list[str]
    ) -> tuple[ConvolutiveBSS | None, int | None]:
        """Return the fitted separation and the heart's index, or two Nones to use the mask."""
        may_fall_back = self.method == "auto"
        note = self.warnings_.append
        if len(sensors.rows) > MAX_SENSORS:
            note(f"The first {MAX_SENSORS} sensors are used. Choose others with picks=.")
            sensors = sensors.select(sensors.rows[:MAX_SENSORS])
        if may_fall_back and sensors.good_duration < MIN_SECONDS:
            note(f"Only the first sensor is used: several need at least {MIN_SECONDS:g} s.")
            return None, None
        if may_fall_back:
            related = related_sensors(sensors)
            if len(related.rows) == 1:
                note(f"Only the first sensor is used: {_UNRELATED}.")
                return None, None
            for row in np.setdiff1d(sensors.rows, related.rows):
                note(f"Channel {ch_names[row]} is left out: it shares no source with the first.")
            sensors = related
        with held_warnings() as messages:
            bss = ConvolutiveBSS(picks=sensors.rows.tolist(), sfreq=sensors.sfreq).fit(X)
        for message in messages:
            if message != AMBIGUITY_MESSAGE:  # That one is noted below, unless unmixing has failed.
                warn(message)
        images, is_rumbling = _excerpt_images(bss, sensors)
        check = check_unmixing(images[:, 0], bss.mixing_sfreq_)
        failure = check.failure
        if not may_fall_back and len(related_sensors(sensors).rows) == 1:
            failure = _UNRELATED
        if failure is not None:
            if may_fall_back:
                note(f"Only the first sensor is used: {failure}.")
                return None, None
            note(f"method='mask' is likely to do better: {failure}.")
        elif check.is_doubtful:
            note("The sounds are only partly unmixed: each output holds some of the other.")
        elif is_rumbling:
            note("The sensors rumble, so the lowest heart sounds are separated less well.")
        if bss.ambiguous_ and failure is None:
            note(AMBIGUITY_MESSAGE)
        scores = heart_scores(images, bss.mixing_sfreq_)
        if abs(scores[0] - scores[1]) < _MIN_SCORE_DIFFERENCE:
            note("It is not clear which of the two sounds is a heart. Listen to both.")
        return bss, int(np.argmax(scores))

    def _excerpt_quality(self, sensors: Recording) -> float:
        """Return the quality of both outputs in excerpts from all over a recording."""
        if self.convolutive_ is None:
            return mask_with_quality(sensors.read()[0], _excerpts(sensors), sensors.sfreq)[1]
        images, _ = _excerpt_images(self.convolutive_, sensors)
        return self._unmixed_quality(images, self.convolutive_.mixing_sfreq_)

    def _unmixed_quality(self, images: Array, sfreq: float) -> float:
        heart, lung = images[::-1, 0] if self.heart_source_ else images[:, 0]
        return unmixed_quality(heart, lung, sfreq)


def _masked_heart(sensors: Recording) -> tuple[Array, float]:
    """Return the heart sound that the mask finds in the first sensor, and the quality."""
    spans = good_spans(sensors, _MIN_SPAN_SECONDS)
    return mask_with_quality(sensors.read(slice(1))[0], spans, sensors.sfreq)


def _own_recording(container: Container, rows: Array) -> Recording:
    """Return some sensors, masked where any of them is bad, whatever the other channels hold."""
    return container.masked_by(rows).recording.select(rows)


def _excerpt_images(bss: ConvolutiveBSS, sensors: Recording) -> tuple[Array, bool]:
    """Return both images, at the rate of the filters, for excerpts spread over a recording.

    The second result is whether they had steady rumble. Its band is then left out of them.
    """
    excerpts = select_excerpts(sensors.read(), sensors, _EXCERPT_SECONDS)
    first = np.hstack([bss.model_.image(x, 0, len(x)) for x in excerpts])
    images = np.array([first, np.hstack(excerpts) - first])
    if has_rumble(images[:, 0], bss.mixing_sfreq_):
        return above_rumble(images, bss.mixing_sfreq_), True
    return images, False


def _excerpts(sensor: Recording) -> list[slice]:
    """Return all the good spans of a short recording, or evenly spread pieces of a long one's."""
    length = _EXCERPT_SECONDS * sensor.sfreq
    pieces = []
    for span in good_spans(sensor, _MIN_SPAN_SECONDS):
        n_pieces = math.ceil((span.stop - span.start) / length)
        edges = np.linspace(span.start, span.stop, n_pieces + 1, dtype=int)
        pieces += [slice(*pair) for pair in pairwise(edges)]
    step = math.ceil(sum(each.stop - each.start for each in pieces) / length / _N_QUALITY_EXCERPTS)
    return pieces[step // 2 :: step]


def _low_quality_message(quality: float) -> str:
    return (
        f"The separation is doubtful (quality {quality:.2f}): heart and lung are hard to tell "
        "from each other or from noise. Listen to both outputs."
    )
