"""``TVARTracker``, which finds heart sounds by the method of Tsalaile (2008), chapter 5.

The computations are in ``pcg.tvar`` and ``pcg.tvar_segmentation``.
"""

from dataclasses import replace
from typing import Self

import numpy as np
from sklearn.utils.validation import check_is_fitted

from .._checks import check_number, check_option
from .._corpus import AudioEstimator, applies_to_each, fits_each
from .._log import log_level, logger, warn
from .._random import as_generator
from .._state import COMMON_ENTRIES, ArrayOf, State, Value
from .._typing import Seed, Verbose
from ..containers import Container, wrap
from ..containers.types import Instance, Output, Picks
from ..pcg.tvar import NOISES
from ..pcg.tvar_segmentation import TrackedChannel, TVARSettings, track_clearest_channel
from ..rhythm.beats import Beats, describe_beats
from ..rhythm.from_sounds import beats_from_tvar
from .shared import usable_sensors

# The limits of the parameters were chosen by judgement, to catch mistakes.

#: The highest model order.
_MAX_ORDER = 32
#: The shortest memory in seconds, which is one sample at the lowest working rate.
_MIN_MEMORY = 0.002
#: The fewest and the most particles.
_PARTICLE_RANGE = (10, 10**6)
#: The lowest smoothing constant.
_MIN_SMOOTHING = 1e-3


