"""The AAS estimator."""

from typing import Any

import numpy as np

from .._checks import check_number
from .._typing import Array, Verbose
from ..dsp.thinning import at_most
from ..dsp.windows import Windows
from .averaging import running_average
from .base import shared_docs
from .job import Job
from .locked import WindowedCleaner


@shared_docs
class AAS(WindowedCleaner):
    """Average artifact subtraction (Allen et al. 1998).

    From each beat, out to the midpoints between beats, the mean of the nearest beats is
    subtracted. Beats are aligned between samples, and one with a movement, a pop or a blink in it
    counts less.

    ``fit`` learns the mean artifact, which places the windows and stands in for missing beats.
    ``transform`` finds the beats and the running mean in the data that it is given.

    Parameters
    ----------
    %(beats)s
    n_beats : int
        How many beats each mean takes. About ``1 / n_beats`` of the EEG goes with it.
    delay : float | "auto"
        Seconds from a beat to the centre of its window. The paper has 0.21 s after the R peak.
        ``"auto"`` measures it, which also suits beats that mark something else.
    %(max_freq)s
    %(options)s

    Attributes
    ----------
    template_ : ndarray, shape (n_channels, n_lags)
        The mean artifact, in the unit of the data.
    times_ : ndarray, shape (n_lags,)
        Its times, in seconds from the centre of the window.
    delay_ : float
        The delay in the fitted data, in seconds.
    %(attributes)s
    """

    def __init__(
        self,
        *,
        beats: Any = "auto",
        n_beats: int = 21,
        delay: float | str = "auto",
        max_freq: float | None = 32.0,
        picks: Any = None,
        sfreq: float | None = None,
        output: str = "same",
        copy: bool = True,
        on_gradient: str = "raise",
        n_jobs: int | None = None,
        verbose: Verbose = None,
    ) -> None:
        self.beats = beats
        self.n_beats = n_beats
        self.delay = delay
        self.max_freq = max_freq
        self.picks = picks
        self.sfreq = sfreq
        self.output = output
        self.copy = copy
        self.on_gradient = on_gradient
        self.n_jobs = n_jobs
        self.verbose = verbose

    def _check_settings(self) -> None:
        check_number("n_beats", self.n_beats, 3, whole=True)
        check_number("delay", self.delay, -1, 1, also=["auto"])
        check_number("max_freq", self.max_freq, 20, also=[None])

    def _learn_windows(self, job: Job, centres: Array) -> None:
        x, timeline = job.working.data, job.working.timeline
        half = int(min(0.9 * self._period, 1.2) * timeline.sfreq)
        windows = Windows(at_most(centres, 300), -half, half + 1)
        self.template_ = windows.robust_mean(x, timeline.good).astype(float) * self._scale
        self.times_ = windows.lags / timeline.sfreq

    def _estimate_windows(self, job: Job, centres: Array) -> Array:
        x, timeline = job.working.data, job.working.timeline
        mean = (self.template_ / self._scale).astype(np.float32)
        return running_average(x, timeline.good, timeline.sfreq, centres, mean, self.n_beats)
