"""The start of the causal gradient removal, from the scans that a calibration holds."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..._typing import Array
from ...dsp.filtering import block_means
from ...gradient.scans import Scan
from ..jobs import finish
from .template import N_TAPS, VolumeMean
from .timing import alternates, whole_volumes

# These values were chosen by judgement. Times are in seconds.

#: The level without scanning is the median over blocks of this length, each of which holds a beat.
_QUIET_BLOCK = 1.0
#: Where a scan has no template, it is this quantile of blocks that are short enough for its pauses.
_PAUSE_BLOCK = 0.02
_PAUSE_QUANTILE = 0.02
#: A flat channel is given this share of the median channel's level.
_MIN_LEVEL = 1e-3


def calibrate_gradient(
    x: Array, good: Array, scans: Sequence[Scan], sfreq: float
) -> tuple[Array, VolumeMean | None]:
    """Return the SD of the differences without scanning, and the last scan's mean in that unit.

    The onsets of the ``scans`` count from the first sample of ``x``, and the mean's from its end.
    """
    ring = np.ascontiguousarray(np.diff(x, prepend=x[:, :1]).T)
    ring[~(good & np.roll(good, 1))] = 0
    unit = np.sqrt(np.mean(ring**2)) or 1.0
    ring = (ring / unit).astype(np.float32)
    volumes = _mean_of_volumes(ring, good, scans[-1], sfreq) if scans else None
    if volumes is not None:
        powers = volumes.usual / len(volumes.mean)
    else:
        seconds, quantile = (_PAUSE_BLOCK, _PAUSE_QUANTILE) if scans else (_QUIET_BLOCK, 0.5)
        blocks = block_means(ring[good].T ** 2, max(2, round(seconds * sfreq)))
        powers = np.quantile(blocks, quantile, axis=1)
    sds = np.sqrt(powers, dtype=float)
    sds = np.maximum(sds, _MIN_LEVEL * (np.median(sds) or 1.0))
    if volumes is not None:
        volumes = replace(
            volumes,
            onset=volumes.onset - len(ring),
            mean=(volumes.mean / sds).astype(np.float32),
            aliases=(volumes.aliases / sds).astype(np.float32),
            usual=np.full(len(sds), float(len(volumes.mean))),
        )
    return sds * unit, volumes


def _mean_of_volumes(ring: Array, good: Array, scan: Scan, sfreq: float) -> VolumeMean | None:
    if not scan.is_regular:
        return None
    period, onset, count = whole_volumes(scan, len(ring), sfreq)
    if finish(alternates(ring, onset, period, count)):
        period, count = 2 * period, count // 2
    volumes = VolumeMean.empty(period, onset, ring.shape[1])
    for _ in range(count):
        start = int(volumes.onset)
        if good[start - N_TAPS // 2 : start + int(period) + N_TAPS // 2].all():
            finish(volumes.learn(ring, np.ones(ring.shape[1], bool)))
        else:
            volumes.skip()
    return volumes if volumes.count > 1 else None
