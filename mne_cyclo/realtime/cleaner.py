"""``LiveCleaner``, which calibrates with the offline cleaners and then cleans causally."""

import math
from collections.abc import Sequence
from typing import Any, Self

import mne
import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._checks import check_number, check_option
from .._estimator import Estimator
from .._log import log_level, logger, progress, warn
from .._state import COMMON_ENTRIES, FLAG, INPUT_CH_NAMES, NUMBER, TEXT, ListOf, State
from .._threads import threads
from .._typing import Array, Verbose
from ..bcg.base import MIN_FIT_DURATION
from ..bcg.remover.estimator import BCGRemover
from ..containers import RawContainer, wrap_raw
from ..containers.pieces import final_rate
from ..containers.types import Picks
from ..containers.wrapping import wrap_as_raw
from ..dsp.masks import true_spans
from ..gradient.remover import NOT_ON_THE_BODY
from ..pipeline import Cleaning, ScannerCleaner
from ..rhythm.limits import MIN_SFREQ
from .faults import WIDESPREAD, Fault
from .gradient.calibration import calibrate_gradient
from .gradient.prediction import is_followable
from .gradient.stage import gradient_hop
from .gradient.template import VolumeMean
from .pulse.calibration import calibrate_pulse
from .pulse.model import PulseCalibration
from .state import CALIBRATION, Calibration
from .stream import LiveStream, share_delay

# These values were chosen by judgement. Times are in seconds.

#: The longest latency. More gains nothing, and the offline cleaners are then the better choice.
MAX_LATENCY = 2.0
#: The longest calibration. The stream forgets within about a minute, so more teaches it nothing.
MAX_CALIBRATION = 300.0
#: A stream runs through this much of the calibration, more than a volume and several beats.
_TAIL = 7.0
#: ``transform`` reads this much at a time.
_PIECE = 5.0

_PURPOSE = "Live cleaning"


