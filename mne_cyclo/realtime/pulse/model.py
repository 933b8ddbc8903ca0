"""What the causal removal of the pulse artifact learns from the calibration.

The template, the regressors and the estimation of their variances are those of ``BCGRemover``.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..._typing import Array
from ...bcg.remover.regressors import Regressors, free_waveforms, make_regressors, power_envelope
from ...bcg.remover.template import MAX_RANK, fit_template, template_lags, without_template
from ...bcg.remover.variation import maximise_evidence
from ...containers.timeline import SampleMask
from ...dsp.filtering import bandpass
from ...dsp.windows import Windows
from ...linalg.whitening import covariance, whitener
from ...rhythm.intervals import typical_period
from ..jobs import finish
from .innovations import lagged_products, whiten, whitening_filter
from .variation import energies_of, whitened_regressors

# These values were tuned on simulated pulse artifacts in real EEG.

#: In the model of the EEG, the artifact's peak has 1 / (1 + this) of the full weight.
QUIET_EMPHASIS = 20.0
#: The first prior variance of each gain, relative to the variance that the EEG gives it.
_START_VARIANCE = 0.1
_N_UPDATES = 8
#: The band in Hz in which the EEG is compared with what is taken of it.
EEG_BAND = (1.0, 30.0)
#: The SD of a normal distribution over the median of its absolute values.
_MAD_TO_SD = 1.48


@dataclass(frozen=True)
class PulseModel:
    """The pulse artifact and the EEG at the working rate. Any ECG is the last channel.

    Attributes
    ----------
    template : ndarray, shape (n_channels, n_lags)
        The mean artifact.
    peak : int
        The lag of its peak.
    projection : ndarray, shape (rank, n_channels)
        From the channels to the components that the VAR model describes.
    eeg_covariance : ndarray
        The covariance of the EEG's successive differences in those components.
    channel_covariance : ndarray, shape (n_channels, n_channels)
        The covariance of the differences in the channels, from which a faulty one is predicted.
    variances : ndarray, shape (n_regressors,)
        The prior variances of a beat's gains.
    eeg_power : float
        The EEG's power in the band of the artifact, summed over the channels.
    period, scatter : float
        The typical interval between beats, and the SD about it, in seconds.
    n_eeg : int
        The number of EEG channels.
    """

    template: Array
    peak: int
    projection: Array
    eeg_covariance: Array
    channel_covariance: Array
    variances: Array
    eeg_power: float
    period: float
    scatter: float
    n_eeg: int

    @property
    def is_ecg(self) -> Array:
        """Which components are the ECG."""
        return np.count_nonzero(self.projection[:, self.n_eeg :], axis=1) > 0


@dataclass(frozen=True)
class PulseCalibration:
    """The model of the pulse artifact, and the channels that it is of.

    Attributes
    ----------
    model : PulseModel
        The model, of the data divided by ``scale``.
    scale : float
        That factor.
    rows, sensor_rows : ndarray of int
        The EEG followed by any ECG, and the motion sensors.
    products : ndarray | None
        The start of the regression on those sensors.
    """

    model: PulseModel
    scale: float
    rows: Array
    sensor_rows: Array
    products: Array | None


def span_projector(channel_covariance: Array) -> Array:
    """Return the projector on what the channels can hold, as those with an average reference."""
    to_components, to_channels = whitener(channel_covariance)
    return to_channels @ to_components + np.diag(np.diag(channel_covariance) == 0)


def regressors_of(
    template: Array, peak: int, n_eeg: int, free: list[Array], sfreq: float
) -> Regressors:
    """Return the regressors of a template's EEG channels, with topographies in all channels."""
    lags = np.arange(template.shape[1]) - peak
    regressors = make_regressors(template[:n_eeg], lags, np.eye(n_eeg), sfreq, free)
    patterns = np.pad(regressors.patterns, ((0, len(template) - n_eeg), (0, 0)))
    return replace(regressors, patterns=patterns)


def fit_pulse_model(x: Array, cleaned: Array, mask: SampleMask, peaks: Array) -> PulseModel:
    """Fit to detrended channels that are zero outside the mask, given the artifacts' peaks.

    ``cleaned`` is the EEG of ``x`` as ``BCGRemover`` leaves it.
    """
    n_eeg = len(cleaned)
    sfreq = mask.sfreq
    start, stop = template_lags(x[:n_eeg], mask, peaks)
    windows = Windows(peaks, start, stop)
    fitted, weights = fit_template(x, mask, windows)
    template = span_projector(covariance(x, weights)) @ fitted.waveform
    residual = without_template(x, mask, windows, template)
    differences = np.diff(residual, prepend=0).astype(np.float32)
    weights = np.minimum(weights, np.roll(weights, 1))

    channel_covariance = covariance(differences, weights)
    slopes = np.diff(template[:n_eeg])
    artifact_covariance = slopes @ slopes.T * len(peaks) / mask.good.sum()
    eeg_projection = whitener(channel_covariance[:n_eeg, :n_eeg] + artifact_covariance, MAX_RANK)[0]
    projection = np.zeros((len(eeg_projection) + len(x) - n_eeg, len(x)))
    projection[: len(eeg_projection), :n_eeg] = eeg_projection
    projection[len(eeg_projection) :, n_eeg:] = np.diag(np.diag(channel_covariance)[n_eeg:] ** -0.5)
    is_ecg = np.arange(len(projection)) >= len(eeg_projection)

    envelope = power_envelope(template[:n_eeg], sfreq)
    quiet = weights / (1 + QUIET_EMPHASIS * np.abs(windows.add(envelope[None], x.shape[1])[0]))
    eeg = np.vstack([cleaned, residual[n_eeg:]])
    eeg_covariance = lagged_products(np.diff(eeg, prepend=0).T @ projection.T, quiet) / quiet.sum()
    taps = whitening_filter(eeg_covariance, projection, is_ecg)

    regressors = regressors_of(template, -start, n_eeg, free_waveforms(envelope, sfreq), sfreq)
    whitened = finish(whitened_regressors(regressors, taps))
    design = whitened.reshape(-1, whitened.shape[2]).astype(float)  # or rounding spoils the Gram
    innovations = whiten(taps, differences.T).T * weights
    whole = Windows(peaks[windows.at(mask.good).mean(1) > 0.9], start, stop)
    scores = design.T @ whole.cut(innovations).transpose(2, 0, 1).reshape(len(design), -1)
    gram = design.T @ design
    shared = regressors.variance_index
    energies = energies_of(whitened, shared)
    first = _START_VARIANCE / (energies + 1e-12 * energies.max())
    variances = maximise_evidence(gram, scores, shared, first, _N_UPDATES)[0]

    eeg_power = float(np.trace(covariance(bandpass(eeg[:n_eeg], sfreq, *EEG_BAND), weights)))
    period = typical_period(peaks / sfreq)
    scatter = _MAD_TO_SD * float(np.median(np.abs(np.diff(peaks) / sfreq - period)))
    return PulseModel(
        template=template,
        peak=-start,
        projection=projection,
        eeg_covariance=eeg_covariance,
        channel_covariance=channel_covariance,
        variances=variances,
        eeg_power=eeg_power,
        period=period,
        scatter=scatter,
        n_eeg=n_eeg,
    )
