"""``GradientRemover`` and ``remove_gradient``: removal of the MRI gradient artifact.

The default method is this package's own, and "The gradient artifact" in the manual describes it.
``method="aas"`` is that of Allen et al. (2000).
"""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import fields
from typing import Any, Self

import numpy as np
from mne.io import BaseRaw
from numpy.typing import ArrayLike
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._checks import check_number, check_option
from .._estimator import Estimator
from .._log import log_level, logger, warn
from .._state import (
    COMMON_ENTRIES,
    FLAG,
    INPUT_CH_NAMES,
    NUMBER,
    TEXT,
    ArrayOf,
    ListOf,
    Optional,
    State,
    Value,
)
from .._threads import loop_threads
from .._typing import Array, Verbose
from ..containers import Container, RawContainer, wrap, wrap_raw
from ..containers.base import MIN_SFREQ
from ..containers.pieces import (
    PieceWriter,
    ResamplingWriter,
    SameRateWriter,
    final_rate,
    reader_at_rate,
)
from ..containers.recording import Reader
from ..containers.types import Picks
from ..dsp.resampling import Resampling
from .block_model import SubtractionSettings
from .checks import find_clipped_rows, measure_locked_events
from .findings import BAD_GRADIENT, NOT_FOUND, GradientFindings, describe_scans, gather_findings
from .removal import RemovalPlan, plan_removal, subtract_scans, watched_rows
from .survey import Survey, check_same_recording, survey_recording

GRADIENT_METHODS = ("auto", "aas")
#: Channels of these types have no lead on the body, and so no artifact.
NOT_ON_THE_BODY = ("stim", "syst", "chpi", "eyegaze", "pupil")
#: A recording must last this many seconds, which is about one volume.
_MIN_DURATION = 1.0