class LiveCleaner(Estimator):
    """Remove the gradient and pulse artifacts as the data arrive, with a short, fixed delay.

    No ECG and no volume markers are needed, but both are used if they are there. ``fit`` cleans a
    calibration of about a minute with :class:`ScannerCleaner`, and starts causal versions of its
    models from it. ``stream`` then cleans blocks of any length, and keeps learning. Scanning may
    start and stop at any time. :doc:`/live` is the manual, and :doc:`/methods/live` gives the
    method, which is this package's own. It starts from the running averages of
    :footcite:t:`AllenEtAl1998,AllenEtAl2000`.

    Parameters
    ----------
    latency : float
        The longest delay in seconds, up to 2. A longer one removes a little more, and resamples
        with a sharper filter.
    resample : float | None
        The sampling rate of the output in Hz. None keeps that of the input.
    marker : str | array-like | None
        The volume markers of the calibration, as in :class:`GradientRemover`. If they are a code
        of a trigger channel, the stream reads them there too.
    ecg : str | None
        The ECG channel. ``"auto"`` takes one that is an ECG by its type or name. With None, or
        without one, the beats are found in the EEG alone.
    references : list of str | None
        Channels that record head motion and no EEG, such as carbon-wire loops. What they explain
        is regressed out of the EEG.
    preserve : float
        The least share of the EEG's amplitude from 1 to 30 Hz to keep, from 0 to 1. The aim is two
        points higher, at every phase of the heart. 0 gives the least squared error, with a gain
        that is lower during the artifact than between.
    picks : str | list | slice | None
        The channels to free of the pulse artifact, as in MNE. None selects the good EEG channels.
        All channels on the body are freed of the gradient artifact.
    sfreq : float | None
        Sampling rate in Hz. Only arrays need it.
    output : "same" | "array"
        Whether ``transform`` returns the type that came in, or its data.
    verbose : bool | str | int | None
        The log level, as in MNE.

    Attributes
    ----------
    ch_names_ : list of str
        The channels that are freed of the pulse artifact.
    artifact_found_ : bool
        Whether the calibration has a pulse artifact. If not, none is ever removed, and a stream
        flags all its samples.
    repetition_time_ : float
        The time in seconds between the volumes of the calibration's last scan. It is NaN if there
        is no scan, or if its volumes are irregular or unknown.
    warnings_ : list of str
        The doubts about the calibration, each of which ``fit`` also gave as a warning.
    settings_ : dict
        The parameters as they were used, with the ECG channel and the package's version.

    References
    ----------
    .. footbibliography::

    Examples
    --------
    >>> from mne_cyclo import LiveCleaner
    >>> from mne_cyclo.simulation import simulate_scanner_eeg
    >>> raw = simulate_scanner_eeg(duration=62, n_channels=8, random_state=0).raw
    >>> minute = raw.copy().crop(0, 60, include_tmax=False)
    >>> stream = LiveCleaner(latency=0.05, verbose=False).fit(minute).stream()
    >>> stream(raw.get_data(tmin=60, tmax=60.2)).shape
    (8, 50)
    >>> stream.delay
    12
    """

    STATE = State(
        1,
        **COMMON_ENTRIES,
        input_ch_names=INPUT_CH_NAMES,
        artifact_found=FLAG,
        repetition_time=NUMBER,
        warnings=ListOf(TEXT),
        calibration=CALIBRATION.kept_in("_calibration"),
    )

    def __init__(
        self,
        *,
        latency: float = 0.05,
        resample: float | None = None,
        marker: str | ArrayLike | None = "auto",
        ecg: str | None = "auto",
        references: Sequence[str] | None = None,
        preserve: float = 0.95,
        picks: Picks = None,
        sfreq: float | None = None,
        output: str = "same",
        verbose: Verbose = None,
    ) -> None:
        self.latency = latency
        self.resample = resample
        self.marker = marker
        self.ecg = ecg
        self.references = references
        self.preserve = preserve
        self.picks = picks
        self.sfreq = sfreq
        self.output = output
        self.verbose = verbose

    def fit(self, X: mne.io.BaseRaw | Array, y: Any = None) -> Self:
        """Learn the artifacts and the EEG from a calibration.

        Parameters
        ----------
        X : mne.io.Raw | ndarray, shape (n_channels, n_times)
            From 15 s to 5 minutes, best about one, with the person lying in the scanner. It may
            hold scanning or not. It must be at the amplifier's rate, and unfiltered, as the
            stream will be.
        y : None
            Ignored.

        Returns
        -------
        self
            The fitted cleaner.
        """
        source = wrap_as_raw(X, self.sfreq, _PURPOSE)
        check_cleaner(self, source.info)
        if (duration := source.recording.duration) > MAX_CALIBRATION:
            raise ValueError(
                f"The calibration lasts {duration:.0f} s, and the limit is {MAX_CALIBRATION:g} s. "
                "Crop it to the minute before the stream starts."
            )
        source.recording.check_good_duration(MIN_FIT_DURATION, "Calibrating")
        self._forget_fit()
        with log_level(self.verbose), threads():
            self._calibrate(source)
            logger.info(f"Calibrated on {duration:.0f} s.")
        return self

    def stream(self) -> LiveStream:
        """Start cleaning where the calibration ended.

        If the data go on later, or are of another run, the stream finds the beats and the scanner's
        timing again within a few seconds. Streams are independent, and do not change the cleaner.

        Returns
        -------
        mne_cyclo.realtime.LiveStream
            A function that takes each block, and returns cleaned data.
        """
        check_is_fitted(self)
        return LiveStream(self._calibration)

    def transform(self, X: mne.io.BaseRaw | Array) -> mne.io.BaseRaw | Array:
        """Clean a recording as a stream would have, and undo the delay.

        Parameters
        ----------
        X : mne.io.Raw | ndarray, shape (n_channels, n_times)
            Data with the channels and the sampling rate of the calibration. Annotations count as
            a stream's ``stimuli``.

        Returns
        -------
        mne.io.Raw | ndarray
            The cleaned data. In a Raw, a :class:`~mne_cyclo.realtime.Fault` of most channels is
            annotated, as ``BAD_gradient`` for example.
        """
        check_is_fitted(self)
        source = wrap_as_raw(X, self.sfreq, _PURPOSE)
        source.check_fitted_sfreq(self._calibration.sfreq)
        if isinstance(X, mne.io.BaseRaw) and source.ch_names != self._input_ch_names:
            raise ValueError(
                "The channels differ from those of the calibration. Pick and order them as in "
                "get_feature_names_out(), or fit again."
            )
        with log_level(self.verbose):
            stream = self.stream()
            data, flags = _run_through(stream, source)
            flags = flags[[(self._input_ch_names or []).index(name) for name in self.ch_names_]]
            if not self.artifact_found_:  # ``fit`` has said so, and it is no fault of these data.
                flags &= ~np.uint8(Fault.PULSE)
            if flags.any():
                warn(
                    f"{np.mean(flags > 0):.1%} of the EEG's samples were flagged and may not be "
                    "clean. A stream's flags say which, and why."
                )
        if not isinstance(X, mne.io.BaseRaw) or self.output == "array":
            return data
        result = wrap_raw(source.at_rate(data, stream.sfreq), "Cleaning", in_place=True)
        for fault in Fault:
            starts, stops = true_spans(np.mean(flags & fault > 0, 0) > WIDESPREAD).T / stream.sfreq
            result.annotate(f"BAD_{str(fault.name).lower()}", starts, stops - starts)
        return result.raw

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.three_d_array = False
        return tags

    def _calibrate(self, source: RawContainer) -> None:
        sfreq = source.sfreq
        ecg = _ecg_name(source, self.ecg)
        pulse = BCGRemover(
            beats="auto" if self.ecg == "auto" else ecg or "eeg",
            references=self.references,
            picks=self.picks,
        )
        offline = ScannerCleaner(
            resample=self.resample, pulse=pulse, marker=self.marker, on_gradient="warn"
        )
        cleaning = offline.clean(source.raw)
        survey, remover = cleaning.survey, cleaning.cleaner
        assert survey is not None and isinstance(remover, BCGRemover)
        self.ch_names_ = remover.ch_names_
        self.artifact_found_ = remover.artifact_found_
        self.warnings_ = list(cleaning.warnings)

        types = np.array(source.info.get_channel_types())
        bad_rows = source.rows(source.info["bads"])
        body_rows = np.setdiff1d(np.flatnonzero(~np.isin(types, NOT_ON_THE_BODY)), bad_rows)
        x = np.nan_to_num(source.recording.select(body_rows).read(), copy=False)
        quiet_sds, volumes = calibrate_gradient(x, source.recording.good, survey.scans, sfreq)
        if survey.scans and (message := _gradient_doubt(volumes, sfreq)):
            self.warnings_.append(message)
            warn(message)
        self.repetition_time_ = np.nan
        if volumes is not None and survey.scans[-1].has_volumes:
            self.repetition_time_ = survey.scans[-1].repetition_time / sfreq

        output_sfreq = final_rate(source, self.resample)
        pulse_delay = share_delay(self.latency, sfreq, output_sfreq).pulse
        start = source.n_times - round(_TAIL * sfreq)
        rows = np.arange(len(types))
        self._input_ch_names = source.ch_names
        self.settings_ = self._resolve_settings(sfreq, ecg=ecg)
        self._calibration = Calibration(
            sfreq=sfreq,
            output_sfreq=output_sfreq,
            latency=self.latency,
            preserve=self.preserve,
            body_rows=body_rows,
            quiet_sds=quiet_sds,
            volumes=volumes,
            pulse=_pulse_calibration(cleaning, remover, ecg, pulse_delay),
            trigger_rows=np.flatnonzero(types == "stim"),
            trigger_code=source.triggers.value(survey.marker) if survey.marker else None,
            tail=source.read_times(rows, start, source.n_times, rows[:0]),
        )


