"""The causal estimate of the pulse artifact, one sample of the working rate at a time.

Each step whitens the new sample, weighs the onsets of the newest beat, updates the gains of the
beats that are under way, and evaluates their artifacts ``lookahead`` samples back.
docs/methods/live.md describes the method, which is this package's own.
"""

import numpy as np

from ..._physiology import LONGEST_CYCLE
from ..._typing import Array
from ...dsp.windows import Windows
from ..jobs import Job, advance
from .adaptation import AdaptiveModel
from .beats import TICKS, BeatSeeker, Candidate, Rhythm, add_artifacts
from .innovations import ORDER, whiten
from .model import QUIET_EMPHASIS, PulseModel
from .variation import LEAKAGE_LAGS, update_gains

# These values were chosen by judgement.

#: A sample's weight falls once its innovations have this many times the template's peak power.
_OUTLIER_POWER = 4.0
#: A channel is noisy if a step in it is this many times its SD plus the template's steepest, ...
_NOISY_STEP = 8.0
#: ... and stays so for this many seconds.
_NOISY_SECONDS = 0.3
#: The tables are rebuilt by one piece in so many samples, which takes about 10 s in all.
_SAMPLES_PER_PIECE = 5
#: A beat teaches the model if its samples have this mean weight.
_MIN_LEARNING_WEIGHT = 0.8
#: The beats are lost if none has been seen for this many periods, or for the longest cycle.
_LOST_PERIODS = 2.5
#: The samples by which the rounding of onsets and the interpolation reach beyond a beat.
_MARGIN = 16
#: The most of the EEG's amplitude that the bias correction assumes to be lost.
_MAX_LOSS = 0.9
#: It raises what is left by no more than this, since that also raises what is left of the artifact.
_MAX_RESTORED = 0.2
#: The EEG loses this many times what the Kalman filter predicts, since the beat's timing is fitted
#: to it too, and it does not quite follow its model. This was measured with probes in real EEG.
_LOSS_FACTOR = 1.45


