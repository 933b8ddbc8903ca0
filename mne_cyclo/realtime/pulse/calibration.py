"""The start of the causal pulse removal, from what ``BCGRemover`` finds in a calibration."""

import numpy as np

from ..._typing import Array
from ...containers.recording import Recording
from ...containers.timeline import SampleMask, is_rounding
from ...dsp.filtering import block_means
from ...dsp.trend import remove_trend
from .model import PulseCalibration, fit_pulse_model
from .references import explained_by_sensors, regression_products, sensor_lookahead
from .stage import decimation_factor, working_lookahead

# These values were chosen by judgement. Times are in seconds.

#: The pulse is learned from the data since the artifact last changed, but at least this much.
_MIN_SINCE_CHANGE = 30.0
#: Masked samples on either side of the data, more than an artifact lasts.
_PADDING = 3.0
#: An EEG channel below this share of the RMS of all is flat. The model's single precision fails
#: from 1e-7, and an amplifier's own noise is above 1e-3.
_FLAT_SHARE = 1e-5


def calibrate_pulse(
    recording: Recording,
    cleaned: Recording,
    *,
    n_sensors: int,
    peaks: Array,
    changes: Array,
    delay: int,
) -> PulseCalibration:
    """Learn the pulse artifact from a recording and from what ``BCGRemover`` leaves of its EEG.

    The channels of ``recording`` are that EEG, any ECG, and ``n_sensors`` motion sensors. The
    ``peaks`` of the artifacts and the ``changes`` of their shape are in seconds. ``delay`` is the
    samples by which the pulse stage may lag.
    """
    factor = decimation_factor(recording.sfreq)
    sfreq = recording.sfreq / factor
    padding = round(_PADDING * sfreq)
    good = block_means(recording.good.astype(float), factor) > 1 - 0.5 / factor
    seconds_left = np.cumsum(good[::-1])[::-1] / sfreq
    since_change = np.arange(len(good)) >= changes.max(initial=0) * sfreq
    mask = SampleMask(
        sfreq, np.pad(good & (since_change | (seconds_left < _MIN_SINCE_CHANGE)), padding)
    )

    def at_working_rate(source: Recording) -> Array:
        x = np.pad(block_means(np.nan_to_num(source.read()), factor), ((0, 0), (padding, padding)))
        x *= mask.good
        levels = x[:, mask.spans[0, 0]].copy()
        remove_trend(x, mask.spans, sfreq)
        x[is_rounding(x.std(1), levels)] = 0
        return x

    x = at_working_rate(recording)
    eeg = at_working_rate(cleaned)
    n_eeg = len(eeg)
    n_followed = len(x) - n_sensors
    scale = float(np.sqrt(np.mean(x[:n_eeg, mask.good] ** 2)))
    x /= scale
    flat = np.flatnonzero(x[:n_eeg, mask.good].std(1) < _FLAT_SHARE)
    x[flat] = eeg[flat] = 0
    products = None
    if n_sensors:
        lookahead = sensor_lookahead(working_lookahead(delay, recording.sfreq))
        differences = np.diff(x, prepend=0).T
        weights = (mask.good & np.roll(mask.good, 1)).astype(float)
        products = regression_products(
            differences[:, :n_eeg], differences[:, n_followed:], weights, lookahead
        )
        products /= weights.mean()
        x[:n_eeg] -= explained_by_sensors(products, x[n_followed:].T, lookahead).T * mask.good
    samples = (peaks * recording.sfreq - (factor - 1) / 2) / factor + padding
    samples = samples[samples > mask.spans[0, 0] - sfreq]
    model = fit_pulse_model(x[:n_followed].astype(np.float32), eeg / scale, mask, samples)
    rows, sensor_rows = np.split(recording.rows, [n_followed])
    return PulseCalibration(
        model=model, scale=scale, rows=rows, sensor_rows=sensor_rows, products=products
    )
