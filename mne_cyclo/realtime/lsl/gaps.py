"""Telling lost samples from jitter in a stream's time stamps. The method is this package's own.

A source that stamps its samples as they arrive is sometimes late, and then catches up. One that has
lost samples stays late. So a jump in the time stamps is a loss if their lower envelope rises.
"""

import numpy as np

from ..._typing import Array
from .stamped import StampedBlock

# These values were chosen by judgement. Times are in seconds.

#: The longest gap that is filled in. Cleaning more missing samples would only hold up new ones.
MAX_FILL = 10.0
#: The jitter is measured over this time. It is taken as unknown for the first half of it.
_HISTORY = 2.0
#: A smaller jump is never a loss, since LSL's corrections of the clock make such jumps too.
_MIN_JUMP = 0.0015
#: Nor is one below this, while the jitter is unknown or there is no time to see it undone.
_CAUTIOUS_JUMP = 0.05
#: Nor is one below this multiple of the largest recent one.
_JITTER_FACTOR = 3.0
#: A source counts its samples if at most this many recent steps are off by more than this time.
_MAX_CORRECTIONS = 2
_EXACT = 1e-6


class GapFinder:
    """Passes on stamped samples, with NaN in place of those that were lost.

    After a jump in jittery time stamps, it holds the samples back until the stamps have advanced
    by ``patience`` seconds, to see whether the source catches up.
    """

    def __init__(self, n_channels: int, sfreq: float, patience: float) -> None:
        self._period = 1 / sfreq
        self._patience = patience
        self._n_history = round(_HISTORY * sfreq)
        self._steps = np.empty(0)  # by how much each recent interval exceeded the period
        self._last_stamp: float | None = None
        self._data = np.empty((n_channels, 0))
        self._stamps = np.empty(0)
        #: The seconds that were lost so far, also beyond what was filled in.
        self.lost_seconds = 0.0

    def __call__(self, data: Array, stamps: Array) -> list[StampedBlock]:
        """Take samples of shape (n_channels, n_times), and return the blocks that are settled."""
        self._data = np.hstack([self._data, data])
        self._stamps = np.concatenate([self._stamps, stamps])
        return self._release(self._patience)

    def flush(self) -> list[StampedBlock]:
        """Return what is held back."""
        return self._release(0.0)

    def _release(self, patience: float) -> list[StampedBlock]:
        blocks = []
        while len(stamps := self._stamps):
            last = stamps[0] - self._period if self._last_stamp is None else self._last_stamp
            steps = np.diff(stamps, prepend=last) - self._period
            tolerance, is_exact = self._tolerance()
            if steps[0] > tolerance:
                if not is_exact and stamps.max() < stamps[0] + patience:
                    break
                rise = steps[0] if is_exact else self._rise(steps, stamps)
                if rise > tolerance:
                    blocks.append(self._lost(round(rise / self._period), last))
                    steps[0] -= rise
            jumps = np.flatnonzero(steps[1:] > tolerance)
            n = jumps[0] + 1 if len(jumps) else len(stamps)
            blocks.append(StampedBlock(self._data[:, :n], stamps[:n], np.zeros(n, bool)))
            self._steps = np.concatenate([self._steps, steps[:n]])[-self._n_history :]
            self._last_stamp = stamps[n - 1]
            self._data, self._stamps = self._data[:, n:], stamps[n:]
        return blocks

    def _tolerance(self) -> tuple[float, bool]:
        """Return the largest jump that is no loss, and whether the source counts its samples."""
        sizes = np.abs(self._steps)
        least = max(_MIN_JUMP, self._period / 2)
        is_known = 2 * len(sizes) >= self._n_history
        if is_known and np.count_nonzero(sizes > _EXACT) <= _MAX_CORRECTIONS:
            return least, True
        if not (is_known and self._patience):
            least = max(least, _CAUTIOUS_JUMP)
        return max(least, _JITTER_FACTOR * sizes.max(initial=0)), False

    def _rise(self, steps: Array, stamps: Array) -> float:
        """Return by how much the lower envelope of the lateness rises at the first step."""
        before = np.min(-np.cumsum(self._steps[::-1]), initial=0)
        return float(np.cumsum(steps)[stamps <= stamps[0] + _HISTORY].min() - before)

    def _lost(self, n: int, last: float) -> StampedBlock:
        self.lost_seconds += n * self._period
        n = min(n, round(MAX_FILL / self._period))
        stamps = last + np.arange(1, n + 1) * self._period
        return StampedBlock(np.full((len(self._data), n), np.nan), stamps, np.ones(n, bool))
