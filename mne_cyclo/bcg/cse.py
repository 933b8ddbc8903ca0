"""The CSE estimator."""

from typing import Any

import numpy as np
from scipy.signal import butter, sosfiltfilt

from .._checks import check_number, check_option
from .._typing import Array, Verbose
from ..containers import Container
from .base import shared_docs
from .cyclostationary import Sources, cross_faded, extract, segments
from .job import Job
from .spatial import SpatialCleaner, cardiac_phase, prepare


@shared_docs
class CSE(SpatialCleaner):
    """Cyclostationary source extraction (Ghaderi 2010).

    The data are whitened and turned so that their cyclic correlation matrices at the heart's
    frequency become diagonal. The components whose power follows the heart most are zeroed. It
    needs no ECG. It is purely spatial: it needs many channels, each zeroed component takes the EEG
    that it holds with it, and the data lose that many ranks in the artifact's band.

    As published, it is ``CSE(n_components=4, segment_duration=10, n_harmonics=1, use_mean=False,
    warp=False, max_freq=None, output_band=(0.1, 25))``.

    ``fit`` learns the number of components and the filters of the whole recording. ``transform``
    applies those to Epochs and to data of up to 1.5 segments. In longer data each segment gets
    filters of its own, and they are cross-faded over 1 s.

    Parameters
    ----------
    n_components : int | "auto"
        How many components to zero; fewer than the rank. ``"auto"`` takes the number that removes
        most artifact for the least EEG, judged by each component's quietest cardiac phase.
    segment_duration : float | "auto" | None
        Seconds in a segment. ``"auto"`` is 4 s for each channel, and at least 120 s. None applies
        the fitted filters to everything.
    n_harmonics : int
        How many multiples of the cycle frequency are diagonalised jointly.
    use_mean : bool
        Whether the covariance of the mean cycle is diagonalised with them, and counts in the
        ranking. The thesis uses the variance alone, which lets more EEG into the components.
    warp : bool
        Whether time is read by cardiac phase, from beat to beat, which follows a wandering rate.
        If False, or if no beats are found, the cycle frequency of each 10 s is used.
    %(beats)s
    %(max_freq)s
    output_band : tuple of float | None
        If given, the cleaned channels are band-passed between these frequencies in Hz, by a
        second-order Butterworth filter run both ways. What it takes counts as artifact.
    %(options)s

    Attributes
    ----------
    n_components_ : int
        The number of components that are zeroed.
    filters_ : ndarray, shape (n_components, n_channels)
        From the channels to those components, of unit variance, the most cyclostationary first.
    patterns_ : ndarray, shape (n_components, n_channels)
        Their topographies, in the unit of the data.
    scores_ : ndarray, shape (n_candidates,)
        The power of each squared component at the cycle frequency and its next two harmonics.
        It goes on past ``n_components_``, to show where the artifact ends.
    cycle_freq_ : float
        The cycle frequency in Hz.
    segment_duration_ : float | None
        Seconds in a segment.
    %(attributes)s
    """

    def __init__(
        self,
        *,
        n_components: int | str = "auto",
        segment_duration: float | str | None = "auto",
        n_harmonics: int = 3,
        use_mean: bool = True,
        warp: bool = True,
        beats: Any = "auto",
        max_freq: float | None = 32.0,
        output_band: tuple[float, float] | None = None,
        picks: Any = None,
        sfreq: float | None = None,
        output: str = "same",
        copy: bool = True,
        on_gradient: str = "raise",
        n_jobs: int | None = None,
        verbose: Verbose = None,
    ) -> None:
        self.n_components = n_components
        self.segment_duration = segment_duration
        self.n_harmonics = n_harmonics
        self.use_mean = use_mean
        self.warp = warp
        self.beats = beats
        self.max_freq = max_freq
        self.output_band = output_band
        self.picks = picks
        self.sfreq = sfreq
        self.output = output
        self.copy = copy
        self.on_gradient = on_gradient
        self.n_jobs = n_jobs
        self.verbose = verbose

    def _check_settings(self) -> None:
        check_number("n_components", self.n_components, 1, whole=True, also=["auto"])
        check_number("segment_duration", self.segment_duration, 4, also=["auto", None])
        check_number("n_harmonics", self.n_harmonics, 1, 8, whole=True)
        check_option("use_mean", self.use_mean, (True, False))
        check_option("warp", self.warp, (True, False))
        check_number("max_freq", self.max_freq, 20, also=[None])
        if self.output_band is not None:
            if np.shape(self.output_band) != (2,):
                raise ValueError("output_band must be None or (low, high), in Hz.")
            check_number("The lower edge of output_band", self.output_band[0], 0.01)
            check_number("Its upper edge", self.output_band[1], 1.1 * self.output_band[0])

    def _needs_beats(self, fitting: bool, container: Container) -> bool:
        return self.warp and (fitting or self._is_segmented(container))

    def _is_segmented(self, container: Container) -> bool:
        duration = getattr(self, "segment_duration_", None)
        is_long = duration is not None and container.recording.good_duration > 1.5 * duration
        return is_long and not container.is_epoched

    def _unmix(self, x: Array, phase: Array, weights: Array, n_wanted: int) -> Sources:
        return extract(x, phase, weights, self.n_harmonics, n_wanted, self.use_mean)

    def _learn(self, job: Job, estimate: bool) -> tuple[bool, Array | None]:
        if self.output_band is not None and self.output_band[1] >= self._sfreq / 2:
            raise ValueError(f"output_band must end below {self._sfreq / 2:g} Hz, half of sfreq.")
        duration, auto = self.segment_duration, max(120.0, 4.0 * len(self.ch_names_))
        self.segment_duration_ = auto if isinstance(duration, str) else duration
        self.settings_["segment_duration"] = self.segment_duration_
        return super()._learn(job, estimate)

    def _artifact(self, job: Job, prepared: tuple[Array, Array, Array] | None) -> Array | None:
        if self.segment_duration_ is None or not self._is_segmented(job.finder.container):
            return super()._artifact(job, prepared)
        if prepared is None:
            if (rhythm := cardiac_phase(job)) is None:
                return None
            prepared = prepare(job, rhythm[0])
        (x, phase, weights), timeline, n = prepared, job.working.timeline, self.n_components_
        parts = segments(timeline.good, timeline.sfreq, self.segment_duration_)
        sources = [self._unmix(x[:, part], phase[part], weights[part], n) for part in parts]
        return cross_faded(job.working.data, timeline.sfreq, parts, sources, n)

    def _finish(self, x: Array, job: Job) -> Array:
        if self.output_band is None:
            return x
        sos = butter(2, self.output_band, "band", fs=self._sfreq, output="sos")
        x = x.copy()
        for start, stop in job.finder.recording.spans():
            x[:, start:stop] = sosfiltfilt(sos, x[:, start:stop], padlen=stop - start - 1)
        return x
