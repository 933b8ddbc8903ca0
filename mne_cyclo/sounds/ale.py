"""The adaptive line enhancer (ALE) of Tsalaile and Sanei (2007). Its filter is in ``lms``."""

from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._checks import check_number, check_option
from .._corpus import AudioEstimator, applies_to_each, fits_each
from .._log import log_level, logger, warn
from .._state import COMMON_ENTRIES, INPUT_CH_NAMES, NUMBER, ArrayOf, State
from .._typing import Array, Verbose
from ..containers import wrap
from ..containers.types import Instance, Output, Picks
from .lms import LMSPredictor, best_delay, wiener_weights
from .shared import shared_docs

#: The step that ``"auto"`` stands for. That of LMS is from Tsalaile and Sanei (2007), section 3,
#: and that of NLMS was set empirically.
_AUTO_STEPS = {"nlms": 0.02, "lms": 1e-4}
#: NLMS is stable for steps below this.
_MAX_NLMS_STEP = 2
#: The longest automatic delay in seconds: the longest in Tsalaile and Sanei (2007), 375 samples,
#: taken to be at 4 kHz.
_MAX_AUTO_DELAY = 375 / 4000
#: The longest filter and the longest delay, in seconds. This catches a value given in samples.
_MAX_SECONDS = 2.0
#: The most taps, which limits the time taken. Chosen by judgement.
_MAX_TAPS = 2**16
#: A warning is given if the residual has this many times the input's energy. Chosen by judgement:
#: a stable predictor leaves no more than about the input's.
_UNSTABLE_RESIDUAL_RATIO = 2
#: Samples that are filtered at a time, so that they stay in the cache. The result is the same.
_BLOCK = 2**14


