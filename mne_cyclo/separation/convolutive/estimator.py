"""Convolutive blind source separation (BSS) of two sounds, such as heart and lung.

The problem is that of Makkiabadi et al. (2012). This module holds only the public class; the
docstring of the package lists the steps.
"""

from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from ..._checks import check_number, check_option
from ..._corpus import AudioEstimator, applies_to_each, fits_each
from ..._log import log_level, logger, warn
from ..._state import COMMON_ENTRIES, FLAG, INTEGER, NUMBER, ArrayOf, Optional, Record, State
from ..._threads import threads
from ..._typing import Array, Seed, Verbose
from ...containers import Container, wrap
from ...containers.recording import Recording
from ...containers.types import Instance, Output, Picks
from ..base import CHANNELS, check_source_channels, shared_docs
from . import solvers
from .blocks import apply_in_blocks, mix_recording, source_image
from .inputs import check_initial_taps, read_training_data
from .model import MixingFilters, Solution, standardize_sources
from .preprocessing import TrainingAudio
from .segments import SegmentedFilters

#: The limits of the sampling rate in Hz, and of ``length`` and ``segment_duration`` in seconds.
#: Chosen by judgement, mainly to expose a value in the wrong unit.
_MIN_SFREQ = 500
_MAX_FILTER_DURATION = 0.032
_MAX_SEGMENT_DURATION = 10

AMBIGUITY_MESSAGE = (
    "The unmixing is ambiguous: a band of steady noise or hum may have gone to the wrong sound. "
    "Listen to both outputs."
)


