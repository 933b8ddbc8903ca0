"""What the cleaners that zero spatial components share."""

from abc import abstractmethod
from typing import TYPE_CHECKING, Any

import numpy as np

from .._log import logger, warn
from .._typing import Array
from ..dsp.robust import robust_whitener
from ..dsp.spectra import bandpass
from ..rhythm.cycle import cycle_frequency, squared_components
from ..rhythm.phase import cycle_position
from ..rhythm.tracking import typical_period
from .base import Cleaner
from .cyclostationary import Sources, project, steady_phase
from .job import Job

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_ENOUGH_CHANNELS = 8


class SpatialCleaner(Cleaner):
    """A cleaner that unmixes the channels, and zeroes the components that follow the heart most."""

    n_components: int | str

    @abstractmethod
    def _unmix(self, x: Array, phase: Array, weights: Array, n_wanted: int) -> Sources:
        """Give the ranked sources of signals in the artifact's band."""

    def _artifact(self, job: Job, prepared: tuple[Array, Array, Array] | None) -> Array | None:
        return project(job.working.data, self._sources, self.n_components_)

    def plot_components(self, info: Any, *, axes: Any = None, show: bool = True) -> "Figure":
        """Map the components that are zeroed.

        Parameters
        ----------
        info : mne.Info
            The channels, with electrode positions.
        axes : list of matplotlib.axes.Axes | None
            One for each component. None makes a new figure.
        show : bool
            Whether to show the figure.

        Returns
        -------
        matplotlib.figure.Figure
            The figure.
        """
        from ..viz.tables import plot_components

        return plot_components(self, info, axes=axes, show=show)

    def _estimate(self, job: Job) -> Array | None:
        return self._artifact(job, None)

    def _learn(self, job: Job, estimate: bool) -> tuple[bool, Array | None]:
        name = type(self).__name__
        if len(job.working.data) < 2:
            raise ValueError(
                f"{name} is a spatial filter: it needs at least 2 channels, and works well from "
                f"{_ENOUGH_CHANNELS}. For one channel use BCGRemover."
            )
        if not job.working.data.any() or (rhythm := cardiac_phase(job)) is None:
            return False, None
        self.cycle_freq_, prepared = rhythm[1], prepare(job, rhythm[0])
        wanted = 0 if isinstance(self.n_components, str) else self.n_components
        self._sources = sources = self._unmix(*prepared, wanted)
        if max(wanted, 1) >= sources.rank:
            raise ValueError(
                f"Zeroing {max(wanted, 1)} components would leave nothing of data whose rank is "
                f"{sources.rank}. Use fewer components or more channels, or BCGRemover."
            )
        if sources.rank < _ENOUGH_CHANNELS:
            warn(
                f"{name} is a spatial filter, and needs about {_ENOUGH_CHANNELS} independent "
                f"channels to part artifact from EEG; these data have {sources.rank}. BCGRemover "
                "works with any number."
            )
        n = self.n_components_ = self.settings_["n_components"] = wanted or sources.count()
        self.filters_ = sources.filters[:n] / self._scale
        self.patterns_, self.scores_ = sources.patterns[:n] * self._scale, sources.scores
        if n:
            logger.info(f"Zeroing {n} of {sources.rank} components, at {self.cycle_freq_:.2f} Hz.")
        else:
            warn(f"No component is mostly artifact, so {name} removes nothing. Try BCGRemover.")
        return True, self._artifact(job, prepared) if estimate else None


def cardiac_phase(job: Job) -> tuple[Array, float] | None:
    """Give the phase at each sample and the cycle frequency, or None if there is no rhythm."""
    good, sfreq = job.working.timeline.good, job.working.timeline.sfreq
    if len(job.found.samples) > 2:
        samples = job.moved(job.found.samples)
        period = typical_period(samples / sfreq)
        return cycle_position(samples, np.arange(len(good)), 1.7 * period * sfreq)[0], 1 / period
    job.finder.check_length()
    squares = squared_components(job.working.data, good, sfreq, (3.0, 30.0))
    freq, is_clear = cycle_frequency(squares, good, sfreq, 0.5, 3.3)
    return (steady_phase(squares, good, sfreq, freq), freq) if is_clear else None


def prepare(job: Job, phase: Array) -> tuple[Array, Array, Array]:
    """Give the band in which filters are learned, the phase, and weights low in movements."""
    good, sfreq = job.working.timeline.good, job.working.timeline.sfreq
    x = bandpass(job.working.data, sfreq, 1.0, 30.0)
    return x, phase, robust_whitener(x, good, sfreq, 32)[2]