class GradientRemover(Estimator):
    """Remove the gradient artifact from EEG that was recorded during MRI.

    A scan needs evidence that a scanner ran. What merely repeats, such as the pulses of a
    stimulator, stays in the data with a warning. The slices and volumes are found from the artifact
    itself. Volume markers are a hint, and let a weak artifact be found.

    By default, one template serves all slices of a scan. It depends on where the samples fall in
    the slice, so the clocks of scanner and amplifier need not be synchronised. Its changes when the
    head moves are followed in the manner of :footcite:t:`NiazyEtAl2005`, but are read where there
    is least EEG. Nothing is filtered, and data outside the scans are not changed.

    Whatever is the same in every volume cannot be told from the artifact. If events come in step
    with the volumes, a warning says how much of a response to them survives.

    Nothing carries over between recordings. ``fit`` stores what it finds in its data, and
    ``transform`` estimates the artifact of the data that it is given. ``find_scans`` only decides
    where the scans are. A Raw that is not loaded is read in pieces.

    Parameters
    ----------
    marker : str | array-like | None
        The scanner's markers: an annotation's name, a trigger code as text, or times in seconds
        from the first sample. ``"auto"`` looks for them among the usual names and the trigger
        codes. None uses none. Markers that do not fit the artifact are named, and not used.
    volumes : array-like | None
        The onset of every volume in seconds from the first sample, in place of ``marker``. They are
        used as given, and whatever repeats with them beyond chance is removed. They belong to the
        recording that is fitted.
    method : "auto" | "aas"
        ``"aas"`` subtracts the plain mean of the nearest volumes :footcite:p:`AllenEtAl2000`.
    preserve : float
        The share of the EEG's amplitude that each band up to 100 Hz should keep, for ``"auto"``.
        Lower values leave less of an unsteady artifact. What is the same in every volume is
        removed in any case, which takes more where there are few volumes; ``kept_`` tells.
    n_volumes : int
        How many volumes each mean of ``"aas"`` takes.
    picks : str | list | slice | None
        The channels to clean, as in MNE. None takes all that have a lead on the body, the ECG and
        bad channels included.
    sfreq : float | None
        Sampling rate in Hz. Only arrays need it.
    output : "same" | "array"
        Return the type that came in, or its data.
    copy : bool
        If False, ``transform`` writes into its input, and needs no memory for a copy.
    n_jobs : int | None
        Threads that share the channels. None is 1, and -1 is all. The result does not depend on it.
    verbose : bool | str | int | None
        The log level, as in MNE.

    Attributes
    ----------
    artifact_found_ : bool
        False if the fitted data had no gradient artifact. The arrays below are then empty.
    slices_found_ : bool
        False also if the slices of a scan did not show, so that its whole volumes were modelled.
    scans_ : list of dict
        For each scan its ``onset``, ``duration``, ``slice_duration`` and ``repetition_time`` in
        seconds, ``n_volumes``, ``n_slices`` in a volume, and ``is_regular``, which is False for
        a gated scan. Where they are unknown, ``n_volumes`` is 0 and ``n_slices`` is 1.
    volumes_ : ndarray, shape (n_volumes,)
        The onset of every volume, marked or not, in seconds from the first sample. A scan whose
        volumes cannot be told from its slices has none, and a warning says so.
    slices_ : ndarray, shape (n_slices,)
        The onset of every slice's artifact, in seconds from the first sample.
    movement_ : ndarray, shape (n_volumes,)
        The relative change of the artifact's size from the volume before, as an RMS over channels.
        Movements of the head show as peaks. It is NaN for the first volume of a scan.
    marker_ : str | None
        The name of the markers that fit the volumes, if any do.
    stray_markers_, missing_markers_ : ndarray
        In seconds, the markers that were not used, and the volumes that have none.
    bad_spans_ : ndarray, shape (n_spans, 2)
        Start and stop in seconds of what could not be cleaned. ``transform`` annotates these spans
        as ``BAD_gradient``.
    bad_channels_ : list of str
        The channels that saturate, or that could not be cleaned for much of the time.
    locked_events_ : dict
        For each event that comes in step with the volumes, the share of a response that survives.
    kept_ : float
        The share of the EEG's amplitude that is expected to remain in the worst band.
    pulse_taken_ : float
        The share of the amplitude up to 13 Hz, where the pulse artifact lies, that is expected to
        go with the gradient artifact.
    warnings_ : list of str
        What ``fit`` has warned of.
    ch_names_ : list of str
        The channels that are cleaned.
    settings_ : dict
        The settings, and the package's ``version``.

    See Also
    --------
    ScannerCleaner : Remove the gradient artifact and then the pulse artifact.

    References
    ----------
    .. footbibliography::

    Examples
    --------
    >>> from mne_cyclo import GradientRemover
    >>> from mne_cyclo.simulation import simulate_scanner_eeg
    >>> settings = {"duration": 30, "sfreq": 1000, "n_channels": 4, "random_state": 0}
    >>> scan = simulate_scanner_eeg(gradient=True, **settings)
    >>> remover = GradientRemover(verbose=False)
    >>> cleaned = remover.fit_transform(scan.raw)
    >>> len(remover.volumes_) == len(scan.volumes)
    True
    """

    STATE = State(
        2,
        **COMMON_ENTRIES,
        input_ch_names=INPUT_CH_NAMES,
        artifact_found=FLAG,
        slices_found=FLAG,
        scans=ListOf(Value(dict)),
        volumes=ArrayOf("n_volumes"),
        slices=ArrayOf(None),
        movement=ArrayOf("n_volumes"),
        marker=Optional(TEXT),
        stray_markers=ArrayOf(None),
        missing_markers=ArrayOf(None),
        bad_spans=ArrayOf(None, 2),
        bad_channels=ListOf(TEXT),
        locked_events=Value(dict),
        kept=NUMBER,
        pulse_taken=NUMBER,
        warnings=ListOf(TEXT),
    )
    artifact_found_: bool
    bad_spans_: Array
    pulse_taken_: float

    def __init__(
        self,
        *,
        marker: str | ArrayLike | None = "auto",
        volumes: ArrayLike | None = None,
        method: str = "auto",
        preserve: float = 0.97,
        n_volumes: int = 25,
        picks: Picks = None,
        sfreq: float | None = None,
        output: str = "same",
        copy: bool = True,
        n_jobs: int | None = 2,
        verbose: Verbose = None,
    ) -> None:
        self.marker = marker
        self.volumes = volumes
        self.method = method
        self.preserve = preserve
        self.n_volumes = n_volumes
        self.picks = picks
        self.sfreq = sfreq
        self.output = output
        self.copy = copy
        self.n_jobs = n_jobs
        self.verbose = verbose

    def find_scans(self, X: BaseRaw | Array) -> Survey:
        """Decide where the scans and their volumes are. This needs no fit, and changes nothing.

        Parameters
        ----------
        X : mne.io.Raw | ndarray, shape (n_channels, n_times)
            The recording, at the rate at which it was acquired.

        Returns
        -------
        Survey
            The scans, the volumes and the markers.
        """
        with self._working():
            return self._get_survey(wrap(X, self.sfreq), None)

    def fit(self, X: BaseRaw | Array, y: Any = None, *, survey: Survey | None = None) -> Self:
        """Find the scans, and check how well their artifact can be removed.

        Parameters
        ----------
        X : mne.io.Raw | ndarray, shape (n_channels, n_times)
            The recording, at the rate at which it was acquired.
        y : None
            Ignored.
        survey : Survey | None
            The scans of ``X``, from :meth:`find_scans`. None finds them.

        Returns
        -------
        self
            The fitted remover.
        """
        with self._working():
            source = wrap(X, self.sfreq)
            findings = self._remove(source, self._get_survey(source, survey), None, None)
            self._store(findings, source)
            _announce(findings)
        return self

    def transform(
        self,
        X: BaseRaw | Array,
        *,
        survey: Survey | None = None,
        resample: float | None = None,
        pulse: Array | None = None,
    ) -> BaseRaw | Array:
        """Remove the gradient artifact.

        Parameters
        ----------
        X : mne.io.Raw | ndarray, shape (n_channels, n_times)
            Any recording, at the rate at which it was acquired.
        survey : Survey | None
            The scans of ``X``, from :meth:`find_scans`. None finds them.
        resample : float | None
            The sampling rate in Hz of the result, for a Raw. A Raw that is not loaded is then never
            in memory at its own rate. None keeps the rate.
        pulse : ndarray, shape (n_channels, n_times) | None
            An estimate of the pulse artifact in all channels, at the rate of the result. It is kept
            out of the estimate of the gradient artifact, and stays in the result.

        Returns
        -------
        mne.io.Raw | ndarray
            The cleaned data. In a Raw, what could not be cleaned is annotated ``BAD_gradient``.
        """
        check_is_fitted(self)
        return self._run(X, survey, resample, pulse, fitting=False)

    def fit_transform(
        self,
        X: BaseRaw | Array,
        y: Any = None,
        *,
        survey: Survey | None = None,
        resample: float | None = None,
        pulse: Array | None = None,
    ) -> BaseRaw | Array:
        """Fit and clean, in one pass.

        Parameters
        ----------
        X : mne.io.Raw | ndarray, shape (n_channels, n_times)
            The recording, at the rate at which it was acquired.
        y : None
            Ignored.
        survey : Survey | None
            The scans of ``X``, from :meth:`find_scans`. None finds them.
        resample : float | None
            The sampling rate in Hz of the result, for a Raw. A Raw that is not loaded is then never
            in memory at its own rate. None keeps the rate.
        pulse : ndarray, shape (n_channels, n_times) | None
            An estimate of the pulse artifact in all channels, at the rate of the result. It is kept
            out of the estimate of the gradient artifact, and stays in the result.

        Returns
        -------
        mne.io.Raw | ndarray
            The cleaned data. In a Raw, what could not be cleaned is annotated ``BAD_gradient``.
        """
        return self._run(X, survey, resample, pulse, fitting=True)

    def get_artifact(self, X: BaseRaw | Array) -> BaseRaw | Array:
        """Return what ``transform`` removes, so that the two sum to ``X``.

        Parameters
        ----------
        X : mne.io.Raw | ndarray, shape (n_channels, n_times)
            Any recording, at the rate at which it was acquired. It is never changed.

        Returns
        -------
        mne.io.Raw | ndarray
            The artifact, with zeros in the channels that are not cleaned.
        """
        check_is_fitted(self)
        with self._working():
            source = wrap(X, self.sfreq)
            writer = _ArtifactWriter(source)
            subtract_scans(self._plan(source, self._get_survey(source, None)), writer)
            return writer.finish().result(self.output == "array")

    def summary(self) -> list[str]:
        """Say in a few sentences which scans were found.

        Returns
        -------
        list of str
            A sentence for each scan, and one on the volumes that have no marker.
        """
        check_is_fitted(self)
        names = (field.name for field in fields(GradientFindings))
        return describe_scans(GradientFindings(**{n: getattr(self, f"{n}_") for n in names}))

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.three_d_array = False
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags

    def check_settings(self) -> None:
        """Refuse bad settings, before there are any data."""
        check_option("method", self.method, GRADIENT_METHODS)
        check_number("preserve", self.preserve, 0, 1)
        check_number("n_volumes", self.n_volumes, 3, whole=True)
        check_option("output", self.output, ("same", "array"))
        check_option("copy", self.copy, (True, False))

    @contextmanager
    def _working(self) -> Iterator[None]:
        self.check_settings()
        with log_level(self.verbose), loop_threads(self.n_jobs):
            yield

    def _rows(self, source: Container) -> Array:
        """Return the channels to clean."""
        rows = np.flatnonzero(~np.isin(source.info.get_channel_types(), NOT_ON_THE_BODY))
        if self.picks is not None:
            rows = source.picked_rows(self.picks)
        if not len(rows):
            raise ValueError(
                "There is no channel to clean. Name the channels with picks= (--picks)."
            )
        return np.sort(rows)

    def _get_survey(self, source: Container, given: Survey | None) -> Survey:
        if source.is_epoched:
            raise TypeError("Removing the gradient artifact needs a Raw, before any epoching.")
        if given is not None:
            check_same_recording(given, source, needs_scans=True)
            return given
        if (duration := source.n_times / source.sfreq) < _MIN_DURATION:
            raise ValueError(
                f"The recording is too short to show a scan: {duration:.2f} s. Give the whole "
                f"recording, or at least {_MIN_DURATION:g} s of it."
            )
        return survey_recording(
            source, watched_rows(source, self._rows(source)), self.marker, self.volumes
        )

    def _plan(self, source: Container, survey: Survey) -> RemovalPlan:
        settings = SubtractionSettings(self.method, self.preserve, self.n_volumes)
        return plan_removal(source, self._rows(source), survey, settings)

    def _remove(
        self, source: Container, survey: Survey, writer: PieceWriter | None, pulse: Reader | None
    ) -> GradientFindings:
        plan = self._plan(source, survey)
        # These two need the artifact, which the writer may remove from the input itself.
        clipped, locked_events = find_clipped_rows(plan), measure_locked_events(plan)
        return gather_findings(plan, subtract_scans(plan, writer, pulse), clipped, locked_events)

    def _store(self, findings: GradientFindings, source: Container) -> None:
        for name, value in vars(findings).items():
            setattr(self, f"{name}_", value)
        self.ch_names_ = [source.ch_names[row] for row in self._rows(source)]
        self.settings_ = self._resolve_settings(source.sfreq)
        self._input_ch_names = source.ch_names

    def _run(
        self,
        X: BaseRaw | Array,
        survey: Survey | None,
        resample: float | None,
        pulse: Array | None,
        fitting: bool,
    ) -> BaseRaw | Array:
        check_number("resample, in Hz,", resample, MIN_SFREQ, also=[None])
        with self._working(), ThreadPoolExecutor(1) as pool:
            source = wrap(X, self.sfreq)
            sfreq = final_rate(source, resample)
            read_pulse = None if pulse is None else _pulse_reader(pulse, sfreq, source)
            writer: PieceWriter
            if sfreq != source.sfreq:
                writer = ResamplingWriter(wrap_raw(X, "Resampling"), sfreq)
            else:
                target = source.new_copy() if self.copy else wrap(X, self.sfreq, in_place=True)
                writer = SameRateWriter(target, pool)
            findings = self._remove(source, self._get_survey(source, survey), writer, read_pulse)
            result = writer.finish()
            if isinstance(result, RawContainer):
                starts, stops = findings.bad_spans.T
                result.annotate(BAD_GRADIENT, starts, stops - starts)
            if fitting:
                self._store(findings, source)
            _announce(findings)
            return result.result(self.output == "array")


