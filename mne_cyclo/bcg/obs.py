"""The OBS estimator."""

from typing import Any

import numpy as np

from .._checks import check_number
from .._typing import Array, Verbose
from .base import shared_docs
from .basis import fit_basis, learn_basis
from .job import Job
from .locked import WindowedCleaner


@shared_docs
class OBS(WindowedCleaner):
    """Optimal basis sets (Niazy et al. 2005).

    In each channel, the mean artifact and the principal components of its variation are fitted to
    each beat by least squares, out to the midpoints between beats. The fit cannot tell EEG that
    resembles a component from artifact, so each component costs some EEG.

    ``fit`` learns the bases. ``transform`` finds the beats in the data that it is given, and fits
    the bases to them.

    Parameters
    ----------
    n_components : int
        Principal components, besides the mean.
    %(beats)s
    delay : float | "auto"
        Seconds from a beat to the centre of its window. The paper has 0.21 s after the R peak.
        ``"auto"`` measures it, which also suits beats that mark something else.
    %(max_freq)s
    %(options)s

    Attributes
    ----------
    template_ : ndarray, shape (n_channels, n_lags)
        The mean artifact, in the unit of the data.
    components_ : ndarray, shape (n_channels, n_components, n_lags)
        The principal components, of unit length.
    times_ : ndarray, shape (n_lags,)
        Their times, in seconds from the centre of the window.
    delay_ : float
        The delay in the fitted data, in seconds.
    %(attributes)s
    """

    def __init__(
        self,
        *,
        n_components: int = 3,
        beats: Any = "auto",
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
        self.n_components = n_components
        self.beats = beats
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
        check_number("n_components", self.n_components, 0, 20, whole=True)
        check_number("delay", self.delay, -1, 1, also=["auto"])
        check_number("max_freq", self.max_freq, 20, also=[None])

    def _learn_windows(self, job: Job, centres: Array) -> None:
        x, timeline = job.working.data, job.working.timeline
        if self.n_components > len(centres) // 2:
            raise ValueError(
                f"n_components={self.n_components} would fit the EEG itself in {len(centres)} "
                f"beats. Use at most {len(centres) // 2}, or a longer recording."
            )
        half = int(min(0.7 * self._period, 1.2) * timeline.sfreq)
        basis = learn_basis(x, timeline.good, timeline.sfreq, centres, half, self.n_components)
        self.template_, self.components_ = basis[:, 0].astype(float) * self._scale, basis[:, 1:]
        self.times_ = np.arange(-half, half + 1) / timeline.sfreq

    def _estimate_windows(self, job: Job, centres: Array) -> Array:
        x, timeline = job.working.data, job.working.timeline
        mean = (self.template_ / self._scale).astype(np.float32)
        basis = np.concatenate([mean[:, None], self.components_], axis=1)
        return fit_basis(x, timeline.good, timeline.sfreq, centres, basis)
