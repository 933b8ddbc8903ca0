"""What the pulse-artifact cleaners share: the way from a container to arrays and back."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, Self

import numpy as np
from sklearn.utils.validation import check_is_fitted

from .._checks import check_option
from .._docs import filling
from .._estimator import Estimator
from .._log import log_level, logger, progress, warn
from .._threads import threads
from .._typing import Array, Instance, Verbose
from ..containers import Container, wrap
from ..containers.base import listed
from ..dsp.recording import Recording
from ..dsp.timeline import WORKING_RATE, Working
from ..rhythm.beats import Beats
from ..rhythm.finder import Finder, Found, heart_rows
from .job import Job, fingerprint

#: The least data that a cleaner can be fitted on, in seconds.
MIN_SECONDS = 15.0
_OTHER_UNIT = 30.0  # runs of one person do not differ in size by this factor

shared_docs = filling(
    beats="""beats : str | Beats | array-like
    ``"auto"`` takes ``heartbeat`` annotations, else the ECG, else the EEG. Any other ``source``
    of :func:`find_beats` can be named, or a channel, which is then left as it is. A
    :class:`Beats`, or times in seconds from the first sample, fit one recording only.""",
    max_freq="""max_freq : float | None
    The artifact is estimated up to at least this frequency, in Hz, and the data above are left
    as they are. None estimates it over the whole band, which is slower.""",
    options="""picks : str | list | slice | None
    The channels to clean, as in MNE. None takes the EEG. Bad channels and ECGs are never cleaned.
sfreq : float | None
    Sampling rate in Hz. Only arrays need it.
output : "same" | "array"
    Return the type that came in, or its data.
copy : bool
    If False, ``transform`` writes into its input, and needs no memory for a copy.
on_gradient : "raise" | "warn" | "ignore"
    What to do if the scanner's gradient artifact is still in the data.
n_jobs : int | None
    Threads for matrix products and Fourier transforms. None is 1, and -1 is all.
verbose : bool | str | int | None
    The log level, as in MNE.""",
    attributes="""beats_ : Beats
    The beats of the fitted data.
artifact_found_ : bool
    False if the fitted data had no pulse artifact. Then ``transform`` changes nothing.
ch_names_ : list of str
    The channels that are cleaned.
settings_ : dict
    The settings, with ``"auto"`` resolved, and the package's ``version``.""",
)