class TVARTracker(AudioEstimator):
    """Find heart sounds by tracking a time-varying autoregressive (TVAR) model.

    The model's coefficients are tracked and smoothed, and their norm peaks at each heart sound
    :footcite:p:`Tsalaile2008`. The peaks that are spaced like a heartbeat are kept. The shorter
    interval is taken to be systole, and the sound before it S1. Above about 130 beats a minute
    the two intervals are similar, and S1 and S2 may be swapped. The method has no trained weights.

    Nothing is learned from your data: ``fit`` stores the sounds of the recording that it is given,
    and ``transform`` tracks the recording that it is given.

    Parameters
    ----------
    method : "kalman" | "particle"
        Whether a Kalman filter or a bootstrap particle filter tracks the coefficients.
    order : int
        The number of coefficients, at a working rate of 500 to 1000 Hz.
    memory : float | None
        The time constant, in seconds, with which the coefficients decay to zero after a sound. None
        is the published random walk. It is tracked in added white noise, as it was published, and
        its norm wanders between the sounds.
    noise : "gaussian" | "mixture" | "laplace"
        The distribution of the driving noise in the particle filter. ``"mixture"`` is a mixture of
        two Gaussians. The Kalman filter ignores it.
    n_particles : int
        The number of particles. The Kalman filter ignores it.
    smoothing : float
        The constant C of the non-linear smoother. Lower values smooth more.
    picks : str | list | slice | None
        The channel, as in MNE. Of several, the one with the clearest heart sounds is used.
    sfreq : float | None
        The sampling rate in Hz. It is needed only for arrays.
    output : "same" | "array"
        Whether to return the type of the input, or an array.
    random_state : int | numpy.random.Generator | numpy.random.RandomState | None
        The seed of the particle filter, and of the white noise of ``memory=None``.
    verbose : bool | str | int | None
        The log level, as in MNE.

    Attributes
    ----------
    beats_ : Beats
        One beat for each S1. If there are no heart sounds, it is empty and ``fit`` warns.
    sounds_ : ndarray, shape (n_sounds,)
        The times of all heart sounds, in seconds from the first sample.
    labels_ : ndarray of str, shape (n_sounds,)
        ``"S1"`` or ``"S2"`` for each sound.
    coefficients_ : ndarray, shape (order, n_steps)
        The smoothed coefficients, at the working rate.
    times_ : ndarray, shape (n_steps,)
        Their times in seconds.
    ch_names_ : list of str
        The one channel that was used. It is empty after reading a file of format 1.
    settings_ : dict
        The parameters, and the package's ``version``.

    References
    ----------
    .. footbibliography::

    Examples
    --------
    >>> from mne_cyclo import TVARTracker, simulation
    >>> chest = simulation.simulate_chest_sounds(duration=10, heart_rate=70, random_state=0)
    >>> tracker = TVARTracker(sfreq=chest.sfreq, verbose=False).fit(chest.data)
    >>> print(abs(tracker.beats_.times - chest.beats.times).max() < 0.03)  # seconds
    True
    """

    STATE = State(
        2,
        **COMMON_ENTRIES,
        beats=Value(Beats),
        sounds=ArrayOf("n_sounds"),
        labels=ArrayOf("n_sounds", kinds="U"),
        coefficients=ArrayOf(None, "n_steps"),
        times=ArrayOf("n_steps"),
    )
    _output_ch_names = ("TVAR norm",)

    def __init__(
        self,
        *,
        method: str = "kalman",
        order: int = TVARSettings.order,
        memory: float | None = TVARSettings.memory,
        noise: str = TVARSettings.noise,
        n_particles: int = TVARSettings.n_particles,
        smoothing: float = TVARSettings.smoothing,
        picks: Picks = None,
        sfreq: float | None = None,
        output: str = "same",
        random_state: Seed = 0,
        verbose: Verbose = None,
    ) -> None:
        self.method = method
        self.order = order
        self.memory = memory
        self.noise = noise
        self.n_particles = n_particles
        self.smoothing = smoothing
        self.picks = picks
        self.sfreq = sfreq
        self.output = output
        self.random_state = random_state
        self.verbose = verbose

    @fits_each
    def fit(self, X: Instance, y: object = None) -> Self:
        """Find the heart sounds.

        Parameters
        ----------
        X : mne.io.Raw | mne.Epochs | ndarray
            At least 3 s of audio, with time as the last axis.
        y : None
            Ignored.

        Returns
        -------
        self
            The fitted tracker.
        """
        container = wrap(X, self.sfreq)
        self._store(container, self._track(container))
        return self

    @applies_to_each
    def transform(self, X: Instance) -> Output:
        """Return the norm of the smoothed coefficients, which peaks at each heart sound.

        Parameters
        ----------
        X : mne.io.Raw | mne.Epochs | ndarray
            At least 3 s of audio, with time as the last axis.

        Returns
        -------
        mne.io.Raw | mne.Epochs | ndarray
            One channel, at the rate of ``X``.
        """
        check_is_fitted(self)
        container = wrap(X, self.sfreq)
        return self._coefficient_norm(container, self._track(container))

    @fits_each
    def fit_transform(self, X: Instance, y: object = None) -> Output:  # type: ignore[override]
        """Find the heart sounds and return the norm of the coefficients, tracking only once.

        Parameters
        ----------
        X : mne.io.Raw | mne.Epochs | ndarray
            At least 3 s of audio, with time as the last axis.
        y : None
            Ignored.

        Returns
        -------
        mne.io.Raw | mne.Epochs | ndarray
            One channel, at the rate of ``X``.
        """
        container = wrap(X, self.sfreq)
        tracked = self._track(container)
        self._store(container, tracked)
        return self._coefficient_norm(container, tracked)

    def _track(self, container: Container) -> TrackedChannel:
        check_option("method", self.method, ("kalman", "particle"))
        check_number("order", self.order, 1, _MAX_ORDER, whole=True)
        check_number("memory", self.memory, _MIN_MEMORY, also=[None])
        check_option("noise", self.noise, NOISES)
        check_number("n_particles", self.n_particles, *_PARTICLE_RANGE, whole=True)
        check_number("smoothing", self.smoothing, _MIN_SMOOTHING)
        check_option("output", self.output, ("same", "array"))
        settings = TVARSettings(
            method=self.method,
            order=self.order,
            memory=self.memory,
            noise=self.noise,
            n_particles=self.n_particles,
            smoothing=self.smoothing,
        )
        with log_level(self.verbose):
            sensors = usable_sensors(
                container.masked_by(container.signal_rows(self.picks)), self.picks
            )
        tracked = track_clearest_channel(sensors, settings, as_generator(self.random_state))
        return replace(tracked, index=int(sensors.rows[tracked.index]))  # among all the channels

    def _store(self, container: Container, tracked: TrackedChannel) -> None:
        timeline = tracked.timeline
        is_recorded = timeline.within_runs(np.arange(len(timeline.good)))
        self.coefficients_ = tracked.coefficients[:, is_recorded]
        self.times_ = timeline.to_times(np.flatnonzero(is_recorded))[0]
        self.sounds_ = timeline.to_times(tracked.sounds.samples)[0]
        self.labels_ = np.where(tracked.sounds.is_first, "S1", "S2")
        self.beats_ = beats_from_tvar(tracked.sounds, timeline, container.recording)
        self.ch_names_ = [container.ch_names[tracked.index]]
        self.settings_ = self._resolve_settings(container.sfreq)
        with log_level(self.verbose):
            if len(self.beats_):
                logger.info(describe_beats(self.beats_))
            else:
                warn("No heart sounds were found: no bursts repeat at a plausible heart rate.")

    def _coefficient_norm(self, container: Container, tracked: TrackedChannel) -> Output:
        """Interpolate the norm of the coefficients to the rate of the input."""
        times = np.arange(len(container.recording.good)) / container.sfreq
        norm = np.linalg.norm(tracked.coefficients, axis=0)
        norm = np.interp(tracked.timeline.to_samples(times), np.arange(len(norm)), norm)
        return container.with_new_channels(
            norm[None], list(self._output_ch_names), self.output == "array"
        )
