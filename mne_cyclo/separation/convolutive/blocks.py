"""Applying the fitted filters to the good spans of a recording, at its own sampling rate."""

from collections.abc import Callable

import numpy as np

from ..._typing import Array
from ...containers.recording import Recording
from .model import MixingFilters
from .preprocessing import make_resampler

#: The duration of a block in seconds, which limits the memory. Chosen by judgement.
_BLOCK_DURATION = 60.0
#: The seconds that are read on either side of a block. They cover the reach of the inverse filter,
#: about 1 s and 2 s for the longest taps, and the longest delay between sensors, 1 s.
_MARGIN = 3.5


def apply_in_blocks(
    function: Callable[[Array], Array], recording: Recording, n_outputs: int
) -> Array:
    """Apply a filter, which takes centred sensors at the rate of the taps, block by block.

    The result has the shape (n_outputs, n_times), and is zero outside the good spans.
    """
    x = recording.read()
    resampler = make_resampler(recording.sfreq)
    block_length = round(_BLOCK_DURATION * recording.sfreq)
    margin = round(_MARGIN * recording.sfreq)
    out = np.zeros((n_outputs, x.shape[1]))
    for span_start, span_stop in recording.spans():
        mean = x[:, span_start:span_stop].mean(1, keepdims=True)
        for start in range(span_start, span_stop, block_length):
            stop = min(start + block_length, span_stop)
            first = max(start - margin, span_start)
            block = x[:, first : min(stop + margin, span_stop)] - mean
            filtered = resampler.backward(function(resampler.forward(block)), stop - first)
            out[:, start:stop] = filtered[:, start - first :]
    return out


def source_image(
    filters: MixingFilters, recording: Recording, source: int, n_sensors: int
) -> Array:
    """Return the image of one source at the first ``n_sensors`` sensors, without their offsets."""
    return apply_in_blocks(lambda x: filters.image(x, source, n_sensors), recording, n_sensors)


def mix_recording(filters: MixingFilters, sources: Recording) -> Array:
    """Return the sensor signals that two sources produce. They are zero outside the good spans."""
    x = sources.read()
    resampler = make_resampler(sources.sfreq)
    out = np.zeros((len(filters.mixing), x.shape[1]))
    for start, stop in sources.spans():
        sensors = filters.mix(resampler.forward(x[:, start:stop]))
        out[:, start:stop] = resampler.backward(sensors, stop - start)
    return out
