"""The output of the published method: the sources P_k D_k of each segment, end to end.

Makkiabadi et al. (2012), section IV, take them from the fit itself. Here they are fitted again with
the taps held fixed, so that the estimator works on any recording from the same sensors.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..._typing import Array
from . import als
from .model import MixingFilters
from .preprocessing import remove_delays


@dataclass(frozen=True)
class SegmentedFilters(MixingFilters):
    """Filters from two sources that are orthogonal in each segment.

    Attributes
    ----------
    segment_length : int
        The samples in a segment.
    n_iter : int
        The number of updates of the waveforms and gains.
    from_inverse : bool
        Whether they start from the Wiener inverse, as they do in a fit from given taps. A fit from
        a random start stops far short of the inverse. Its sources are approached from the matched
        filter, which is the direction of a gradient step from zero.
    """

    segment_length: int
    n_iter: int
    from_inverse: bool

    def _padded_sources(self, x: Array) -> Array:
        """Return the stacked P_k D_k. The padding keeps the Wiener inverse."""
        sources = super()._padded_sources(x)
        x = remove_delays(x, self.sensor_delays) / self.sensor_std[:, None]
        n_times = x.shape[1]
        length = min(self.segment_length, n_times)
        n_before = self.mixing.shape[2] - 1
        # The last segment overlaps the one before, since zeros after the end would fit no sources.
        starts = np.minimum(np.arange(0, n_times, self.segment_length), n_times - length)
        segments = sliding_window_view(x, length, axis=1)[:, starts].swapaxes(0, 1)
        if self.from_inverse:
            windows = sliding_window_view(sources, n_before + length, axis=1)
            initial = windows[:, starts + self._window_length - n_before].swapaxes(0, 1)
        else:
            initial = als.matched_filter(segments, self.mixing)
        fitted = als.fit_sources(segments, self.mixing, initial.astype(float), self.n_iter)
        for start, segment in zip(starts + self._window_length, fitted, strict=True):
            sources[:, start : start + length] = segment[:, n_before:]
        return sources
