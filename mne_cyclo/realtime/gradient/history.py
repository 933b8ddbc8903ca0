"""The latest seconds of a stream, as first differences in units of their SD without scanning."""

import numpy as np

from ..._compile import compiled
from ..._typing import Array
from ..faults import NO_DATA

#: The seconds that are kept, in which a new sequence must show three volumes. Chosen by judgement.
_SECONDS = 20.0
#: The channels in which a new sequence is examined. Chosen by judgement.
_N_CLEAREST = 4


class History:
    """Takes samples of shape (n_times, n_channels). Its attributes are for reading only.

    Attributes
    ----------
    ring : ndarray, shape (n_kept, n_channels)
        Sample ``n`` is in row ``n % n_kept``. It is zero where a sample holds no data.
    first, now : int
        The numbers of the first sample and of the next.
    """

    def __init__(self, quiet_sds: Array, sfreq: float, first: int) -> None:
        self._sds = quiet_sds
        self._previous = np.zeros(len(quiet_sds))
        self._last_fault = np.full(len(quiet_sds), first - 1)
        self.ring = np.zeros((round(_SECONDS * sfreq), len(quiet_sds)), np.float32)
        self.first = self.now = first

    def append(self, x: Array, flags: Array) -> None:
        """Add the next samples."""
        _store(x, flags, self._sds, self._previous, self._last_fault, self.ring, self.now)
        self.now += len(x)

    def is_good_from(self, start: float) -> Array:
        """Return which channels have had data in every sample from ``start`` on."""
        return self._last_fault < start

    def since(self, start: int, channels: int | Array) -> Array:
        """Return one channel, or the columns of several, from ``start`` on."""
        return np.ascontiguousarray(self.ring[:, channels]).take(
            np.arange(start, self.now), axis=0, mode="wrap"
        )

    def clearest_channels(self, n_times: int) -> Array:
        """Return a few channels with much artifact of late, the clearest first.

        Those with the most are passed over, since they may be faulty.
        """
        latest = self.ring.take(np.arange(self.now - n_times, self.now), axis=0, mode="wrap")
        order = np.argsort(np.mean(latest**2, axis=0))
        return np.roll(order[::-1], 3 * (len(order) - 1) // 4 + 1)[:_N_CLEAREST]


@compiled
def _store(
    x: Array, flags: Array, sds: Array, previous: Array, last_fault: Array, ring: Array, start: int
) -> None:
    """Write the scaled differences into the ring, with zeros where a sample holds no data."""
    for t in range(len(x)):
        row = ring[(start + t) % len(ring)]
        for c in range(len(row)):
            if flags[t, c] & NO_DATA:
                last_fault[c] = start + t
            row[c] = (x[t, c] - previous[c]) / sds[c] if last_fault[c] < start + t - 1 else 0
            previous[c] = x[t, c]
