"""What the cleaners that work beat by beat share: placing the artifacts."""

from abc import abstractmethod

import numpy as np

from .._typing import Array
from .base import Cleaner
from .job import Job
from .pulse import MIN_BEATS, add_edge_beats, learn_signature, measure_delay


class BeatLockedCleaner(Cleaner):
    """A cleaner that learns the artifact's shape, and so knows it again whatever beats mark."""

    def _learn_place(self, job: Job) -> bool:
        """Learn how the artifact lies to the beats. Return False if there are no beats."""
        samples = job.found.samples
        if not len(samples) or not job.eeg.data.any():
            return False
        if len(samples) < MIN_BEATS:
            raise ValueError(
                f"There are {len(samples)} beats, but learning the pulse artifact needs at least "
                f"{MIN_BEATS}. Use a longer recording, or give all of its beats."
            )
        self._signature, self._period = learn_signature(*job.average), job.average[2]
        return True

    def _delay(self, job: Job) -> float:
        """Give the seconds from this recording's beats to the peak of the artifact."""
        timeline, samples = job.eeg.timeline, job.found.samples
        too_few = np.sum(timeline.good.take(samples.astype(int), mode="clip")) < MIN_BEATS
        if too_few and job.found.beats.reference == self.beats_.reference:
            return self._signature.delay
        return measure_delay(*job.average, self._signature)

    def _with_edges(self, job: Job, samples: Array) -> Array:
        """Add the beats beyond the ends of the data that reach into them."""
        is_complete = job.finder.container.is_epoched and job.found.beats.source == "annotations"
        if is_complete or len(samples) < MIN_BEATS:
            return samples
        return add_edge_beats(job.eeg, samples)


class WindowedCleaner(BeatLockedCleaner):
    """A cleaner that works in a window around each beat, out to the midpoints between them."""

    delay: float | str

    @abstractmethod
    def _learn_windows(self, job: Job, centres: Array) -> None:
        """Store what carries over."""

    @abstractmethod
    def _estimate_windows(self, job: Job, centres: Array) -> Array:
        """Give the artifact."""

    def _learn(self, job: Job, estimate: bool) -> tuple[bool, Array | None]:
        if not self._learn_place(job):
            return False, None
        centres = self._centres(job, record=True)
        self._learn_windows(job, centres)
        return True, self._estimate_windows(job, centres) if estimate else None

    def _estimate(self, job: Job) -> Array | None:
        return self._estimate_windows(job, self._centres(job)) if len(job.found.samples) else None

    def _centres(self, job: Job, record: bool = False) -> Array:
        """Give the centres of the windows, on the timeline of ``job.working``."""
        sfreq, to_peak = job.eeg.timeline.sfreq, self._delay(job)
        delay = to_peak + self._signature.centre if isinstance(self.delay, str) else self.delay
        if record:
            self.delay_ = self.settings_["delay"] = float(delay)
        peaks = self._with_edges(job, job.found.samples + to_peak * sfreq)
        return job.moved(peaks + (delay - to_peak) * sfreq)
