"""Keeping ``preserve``: the bias correction and the Wiener filters, adjusted in turn.

See "Bias correction" in docs/methods/bcg-remover.md.
"""

import numpy as np

from ..._threads import both
from ..._typing import Array
from .bias_correction import (
    LossDirections,
    cleaned_weightings,
    fit_bias_correction,
    least_share,
    share_in_eeg_bands,
)
from .phase_gain import fit_phase_gains
from .residual import WhitenedResidual
from .state import Model
from .wiener import wiener_leakage

# All constants of this module were tuned against probes that were added to simulated recordings.

# Filters that are fitted to the data that they clean remove a little more EEG than their transfer
# shows. This overfitting is added to the leakage. It is the larger of two terms, up to a limit.
#: Per component and reciprocal second of data.
_OVERFIT_PER_COMPONENT = 0.02
#: Per reciprocal beat.
_OVERFIT_PER_BEAT = 0.5
_MAX_OVERFIT = 0.03
#: It applies in full to a band that loses this share of its dimensions, or one whole dimension.
_FULL_OVERFIT_SHARE = 0.1

#: The correction aims this far above ``preserve``, or half way to 1 if that is less, since what a
#: band keeps is predicted only to a point or two. Weaker filters, which leave about 0.4 dB more
#: artifact for each point, are used only to reach ``preserve`` itself.
_HEADROOM = 0.02
#: They then aim this far above it.
_MARGIN = 0.002
#: The most attempts, and the factor by which each one's step is larger than the last.
_MAX_ATTEMPTS = 12
_STEP_GROWTH = 1.4
#: The quiet phases hold some artifact, so EEG like them is predicted to keep too little. The
#: prediction for EEG like the cleaned data counts, up to this much above that one.
_QUIET_PESSIMISM = 0.02
#: Templates that overlap this many deep leave no phase quiet. If even the higher prediction at
#: first falls this far short, the EEG's topographies are known too poorly, and the lower one is
#: reported.
_MAX_OVERLAP = 1.7
_DOUBTFUL_SHORTFALL = 0.015


def fit_preservation(
    model: Model,
    components: WhitenedResidual,
    earlier_leakage: Array,
    eeg_csd: Array,
    quiet_csd: Array,
    preserve: float,
) -> Array:
    """Fit the bias correction, given the leakage of the stages before the Wiener filters.

    A band that keeps too little gets a higher target. EEG that is almost entirely removed cannot be
    restored, so where the correction is at its limit the Wiener filters are weakened instead.
    Return the spectra after the final filters.
    """
    aim = preserve + min(_HEADROOM, (1 - preserve) / 2)
    targets = np.full(len(components.bands.centres), aim)
    directions = LossDirections(eeg_csd)

    def correct(targets: Array) -> tuple[Array, Array]:
        """Fit the correction. Return the leakage, and what EEG like the quiet phases keeps."""
        leakage = _total_leakage(model, components, earlier_leakage)
        model.bias_correction, reached = fit_bias_correction(
            leakage, directions, quiet_csd, model.dewhitening, targets
        )
        return leakage, reached

    # Measured only once, for weaker filters would leave artifact that passes for EEG.
    corrected, filtered = both(lambda: correct(targets), components.filtered)
    leakage, reached = corrected
    csd = components.bands.csd(filtered, components.weights.sum())
    weightings = cleaned_weightings(leakage, model.bias_correction, csd, model.dewhitening)
    kept = _kept_share(leakage, model.bias_correction, weightings)
    first_shortfall = aim - share_in_eeg_bands(kept).min()

    for attempt in range(_MAX_ATTEMPTS):
        model.kept = np.minimum(kept, reached + _QUIET_PESSIMISM)
        shortfalls = preserve - share_in_eeg_bands(model.kept)
        if shortfalls.max() <= 0 or attempt == _MAX_ATTEMPTS - 1:
            break
        steps = np.where(shortfalls > 0, shortfalls + _MARGIN, 0) * _STEP_GROWTH**attempt
        is_lacking = (shortfalls > 0) & (model.kept < preserve)
        has_room = is_lacking & (reached >= targets) & (targets < 1)
        if has_room.any():
            # About half of the narrow bands in an EEG band lack any, so each gains double.
            targets = np.minimum(targets + 2 * steps * has_room, 1)
            steps[has_room | ~is_lacking] = 0
        model.wiener_filters = [
            band.weakened(wiener, steps, components.weights)
            for band, wiener in zip(components.broad_bands, model.wiener_filters, strict=True)
        ]
        leakage, reached = correct(targets)
        kept = _kept_share(leakage, model.bias_correction, weightings)

    if _overlap(components) > _MAX_OVERLAP and first_shortfall > _DOUBTFUL_SHORTFALL:
        model.kept = np.minimum(model.kept, reached)
    power = np.einsum("fcd,dc->f", csd, model.dewhitening.T @ model.dewhitening).real
    overfitting = _overfitting(model, components, leakage)
    final, model.phase_gains = both(
        lambda: components.filtered(out=filtered) if attempt else filtered,
        lambda: fit_phase_gains(
            components.broad_bands,
            model.wiener_filters,
            earlier_leakage=earlier_leakage + overfitting,
            correction=model.bias_correction,
            eeg_csd=power[:, None, None] * weightings[0],
            weights=components.weights,
        ),
    )
    return final


def _kept_share(leakage: Array, correction: Array, weightings: list[Array]) -> Array:
    """Return the share that each band keeps once a correction has been applied."""
    return least_share(leakage + correction @ leakage - correction, weightings)


def _overlap(components: WhitenedResidual) -> float:
    """Return the mean number of templates that cover a good sample."""
    return float(components.windows.at(components.good).sum() / components.good.sum())


def _total_leakage(model: Model, components: WhitenedResidual, earlier_leakage: Array) -> Array:
    """Return the leakage of all stages, with an allowance for their overfitting."""
    later_leakage = wiener_leakage(model.wiener_filters, components.bands.centres)
    leakage = earlier_leakage + later_leakage - later_leakage @ earlier_leakage
    return leakage + _overfitting(model, components, leakage)


def _overfitting(model: Model, components: WhitenedResidual, leakage: Array) -> Array:
    """Return what is lost beyond a leakage, since the filters were fitted to the same data."""
    rank = len(model.whitening)
    seconds = components.weights.sum() / components.bands.sfreq
    from_beats = _OVERFIT_PER_BEAT / len(components.windows.samples)
    overfit = min(_MAX_OVERFIT, max(_OVERFIT_PER_COMPONENT * rank / seconds, from_beats))
    lost_dimensions = np.einsum("fcc->f", leakage).real
    activity = np.minimum(lost_dimensions / min(1, _FULL_OVERFIT_SHARE * rank), 1)
    return overfit * activity[:, None, None] * np.eye(rank)