def check_cleaner(cleaner: LiveCleaner, info: mne.Info | None = None) -> None:
    """Refuse bad settings, and those that do not suit some channels, before there are data."""
    check_number("latency, in seconds,", cleaner.latency, 0, MAX_LATENCY)
    check_number("resample, in Hz,", cleaner.resample, MIN_SFREQ, also=[None])
    check_number("preserve", cleaner.preserve, 0, 1)
    check_option("output", cleaner.output, ("same", "array"))
    if info is not None:
        one_sample = mne.io.RawArray(np.zeros((info["nchan"], 1)), info, verbose=False)
        source = wrap_as_raw(one_sample, cleaner.sfreq, _PURPOSE)
        share_delay(cleaner.latency, source.sfreq, final_rate(source, cleaner.resample))
        source.rows(cleaner.references or [])
        _ecg_name(source, cleaner.ecg)


def _gradient_doubt(volumes: VolumeMean | None, sfreq: float) -> str | None:
    """Return a warning if a stream cannot follow the scan that the calibration ends with."""
    if volumes is None:
        return (
            "The last scan of the calibration has fewer than two whole volumes, or is gated by "
            "the heart. The stream flags the gradient artifact until it finds regular volumes."
        )
    if not is_followable(volumes, gradient_hop(sfreq)):
        return (
            "The gradient artifact of the calibration is too weak to be followed live. The stream "
            "neither removes nor flags it. Clean the recording offline with ScannerCleaner."
        )
    return None


