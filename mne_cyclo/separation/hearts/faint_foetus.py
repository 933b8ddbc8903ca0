"""The search for a foetus that is too faint for its waveform to be learned from nothing.

A foetal QRS complex is a brief spike in any lead, and recurs fast and regularly. That is enough to
start from. The method is this package's own; see "Several hearts" in docs/methods/extraction.md.
"""

import numpy as np

from ..._typing import Array
from ...containers.timeline import DecimatedData, SampleMask
from ...rhythm.detection.peak_train import CHANCE_HEIGHT, PeakTrain
from ...rhythm.from_sensors import MIN_COVERAGE, coverage, single_components
from ...rhythm.intervals import typical_period
from .known_qrs import detect_qrs
from .naming import MAX_FOETAL_PERIOD, MIN_REGULARITY, regularity

#: The spike is the second derivative of a Gaussian with this SD in seconds, which has its power
#: near 30 Hz, as real foetal complexes have. It is cut off after the second number of SDs.
_SPIKE_SD = 0.008
_SPIKE_REACH = 5
#: A train must exceed chance by this many standard errors, since it is the best of many. Chosen by
#: judgement, and checked on real mothers with noise in place of the foetus.
_N_STANDARD_ERRORS = 3
#: At most this many leads are tried, and this many trains returned. Both only bound the cost.
_MAX_LEADS = 8
_MAX_TRAINS = 2


def spike_trains(residual: DecimatedData, is_missing: Array) -> list[PeakTrain]:
    """Return the highest regular trains of spikes at a foetal rate in any one signal."""
    timeline = residual.timeline
    half = int(np.ceil(_SPIKE_REACH * _SPIKE_SD * timeline.sfreq))
    lags = np.arange(-half, half + 1)[None] / (_SPIKE_SD * timeline.sfreq)
    spike = (1 - lags**2) * np.exp(-(lags**2) / 2)
    signals = [(component.data, is_missing.all(0)) for component in single_components(residual)]
    signals += zip(residual.data[:_MAX_LEADS, None], is_missing[:_MAX_LEADS], strict=True)
    trains = []
    for x, is_gap in signals:
        mask = SampleMask(timeline.sfreq, timeline.good & ~is_gap)
        for sign in (1, -1):
            train = detect_qrs(x, mask, sign * spike)
            if (
                coverage(train, timeline) >= MIN_COVERAGE
                and typical_period(train.samples / timeline.sfreq) <= MAX_FOETAL_PERIOD
                and regularity(train.samples, mask.good) >= MIN_REGULARITY
                and train.mean_height > CHANCE_HEIGHT + _N_STANDARD_ERRORS / np.sqrt(len(train))
            ):
                trains.append(train)
    return sorted(trains, key=lambda train: -train.mean_height)[:_MAX_TRAINS]
