"""The BCGRemover estimator."""

from typing import Any

import numpy as np

from .._checks import check_number
from .._log import logger
from .._typing import Array, Verbose
from ..containers import Container
from .base import shared_docs
from .job import Job
from .locked import BeatLockedCleaner
from .model import stages
from .model.bands import band_centres
from .pulse import MIN_BEATS, is_locked, realign


@shared_docs
class BCGRemover(BeatLockedCleaner):
    """Remove the pulse artifact, and keep the EEG. The best of this package's cleaners.

    The EEG does not know the cardiac phase; the artifact does, in its mean and in its variance.
    Three stages use that: a least-squares template in which beats may overlap, changes of that
    template for each beat, and a spatial Wiener filter that follows the phase. What they would
    take from the EEG is computed, and given back. The data lose no rank, and are not changed
    above 40 Hz. If nothing repeats with the beats more than by chance, nothing is removed.

    Like every cleaner that is locked to the beats, it removes heartbeat-evoked potentials too.

    ``fit`` learns the EEG's cross-spectrum, the ways in which the artifact varies, and the
    filters. ``transform`` finds the beats, the template and each beat's changes in the data that
    it is given, and leans on the fitted template where those have few beats.

    Parameters
    ----------
    %(beats)s
    references : list of str | None
        Channels that see the head's motion and no EEG, such as carbon-wire loops or motion
        sensors. What they explain is regressed out, and they are left as they are.
    preserve : float
        The share of the EEG's amplitude that every band must keep, from 0 to 1. Lower values
        leave less artifact; 0 gives the least squared error.
    %(options)s

    Attributes
    ----------
    template_ : ndarray, shape (n_channels, n_lags)
        The mean artifact, in the unit of the data.
    times_ : ndarray, shape (n_lags,)
        Its times, in seconds from its peak.
    delay_ : float
        Seconds from the fitted beats to that peak.
    kept_ : ndarray, shape (n_freqs,)
        The share of the EEG's amplitude that is expected to come through at each frequency.
    freqs_ : ndarray, shape (n_freqs,)
        Those frequencies, in Hz.
    %(attributes)s
    """

    def __init__(
        self,
        *,
        beats: Any = "auto",
        references: Any = None,
        preserve: float = 0.975,
        picks: Any = None,
        sfreq: float | None = None,
        output: str = "same",
        copy: bool = True,
        on_gradient: str = "raise",
        n_jobs: int | None = None,
        verbose: Verbose = None,
    ) -> None:
        self.beats = beats
        self.references = references
        self.preserve = preserve
        self.picks = picks
        self.sfreq = sfreq
        self.output = output
        self.copy = copy
        self.on_gradient = on_gradient
        self.n_jobs = n_jobs
        self.verbose = verbose

    def _check_settings(self) -> None:
        check_number("preserve", self.preserve, 0, 1)

    def _reference_rows(self, container: Container) -> Array:
        rows = container.rows([] if self.references is None else self.references)
        for name in {container.ch_names[row] for row in rows} & set(container.info["bads"]):
            raise ValueError(f"The reference {name} is marked as bad. Leave it out of references.")
        return rows

    def _peaks(self, job: Job, delay: float) -> tuple[Array, float] | None:
        """Give the artifacts' peaks and how far they were timed by the EEG, or None for none."""
        samples, timing = job.found.samples + delay * job.eeg.timeline.sfreq, 1.0
        seen = np.sum(job.eeg.timeline.good.take(samples.astype(int), mode="clip"))
        if job.found.beats.source != "eeg" and seen >= MIN_BEATS:
            if seen >= 2 * MIN_BEATS and not is_locked(job.finder.matcher, samples):
                return None
            samples, timing = realign(job.finder.matcher, samples)
        return self._with_edges(job, samples), timing

    def _learn(self, job: Job, estimate: bool) -> tuple[bool, Array | None]:
        if not self._learn_place(job):
            return False, None
        self.delay_ = self._delay(job)
        if (placed := self._peaks(job, self.delay_)) is None:
            return False, None
        x, timeline, n_eeg = job.working.data, job.working.timeline, len(self.ch_names_)
        self._model, artifact = stages.learn(
            x, timeline, placed[0], len(x) - n_eeg, placed[1], self.preserve
        )
        self.template_ = self._model.template.shape[:n_eeg] * self._scale
        self.times_ = np.arange(*self._model.lags) / timeline.sfreq
        self.kept_, self.freqs_ = self._model.kept, band_centres(timeline.sfreq)
        least = np.convolve(self.kept_, np.ones(8) / 8, "valid").min()
        logger.info(f"Every band of 4 Hz is expected to keep {least:.0%} of the EEG or more.")
        return True, artifact

    def _estimate(self, job: Job) -> Array | None:
        if not len(job.found.samples) or (placed := self._peaks(job, self._delay(job))) is None:
            return None
        return stages.apply(self._model, job.working.data, job.working.timeline, placed[0])
