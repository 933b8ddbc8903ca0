"""The stages of ``BCGRemover`` in their order, each fitted to the residual of those before it.

The method is this package's own. docs/methods/bcg-remover.md gives its equations.
"""

from dataclasses import dataclass, field

import numpy as np

from ..._threads import for_each
from ..._typing import Array
from ...containers.timeline import SampleMask
from ...dsp.products import mix
from ...dsp.windows import Windows
from ...linalg.whitening import covariance, whitener
from .bands import Bands, band_spectra, regularize_csd
from .bias_correction import expected_shares, fit_bias_correction, share_in_eeg_bands, spare_share
from .movements import has_outliers, limit_to_shared_artifact
from .references import fit_reference_filters, predict_from_references
from .regressors import LOW_RANK, Regressors, make_regressors, power_envelope
from .template import MAX_RANK, Template, fit_template, subtract_and_detrend, template_lags
from .variation import (
    GainEstimator,
    add_timing_uncertainty,
    fit_gain_estimator,
    posterior_csd,
    precision_and_gram,
    score_beats,
    synthesise,
)
from .wiener import WienerFilter, broad_bands, fit_wiener_filter, wiener_leakage

# All constants of this module were tuned or chosen by judgement, not derived.
# benchmarks/stages.py measures what the steps that use them add.

#: The whitening is estimated from at least this many evenly spaced samples, or from all.
_WHITENING_SAMPLES = 2**13
#: Passes of stage 3. At a low rank it does more of the work, and a pass is cheap.
_N_PASSES = 2
_N_PASSES_AT_LOW_RANK = 4
#: In the spectra of the quiet phases, the artifact's peak has 1 / (1 + this) of the full weight.
_QUIET_EMPHASIS = 20.0

# Filters that are fitted to the data that they clean remove a little more EEG than their transfer
# shows. This overfitting is added to the leakage. It is the larger of two terms, up to a limit.
#: Per component and reciprocal second of data.
_OVERFIT_PER_COMPONENT = 0.02
#: Per reciprocal beat.
_OVERFIT_PER_BEAT = 0.5
_MAX_OVERFIT = 0.03
#: It applies in full to a band that loses this share of its dimensions, or one whole dimension.
_FULL_OVERFIT_SHARE = 0.1

#: The bias correction is fitted at most this often, each time to weaker Wiener filters.
_MAX_ATTEMPTS = 12
#: Each attempt's step is larger by this share of the first.
_STEP_GROWTH = 0.5
#: A band's target rises by twice its shortfall, since about half of the narrow bands in an EEG band
#: lack any, and by this share more.
_MIN_TARGET_STEP = 0.002
#: A band may be expected to keep this much more than ``preserve``, since a probe measures less.
_SPARE_SHARE = 0.007
#: They are weakened where the expected share is this far below ``preserve``. The last points cost
#: the most: keeping one more leaves about 0.4 dB more artifact.
PRESERVE_TOLERANCE = 0.025


@dataclass
class Model:
    """What carries over from one run to another. Amplitudes are in the unit of the fitted data.

    Attributes
    ----------
    lags : tuple of int
        The template's start and stop, in samples from the artifact's peak.
    template : Template
        The mean artifact of the EEG channels and the references.
    whitening : ndarray, shape (rank, n_channels)
        From the channels to the components in which stages 3 to 5 work.
    dewhitening : ndarray, shape (n_channels, rank)
        From those components to the channels.
    reference_filters : ndarray, shape (n_bands, n_channels, n_references) | None
        The regression on the references, if there are any.
    regressors : Regressors
        The ways in which a beat may differ from the template.
    envelope : ndarray, shape (n_lags,)
        The template's power, with a peak of 1.
    gain_estimators : list of GainEstimator
        One for each pass of stage 3.
    wiener_filters : list of WienerFilter
        One for each broad band.
    bias_correction : ndarray, shape (n_bands, rank, rank)
        From the cleaned components to what is added back.
    kept : ndarray, shape (n_bands,)
        The share of the EEG's amplitude that is expected to be kept.
    """

    lags: tuple[int, int]
    template: Template
    whitening: Array
    dewhitening: Array
    reference_filters: Array | None
    regressors: Regressors
    envelope: Array
    gain_estimators: list[GainEstimator] = field(default_factory=list)
    wiener_filters: list[WienerFilter] = field(default_factory=list)
    bias_correction: Array = field(default_factory=lambda: np.empty(0))
    kept: Array = field(default_factory=lambda: np.empty(0))