@shared_docs
class ALE(AudioEstimator):
    """Remove broadband noise from heart sounds with an adaptive line enhancer.

    An adaptive filter predicts each sample from those a fixed delay earlier
    :footcite:p:`WidrowEtAl1975,TsalaileSanei2007`. Noise that is uncorrelated beyond the delay
    cannot be predicted, so the prediction contains less of it. This removes hiss from heart sounds.
    It does not remove lung sound, which is as predictable as they are: use
    :class:`HeartLungSeparator` for that.

    ``fit`` learns the delay, and each channel's mean, power and initial weights. ``transform``
    adapts from those weights, and starts again in each epoch and after each ``BAD_`` span. The
    ``BAD_`` spans themselves go to the residual.

    Parameters
    ----------
    method : "nlms" | "lms"
        Normalised least mean squares, which does not depend on the scale of the data, or plain
        least mean squares as published.
    part : "enhanced" | "residual"
        Whether to return the prediction or the prediction error. The two sum to the input.
    length : float
        The length of the filter in seconds. The published 256 taps are 0.064 s at 4 kHz.
    delay : float | "auto"
        The prediction distance in seconds, at least one sample. ``"auto"`` takes the lag at which
        the autocorrelation of the background between heart sounds has decayed, or a shorter one if
        the heart sounds could not be predicted that far.
    step : float | "auto"
        The step size. ``"auto"`` is 0.02 for NLMS, which is stable below 2, and the published 1e-4
        for LMS, whose step is per squared unit of the data.
    start : "wiener" | "zero"
        The initial weights: the Wiener filter of the fitted data, or zeros.
    %(options)s
    %(output)s
    %(verbose)s

    Attributes
    ----------
    weights_ : ndarray, shape (n_channels, n_taps)
        The initial weights, from the sample at the delay backwards in time.
    delay_ : float
        The delay in seconds.
    mean_, power_ : ndarray, shape (n_channels,)
        Each channel's mean, which NLMS leaves in the residual, and its variance.
    ch_names_ : list of str
        The channels that are filtered.
    %(settings)s

    References
    ----------
    .. footbibliography::

    Examples
    --------
    Improve the signal-to-distortion ratio of a heart sound in white noise by more than 6 dB:

    >>> from mne_cyclo import ALE, metrics, simulation
    >>> chest = simulation.simulate_chest_sounds(duration=8, noise="white", snr=-5, random_state=0)
    >>> noisy, heart = chest.data[0], chest.sources[0]
    >>> enhanced = ALE(sfreq=chest.sfreq, verbose=False).fit_transform(noisy)
    >>> print(metrics.si_sdr(enhanced, heart) - metrics.si_sdr(noisy, heart) > 6)
    True
    """

    STATE = State(
        3,
        **COMMON_ENTRIES,
        input_ch_names=INPUT_CH_NAMES,
        weights=ArrayOf("n_channels", None),
        delay=NUMBER,
        mean=ArrayOf("n_channels"),
        power=ArrayOf("n_channels"),
    )

    def __init__(
        self,
        *,
        method: str = "nlms",
        part: str = "enhanced",
        length: float = 0.032,
        delay: float | str = "auto",
        step: float | str = "auto",
        start: str = "wiener",
        picks: Picks = None,
        sfreq: float | None = None,
        output: str = "same",
        verbose: Verbose = None,
    ) -> None:
        self.method = method
        self.part = part
        self.length = length
        self.delay = delay
        self.step = step
        self.start = start
        self.picks = picks
        self.sfreq = sfreq
        self.output = output
        self.verbose = verbose

    @fits_each
    def fit(self, X: Instance, y: object = None) -> Self:
        """Learn the delay, and each channel's mean, power and initial weights.

        Parameters
        ----------
        X : mne.io.Raw | mne.Epochs | ndarray
            Audio, with time as the last axis.
        y : None
            Ignored.

        Returns
        -------
        self
            The fitted enhancer.
        """
        container = wrap(X, self.sfreq)
        sfreq = container.sfreq
        self._check_output()
        self._check_filter_settings(sfreq)
        recording = container.unfilled(container.signal_rows(self.picks))
        n_taps = max(1, round(self.length * sfreq))
        delay = 1 if isinstance(self.delay, str) else max(1, round(self.delay * sfreq))
        needed = 2 * (n_taps + delay)
        if recording.longest_span < needed:
            raise ValueError(
                f"The recording is too short: its longest stretch has "
                f"{recording.longest_span / sfreq:.3f} s, and this length and delay need "
                f"{needed / sfreq:.3f} s."
            )

        x = recording.read()
        spans = recording.spans()
        mean = recording.good_samples(x).mean(1)
        x -= mean[:, None]
        power = np.array([row @ row / len(row) for row in recording.good_samples(x)])
        if self.delay == "auto":
            start, stop = spans[np.diff(spans).argmax()]
            # The autocorrelation is unreliable beyond a quarter of the span.
            max_delay = max(1, min(round(_MAX_AUTO_DELAY * sfreq), int(stop - start) // 4))
            delay = max(best_delay(row[start:stop], n_taps, max_delay) for row in x)
        weights = np.zeros((len(x), n_taps))
        if self.start == "wiener":
            for index, row in enumerate(x):
                weights[index] = wiener_weights([row[a:b] for a, b in spans], n_taps, delay)

        self.weights_ = weights
        self.delay_ = delay / sfreq
        self.mean_ = mean
        self.power_ = power
        self.ch_names_ = [container.ch_names[row] for row in recording.rows]
        self._input_ch_names = container.ch_names
        step = _AUTO_STEPS[self.method] if self.step == "auto" else self.step
        self.settings_ = self._resolve_settings(sfreq, delay=self.delay_, step=step)
        with log_level(self.verbose):
            logger.info(f"ALE has {n_taps} taps and a delay of {1e3 * self.delay_:.3g} ms.")
        return self

    @applies_to_each
    def transform(self, X: Instance) -> Output:
        """Return the enhanced sound or the residual, according to ``part``.

        Parameters
        ----------
        X : mne.io.Raw | mne.Epochs | ndarray
            Audio from the fitted channels, at the fitted sampling rate.

        Returns
        -------
        mne.io.Raw | mne.Epochs | ndarray
            A copy of ``X`` in which the fitted channels are filtered.

        Raises
        ------
        ValueError
            If the filter diverges.
        """
        check_is_fitted(self)
        self._check_output()
        container = wrap(X, self.sfreq)
        container.check_fitted_sfreq(self.settings_["sfreq"])
        recording = container.unfilled(container.rows(self.ch_names_))
        x = recording.read()
        input_energy = 0.0
        residual_energy = 0.0
        for start, stop in recording.spans():
            stream = self.stream()
            for first in range(start, stop, _BLOCK):
                block = x[:, first : min(first + _BLOCK, stop)]
                enhanced = stream.predict(block)
                residual = block - enhanced
                input_energy += np.vdot(block, block)
                residual_energy += np.vdot(residual, residual)
                block[:] = enhanced if self.part == "enhanced" else residual
        if self.part == "enhanced":
            x[:, ~recording.good] = 0
        if residual_energy > _UNSTABLE_RESIDUAL_RATIO * input_energy:
            with log_level(self.verbose):
                warn(
                    "The filter is close to diverging: the residual is larger than the input. "
                    "Lower step."
                )
        container.write(recording.rows, x)
        return container.result(self.output == "array")

    def stream(self) -> "ALEStream":
        """Return a filter that processes audio block by block, as for live input.

        Returns
        -------
        ALEStream
            Its output blocks, concatenated, equal the result of one call of ``transform``.
        """
        check_is_fitted(self)
        self._check_output()
        return ALEStream(self)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags

    def _check_output(self) -> None:
        """Check the parameters that may be set anew without a new fit."""
        check_option("part", self.part, ("enhanced", "residual"))
        check_option("output", self.output, ("same", "array"))

    def _check_filter_settings(self, sfreq: float) -> None:
        check_option("method", self.method, ("nlms", "lms"))
        half_sample = 0.5 / sfreq
        max_length = min(_MAX_SECONDS, _MAX_TAPS / sfreq)
        max_step = _MAX_NLMS_STEP if self.method == "nlms" else np.inf
        check_number("length, in seconds,", self.length, half_sample, max_length)
        check_number("delay, in seconds,", self.delay, half_sample, _MAX_SECONDS, also=["auto"])
        check_number("step", self.step, 0, max_step, also=["auto"])
        check_option("start", self.start, ("wiener", "zero"))


class ALEStream:
    """An adaptive line enhancer for live audio, which is called with each block in turn.

    Create one with :meth:`ALE.stream`.

    Parameters
    ----------
    ale : ALE
        The fitted enhancer, which is not changed.
    """

    def __init__(self, ale: ALE) -> None:
        self._part = ale.part
        sfreq = ale.settings_["sfreq"]
        step = float(ale.settings_["step"])
        delay = round(ale.delay_ * sfreq)
        is_normalized = ale.settings_["method"] == "nlms"
        self._predictors = [
            LMSPredictor(weights, delay, step, float(power) if is_normalized else None, sfreq)
            for weights, power in zip(ale.weights_, ale.power_, strict=True)
        ]
        # Plain LMS filters the data as they are, as published.
        self._offset = ale.mean_[:, None] if is_normalized else 0.0

    @property
    def weights(self) -> Array:
        """The current weights, shape (n_channels, n_taps)."""
        return np.array([predictor.weights for predictor in self._predictors])

    def predict(self, block: ArrayLike) -> Array:
        """Return the enhanced sound of the next block, whichever ``part`` is selected.

        Parameters
        ----------
        block : ndarray, shape (n_times,) | (n_channels, n_times)
            The next samples. Blocks may have any length.

        Returns
        -------
        ndarray
            The enhanced sound, in the shape of ``block``.
        """
        x = np.atleast_2d(np.asarray(block, float))
        if x.ndim != 2 or len(x) != len(self._predictors):
            raise ValueError(
                f"A block must have the shape ({len(self._predictors)}, n_times); got {x.shape}."
            )
        if not np.isfinite(x).all():
            raise ValueError("The block has NaN or infinite values. Fill them in, or skip it.")
        channels = zip(self._predictors, x - self._offset, strict=True)
        return np.array([predictor(row) for predictor, row in channels]).reshape(np.shape(block))

    def __call__(self, block: ArrayLike) -> Array:
        """Return the enhanced sound or the residual of the next block, in the block's shape."""
        x = np.asarray(block)
        enhanced = self.predict(x)
        out = enhanced if self._part == "enhanced" else x - enhanced
        return out.astype(np.float32) if x.dtype == np.float32 else out