class _ArtifactWriter:
    """Takes the cleaned pieces of a recording, and writes what they lack into a copy of it."""

    def __init__(self, source: Container) -> None:
        self._source = source
        self._result = source.new_copy()

    def write(self, start: int, x: Array, is_changed: bool) -> None:
        rows = np.arange(len(x))
        before = self._source.read_times(rows, start, start + x.shape[1], checked=rows[:0])
        self._result.write_times(start, np.where(np.isfinite(before), before - x, 0))

    def finish(self) -> Container:
        return self._result


def _pulse_reader(pulse: Array, sfreq: float, source: Container) -> Reader:
    """Return what reads a pulse artifact, given at ``sfreq`` Hz, at the samples of ``source``."""
    shape = (len(source.ch_names), Resampling(source.sfreq / sfreq, source.recording.edges).n_times)
    if np.shape(pulse) != shape or not np.isfinite(pulse).all():
        raise ValueError(f"pulse must be a finite array with the result's shape, {shape}.")
    return reader_at_rate(np.asarray(pulse), sfreq, source.sfreq)


def _announce(findings: GradientFindings) -> None:
    """Log which scans were found, and issue the warnings."""
    for line in describe_scans(findings):
        logger.info(line)
    for text in findings.warnings if findings.artifact_found else [NOT_FOUND, *findings.warnings]:
        warn(text)


def remove_gradient(
    raw: BaseRaw,
    marker: str | ArrayLike | None = "auto",
    *,
    verbose: Verbose = None,
    **options: Any,
) -> BaseRaw:
    """Remove the gradient artifact from EEG that was recorded during MRI.

    This is :class:`GradientRemover` in one line. Every channel but triggers is cleaned, the ECG
    and bad channels too.

    Parameters
    ----------
    raw : mne.io.Raw
        The recording, at the rate at which it was acquired.
    marker : str | array-like | None
        The name of the volumes' annotation, their trigger code as text, or their times in seconds
        from the first sample. ``"auto"`` looks for them. They are only a hint: the volumes are
        found from the artifact itself.
    verbose : bool | str | int | None
        The log level, as in MNE.
    **options
        Any other parameter of :class:`GradientRemover`, such as ``method`` or ``picks``.

    Returns
    -------
    mne.io.Raw
        A cleaned copy. What could not be cleaned is annotated ``BAD_gradient``.
    """
    wrap_raw(raw, "Removing the gradient artifact")
    return GradientRemover(marker=marker, verbose=verbose, **options).fit_transform(raw)