def fit_model(
    x: Array,
    timeline: SampleMask,
    peaks: Array,
    n_references: int,
    timing_share: float,
    preserve: float,
) -> tuple[Model, Array]:
    """Return the fitted model, and the artifact of the EEG channels.

    Parameters
    ----------
    x : ndarray, shape (n_channels + n_references, n_samples)
        The EEG, followed by the references.
    timeline : SampleMask
        Their time axis.
    peaks : ndarray, shape (n_beats,)
        The peak of each artifact, in fractional samples.
    n_references : int
        The number of references.
    timing_share : float
        From 0 to 1, how far the peaks were fitted to this EEG.
    preserve : float
        The share of the EEG's amplitude to keep in each band.
    """
    sfreq = timeline.sfreq
    n_samples = x.shape[1]
    n_eeg = len(x) - n_references
    bands = Bands(n_samples, sfreq)

    # Stage 1: the template.
    lags = template_lags(x[:n_eeg], timeline, peaks)
    windows = Windows(peaks, *lags)
    template, weights = fit_template(x, timeline, windows)
    artifact = windows.add(template.waveform, n_samples)
    residual = subtract_and_detrend(x, timeline, artifact)
    artifact = artifact[:n_eeg]

    # Stage 2: the references.
    reference_filters = None
    if n_references:
        reference_filters = fit_reference_filters(
            residual[:n_eeg], residual[n_eeg:], weights, bands
        )
        residual = _regress_out(reference_filters, residual, artifact, bands, timeline.good)

    # The template's covariance is added, so that the components include its topographies.
    waveform = template.waveform[:n_eeg]
    beats_per_sample = len(peaks) / timeline.good.sum()
    step = max(1, n_samples // _WHITENING_SAMPLES)
    cov = covariance(residual[:, ::step], weights[::step])
    whitening, dewhitening = whitener(cov + beats_per_sample * waveform @ waveform.T, MAX_RANK)
    regressors = make_regressors(waveform, windows.lags, whitening, sfreq)
    envelope = power_envelope(waveform, sfreq)
    model = Model(lags, template, whitening, dewhitening, reference_filters, regressors, envelope)
    components = _WhitenedResidual(model, residual, weights, timeline.good, windows, bands)

    # Stage 3: the beat-to-beat variation.
    eeg_csd, leakage = _fit_variation(model, components, beats_per_sample, timing_share)
    leakage += template.leakage[:, None, None] * (np.eye(len(whitening)) - leakage)

    # Stage 4: the Wiener filters.
    quiet_csd = _fit_wiener_filters(model, components, whitening @ waveform)

    # Stage 5: the bias correction.
    filtered = _fit_correction(model, components, leakage, eeg_csd, quiet_csd, preserve)
    artifact += components.estimate_artifact(filtered)
    return model, artifact


def apply_model(model: Model, x: Array, timeline: SampleMask, peaks: Array) -> Array:
    """Return the artifact of another recording. Its template and gains are estimated anew."""
    n_eeg = len(model.dewhitening)
    windows = Windows(peaks, *model.lags)
    bands = Bands(x.shape[1], timeline.sfreq)
    template, weights = fit_template(x, timeline, windows)
    whitening_without_references = np.pad(model.whitening, ((0, 0), (0, len(x) - n_eeg)))
    template = template.shrunk_towards(model.template, whitening_without_references)
    artifact = windows.add(template.waveform, x.shape[1])
    residual = subtract_and_detrend(x, timeline, artifact)
    artifact = artifact[:n_eeg]
    if model.reference_filters is not None:
        residual = _regress_out(model.reference_filters, residual, artifact, bands, timeline.good)
    components = _WhitenedResidual(model, residual, weights, timeline.good, windows, bands)
    for estimator in model.gain_estimators:
        scores = components.scores(estimator.precision, estimator.gram)
        components.subtract_variation(estimator.gains(scores))
    artifact += components.estimate_artifact(components.filtered())
    return artifact


def _regress_out(
    filters: Array, residual: Array, artifact: Array, bands: Bands, good: Array
) -> Array:
    """Add what the references explain to ``artifact``, and return the EEG's residual without it."""
    n_eeg = len(artifact)
    explained = predict_from_references(filters, residual[n_eeg:], bands) * good
    artifact += explained
    return residual[:n_eeg] - explained


class _WhitenedResidual:
    """One recording after stages 1 and 2, in whitened components, as stages 3 to 5 work on it.

    Attributes
    ----------
    residual : ndarray, shape (rank, n_samples)
        The components without the variation that has been estimated so far.
    envelope : ndarray, shape (n_samples,)
        The model's power envelope, placed at every beat.
    """

    def __init__(
        self,
        model: Model,
        residual: Array,
        weights: Array,
        good: Array,
        windows: Windows,
        bands: Bands,
    ) -> None:
        self.model = model
        self.weights = weights
        self.good = good
        self.windows = windows
        self.bands = bands
        self.residual = mix(model.whitening, residual)
        self.envelope = np.maximum(windows.add(model.envelope[None], bands.n_samples)[0], 0)
        self.broad_bands = broad_bands(bands, self.envelope)
        self._with_variation = self.residual
        self._gains = np.zeros((len(model.regressors.variance_index), len(windows.samples)))
        self._spectra: Array | None = None

    def spectra(self) -> Array:
        """Return the spectra of the residual times the outlier weights."""
        if self._spectra is None:
            self._spectra = self.bands.forward(self.residual, self.weights)
        return self._spectra

    def regularized(self, csd: Array) -> Array:
        """Return a CSD of these data, smoothed and loaded as their length requires."""
        return regularize_csd(csd, self.bands.sfreq, self.weights.sum() / self.bands.sfreq)

    def scores(self, precision: Array, gram: Array) -> Array:
        """Score each beat with its neighbours' estimated variation removed, and its own kept."""
        regressors = self.model.regressors
        scores = score_beats(regressors, precision, self.spectra(), self.bands, self.windows)
        return scores + gram @ self._gains

    def subtract_variation(self, gains: Array) -> None:
        """Replace the estimate of the variation by the one with these gains."""
        self._gains = gains
        self._variation = synthesise(self.model.regressors, gains, self.windows, len(self.good))
        self._spectra = None
        spare = None if self.residual is self._with_variation else self.residual
        self.residual = np.subtract(self._with_variation, self._variation, out=spare)
        self.residual *= self.good

    def filtered(self) -> Array:
        """Return the spectra of the weighted residual after the Wiener filters."""
        removed = self._wiener_estimate(self.spectra())
        return np.subtract(self.spectra(), removed, out=removed)

    def estimate_artifact(self, filtered: Array) -> Array:
        """Return the artifact of stages 3 to 5 in the channels, given what ``filtered`` returned.

        To save memory this overwrites the object's arrays, so it can be called only once.
        """
        dewhitening = self.model.dewhitening.astype(np.float32)
        removed = self.spectra()
        self._spectra = None
        removed -= filtered
        removed -= self.bands.filter(self.model.bias_correction, filtered)
        artifact = self._variation
        artifact += self.bands.inverse(removed)
        del removed
        if has_outliers(self.residual, self.weights):
            outliers = self.residual * (1 - self.weights)
            estimate = self.bands.inverse(self._wiener_estimate(self.bands.forward(outliers)))
            is_outlier = self.good & (self.weights < 1)
            artifact += limit_to_shared_artifact(
                estimate, outliers, is_outlier, dewhitening, self.bands.sfreq
            )
        return mix(dewhitening, artifact)

    def _wiener_estimate(self, spectra: Array) -> Array:
        estimate = np.zeros_like(spectra)
        filters = self.model.wiener_filters
        parts = for_each(lambda band: band.artifact(filters[band.index], spectra), self.broad_bands)
        for band, part in zip(self.broad_bands, parts, strict=True):
            estimate[:, band.bins] += part
        return estimate


def _fit_variation(
    model: Model, components: _WhitenedResidual, beats_per_sample: float, timing_share: float
) -> tuple[Array, Array]:
    """Estimate the EEG's CSD and the gains in turn. Return that CSD and the stage's leakage."""
    regressors = model.regressors
    bands = components.bands
    n_passes = _N_PASSES_AT_LOW_RANK if len(model.whitening) <= LOW_RANK else _N_PASSES
    estimator = None
    error_csd = np.zeros(())
    for index in range(n_passes):
        # As in expectation maximisation, the gains' uncertainty is added to the residual. Otherwise
        # the EEG would seem weaker with every pass.
        residual_csd = bands.csd(components.spectra(), components.weights.sum())
        eeg_csd = components.regularized(residual_csd + error_csd)
        precision, gram = precision_and_gram(regressors, eeg_csd, bands)
        scores = components.scores(precision, gram)
        estimator = fit_gain_estimator(regressors, precision, gram, scores, estimator)
        model.gain_estimators.append(estimator)
        components.subtract_variation(estimator.gains(scores))
        posterior = estimator.mean_posterior()
        if index == n_passes - 1:
            posterior = add_timing_uncertainty(posterior, gram, timing_share)
        error_csd = posterior_csd(regressors, posterior, bands.sfreq, beats_per_sample)
    return eeg_csd, error_csd @ precision


def _fit_wiener_filters(model: Model, components: _WhitenedResidual, template: Array) -> Array:
    """Fit each broad band's filter, given the whitened template. Return the quiet phases' CSD."""
    bands = components.bands
    weights = components.weights
    # Spatial filters that were fitted where the artifact is strong would use chance correlations to
    # cancel it with EEG.
    quiet_weights = weights / np.sqrt(1 + _QUIET_EMPHASIS * components.envelope)
    quiet_csd = bands.csd(bands.forward(components.residual, quiet_weights), 1)
    n_beats = len(components.windows.samples)
    template_spectra = band_spectra(template, bands.sfreq) * np.sqrt(n_beats)
    spectra = components.spectra()
    csd = bands.csd(spectra, 1)
    # The widest band takes longest, so it starts first.
    model.wiener_filters = for_each(
        lambda band: fit_wiener_filter(band, spectra, csd, quiet_csd, weights, template_spectra),
        components.broad_bands[::-1],
    )[::-1]
    return components.regularized(quiet_csd / weights.sum())


def _fit_correction(
    model: Model,
    components: _WhitenedResidual,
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
    bands = components.bands
    rank = len(model.whitening)
    from_components = _OVERFIT_PER_COMPONENT * rank * bands.sfreq / components.weights.sum()
    from_beats = _OVERFIT_PER_BEAT / len(components.windows.samples)
    overfit = min(_MAX_OVERFIT, max(from_components, from_beats))
    targets = np.full(len(bands.centres), float(preserve))
    has_lacked = np.zeros(len(targets), bool)
    for attempt in range(_MAX_ATTEMPTS):
        later_leakage = wiener_leakage(model.wiener_filters, bands.centres)
        leakage = earlier_leakage + later_leakage - later_leakage @ earlier_leakage
        lost_dimensions = np.einsum("fcc->f", leakage).real
        activity = np.minimum(lost_dimensions / min(1, _FULL_OVERFIT_SHARE * rank), 1)
        leakage += overfit * activity[:, None, None] * np.eye(rank)
        model.bias_correction, reached = fit_bias_correction(
            leakage, eeg_csd, quiet_csd, model.dewhitening, targets
        )
        filtered = components.filtered()
        filtered_csd = bands.csd(filtered, components.weights.sum())
        uncorrected, model.kept = expected_shares(
            leakage, model.bias_correction, filtered_csd, model.dewhitening
        )
        shortfalls = preserve - PRESERVE_TOLERANCE - share_in_eeg_bands(model.kept)
        if shortfalls.max() <= 0 or attempt == _MAX_ATTEMPTS - 1:
            break
        has_lacked |= shortfalls > 0
        # Each step is a little larger than the last, since the first often gains less than it should.
        shortfalls *= 1 + _STEP_GROWTH * attempt
        is_lacking = (shortfalls > 0) & (model.kept < preserve - PRESERVE_TOLERANCE)
        has_room = is_lacking & (reached >= targets) & (targets < 1)
        if has_room.any():
            targets[has_room] += 2 * shortfalls[has_room] + _MIN_TARGET_STEP
            np.minimum(targets, 1, out=targets)
            shortfalls[has_room | ~is_lacking] = 0
        model.wiener_filters = [
            band.weakened(wiener, shortfalls, components.weights)
            for band, wiener in zip(components.broad_bands, model.wiener_filters, strict=True)
        ]

    # The correction was fitted for a cautious guess at the EEG, and the last step may have gone too
    # far. Whatever it restores beyond the need only adds error.
    spare = spare_share(model.kept, preserve - PRESERVE_TOLERANCE + _MIN_TARGET_STEP)
    goals = np.minimum(preserve + _SPARE_SHARE, model.kept - has_lacked * spare)
    restored = np.maximum(model.kept - uncorrected, 1e-9)
    scales = np.clip((goals - uncorrected) / restored, 0, 1)
    model.bias_correction *= scales[:, None, None]
    model.kept -= (1 - scales) * restored
    return filtered
