"""The stages of ``BCGRemover`` in their order, each fitted to the residual of those before it.

The method is this package's own. docs/methods/bcg-remover.md gives its equations.
"""

import numpy as np

from ..._threads import for_each
from ..._typing import Array
from ...containers.timeline import SampleMask
from ...dsp.products import mix
from ...dsp.windows import Windows
from ...linalg.whitening import covariance, whitener
from .bands import Bands, band_spectra
from .preservation import fit_preservation
from .references import fit_reference_filters, predict_from_references
from .regressors import LOW_RANK, make_regressors, power_envelope
from .residual import WhitenedResidual
from .state import Model
from .template import MAX_RANK, StretchTemplate, without_template
from .variation import (
    add_timing_uncertainty,
    fit_gain_estimator,
    posterior_csd,
    precision_and_gram,
)
from .wiener import fit_wiener_filter, limit_power

# All constants of this module were tuned or chosen by judgement, not derived.
# benchmarks/stages.py measures what the steps that use them add.

#: The whitening is estimated from at least this many evenly spaced samples, or from all.
_WHITENING_SAMPLES = 2**13
#: Passes of stage 3. At a low rank it does more of the work, and a pass is cheap.
_N_PASSES = 2
_N_PASSES_AT_LOW_RANK = 4
#: In the spectra of the quiet phases, the artifact's peak has 1 / (1 + this) of the full weight.
_QUIET_EMPHASIS = 20.0
#: Fitted filters of the references are learned anew if they multiply a recording's power by more
#: than this, as they do if a sensor was dead in the fitted one.
_MAX_REGRESSED_POWER = 1.5