class PulseFollower:
    """Estimates the pulse artifact from the first differences of the channels.

    Parameters
    ----------
    model : PulseModel
        What the calibration has taught.
    sfreq : float
        The working rate in Hz.
    lookahead : int
        The samples by which each estimate lags the newest data. Below 0, it is a prediction.
    preserve : float
        The share of the EEG's amplitude to keep.

    Attributes
    ----------
    is_noisy : ndarray of bool, shape (n_channels,)
        The channels that hold something far larger than the EEG and the artifact.
    rhythm : Rhythm
        The running period.
    kept : float
        The share of the EEG's amplitude that the model expects to keep.
    """

    def __init__(self, model: PulseModel, sfreq: float, lookahead: int, preserve: float) -> None:
        self._model = model
        self._sfreq = sfreq
        self._lookahead = lookahead
        self._preserve = preserve
        self._adaptive = AdaptiveModel(model, sfreq, lookahead)
        self._job: Job | None = None
        self._is_learning = False
        self.kept = 1.0
        self.rhythm = Rhythm(model.period, model.scatter)
        self._peaks: list[float] = []
        self._seek = BeatSeeker(model.peak * TICKS, sfreq)

        n_channels, self._n_lags = model.template.shape
        n_rows = 2 * self._n_lags + max(lookahead, 0) + _MARGIN
        self._now = -1
        self._differences = np.zeros((n_rows, n_channels), np.float32)
        self._innovations = np.zeros((n_rows, len(model.projection)), np.float32)
        self._errors = np.zeros_like(self._innovations)
        self._weights = np.zeros(n_rows, np.float32)

        slopes = np.abs(np.diff(model.template)).max(1)
        slopes[: model.n_eeg] = slopes[: model.n_eeg].max()  # a turn may bring it to any channel
        self._step_limits = _NOISY_STEP * (np.sqrt(np.diag(model.channel_covariance)) + slopes)
        self.is_noisy = np.zeros(n_channels, bool)
        self._last_noisy = np.full(n_channels, -np.inf)
        self._last_faulty = np.full(n_channels, -np.inf)
        self._expected_difference = np.zeros(n_channels, np.float32)
        self._imputation = (b"", np.empty(0))

        # The onsets that are fixed, in ticks. The gains have a row more, for the candidate.
        self._onsets = np.empty(0, np.int64)
        self._gains = np.zeros((1, len(self._adaptive.variation.active)), np.float32)
        self._last_onset = self._last_learned = -(2**40)
        self._last_seen = 0
        #: The candidate's first sample and mean onset for which its gains were computed.
        self._replayed_for: tuple[int, float] | None = None

    @property
    def is_lost(self) -> bool:
        """Whether the beats have not been seen for a while, or no longer fit the template."""
        patience = max(_LOST_PERIODS * self.rhythm.period, LONGEST_CYCLE) * self._sfreq
        return self._adaptive.has_changed or self._now - self._last_seen > patience

    @property
    def _first(self) -> int:
        """The sample in the first row of the buffers."""
        return self._now - len(self._weights) + 1

    def start_learning(self) -> None:
        """Let the model adapt from now on."""
        self._is_learning = True

    def pop_peaks(self) -> Array:
        """Return the samples at which the artifacts peaked that were seen since the last call."""
        peaks, self._peaks = self._peaks, []
        return np.array(peaks)

    def step(self, difference: Array, is_faulty: Array) -> Array:
        """Take the next sample, and return the artifact ``lookahead`` samples before it."""
        adaptive = self._adaptive
        weight = self._append(difference, is_faulty)
        residual = self._innovations.copy()
        template = adaptive.fine_innovations
        add_artifacts(residual, self._first, template, self._onsets, -np.ones(len(self._onsets)))
        power = residual[-1] @ residual[-1] / residual.shape[1]
        limit = _OUTLIER_POWER * max(adaptive.peak_power, 1)
        self._weights[-1] = weight * limit / max(power, limit)

        candidate = self._seek(
            residual, self._weights, template, self.rhythm, self._now * TICKS, self._last_onset
        )
        add_artifacts(residual, self._first, template, candidate.onsets, -candidate.probabilities)
        starts = (np.concatenate([self._onsets, [candidate.best]]) + TICKS // 2) // TICKS
        self._update_gains(residual, starts, candidate)

        onsets = np.concatenate([self._onsets, candidate.onsets])
        sizes = np.concatenate([np.ones(len(self._onsets)), candidate.probabilities])
        artifact = self._artifact(onsets, sizes, starts)
        expected = np.zeros((1, len(difference)), np.float32)
        add_artifacts(expected, self._now + 1, adaptive.fine_differences, onsets, sizes)
        self._expected_difference = expected[0]

        for beat, onset in enumerate(self._onsets.tolist()):
            if onset > self._last_learned and self._now - starts[beat] >= self._n_lags + ORDER:
                self._last_learned = onset
                if self._is_learning:
                    self._learn(beat, onsets, sizes)
        if candidate.is_final:
            self._accept_beat(candidate)
        if self._is_learning and self._now % _SAMPLES_PER_PIECE == 0:
            self._continue_rebuilding()
        return artifact

    def _append(self, difference: Array, is_faulty: Array) -> float:
        """Whiten a sample whose faulty channels are predicted from the rest. Return its weight."""
        self._now += 1
        for buffer in (self._differences, self._innovations, self._errors, self._weights):
            buffer[:-1] = buffer[1:]
        surprise = difference - self._expected_difference
        self._last_noisy[(np.abs(surprise) > self._step_limits) & ~is_faulty] = self._now
        self.is_noisy = self._now - self._last_noisy < _NOISY_SECONDS * self._sfreq
        is_faulty = is_faulty | self.is_noisy
        is_usable = True
        if np.count_nonzero(is_faulty):
            is_usable = is_faulty[: self._model.n_eeg].mean() <= 0.5
            self._last_faulty[is_faulty] = self._now
            predicted = self._predictor(is_faulty) @ surprise[~is_faulty] if is_usable else 0
            surprise[is_faulty] = predicted
        self._differences[-1] = self._expected_difference + surprise
        latest = self._differences[: -ORDER - 2 : -1]
        self._innovations[-1] = np.einsum("lrc,lc->r", self._adaptive.taps, latest)
        return float(is_usable)

    def _predictor(self, is_faulty: Array) -> Array:
        """Return the regression of the faulty channels on the others."""
        if self._imputation[0] != is_faulty.tobytes():
            known = self._model.channel_covariance[~is_faulty]
            inverse = np.linalg.pinv(known[:, ~is_faulty], 1e-6, hermitian=True)
            self._imputation = is_faulty.tobytes(), known[:, is_faulty].T @ inverse
        return self._imputation[1]

    def _update_gains(self, residual: Array, starts: Array, candidate: Candidate) -> None:
        """Take in the newest row. If the candidate has moved, take in all of its rows again."""
        variation = self._adaptive.variation
        newest = len(residual) - 1
        start_rows = starts - self._first
        first_rows = np.full(len(starts), newest)
        mean_onset = candidate.onsets @ candidate.probabilities / candidate.probabilities.sum()
        if self._replayed_for is None:
            self._gains = np.zeros((len(starts), len(variation.active)), np.float32)
            first_rows = np.minimum(start_rows, newest)
            self._replayed_for = starts[-1], mean_onset
        elif starts[-1] != self._replayed_for[0] or abs(mean_onset - self._replayed_for[1]) > 1:
            self._gains[-1] = 0
            first_rows[-1] = min(start_rows[-1], newest)
            self._replayed_for = starts[-1], mean_onset
        update_gains(
            self._gains,
            starts=start_rows,
            first_rows=first_rows,
            residual=residual,
            weights=self._weights,
            whitened=variation.whitened,
            kalman_gains=variation.kalman_gains,
            errors=self._errors,
        )

    def _artifact(self, onsets: Array, sizes: Array, starts: Array) -> Array:
        """Return the templates plus their variation, less the EEG that is expected in that."""
        variation = self._adaptive.variation
        sample = self._now - self._lookahead
        artifact = np.zeros((1, len(self.is_noisy)), np.float32)
        add_artifacts(artifact, sample, self._adaptive.fine, onsets, sizes)
        for gains, start in zip(self._gains, starts.tolist(), strict=True):
            if 0 <= sample - start < self._n_lags:
                artifact += variation.waveforms(gains, sample - start)
        rate = _LOSS_FACTOR / (self.rhythm.period * self._sfreq)
        loss = min(rate * variation.leaked_energy / self._model.eeg_power, _MAX_LOSS)
        restored = np.clip(self._preserve / (1 - loss) - 1, 0, _MAX_RESTORED)
        self.kept = float((1 - loss) * (1 + restored))
        if restored:
            share = restored / loss
            eeg = self._errors[-LEAKAGE_LAGS:] * self._weights[-LEAKAGE_LAGS:, None]
            artifact -= share * rate * (variation.leakage @ eeg.ravel())
        return artifact[0]

    def _accept_beat(self, candidate: Candidate) -> None:
        """Make the candidate a beat, and forget the beats that have left the buffers."""
        if candidate.is_seen:
            self.rhythm.learn((candidate.best - self._last_onset) / TICKS / self._sfreq)
            self._peaks.append(candidate.best / TICKS + self._model.peak)
            self._last_seen = self._now
        self._last_onset = candidate.best
        self._seek.forget()
        n_old = np.count_nonzero(self._onsets < (self._first - self._n_lags) * TICKS)
        self._onsets = np.append(self._onsets[n_old:], candidate.best)
        self._gains = np.vstack([self._gains[n_old:], np.zeros_like(self._gains[:1])])

    def _learn(self, beat: int, onsets: Array, sizes: Array) -> None:
        """Update the model with a beat that has just ended."""
        adaptive = self._adaptive
        row = self._onsets[beat] / TICKS - self._first
        window = Windows(np.array([row]), 0, self._n_lags)
        weights = window.at(self._weights)[0]
        if weights.mean() < _MIN_LEARNING_WEIGHT:
            return
        differences = self._differences.copy()
        add_artifacts(differences, self._first, adaptive.fine_differences, onsets, -sizes)
        is_good = self._last_faulty < self._first + row
        gains = self._gains[beat]
        adaptive.learn_artifact(window.cut(differences.T)[:, 0] * weights, gains, is_good)
        self._seek.forget()
        if is_good.all() and not adaptive.has_changed:
            envelope = np.zeros((len(differences), 1), np.float32)
            fine_envelope = np.repeat(adaptive.envelope, TICKS).astype(np.float32)[:, None]
            add_artifacts(envelope, self._first, fine_envelope, onsets, sizes)
            quiet = self._weights / (1 + QUIET_EMPHASIS * envelope[:, 0])
            rows = slice(round(row), round(row) + self._n_lags)
            variation = adaptive.variation.waveforms(gains, slice(None))
            cleaned = differences[rows] - np.diff(variation, axis=0, prepend=0)
            n_own = round(self.rhythm.period * self._sfreq)  # the next beat's variation is still in
            adaptive.learn_eeg(cleaned[:n_own], quiet[rows][:n_own])

    def _continue_rebuilding(self) -> None:
        self._job = advance(self._job or self._adaptive.rebuild())
        if self._job is None:
            self._innovations = whiten(self._adaptive.taps, self._differences)
            self._replayed_for = None
            self._seek.forget()
