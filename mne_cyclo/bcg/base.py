"""The base class of the pulse-artifact cleaners.

A cleaner works in two steps. ``_find`` decides on the beats, and returns a ``FoundBeats``. Then the
method gets the channels and those beats as a ``CleanerInput``, and its estimate of the artifact is
checked (``self_check.py``) and subtracted (``subtraction.py``).
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager
from dataclasses import replace
from typing import Any, ClassVar, Self, TypeAlias

import numpy as np
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted
from tqdm.auto import tqdm

from .._checks import check_option, is_auto
from .._estimator import Estimator
from .._log import log_level, progress, warn
from .._state import (
    COMMON_ENTRIES,
    FLAG,
    INPUT_CH_NAMES,
    NUMBER,
    TEXT,
    ArrayOf,
    ListOf,
    Optional,
    Value,
)
from .._threads import both, threads
from .._typing import Array, Verbose
from ..containers import Container, wrap
from ..containers.base import join_names
from ..containers.recording import Recording
from ..containers.timeline import DECIMATED_RATE, DecimatedData
from ..containers.types import Instance, Output, Picks
from ..gradient.guard import ON_GRADIENT, check_no_gradient
from ..gradient.survey import Survey
from ..rhythm.beats import Beats, BeatsLike
from ..rhythm.detection.prepared import PreparedEEG
from ..rhythm.found_beats import (
    FoundBeats,
    are_marks_of,
    check_found_in,
    found_in,
    timeline_samples,
)
from ..rhythm.limits import check_sampling_rate
from ..rhythm.sources import ANY_RHYTHM, SOURCES, beat_source_rows, locate_beats, runs_of
from .annotated import Annotated, without_protected
from .fingerprint import fingerprint, is_same_recording
from .inputs import ArtifactEstimate, CleanerInput
from .odd_channels import describe_odd_channels, find_odd_channels
from .rank import within_rank
from .self_check import PulseFindings, check_result, movements_left
from .subtraction import subtract_artifact

#: The least data to fit on, in seconds: the 8 beats that a template needs, at the slowest rate.
MIN_FIT_DURATION = 15.0
#: The least data to clean, in seconds: about the main lobe of one artifact.
MIN_TRANSFORM_DURATION = 0.25
#: Runs of one person do not differ in size by this factor. Data that do are in another unit.
_OTHER_UNIT_RATIO = 30.0
#: The decimation filter passes 80% of the band below the Nyquist frequency, so the rate must be
#: this many times the highest frequency that is to be kept.
_RATE_PER_FREQUENCY = 2.5

#: What the methods take as ``beats=``. None stands for the constructor's.
BeatsArgument: TypeAlias = BeatsLike | FoundBeats | None

#: What every cleaner saves.
CLEANER_ENTRIES = {
    **COMMON_ENTRIES,
    "input_ch_names": INPUT_CH_NAMES,
    "beats": Value(Beats),
    "artifact_found": FLAG,
    "warnings": ListOf(TEXT),
    "suspect_spans": ArrayOf(None, 2),
    "movements": ArrayOf(None, 2),
    "odd_channels": Value(dict),
    "scale": NUMBER.kept_in("_scale"),
    "fingerprint": Optional(ListOf(Value(int, np.ndarray), 2)).kept_in("_fingerprint"),
}


class Cleaner(Estimator, ABC):
    """A transformer that removes the pulse artifact."""

    beats: BeatsLike
    picks: Picks
    sfreq: float | None
    output: str
    copy: bool
    on_gradient: str
    n_jobs: int | None
    verbose: Verbose
    #: Whether each channel is cleaned by itself, so that more may be bad in ``transform``.
    _is_channelwise: ClassVar[bool] = False
    #: Whether the method filters all samples alike, and does not work beat by beat.
    _is_spatial: ClassVar[bool] = False
    #: Whether the method itself tests that the EEG has an artifact at the beats.
    _tests_beats: ClassVar[bool] = False
    #: The advice in the warning that the pulse remains.
    _cure: ClassVar[str] = (
        "Check the beats there, try BCGRemover (--method auto), or mark it as bad."
    )

    @abstractmethod
    def _check_settings(self) -> None:
        """Refuse bad values of the method's own parameters."""

    @abstractmethod
    def _learn(self, data: CleanerInput) -> ArtifactEstimate | None:
        """Set all the method's fitted attributes, and return what ``_estimate`` would."""

    @abstractmethod
    def _estimate(self, data: CleanerInput) -> ArtifactEstimate | None:
        """Return the artifact in ``data.signals``, or None if there is none."""

    def _doubt_without_artifact(self, data: CleanerInput) -> str | None:
        """Return sentences on a rhythm that was seen but not taken for the pulse, if any."""
        return data.other_pulse or data.doubt

    def _reference_rows(self, container: Container) -> Array:
        """Return the channels that the method reads but does not clean."""
        return np.empty(0, int)

    def _annotations(self, container: Container) -> Annotated:
        """Return the events and the protected spans that the method is to know of."""
        return Annotated()

    def _needs_beats(self, recording: Recording, fitting: bool) -> bool:
        """Return whether it is an error if the beats cannot be looked for."""
        return True

    def _reads_beats(self, recording: Recording) -> bool:
        """Return whether the fitted method's estimate depends on the beats."""
        return not self._is_spatial

    def _threads(self) -> AbstractContextManager[None]:
        return threads(self.n_jobs)

    def _postprocess(self, x: Array, recording: Recording) -> Array:
        """Return cleaned channels after any last step at the recording's own rate."""
        return x

    def find_beats(
        self, X: Instance, *, beats: BeatsArgument = None, survey: Survey | None = None
    ) -> FoundBeats:
        """Decide where the beats are, and subtract nothing.

        This is the first step of ``fit`` and ``transform``, with the check that ``on_gradient``
        asks for. Hand them the result as ``beats=``, and they skip that step. The cleaner need not
        be fitted, and neither it nor the data are changed.

        Parameters
        ----------
        X : mne.io.Raw | mne.Epochs | list of mne.Epochs | ndarray
            The data, with time as the last axis. An unfitted cleaner needs at least 15 s.
        beats : str | Beats | array-like | None
            The source of the beats, or their times in seconds, in place of the constructor's.
        survey : Survey | None
            What :meth:`GradientRemover.find_scans` found before the gradient artifact was removed.
            A scan makes a pulse artifact likely. None looks for the scanner's markers in ``X``.

        Returns
        -------
        mne_cyclo.rhythm.FoundBeats
            The beats, and any doubt about them. The doubt becomes a warning when they are used.
        """
        self.check_settings()
        fitting = not self.__sklearn_is_fitted__()
        with log_level(self.verbose), self._threads():
            container = wrap(X, self.sfreq)
            rows = self._rows_to_clean(container, beats)
            if not fitting and {container.ch_names[row] for row in rows} <= set(self.ch_names_):
                # transform takes the channels in the fitted order, and so must this search.
                places = [self.ch_names_.index(container.ch_names[row]) for row in rows]
                rows = rows[np.argsort(places)]
            eeg = PreparedEEG(container.recording.select(rows))
            self._check_recording(eeg.recording, beats, fitting)
            return self._find(container, eeg, beats, fitting, survey)

    def fit(self, X: Instance, y: Any = None, *, beats: BeatsArgument = None) -> Self:
        """Learn what carries over to other runs of the same person.

        Parameters
        ----------
        X : mne.io.Raw | mne.Epochs | list of mne.Epochs | ndarray
            At least 15 s of data, with time as the last axis.
        y : None
            Ignored.
        beats : str | Beats | FoundBeats | array-like | None
            The beats of ``X``, in place of the constructor's. See :meth:`find_beats`.

        Returns
        -------
        self
            The fitted cleaner.
        """
        with self._working(2) as bar:
            data = self._prepare(wrap(X, self.sfreq), beats, fitting=True)
            bar.update()
            self._fit(data)
        return self

    def transform(self, X: Instance, *, beats: BeatsArgument = None) -> Output:
        """Remove the pulse artifact.

        Parameters
        ----------
        X : mne.io.Raw | mne.Epochs | list of mne.Epochs | ndarray
            Data with the channels and the sampling rate of the fitted data.
        beats : str | Beats | FoundBeats | array-like | None
            The beats of ``X``, in place of the constructor's. See :meth:`find_beats`.

        Returns
        -------
        mne.io.Raw | mne.Epochs | ndarray
            The cleaned data, in the type of ``X``. A list of Epochs gives an array.
        """
        return self._run(X, beats, fitting=False, return_artifact=False)

    def fit_transform(self, X: Instance, y: Any = None, *, beats: BeatsArgument = None) -> Output:
        """Fit and clean, with the work that both need done once.

        Parameters
        ----------
        X : mne.io.Raw | mne.Epochs | list of mne.Epochs | ndarray
            At least 15 s of data, with time as the last axis.
        y : None
            Ignored.
        beats : str | Beats | FoundBeats | array-like | None
            The beats of ``X``, in place of the constructor's. See :meth:`find_beats`.

        Returns
        -------
        mne.io.Raw | mne.Epochs | ndarray
            The cleaned data, in the type of ``X``. A list of Epochs gives an array.
        """
        return self._run(X, beats, fitting=True, return_artifact=False)

    def get_artifact(self, X: Instance, *, beats: BeatsArgument = None) -> Output:
        """Give what ``transform`` removes, so that the two sum to ``X``.

        Parameters
        ----------
        X : mne.io.Raw | mne.Epochs | list of mne.Epochs | ndarray
            Data with the channels and the sampling rate of the fitted data. Never changed.
        beats : str | Beats | FoundBeats | array-like | None
            The beats of ``X``, in place of the constructor's. See :meth:`find_beats`.

        Returns
        -------
        mne.io.Raw | mne.Epochs | ndarray
            The artifact, in the type of ``X``, with zeros in the channels that are not cleaned.
        """
        return self._run(X, beats, fitting=False, return_artifact=True)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags

    def check_settings(self) -> None:
        """Check the parameters without any data, as ``fit`` does before it starts.

        Raises
        ------
        ValueError | TypeError
            If a parameter has a value that the cleaner cannot use.
        """
        check_option("output", self.output, ("same", "array"))
        check_option("copy", self.copy, (True, False))
        check_option("on_gradient", self.on_gradient, ON_GRADIENT)
        self._check_settings()

    @contextmanager
    def _working(self, n_steps: int) -> Iterator[tqdm]:
        """Check the settings, set the log level and the threads, and show progress."""
        self.check_settings()
        with (
            log_level(self.verbose),
            self._threads(),
            progress(n_steps, type(self).__name__) as bar,
        ):
            yield bar

    def _run(
        self, X: Instance, beats: BeatsArgument, fitting: bool, return_artifact: bool
    ) -> Output:
        if not fitting:
            check_is_fitted(self)
        with self._working(3) as bar, ThreadPoolExecutor(1) as pool:
            container = wrap(X, self.sfreq, in_place=not self.copy and not return_artifact)
            # Allocating the result is slow, and the search for beats leaves a core idle.
            allocation = container.allocate_in(pool)
            data = self._prepare(container, beats, fitting, checks=not return_artifact)
            bar.update()
            estimate = self._fit(data) if fitting else self._apply(data, not return_artifact)
            bar.update()
            allocation.result()
            subtract_artifact(
                container,
                data,
                estimate,
                postprocess=self._postprocess,
                return_artifact=return_artifact,
            )
            return container.result(self.output == "array")

    def _fit(self, data: CleanerInput) -> ArtifactEstimate | None:
        estimate = within_rank(self._learn(data), data)
        self.artifact_found_ = estimate is not None
        findings, self.movements_ = both(
            lambda: self._check(data, estimate, self._cure), lambda: movements_left(data, estimate)
        )
        self.warnings_ = [*findings.warnings, *describe_odd_channels(data.odd_channels)]
        self.suspect_spans_ = findings.spans
        self.odd_channels_ = data.odd_channels
        for message in self.warnings_:
            warn(message)
        return estimate

    def _apply(self, data: CleanerInput, checks: bool) -> ArtifactEstimate | None:
        for message in describe_odd_channels(data.odd_channels):
            warn(message)
        if not self.artifact_found_:
            if checks:
                warn(_nothing_removed("the fitted data"))
            return None
        estimate = within_rank(self._estimate(data), data)
        if checks:
            cure = f"The fit may not suit these data: fit the cleaner to them. {self._cure}"
            for message in self._check(data, estimate, cure).warnings:
                warn(message)
        return estimate

    def _check(
        self, data: CleanerInput, estimate: ArtifactEstimate | None, cure: str
    ) -> PulseFindings:
        """Return all that the user should know before trusting an estimate."""
        no_spans = np.empty((0, 2))
        if estimate is None:
            message = _nothing_removed("these data")
            doubt = self._doubt_without_artifact(data)
            return PulseFindings([message if doubt is None else f"{message} {doubt}"], no_spans)
        doubts = estimate.doubts if data.doubt is None else [data.doubt, *estimate.doubts]
        # A spatial filter that was fitted without beats has said so, and cannot be checked.
        if not data.is_checkable or (self._is_spatial and len(self.beats_) <= 2):
            return PulseFindings(doubts, no_spans)
        findings = check_result(
            data, estimate, is_spatial=self._is_spatial, is_tested=self._tests_beats, cure=cure
        )
        return PulseFindings([*doubts, *findings.warnings], findings.spans)

    def _prepare(
        self, container: Container, beats: BeatsArgument, fitting: bool, checks: bool = True
    ) -> CleanerInput:
        """Check the data, find the beats unless they are handed in, and get the signals."""
        rows = self._rows_to_clean(container, beats)
        fitted_rows = np.arange(len(rows))
        if not fitting:
            rows, fitted_rows = self._match_fitted_channels(container, rows)
        eeg = PreparedEEG(container.recording.select(rows))
        self._check_recording(eeg.recording, beats, fitting)
        has_own_times = self._has_own_times(beats)
        if has_own_times and not fitting:
            self._check_same_recording(eeg.recording, fitted_rows)

        if checks or self._reads_beats(eeg.recording):
            found = self._find(container, eeg, beats, fitting)
        else:
            found = _not_searched(eeg.recording)
        annotated = self._annotations(container)
        whole = eeg.recording
        if annotated.protected is not None:  # The beats are needed there too, so it comes last.
            needed = MIN_FIT_DURATION if fitting else MIN_TRANSFORM_DURATION
            eeg = PreparedEEG(without_protected(whole, annotated.protected, needed))
        signals = self._decimate(eeg, self._reference_rows(container))
        if fitting:
            self._forget_fit()
            self.ch_names_ = [container.ch_names[row] for row in rows]
            self.beats_ = found.beats
            self.settings_ = self._resolve_settings(container.sfreq, beats=found.beats.source)
            self._input_ch_names = container.ch_names
            self._scale = signals.scale
            self._fingerprint = fingerprint(whole) if has_own_times else None
        else:
            signals = self._in_fitted_unit(signals)
        return CleanerInput(
            signals=signals,
            eeg=eeg,
            beats=found.beats,
            beat_samples=timeline_samples(found, eeg.timeline),
            fitted_rows=fitted_rows,
            events={
                name: eeg.timeline.to_samples(
                    times, runs_of(container, eeg.recording, times, epochs)
                )
                for name, (times, epochs) in annotated.events.items()
                if not are_marks_of(found.beats, times)
            },
            doubt=" ".join(filter(None, [found.doubt, *annotated.doubts])) or None,
            is_insisted=found.is_insisted,
            is_checkable=found.is_searched,
            odd_channels=find_odd_channels(container, whole) if checks else {},
        )

    def _rows_to_clean(self, container: Container, beats: BeatsArgument) -> Array:
        """Return the picked channels, without the references and the source of the beats."""
        source = self.beats if beats is None else beats
        named = source.channel if isinstance(source, FoundBeats) else source
        references = self._reference_rows(container)
        rows = container.eeg_rows(self.picks, [*beat_source_rows(container, named), *references])
        if not len(rows):
            raise ValueError(
                "There is no good EEG channel to clean. Correct the channels' types, or name the "
                "channels with picks= (--picks)."
            )
        return rows

    def _check_recording(self, recording: Recording, beats: BeatsArgument, fitting: bool) -> None:
        check_sampling_rate(recording)
        if isinstance(beats, FoundBeats):
            check_found_in(recording, beats)
        else:
            check_no_gradient(recording, self.on_gradient)
        if fitting:
            recording.check_good_duration(MIN_FIT_DURATION, "Learning the pulse artifact")
        else:
            recording.check_good_duration(MIN_TRANSFORM_DURATION, "Cleaning")

    def _has_own_times(self, beats: BeatsArgument) -> bool:
        """Return whether the beats are times that were given to the constructor."""
        is_own = beats.is_from_constructor if isinstance(beats, FoundBeats) else beats is None
        return is_own and not isinstance(self.beats, str)

    def _find(
        self,
        container: Container,
        eeg: PreparedEEG,
        beats: BeatsArgument,
        fitting: bool,
        survey: Survey | None = None,
    ) -> FoundBeats:
        """Decide on the beats, unless that has been done."""
        is_needed = self._needs_beats(eeg.recording, fitting)
        if isinstance(beats, FoundBeats):
            if is_needed and not beats.is_searched:
                raise ValueError(
                    f"{type(self).__name__} needs beats here, and find_beats could not look for "
                    "any. Call it on an unfitted cleaner of this kind to learn why."
                )
            return beats
        source = self.beats if beats is None else beats
        if is_needed:
            # With an ECG, what was found may be only the heart's field.
            had_pulse = not fitting and self.artifact_found_ and self.beats_.source == "eeg"
            found = locate_beats(container, eeg, source, survey, had_pulse)
        else:
            found = _beats_for_checking(container, eeg, source, fitting, survey)
        return replace(
            found,
            is_insisted=not isinstance(source, str) or source == ANY_RHYTHM,
            channel=source if isinstance(source, str) and source not in SOURCES else None,
            is_from_constructor=self._has_own_times(beats),
        )

    def _decimate(self, eeg: PreparedEEG, references: Array) -> DecimatedData:
        max_freq = getattr(self, "max_freq", DECIMATED_RATE / _RATE_PER_FREQUENCY)
        rate = None if max_freq is None else _RATE_PER_FREQUENCY * max_freq
        if rate == DECIMATED_RATE and not len(references):
            return eeg.decimated
        return DecimatedData.load(eeg.recording.select(np.r_[eeg.recording.rows, references]), rate)

    def _in_fitted_unit(self, signals: DecimatedData) -> DecimatedData:
        """Scale signals as the fitted ones were, unless they were recorded in another unit."""
        ratio = signals.scale / self._scale
        if ratio == 1 or not 1 / _OTHER_UNIT_RATIO < ratio < _OTHER_UNIT_RATIO:
            return signals
        return replace(signals, data=signals.data * np.float32(ratio), scale=self._scale)

    def _match_fitted_channels(self, container: Container, rows: Array) -> tuple[Array, Array]:
        """Return the rows in the fitted order, and the place of each among the fitted channels."""
        container.check_fitted_sfreq(self.settings_["sfreq"])
        good = {container.ch_names[row] for row in rows}
        expected = set(self.ch_names_)
        if self._is_channelwise:
            expected -= set(container.info["bads"])
        if differing := good ^ expected:
            raise ValueError(
                "The good channels differ between fit and transform: "
                f"{join_names(sorted(differing))}. Mark the same channels as bad in both, or fit "
                "again."
            )
        places = [place for place, name in enumerate(self.ch_names_) if name in good]
        return container.rows([self.ch_names_[place] for place in places]), np.array(places)

    def _check_same_recording(self, recording: Recording, fitted_rows: Array) -> None:
        known = self._fingerprint
        if known is None or not is_same_recording(known, recording, fitted_rows):
            raise ValueError(
                "The beat times given to the constructor belong to the recording fitted with them, "
                "and this is another recording. Pass its own to transform(X, beats=...), or use "
                "beats='auto'."
            )


def _beats_for_checking(
    container: Container, eeg: PreparedEEG, source: BeatsLike, fitting: bool, survey: Survey | None
) -> FoundBeats:
    """Find beats that serve only to check a result. Data that cannot give any are no error."""
    doubt = None
    if fitting or eeg.recording.good_duration >= MIN_FIT_DURATION:
        try:
            return locate_beats(container, eeg, source, survey)
        except ValueError as error:
            if not is_auto(source):
                doubt = f"The result was not checked, for beats= (--beats) cannot be used. {error}"
    return _not_searched(eeg.recording, doubt)


def _not_searched(recording: Recording, doubt: str | None = None) -> FoundBeats:
    return replace(found_in(recording, Beats([]), doubt=doubt), is_searched=False)


def _nothing_removed(where: str) -> str:
    return f"No pulse artifact was found in {where}, so nothing is removed."