def fit_model(
    x: Array,
    timeline: SampleMask,
    fitted: StretchTemplate,
    *,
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
    fitted : StretchTemplate
        Their mean artifact, which is stage 1.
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

    template, windows, weights = fitted
    residual = without_template(x, timeline, windows, template.waveform)

    # Stage 2: the references.
    reference_filters = explained = None
    if n_references:
        reference_filters = fit_reference_filters(
            residual[:n_eeg], residual[n_eeg:], weights, bands
        )
        residual, explained = _regress_out(reference_filters, residual, n_eeg, bands, timeline.good)

    # The template's covariance is added, so that the components include its topographies.
    waveform = template.waveform[:n_eeg]
    beats_per_sample = len(windows.samples) / timeline.good.sum()
    step = max(1, n_samples // _WHITENING_SAMPLES)
    cov = covariance(residual[:, ::step], weights[::step])
    whitening, dewhitening = whitener(cov + beats_per_sample * waveform @ waveform.T, MAX_RANK)
    regressors = make_regressors(waveform, windows.lags, whitening, sfreq)
    envelope = power_envelope(waveform, sfreq)
    model = Model(
        lags=windows.limits,
        template=template,
        whitening=whitening,
        dewhitening=dewhitening,
        reference_filters=reference_filters,
        regressors=regressors,
        envelope=envelope,
    )
    components = WhitenedResidual(model, residual, weights, timeline.good, windows, bands)
    del residual

    # Stage 3: the beat-to-beat variation.
    eeg_csd, leakage = _fit_variation(model, components, beats_per_sample, timing_share)
    leakage += template.leakage[:, None, None] * (np.eye(len(whitening)) - leakage)

    # Stage 4: the Wiener filters.
    quiet_csd = _fit_wiener_filters(model, components, whitening @ waveform)
    components.drop_residual()

    # Stage 5: the bias correction.
    filtered = fit_preservation(model, components, leakage, eeg_csd, quiet_csd, preserve)
    artifact = components.estimate_artifact(filtered)
    del components, filtered
    return model, _add_first_stages(mix(dewhitening, artifact), windows, waveform, explained)


def apply_model(model: Model, x: Array, timeline: SampleMask, fitted: StretchTemplate) -> Array:
    """Return the artifact of another recording, given its own template. Its gains are new too."""
    n_eeg = len(model.dewhitening)
    template, windows, weights = fitted
    whitening_without_references = np.pad(model.whitening, ((0, 0), (0, len(x) - n_eeg)))
    template = template.shrunk_towards(model.template, whitening_without_references)
    residual = without_template(x, timeline, windows, template.waveform)
    explained = None
    if (filters := model.reference_filters) is not None:
        bands = Bands(x.shape[1], timeline.sfreq)
        left, explained = _regress_out(filters, residual, n_eeg, bands, timeline.good)
        if np.sum(left**2) > _MAX_REGRESSED_POWER * np.sum(residual[:n_eeg] ** 2):
            filters = fit_reference_filters(residual[:n_eeg], residual[n_eeg:], weights, bands)
            left, explained = _regress_out(filters, residual, n_eeg, bands, timeline.good)
        residual = left
    artifact = later_stages(model, residual, timeline, fitted)
    return _add_first_stages(artifact, windows, template.waveform[:n_eeg], explained)


def later_stages(
    model: Model, residual: Array, timeline: SampleMask, fitted: StretchTemplate
) -> Array:
    """Return what the fitted stages 3 to 5 take from some EEG channels. It is linear in them."""
    bands = Bands(residual.shape[1], timeline.sfreq)
    _, windows, weights = fitted
    components = WhitenedResidual(model, residual, weights, timeline.good, windows, bands)
    for estimator in model.gain_estimators:
        scores = components.scores(estimator.precision, estimator.gram)
        components.subtract_variation(estimator.gains(scores))
    components.drop_residual()
    return mix(model.dewhitening, components.estimate_artifact(components.filtered()))


def _regress_out(
    filters: Array, residual: Array, n_eeg: int, bands: Bands, good: Array
) -> tuple[Array, Array]:
    """Return the EEG's residual without what the references explain, and that part."""
    explained = predict_from_references(filters, residual[n_eeg:], bands) * good
    return residual[:n_eeg] - explained, explained


def _add_first_stages(
    artifact: Array, windows: Windows, template: Array, explained: Array | None
) -> Array:
    """Add the template at each beat, and what references explain, to an artifact in place."""
    windows.add_to(artifact, template)
    if explained is not None:
        artifact += explained
    return artifact


def _fit_variation(
    model: Model, components: WhitenedResidual, beats_per_sample: float, timing_share: float
) -> tuple[Array, Array]:
    """Estimate the EEG's CSD and the gains in turn. Return that CSD and the stage's leakage."""
    regressors = model.regressors
    bands = components.bands
    n_passes = _N_PASSES_AT_LOW_RANK if len(model.whitening) <= LOW_RANK else _N_PASSES
    estimator = None
    waveform = model.template.waveform[: len(model.dewhitening)]
    sizes = regressors.energies(model.dewhitening) / (np.sum(waveform**2) + 1e-30)
    error_csd = np.zeros(())
    for index in range(n_passes):
        # As in expectation maximisation, the gains' uncertainty is added to the residual. Otherwise
        # the EEG would seem weaker with every pass.
        residual_csd = bands.csd(components.spectra(), components.weights.sum())
        eeg_csd = components.regularized(residual_csd + error_csd)
        precision, gram = precision_and_gram(regressors, eeg_csd, bands)
        scores = components.scores(precision, gram)
        estimator = fit_gain_estimator(regressors, precision, gram, scores, estimator, sizes)
        model.gain_estimators.append(estimator)
        components.subtract_variation(estimator.gains(scores))
        posterior = estimator.mean_posterior()
        if index == n_passes - 1:
            posterior = add_timing_uncertainty(posterior, gram, timing_share)
        error_csd = posterior_csd(regressors, posterior, bands.sfreq, beats_per_sample)
    return eeg_csd, error_csd @ precision


def _fit_wiener_filters(model: Model, components: WhitenedResidual, template: Array) -> Array:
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
    filters = for_each(
        lambda band: fit_wiener_filter(band, spectra, csd, quiet_csd, weights, template_spectra),
        components.broad_bands[::-1],
    )[::-1]
    template_energy = n_beats * np.sum((model.dewhitening @ template) ** 2)
    model.wiener_filters = limit_power(
        filters, components.broad_bands, model.dewhitening, template_energy, weights
    )
    return components.regularized(quiet_csd / weights.sum())
