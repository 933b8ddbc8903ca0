"""The scores of one cleaned recording, with their bootstrap intervals.

This applies the measures of ``mne_cyclo.metrics`` to fill one row of the table in ``table.py``.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import mne
import numpy as np

from .._typing import Array
from ..metrics import evoked
from ..metrics.bootstrap import (
    ARCSINH,
    FISHER,
    LINEAR,
    Estimate,
    Scale,
    bootstrap,
    bootstrap_of_average,
    interval_around,
    margin_over_pairs,
    mean_over_pairs,
    ratio_of_sums,
)
from ..metrics.cardiac_phase import (
    MIN_CYCLES,
    PhaseProfile,
    estimate_power_by_phase,
)
from ..metrics.correlation import MIN_VALUES_FOR_Z, Correlation
from ..metrics.indices import INPS_N_HARMONICS, INPS_WIDTH, harmonic_mask
from ..metrics.numerics import mean_decibels
from ..metrics.picked_eeg import ANALYSIS_BAND, PickedEEG
from ..metrics.probing import ProbeResult
from ..metrics.response import ResponsePeak
from ..metrics.suppression import estimate_beat_locked_power, rank_lost, repeating_share
from ..rhythm.beats import Beats
from .table import Scores

#: Correlations between trials are clipped to this, so that their Fisher transform is finite.
_MAX_CORRELATION = 0.999999


@dataclass(frozen=True)
class Scorer:
    """Scores cleaned versions of one recording.

    Every score starts from the same seed, so that all methods are given the same resamples.
    """

    before: PickedEEG
    beats: Beats
    n_resamples: int
    seed: int

    def suppression(self, after: PickedEEG) -> Scores:
        """Return the scores that measure what was removed."""
        scores = {
            "power_removed": self._power_removed(after),
            "rank_lost": Estimate(rank_lost(self.before, after, self.beats)),
        }
        if len(self.beats) >= MIN_CYCLES:
            scores["inps"] = self._inps(after)
            scores["residual"] = estimate_beat_locked_power(after, self.beats)
            repeating = repeating_share(self.before, after, self.beats)
            if np.isfinite(repeating):
                scores["removed_repeating"] = Estimate(100 * repeating)
            scores |= _spread("power_spread", estimate_power_by_phase(after, self.beats))
        return scores

    def evoked_response(
        self,
        trials: Array,
        times: Array,
        channel: int,
        peak: ResponsePeak,
        reference: mne.Evoked | None,
    ) -> Scores:
        """Return the scores of the recording's own evoked response, resampling its trials.

        None of them depends on scale, so the sum of the trials stands in for their average.
        """
        at_channel = trials[:, channel]

        def snr(counts: Array) -> float:
            return peak.snr(counts @ at_channel, times)

        rng = np.random.default_rng(self.seed)
        scores = {
            # In simulations, a smaller step made this interval 1.3 to 1.8 times too wide.
            "peak_snr": bootstrap_of_average(snr, len(trials), self.n_resamples, rng, ARCSINH, 1),
            "trial_r": self._trial_correlation(at_channel),
        }
        if reference is not None:
            scores |= self._reference_scores(trials, times, reference, peak)
        return scores

    def align_reference(
        self, reference: mne.Evoked, times: Array, peak: ResponsePeak
    ) -> tuple[Array, Array, Array]:
        """Interpolate a reference to the channels and post-stimulus times that the trials share.

        Return the indices of those channels, a mask of those times, and the reference's data.
        """
        names = [name for name in self.before.ch_names if name in reference.ch_names]
        start, stop = peak.window
        end = reference.times[-1] + 1 / reference.info["sfreq"]  # The window excludes its stop.
        if not names or reference.times[0] > start or end < stop:
            raise ValueError(
                "The reference must share channels with the recording, and cover "
                f"the response_window, {start:g} to {stop:g} s."
            )
        channels = np.array([self.before.ch_names.index(name) for name in names])
        is_shared = (times >= max(0, reference.times[0])) & (times <= reference.times[-1])
        data = [np.interp(times[is_shared], reference.times, x) for x in reference.get_data(names)]
        return channels, is_shared, np.array(data) * self.before.units.factors[channels, None]

    def _bootstrap(self, statistic: Callable[[Array], float], n_units: int) -> Estimate:
        return bootstrap(statistic, n_units, self.n_resamples, np.random.default_rng(self.seed))

    def _of_average(
        self, statistic: Callable[[Array], float], n_trials: int, scale: Scale
    ) -> Estimate:
        rng = np.random.default_rng(self.seed)
        return bootstrap_of_average(statistic, n_trials, self.n_resamples, rng, scale)

    def _trial_correlation(self, trials: Array) -> Estimate:
        r = evoked.pairwise_trial_correlations(trials)
        z = np.arctanh(np.clip(r, -_MAX_CORRELATION, _MAX_CORRELATION))
        mean_z = partial(mean_over_pairs, z)
        margin = margin_over_pairs(mean_z, z, self.n_resamples, np.random.default_rng(self.seed))
        value = mean_z(np.ones(len(z)))
        # 1 + (n - 1) z is about the power of the average relative to chance, and its error grows
        # with it. So the interval is built on its arcsinh.
        n_others = len(z) - 1
        scale = Scale(
            lambda r: np.arcsinh(1 + n_others * np.arctanh(r)),
            lambda x: np.tanh((np.sinh(x) - 1) / n_others),
        )
        slope = n_others / np.hypot(1, 1 + n_others * value)
        return interval_around(float(np.tanh(value)), slope * margin, scale)

    def _power_removed(self, after: PickedEEG) -> Estimate:
        in_band = (after.freqs >= ANALYSIS_BAND[0]) & (after.freqs <= ANALYSIS_BAND[1])
        power_before = self.before.power[..., in_band].sum((1, 2))
        power_after = after.power[..., in_band].sum((1, 2))
        ratio = ratio_of_sums(power_after, power_before)
        # Subtracting from 0.0, unlike negating, never gives -0.0.
        return self._bootstrap(lambda counts: 0.0 - mean_decibels(ratio(counts)), len(power_before))

    def _inps(self, after: PickedEEG) -> Estimate:
        """Return ``metrics.inps``, from the spectra of segments so that they can be resampled."""
        mask = harmonic_mask(after.freqs, self.beats.rate / 60, INPS_WIDTH, INPS_N_HARMONICS)
        power_before = self.before.power[..., mask].sum(2)
        power_after = after.power[..., mask].sum(2)
        has_power = power_before.any(0)
        ratios = ratio_of_sums(power_after[:, has_power], power_before[:, has_power])
        return self._bootstrap(lambda counts: mean_decibels(ratios(counts)), len(power_before))

    def _reference_scores(
        self, trials: Array, times: Array, reference: mne.Evoked, peak: ResponsePeak
    ) -> Scores:
        channels, is_shared, reference_data = self.align_reference(reference, times, peak)
        shared_trials = trials[:, channels][..., is_shared]

        def over_time(counts: Array) -> Correlation:
            summed = np.tensordot(counts, shared_trials, 1)
            return evoked.reference_correlation(summed, reference_data)

        def over_channels(counts: Array) -> Correlation:
            summed = np.tensordot(counts, shared_trials, 1)
            return evoked.topography_correlation(
                summed, reference_data, times[is_shared], window=peak.window
            )

        n_trials = len(trials)
        scores = {
            "reference_r": self._of_average(lambda counts: over_time(counts).r, n_trials, FISHER),
            "reference_z": self._of_average(lambda counts: over_time(counts).z, n_trials, LINEAR),
        }
        if len(channels) >= MIN_VALUES_FOR_Z:
            scores["topography_r"] = self._of_average(
                lambda counts: over_channels(counts).r, n_trials, FISHER
            )
        return scores


def preservation_scores(result: ProbeResult) -> Scores:
    """Return the scores that measure what was preserved, from the result of a probe."""
    worst_band = min(result.bands_kept.values(), key=lambda estimate: estimate.value)
    return {
        "response_kept": _as_percent(result.response_kept),
        "band_kept": _as_percent(worst_band),
        "snr_gain": result.snr_gain,
        **_spread("gain_spread", result.gain_by_phase),
    }


def _spread(key: str, profiles: dict[str, PhaseProfile]) -> Scores:
    spreads = [_as_percent(profile.spread) for profile in profiles.values()]
    return {key: max(spreads, key=lambda spread: spread.value)} if spreads else {}


def _as_percent(estimate: Estimate) -> Estimate:
    return Estimate(*(100 * fraction for fraction in estimate))