def _pulse_calibration(
    cleaning: Cleaning, remover: BCGRemover, ecg: str | None, delay: int
) -> PulseCalibration | None:
    """Start the causal model of the pulse artifact from the offline one, if that has found any."""
    if not remover.artifact_found_:
        return None
    before, after = (wrap_raw(raw, _PURPOSE) for raw in (cleaning.with_pulse, cleaning.cleaned))
    eeg_rows = before.rows(remover.ch_names_)
    sensor_rows = before.rows(remover.references or [])
    ecg_rows = before.rows([ecg] if ecg and remover.beats_.source != "eeg" else [])
    return calibrate_pulse(
        before.recording.select(np.concatenate([eeg_rows, ecg_rows, sensor_rows])),
        after.recording.select(eeg_rows),
        n_sensors=len(sensor_rows),
        peaks=remover.beats_.times + remover.delay_,
        changes=remover.changes_,
        delay=delay,
    )


def _ecg_name(source: RawContainer, ecg: str | None) -> str | None:
    if ecg is None:
        return None
    rows = source.ecg_rows() if ecg == "auto" else source.rows(ecg)
    return source.ch_names[rows[0]] if len(rows) else None


def _run_through(stream: LiveStream, source: RawContainer) -> tuple[Array, Array]:
    """Return a recording as a stream cleans it, and the flags, both without the delay."""
    rows = np.arange(len(source.ch_names))
    ratio = source.sfreq / stream.sfreq
    size = round(_PIECE * source.sfreq)
    events = {name: times * source.sfreq for name, times in source.event_times_by_name().items()}
    parts = []
    with progress(source.n_times, "LiveCleaner") as bar:
        for start in range(0, source.n_times, size):
            x = source.read_times(rows, start, min(start + size, source.n_times), rows[:0])
            stimuli = {
                name: samples[(samples >= start) & (samples < start + size)] - start
                for name, samples in events.items()
            }
            parts.append((stream(x, stimuli=stimuli), stream.flags))
            bar.update(x.shape[1])
    # Missing samples push out the last ones, which then have less lookahead.
    padding = np.full((len(rows), math.ceil((stream.delay + 1) * ratio)), np.nan)
    parts.append((stream(padding), stream.flags & ~np.uint8(Fault.MISSING)))
    kept = slice(stream.delay, stream.delay + max(1, round(source.n_times / ratio)))
    data, flags = (np.hstack(column)[:, kept] for column in zip(*parts, strict=True))
    return data, flags
