"""Making the beats of one template mark the same point of the cycle before and after a change.

A template that was learned across a turn of the head is the sum of two artifacts. An artifact
rings, so the two may have been summed half a wave apart, and the marks then step by that much.
"""

import numpy as np

from ..._typing import Array
from ...containers.timeline import DecimatedData
from ...dsp.subsampling import subsample
from ...dsp.windows import Windows
from .concordance import MAX_MARK_DELAY, SAME_SOURCE_SIMILARITY, waveform_delay
from .peak_train import PeakTrain

# All constants of this module were chosen by judgement.
#: Beats are compared over this many seconds to each side, in at most this many components.
_HALF_DURATION = 0.25
_MAX_COMPONENTS = 12
#: The fewest beats on each side of a step.
_MIN_BEATS = 4
#: The two sides differ if their means correlate by less than this, once noise is allowed for.
_MAX_CORRELATION = 0.6
#: The waveforms on the two sides are taken from this many beats next to the step.
_N_COMPARED_BEATS = 24
#: A step of fewer seconds than this is within the error of its measurement.
_MIN_STEP = 0.01


def align_marks(
    train: PeakTrain, z: Array, decimated: DecimatedData, band: tuple[float, float]
) -> PeakTrain:
    """Return a train whose marks do not step where the topography of its waveform changes.

    Changes are sought in the prewhitened signals ``z``, and measured in the ``decimated`` channels.
    """
    sfreq = decimated.timeline.sfreq
    half = round(_HALF_DURATION * sfreq)
    windows = Windows(train.samples, -half, half + 1).cut(subsample(z, _MAX_COMPONENTS))
    beats = windows[..., ::2].transpose(1, 0, 2).reshape(len(train), -1)
    beats /= np.linalg.norm(beats, axis=1, keepdims=True) + 1e-30
    edges = [0, *_find_steps(beats), len(train)]
    shifts = np.zeros(len(train))
    for start, step, stop in zip(edges, edges[1:], edges[2:], strict=False):
        before = train.samples[start:step][-_N_COMPARED_BEATS:]
        after = train.samples[step:stop][:_N_COMPARED_BEATS]
        delay, similarity = waveform_delay(decimated, band, before, after, MAX_MARK_DELAY)
        if similarity > SAME_SOURCE_SIMILARITY and abs(delay) > _MIN_STEP * sfreq:
            shifts[step:] += delay
    return PeakTrain(train.samples + shifts - np.median(shifts), train.heights)


def _find_steps(beats: Array) -> list[int]:
    """Return the beats at which the mean of these unit vectors changes, by binary segmentation."""
    n_beats = len(beats)
    if n_beats < 2 * _MIN_BEATS:
        return []
    counts = np.arange(_MIN_BEATS, n_beats - _MIN_BEATS + 1)
    left = np.cumsum(beats, axis=0)[counts - 1]
    right = beats.sum(0) - left
    # The mean product of two different beats of one side is that side's power without its noise.
    left_power, right_power = (
        (np.einsum("ef,ef->e", sums, sums) - n) / (n * (n - 1))
        for sums, n in ((left, counts), (right, n_beats - counts))
    )
    best = int(np.argmax((counts - 1) * left_power + (n_beats - counts - 1) * right_power))
    step = int(counts[best])
    product = left[best] @ right[best] / (step * (n_beats - step))
    if product >= _MAX_CORRELATION * np.sqrt(max(0, left_power[best] * right_power[best])):
        return []
    return [*_find_steps(beats[:step]), step, *(step + i for i in _find_steps(beats[step:]))]
