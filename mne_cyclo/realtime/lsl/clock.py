"""Following the offset between a source's clock and this computer's, without jumps.

LSL measures the offset anew every few seconds. On a busy network it may then jump by milliseconds,
which would look like lost samples.
"""

import math
from collections import deque

# These values were chosen by judgement. Times are in seconds.

#: The offset moves by at most this much at this interval. That follows a drift of 250 parts in a
#: million, which is more than a computer's clock has.
_MAX_STEP = 0.0005
_INTERVAL = 2.0
#: A larger change is no error of measurement, and is taken at once.
_RESET = 0.1
#: So many changes are remembered, which is over half an hour of them.
_N_CHANGES = 1000


class ClockOffset:
    """The seconds to add to a source's time stamps."""

    def __init__(self) -> None:
        self._offset = math.inf
        self._last_time = 0.0
        self._changes: deque[tuple[float, float]] = deque(maxlen=_N_CHANGES)

    def __call__(self, measured: float, time: float) -> float:
        """Return the offset to use at a time stamp, given LSL's latest measurement."""
        change = measured - self._offset
        if abs(change) > _RESET:
            self._offset, self._last_time = measured, time
        elif abs(time - self._last_time) >= _INTERVAL:
            self._offset += max(-_MAX_STEP, min(change, _MAX_STEP))
            self._last_time = time
        if not self._changes or self._changes[-1][1] != self._offset:
            self._changes.append((time, self._offset))
        return self._offset

    def used_at(self, time: float) -> float:
        """Return the offset that an earlier time stamp got, or else the oldest that is known."""
        used = (offset for since, offset in reversed(self._changes) if since <= time)
        return next(used, self._changes[0][1])