@shared_docs
class ConvolutiveBSS(AudioEstimator):
    """Separate two sounds, such as heart and lung, from a convolutive mixture at several sensors.

    Each source reaches each sensor through a short FIR filter. The filters are estimated blindly,
    from the fact that the powers of the sources vary differently over time. The sources are
    returned as filtered versions of the true ones, the one of lower frequency first. Their images
    at the sensors have no such ambiguity. :class:`HeartLungSeparator` also identifies the heart.

    ``fit`` learns the filters from at most two minutes, spread over the data. ``transform`` only
    applies them, so it works on any recording from the same sensors in the same places.

    Parameters
    ----------
    method : "spectral" | "als"
        ``"spectral"`` starts from independent vector analysis :footcite:p:`Ono2012`, and then fits
        the filters to minimise the leakage between the sources. It separates best. ``"als"`` fits
        the orthogonal model of :footcite:t:`MakkiabadiEtAl2012` by alternating least squares, and
        returns that model's sources: an orthonormal waveform times a gain in each segment.
    length : float | "auto"
        The length of the filters in seconds, up to 0.032. ``"auto"`` chooses between one tap and
        about 0.016 s.
    init : "spectral" | "random" | ndarray, shape (n_channels, 2, n_taps)
        The start of ``"als"``: the result of the spectral method, random values, or given taps.
        A random start, of taps, waveforms and gains, is as published, and hardly separates.
    segment_duration : float
        The duration of the segments of ``"als"`` in seconds. The default is the published 300
        samples at 8 kHz.
    orthogonalize : bool
        Whether ``"als"`` makes the gains of the two sources orthogonal over the segments, as
        published. It harms a good start, unless the sources are never active together.
    max_iter : int | "auto"
        The maximum number of iterations. ``"auto"`` is 30 for ``"spectral"`` and 50 for ``"als"``.
        A fit that does not converge gives a warning.
    tol : float | "auto"
        The fit stops when an iteration lowers the cost by less than this share. ``"auto"`` is 0.05
        for ``"spectral"`` and 0.01 for ``"als"``.
    random_state : int | numpy.random.Generator | numpy.random.RandomState | None
        The seed of a random start.
    %(options)s

    Attributes
    ----------
    mixing_ : ndarray, shape (n_channels, 2, n_taps)
        The filters from sources of unit variance to the sensors, in the unit of the sensors.
    mixing_sfreq_ : float
        The sampling rate of the filters in Hz: that of the data, but at most 8 kHz.
    delays_ : ndarray, shape (n_channels,)
        The seconds by which each sensor lags, in addition to its filters. Delays of up to 8 ms are
        part of the filters. Longer ones are found by GCC-PHAT :footcite:p:`KnappCarter1976`.
    costs_ : ndarray, shape (n_iter,)
        The cost at each iteration. For ``"spectral"`` it is the normalised leakage between the
        sources, for which chance gives about 1. For ``"als"`` it is the residual's share of the
        power.
    n_iter_ : int
        The number of iterations.
    converged_ : bool
        Whether the cost had stopped falling.
    ambiguous_ : bool
        Whether other filters fit about as well and give very different sources, so that a band may
        be in the wrong one. ``fit`` then warns.
    ch_names_ : list of str
        The names of the sensors.
    settings_ : dict
        The parameters, with ``"auto"`` resolved, and the package's ``version``.

    References
    ----------
    .. footbibliography::

    Examples
    --------
    Recover the heart sound at the first of two sensors, to an SI-SDR of more than 20 dB.

    >>> from mne_cyclo import ConvolutiveBSS, metrics, simulation
    >>> chest = simulation.simulate_chest_sounds(
    ...     duration=8, snr=0, n_sensors=2, n_taps=12, random_state=0
    ... )
    >>> bss = ConvolutiveBSS(sfreq=chest.sfreq, verbose=False).fit(chest.data)
    >>> heart, lung = bss.get_images(chest.data)
    >>> print(metrics.si_sdr(heart[0], chest.images[0, 0]) > 20)
    True
    """

    STATE = State(
        5,
        **COMMON_ENTRIES,
        mixing=ArrayOf("n_channels", 2, "n_taps"),
        mixing_sfreq=NUMBER,
        delays=ArrayOf("n_channels"),
        costs=ArrayOf(None),
        n_iter=INTEGER,
        converged=FLAG,
        ambiguous=FLAG,
        channels=CHANNELS,
        segment_length=Optional(INTEGER).kept_in("_segment_length"),
        filters=Record(
            MixingFilters,
            mixing=ArrayOf("n_channels", 2, "n_taps"),
            noise=ArrayOf(2, None).kept_in("noise_ratio"),
            levels=ArrayOf("n_channels").kept_in("sensor_std"),
            lags=ArrayOf("n_channels", kinds="if").kept_in("sensor_delays"),
        ).kept_in("model_"),  # not for users, but HeartLungSeparator applies it too
    )
    _takes_one_channel = False
    _output_ch_names = ("Source 0", "Source 1")

    def __init__(
        self,
        *,
        method: str = "spectral",
        length: float | str = "auto",
        init: str | ArrayLike = "spectral",
        segment_duration: float = 0.0375,
        orthogonalize: bool = False,
        max_iter: int | str = "auto",
        tol: float | str = "auto",
        random_state: Seed = None,
        picks: Picks = None,
        sfreq: float | None = None,
        output: str = "same",
        n_jobs: int | None = None,
        verbose: Verbose = None,
    ) -> None:
        self.method = method
        self.length = length
        self.init = init
        self.segment_duration = segment_duration
        self.orthogonalize = orthogonalize
        self.max_iter = max_iter
        self.tol = tol
        self.random_state = random_state
        self.picks = picks
        self.sfreq = sfreq
        self.output = output
        self.n_jobs = n_jobs
        self.verbose = verbose

    def _check_settings(self, sfreq: float) -> None:
        check_option("method", self.method, ("spectral", "als"))
        check_number("The sampling rate, in Hz,", sfreq, _MIN_SFREQ)
        check_number("length, in seconds,", self.length, 0, _MAX_FILTER_DURATION, also=["auto"])
        limits = (solvers.MIN_SEGMENT_LENGTH / sfreq, _MAX_SEGMENT_DURATION)
        check_number("segment_duration, in seconds,", self.segment_duration, *limits)
        check_option("orthogonalize", self.orthogonalize, (True, False))
        check_number("max_iter", self.max_iter, 1, whole=True, also=["auto"])
        check_number("tol", self.tol, 0, 1, also=["auto"])
        check_option("output", self.output, ("same", "array"))
        if isinstance(self.init, str):
            check_option("init", self.init, ("spectral", "random"))
        if self.method != "als" and not (isinstance(self.init, str) and self.init == "spectral"):
            raise ValueError("Only method='als' takes init. Choose that method, or leave init out.")

    @fits_each
    def fit(self, X: Instance, y: object = None) -> Self:
        """Learn the filters from the sources to the sensors.

        Parameters
        ----------
        X : mne.io.Raw | mne.Epochs | list of mne.Epochs | ndarray
            At least 2 s from two to eight sensors, with time as the last axis.
        y : None
            Ignored.

        Returns
        -------
        self
            The fitted separator.
        """
        container = wrap(X, self.sfreq)
        self._check_settings(container.sfreq)
        rows = container.signal_rows(self.picks)
        container = container.masked_by(rows)
        ch_names = [container.ch_names[row] for row in rows]
        max_iter = self.max_iter
        if isinstance(max_iter, str):
            max_iter = solvers.DEFAULT_MAX_ITER[self.method]
        tol = solvers.DEFAULT_TOL[self.method] if isinstance(self.tol, str) else self.tol
        with log_level(self.verbose), threads(self.n_jobs):
            training = read_training_data(container.recording.select(rows), ch_names)
            n_in_segment = round(self.segment_duration * training.sfreq)
            n_in_segment = max(solvers.MIN_SEGMENT_LENGTH, n_in_segment)
            solution = self._solve(training, n_in_segment, max_iter, tol)
            self._segment_length = n_in_segment if self.method == "als" else None
            self.model_ = standardize_sources(solution, training)
            self._channels = container.channel_info(rows)
            self.mixing_ = self.model_.mixing * training.sensor_std[:, None, None]
            self.mixing_sfreq_ = training.sfreq
            self.delays_ = training.sensor_delays / training.sfreq
            self.costs_ = solution.costs
            self.n_iter_ = len(solution.costs)
            self.converged_ = solution.converged
            self.ambiguous_ = solution.is_ambiguous
            self.ch_names_ = ch_names
            n_taps = self.mixing_.shape[2]
            self.settings_ = self._resolve_settings(
                container.sfreq, length=n_taps / training.sfreq, max_iter=max_iter, tol=tol
            )
            logger.info(
                f"Fitted {n_taps} taps to {len(rows)} sensors in {self.n_iter_} iterations."
            )
            if not self.converged_:
                warn(f"ConvolutiveBSS did not converge in {max_iter} iterations. Raise max_iter.")
            if self.ambiguous_:
                warn(AMBIGUITY_MESSAGE)
        return self

    def _solve(
        self, training: TrainingAudio, segment_length: int, max_iter: int, tol: float
    ) -> Solution:
        n_taps = None
        if not isinstance(self.length, str):
            n_taps = max(1, round(self.length * training.sfreq))
        if self.method == "spectral":
            return solvers.solve_spectral(training, n_taps, max_iter, tol)
        n_channels = len(training.sensor_std)
        init = self.init
        return solvers.solve_als(
            training,
            n_taps,
            max_iter,
            tol,
            init=init if isinstance(init, str) else check_initial_taps(init, n_channels),
            segment_length=segment_length,
            orthogonalize=self.orthogonalize,
            random_state=self.random_state,
        )

    @applies_to_each
    def transform(self, X: Instance) -> Output:
        """Return the two sources.

        Parameters
        ----------
        X : mne.io.Raw | mne.Epochs | list of mne.Epochs | ndarray
            Audio from the fitted sensors, at the fitted sampling rate.

        Returns
        -------
        mne.io.Raw | mne.Epochs | ndarray
            The sources, of shape (2, n_times) for each epoch, in the type of ``X``. They are zero
            in ``BAD_`` spans.
        """
        container, recording = self._select_sensors(X)
        with threads(self.n_jobs):
            sources = apply_in_blocks(self._output_model().unmix, recording, 2)
        return container.with_new_channels(
            sources, list(self._output_ch_names), self.output == "array"
        )

    @applies_to_each
    def get_images(self, X: Instance) -> Array:
        """Return the image of each source: its contribution to each sensor.

        Parameters
        ----------
        X : mne.io.Raw | mne.Epochs | list of mne.Epochs | ndarray
            Audio from the fitted sensors, at the fitted sampling rate.

        Returns
        -------
        ndarray, shape (2, n_channels, n_times) | (2, n_epochs, n_channels, n_times)
            The two images, which sum to the sensors and share their noise. The second also holds
            the sensors' offsets, their ``BAD_`` spans, and everything above 4 kHz.
        """
        container, recording = self._select_sensors(X)
        n_channels = len(recording.rows)
        images = np.empty((2, n_channels, len(recording.good)))
        with threads(self.n_jobs):
            model = self._output_model()
            images[0] = source_image(model, recording, source=0, n_sensors=n_channels)
        np.subtract(recording.read(), images[0], out=images[1])
        if container.is_epoched:
            return images.reshape(2, n_channels, container.n_runs, -1).swapaxes(1, 2)
        return images

    def inverse_transform(self, X: Instance) -> Output:
        """Mix two sources through the fitted filters. The sensors' offsets are not restored.

        Parameters
        ----------
        X : mne.io.Raw | mne.Epochs | ndarray
            The sources, as ``transform`` returns them. To leave one out, set it to zero.

        Returns
        -------
        mne.io.Raw | mne.Epochs | ndarray
            The sensor signals, in the type of ``X``.
        """
        check_is_fitted(self)
        container = wrap(X, self.sfreq or self.settings_["sfreq"])
        container.check_fitted_sfreq(self.settings_["sfreq"])
        check_source_channels(container, 2)
        sensors = mix_recording(self.model_, container.recording)
        return container.with_new_channels(sensors, self._channels, self.output == "array")

    def _output_model(self) -> MixingFilters:
        """Return the model that gives the sources: by segments if it was fitted by segments."""
        if self._segment_length is None:
            return self.model_
        init = self.settings_["init"]
        return SegmentedFilters(
            **vars(self.model_),
            segment_length=self._segment_length,
            n_iter=self.n_iter_,
            from_inverse=not (isinstance(init, str) and init == "random"),
        )

    def _select_sensors(self, X: Instance) -> tuple[Container, Recording]:
        """Return the wrapped input, and its recording of the fitted sensors."""
        check_is_fitted(self)
        container = wrap(X, self.sfreq)
        container.check_fitted_sfreq(self.settings_["sfreq"])
        rows = container.rows_of_fitted_channels(self.ch_names_)
        container = container.masked_by(rows)
        return container, container.recording.select(rows)
