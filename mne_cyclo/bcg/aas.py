"""Average artifact subtraction (AAS) of the pulse artifact, after Allen et al. (1998).

The artifact of each beat is estimated as the mean of the windows around the nearest beats. The EEG
is assumed to be independent of cardiac phase, so it averages out. The differences from the
published method are listed in docs/methods/published-cleaners.md.
"""

import numpy as np

from .._checks import check_number
from .._compile import compiled
from .._state import NUMBER, ArrayOf, State
from .._typing import Array, Verbose
from ..containers.types import Picks
from ..dsp.subsampling import subsample
from ..dsp.windows import Windows
from ..rhythm.beats import BeatsLike
from .base import CLEANER_ENTRIES, Cleaner
from .crossfade import crossfade_weights
from .inputs import ArtifactEstimate, CleanerInput
from .placement import SIGNATURE, learn_signature, place_windows
from .shared_docs import shared_docs

#: Half the length of a window, in typical beat intervals. A window is used only out to the
#: midpoints between beats, so this covers intervals up to 1.8 times the typical one. Chosen by
#: judgement, as are the next two.
_HALF_WINDOW_PERIODS = 0.9
#: The upper limit of that half length, in seconds.
_MAX_HALF_WINDOW = 1.2
#: The template is the mean of at most this many evenly spaced beats, which bounds its cost.
_MAX_TEMPLATE_BEATS = 300


def moving_average_artifact(
    x: Array, good: Array, sfreq: float, centres: Array, template: Array, n_beats: int
) -> Array:
    """Estimate the artifact of each beat as the mean of the ``n_beats`` nearest beats.

    With ``x_j`` the window around beat ``j`` and ``T`` the template, the artifact of beat ``i`` is

        a_i = T + sum_j w_j (x_j - T) / n_beats,

    where ``j`` runs over the nearest beats, ``i`` included. The weight ``w_j`` is 1, which gives
    the plain mean, except in outlying windows (less than 1) and at samples that are not good (0).

    Parameters
    ----------
    x : ndarray, shape (n_channels, n_samples)
        The signals, with zero mean.
    good : ndarray of bool, shape (n_samples,)
        The samples that may enter a mean.
    sfreq : float
        The sampling rate in Hz.
    centres : ndarray, shape (n_windows,)
        The centre of each beat's window, in fractional samples.
    template : ndarray, shape (n_channels, n_lags)
        The mean artifact, centred in an odd number of lags.
    n_beats : int
        The number of beats in each mean.

    Returns
    -------
    ndarray, shape (n_channels, n_samples)
        The artifact.
    """
    half_window = template.shape[1] // 2
    windows = Windows(centres, -half_window, half_window + 1)
    valid = windows.at(good).astype(np.float32)
    fade = crossfade_weights(windows, sfreq)
    artifact = np.empty_like(x)
    for row in range(len(x)):
        # x_j - T is split into the deviation from this recording's mean, and that mean minus T.
        mean, deviations, weights = windows.deviations(x[row : row + 1], good)
        offset = mean[0] - template[row]
        corrections = _moving_mean(deviations[0], weights[0], valid, offset, n_beats)
        waveforms = (corrections + template[row]) * fade
        artifact[row] = windows.add(waveforms[None], x.shape[1])[0]
    return artifact