class Cleaner(Estimator, ABC):
    """The base of ``BCGRemover``, ``CSE``, ``AAS`` and ``OBS``."""

    beats: Any
    picks: Any
    sfreq: float | None
    output: str
    copy: bool
    on_gradient: str
    n_jobs: int | None
    verbose: Verbose

    @abstractmethod
    def _check_settings(self) -> None:
        """Refuse bad values of the method's own parameters."""

    @abstractmethod
    def _learn(self, job: Job, estimate: bool) -> tuple[bool, Array | None]:
        """Store what carries over. Tell whether there is an artifact and, if asked, give it."""

    @abstractmethod
    def _estimate(self, job: Job) -> Array | None:
        """Give the artifact on the timeline of ``job.working``, or None if there is none."""

    def _reference_rows(self, container: Container) -> Array:
        return np.empty(0, int)

    def _needs_beats(self, fitting: bool, container: Container) -> bool:
        return True

    def _finish(self, x: Array, job: Job) -> Array:
        return x

    def fit(self, X: Instance, y: Any = None, *, beats: Any = None) -> Self:
        """Learn what carries over to other runs of the same person.

        Parameters
        ----------
        X : mne.io.Raw | mne.Epochs | list of mne.Epochs | ndarray
            At least 15 s of data, with time as the last axis.
        y : None
            Ignored.
        beats : str | Beats | array-like | None
            The beats of ``X``, in place of the constructor's.

        Returns
        -------
        self
            The fitted cleaner.
        """
        with self._session(2) as bar:
            job = self._prepare(wrap(X, self.sfreq), beats, fitting=True)
            bar.update()
            self._conclude(self._learn(job, estimate=False)[0])
        return self

    def transform(self, X: Instance, *, beats: Any = None) -> Instance:
        """Remove the pulse artifact.

        Parameters
        ----------
        X : mne.io.Raw | mne.Epochs | list of mne.Epochs | ndarray
            Data with the channels and the sampling rate of the fitted data.
        beats : str | Beats | array-like | None
            The beats of ``X``, in place of the constructor's.

        Returns
        -------
        mne.io.Raw | mne.Epochs | ndarray
            The cleaned data, in the type of ``X``. A list of Epochs gives an array.
        """
        return self._run(X, beats, fitting=False, keep_artifact=False)

    def fit_transform(self, X: Instance, y: Any = None, *, beats: Any = None) -> Instance:
        """Fit and clean, with the work that both need done once.

        Parameters
        ----------
        X : mne.io.Raw | mne.Epochs | list of mne.Epochs | ndarray
            At least 15 s of data, with time as the last axis.
        y : None
            Ignored.
        beats : str | Beats | array-like | None
            The beats of ``X``, in place of the constructor's.

        Returns
        -------
        mne.io.Raw | mne.Epochs | ndarray
            The cleaned data, in the type of ``X``. A list of Epochs gives an array.
        """
        return self._run(X, beats, fitting=True, keep_artifact=False)

    def get_artifact(self, X: Instance, *, beats: Any = None) -> Instance:
        """Give what ``transform`` removes, so that the two sum to ``X``.

        Parameters
        ----------
        X : mne.io.Raw | mne.Epochs | list of mne.Epochs | ndarray
            Data with the channels and the sampling rate of the fitted data. Never changed.
        beats : str | Beats | array-like | None
            The beats of ``X``, in place of the constructor's.

        Returns
        -------
        mne.io.Raw | mne.Epochs | ndarray
            The artifact, in the type of ``X``, with zeros in the channels that are not cleaned.
        """
        return self._run(X, beats, fitting=False, keep_artifact=True)

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "artifact_found_")

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags

    def check_settings(self) -> None:
        """Refuse bad settings, before there are any data.

        :meta private:
        """
        check_option("output", self.output, ("same", "array"))
        check_option("copy", self.copy, (True, False))
        self._check_settings()

    @contextmanager
    def _session(self, n_steps: int) -> Iterator[Any]:
        self.check_settings()
        with (
            log_level(self.verbose),
            threads(self.n_jobs),
            progress(n_steps, type(self).__name__) as bar,
        ):
            yield bar

    def _run(self, X: Instance, beats: Any, fitting: bool, keep_artifact: bool) -> Instance:
        if not fitting:
            check_is_fitted(self)
        with self._session(3) as bar, ThreadPoolExecutor(1) as pool:
            container = wrap(X, self.sfreq, in_place=not self.copy and not keep_artifact)
            job = self._prepare(container, beats, fitting)
            # Getting fresh memory for the result is slow, and needs none of the work below.
            copying = pool.submit(container.result)
            bar.update()
            if fitting:
                found, artifact = self._learn(job, estimate=True)
                self._conclude(found)
            else:
                artifact = self._estimate(job) if self.artifact_found_ else None
                if artifact is None and not keep_artifact:
                    where = "these data" if self.artifact_found_ else "the fitted data"
                    self._say_none_found(where)
            bar.update()
            copying.result()
            self._write(job, artifact, keep_artifact)
        return container.result(self.output == "array")

    def _prepare(self, container: Container, beats: Any, fitting: bool) -> Job:
        source = self.beats if beats is None else beats
        references = self._reference_rows(container)
        rows = container.eeg_rows(self.picks, [*heart_rows(container, source), *references])
        if not len(rows):
            raise ValueError(
                "There is no channel to clean: none is good EEG. Set the types with "
                "set_channel_types, or name the channels with picks=."
            )
        if not fitting:
            rows = self._fitted_rows(container, rows)
        finder = Finder(container, rows, self.on_gradient)
        if fitting:
            finder.check_total(MIN_SECONDS, "Learning the pulse artifact")
        else:
            finder.check_total(0.25, "Cleaning")
            if beats is None and not isinstance(source, str):
                self._check_same_recording(finder.recording)

        found = Found(Beats([]), np.empty(0))
        if self._needs_beats(fitting, container):
            found = finder.find(source)
        max_freq = getattr(self, "max_freq", WORKING_RATE / 2.5)
        rate, working = None if max_freq is None else 2.5 * max_freq, finder.working
        if len(references) or rate != WORKING_RATE:
            working = Working.load(finder.recording.select(np.r_[rows, references]), rate)
        if fitting:
            self._start_fit(finder, working, found, source if beats is None else "auto")
        elif 1 / _OTHER_UNIT < (ratio := working.scale / self._scale) < _OTHER_UNIT and ratio != 1:
            working = replace(working, data=working.data * np.float32(ratio), scale=self._scale)
        return Job(finder, working, found)

    def _start_fit(self, finder: Finder, working: Working, found: Found, source: Any) -> None:
        for name in [name for name in vars(self) if name.endswith("_") and name[0] != "_"]:
            delattr(self, name)
        self.ch_names_ = [finder.container.ch_names[row] for row in finder.recording.rows]
        self.beats_, self._scale, self._sfreq = found.beats, working.scale, finder.container.sfreq
        self._fingerprint = None if isinstance(source, str) else fingerprint(finder.recording)
        self.settings_ = self._resolved(self._sfreq, beats=found.beats.source)

    def _conclude(self, found: bool) -> None:
        self.artifact_found_ = found
        if not found:
            self._say_none_found("these data")

    def _say_none_found(self, where: str) -> None:
        logger.info(f"No pulse artifact was found in {where}.")
        warn(f"No pulse artifact was found in {where}, so nothing is removed.")

    def _fitted_rows(self, container: Container, rows: Array) -> Array:
        container.check_rate(self._sfreq)
        names = [container.ch_names[row] for row in rows]
        if differing := sorted(set(names) ^ set(self.ch_names_)):
            raise ValueError(
                f"These channels are good in only one of the fitted data and these: "
                f"{listed(differing)}. Give both the same channels and the same bads, or fit again."
            )
        return container.rows(self.ch_names_)

    def _check_same_recording(self, recording: Recording) -> None:
        known, seen = self._fingerprint, fingerprint(recording)
        if known is None or known[0] != seen[0] or known[1] @ seen[1] < 0.7 * known[1] @ known[1]:
            raise ValueError(
                "The beat times given to the constructor belong to the recording fitted with them, "
                "and this is another recording. Pass its own to transform(X, beats=...), or use "
                "beats='auto'."
            )

    def _write(self, job: Job, artifact: Array | None, keep_artifact: bool) -> None:
        container, recording = job.finder.container, job.finder.recording
        if keep_artifact:
            others = np.setdiff1d(
                container.recording.rows, [] if artifact is None else recording.rows
            )
            for row in others:
                container.write(np.array([row]), np.zeros((1, len(recording.good))))
        if artifact is None:
            return
        timeline, scale = job.working.timeline, job.working.scale
        for block in recording.blocks():
            x = recording.read(block)
            before = x.copy() if keep_artifact else None
            if container.is_epoched:
                change = np.zeros_like(x)
                timeline.add(change, artifact[block], scale)
                x -= container.rebase(change)
            else:
                timeline.add(x, artifact[block], -scale)
            x = self._finish(x, job)
            if before is not None:
                x = np.where(np.isfinite(before), before - x, 0)
            container.write(recording.rows[block], x)
