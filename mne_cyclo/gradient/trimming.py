"""Trimming the estimate of the artifact, at the ends of a scan, to what the data have of it.

The first volume may lack the end of the sequence before it, and the last the start of the next. The
constants were chosen by judgement.
"""

from dataclasses import dataclass

import numpy as np
from scipy import signal
from scipy.ndimage import uniform_filter1d

from .._typing import Array
from .scans import RING_DOWN
from .signals import decay_at

#: The energy with and without the estimate is compared over this many seconds, about one lobe of a
#: gradient. One is clearly larger if it is this many times the other.
_TRIM_DURATION = 0.004
_CLEAR_RATIO = 3.0


@dataclass(frozen=True)
class ScanEnd:
    """A stretch, in fractional samples of the signals, in which the artifact may be missing.

    An artifact that ``is_expected`` goes only where the data clearly lack it. Any other stays only
    where they clearly have it.
    """

    start: float
    stop: float
    is_expected: bool

    def samples(self, n_times: int, sfreq: float) -> slice:
        """Return the samples that trimming reads and changes, out of ``n_times``."""
        settling = round(RING_DOWN * sfreq)
        first, last = np.clip([int(self.start) - settling, int(self.stop) + settling], 0, n_times)
        return slice(int(first), int(last))

    def trim(self, data: Array, artifact: Array, first: int, sfreq: float) -> None:
        """Trim an estimate in place. It and the data hold ``samples``, which begin at ``first``."""
        if not artifact.any():
            return
        size = max(3, round(_TRIM_DURATION * sfreq)) | 1
        scales = 1 / (np.sum(artifact**2, axis=1, dtype=float) + 1e-300) * artifact.any(1)
        before, after = (uniform_filter1d(scales @ x**2, size) for x in (data, data - artifact))
        at = first + np.arange(data.shape[1])
        is_false = (
            after > _CLEAR_RATIO * before if self.is_expected else before < _CLEAR_RATIO * after
        )
        is_false &= (at > self.start - 2) & (at < self.stop + 2)
        # Where the estimate ends, its integral still decays. That shares the fate of its end.
        end = np.flatnonzero(artifact.any(0))[-1]
        is_false[end:] = is_false[end]
        if is_false.any():
            # A cut in the pre-emphasised estimate would leave a step that decays.
            emphasis = [1, -decay_at(sfreq)]
            false = signal.lfilter([1], emphasis, artifact) * is_false
            artifact -= signal.lfilter(emphasis, [1], false)