@compiled
def _moving_mean(
    deviations: Array, weights: Array, valid: Array, offset: Array, n_beats: int
) -> Array:
    """Return the weighted sum of ``deviations + offset`` over the nearest beats, over ``n_beats``.

    ``total`` holds the sum over the beats from ``start`` to ``stop``, and is updated as they move.
    """
    n_windows, n_lags = deviations.shape
    out = np.empty_like(deviations)
    total = np.zeros(n_lags)
    start = stop = 0
    for window in range(n_windows):
        first = max(0, min(window - n_beats // 2, n_windows - n_beats))
        while start < first or stop < min(first + n_beats, n_windows):
            if start < first:  # The oldest beat leaves the sum.
                beat = start
                weight = -weights[beat]
                start += 1
            else:  # The next beat enters it.
                beat = stop
                weight = weights[beat]
                stop += 1
            for lag in range(n_lags):
                total[lag] += weight * (deviations[beat, lag] + valid[beat, lag] * offset[lag])
        for lag in range(n_lags):
            out[window, lag] = total[lag] / n_beats
    return out


@shared_docs
class AAS(Cleaner):
    """Remove the pulse artifact by average artifact subtraction.

    This is the method of :footcite:t:`AllenEtAl1998`. The mean of the nearest beats is subtracted
    from each beat, out to the midpoints between beats. Here, beats are aligned to a fraction of a
    sample, and those that contain a movement, an electrode pop or a blink are down-weighted.

    ``fit`` learns the mean artifact, which is used to place the windows and replaces missing or
    down-weighted beats in the moving average. ``transform`` finds the beats and computes the moving
    average in the data that it is given.

    Parameters
    ----------
    %(beats)s
    n_beats : int
        The number of beats in each mean. About ``1 / n_beats`` of the EEG's amplitude is removed
        along with the artifact.
    %(delay)s
    %(max_freq)s
    %(options)s

    Attributes
    ----------
    template_ : ndarray, shape (n_channels, n_lags)
        The mean artifact, in the unit of the data.
    times_ : ndarray, shape (n_lags,)
        The times of the template, in seconds from the centre of the window.
    delay_ : float
        The delay in the fitted data, in seconds.
    %(attributes)s

    Notes
    -----
    Each channel is cleaned by itself, so ``transform`` accepts a run in which more channels are
    marked as bad than in the fitted data, and leaves those channels unchanged. A channel that was
    bad in ``fit`` must also be bad in ``transform``.

    No artifact is found if the fitted data have no beats, or are flat. Then ``template_`` has the
    shape ``(n_channels, 0)``, ``times_`` is empty, and ``delay_`` is NaN.

    References
    ----------
    .. footbibliography::

    Examples
    --------
    >>> from mne_cyclo import AAS
    >>> from mne_cyclo.simulation import simulate_scanner_eeg
    >>> sim = simulate_scanner_eeg(duration=30, n_channels=12, random_state=0)
    >>> cleaned = AAS(verbose=False).fit_transform(sim.raw)
    >>> error_before = sim.raw.get_data() - sim.truth.get_data()
    >>> error_after = cleaned.get_data() - sim.truth.get_data()
    >>> bool(error_after.std() < 0.5 * error_before.std())
    True
    """

    STATE = State(
        4,
        **CLEANER_ENTRIES,
        template=ArrayOf("n_channels", "n_lags"),
        times=ArrayOf("n_lags"),
        delay=NUMBER,
        signature=SIGNATURE,
    )
    _is_channelwise = True

    def __init__(
        self,
        *,
        beats: BeatsLike = "auto",
        n_beats: int = 21,
        delay: float | str = "auto",
        max_freq: float | None = 32.0,
        picks: Picks = None,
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

    def _learn(self, data: CleanerInput) -> ArtifactEstimate | None:
        self._signature = learn_signature(data)
        if self._signature is None:
            self.template_ = np.zeros((len(self.ch_names_), 0))
            self.times_ = np.empty(0)
            self.delay_ = np.nan
            return None
        centres, self.delay_, peaks = place_windows(data, self._signature, self.delay)
        self.settings_["delay"] = self.delay_
        timeline = data.signals.timeline
        half_duration = min(_HALF_WINDOW_PERIODS * data.period, _MAX_HALF_WINDOW)
        half_window = int(half_duration * timeline.sfreq)
        windows = Windows(subsample(centres, _MAX_TEMPLATE_BEATS), -half_window, half_window + 1)
        template = windows.robust_mean(data.signals.data, timeline.good)
        self.template_ = template.astype(float) * self._scale
        self.times_ = windows.lags / timeline.sfreq
        return ArtifactEstimate(self._artifact_at(data, centres), peaks)

    def _estimate(self, data: CleanerInput) -> ArtifactEstimate | None:
        if self._signature is None or not len(data.beat_samples):
            return None
        centres, _, peaks = place_windows(data, self._signature, self.delay)
        return ArtifactEstimate(self._artifact_at(data, centres), peaks)

    def _artifact_at(self, data: CleanerInput, centres: Array) -> Array:
        timeline = data.signals.timeline
        template = (self.template_[data.fitted_rows] / self._scale).astype(np.float32)
        return moving_average_artifact(
            data.signals.data, timeline.good, timeline.sfreq, centres, template, self.n_beats
        )
