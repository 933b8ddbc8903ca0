"""What could not be cleaned, as the result itself shows it, whatever the method knows of it.

Being large is no failure, for muscle activity is large too. What is left must also look like the
artifact, or be of its size. The constants were chosen by judgement.
"""

import numpy as np

from .._compile import compiled
from .._typing import Array
from ..containers.recording import Reader
from ..dsp.filtering import block_means
from .signals import Signals

#: The result is judged in bins of this many seconds, and of at least this many samples.
_BIN = 0.02
_MIN_BIN_SAMPLES = 40
#: What has this many times the usual energy is far above the EEG.
_FAR_ABOVE = 100.0
#: It looks like the artifact if its energy is between these shares of the artifact's, and the
#: square of their correlation exceeds this.
_ALIKE_SHARES = (0.05, 4.0)
_ALIKE_CORRELATION = 0.5
#: Whatever it looks like, it has failed with this share of the energy of an artifact that has this
#: many times the usual energy. Muscle activity does not reach their product.
_GROSS_SHARE = 0.25
_STRONG_ARTIFACT = 1e5
#: So many bins outside the scan show what a channel is like without it.
_MIN_QUIET_BINS = 3
#: The level of a channel is followed in steps of this many seconds, for so many steps.
_LEVEL_STEP = 0.25
_N_LEVELS = 40
#: It has jumped if it changes by this many times its median step, and by this share of the RMS of
#: the artifact. It has settled once it is back within this share of the jump.
_JUMP_RATIO = 6.0
_JUMP_SHARE = 0.5
_SETTLED_SHARE = 0.4


@compiled
def _bin_energies(data: Array, artifact: Array, size: int, out: Array) -> None:
    """Fill ``out``, shape (3, n_bins), with one channel's energy removed, left, and shared."""
    for index in range(out.shape[1]):
        x, removed = data[index * size :], artifact[index * size :]
        energy_removed = energy_left = shared = np.float32(0)
        for i in range(size):
            left = x[i] - removed[i]
            energy_removed += removed[i] * removed[i]
            energy_left += left * left
            shared += left * removed[i]
        out[0, index], out[1, index], out[2, index] = energy_removed, energy_left, shared


class BinnedEnergies:
    """The energy that is removed from some signals, that which is left, and that which they share.

    ``values`` has the shape (3, n_channels, n_bins), and a bin has ``size`` samples.
    """

    def __init__(self, signals: Signals) -> None:
        self.size = max(_MIN_BIN_SAMPLES, round(_BIN * signals.sfreq))
        n_channels, n_times = signals.data.shape
        self.values = np.empty((3, n_channels, n_times // self.size), np.float32)

    def widened(self, samples: slice) -> slice:
        """Return the samples of the bins that hold the given ones."""
        return slice(samples.start - samples.start % self.size, samples.stop + self.size - 1)

    def measure(self, rows: slice, data: Array, artifact: Array, first: int = 0) -> None:
        """Set the values of some channels, from their samples from the start of a bin on."""
        values = self.values[:, rows, first // self.size : (first + data.shape[1]) // self.size]
        for index in range(len(data)):
            _bin_energies(data[index], artifact[index], self.size, values[:, index])


def find_residue(
    signals: Signals, binned: BinnedEnergies, own: slice, scanned: slice
) -> tuple[Array, Array]:
    """Find where far more than the EEG is left among the ``own`` samples of some signals.

    ``scanned`` holds the samples of the scan, which may reach beyond the signals.

    Returns
    -------
    failures : ndarray of int, shape (n_failures, 3)
        The channel, and the first and the last sample in the recording.
    stays_bad : ndarray of bool, shape (n_channels,)
        The channels that are far noisier all through the scan than just outside it.
    """
    size, energies = binned.size, binned.values
    starts = size * np.arange(energies.shape[2])
    is_present = signals.throughout(signals.is_present, starts, size)
    # Beyond the own samples, the data hold the artifact that another block estimates.
    is_own = is_present & (starts >= own.start) & (starts + size <= own.stop)
    if not is_own.any():
        return np.empty((0, 3), int), np.zeros(len(signals.data), bool)
    removed, left, shared = energies[..., is_own].astype(float)
    mean_removed = removed.mean(1, keepdims=True)
    usual = np.median(left[:, :: 1 + left.shape[1] // 500], axis=1, keepdims=True)
    is_alike = (
        (left > _ALIKE_SHARES[0] * mean_removed)
        & (left < _ALIKE_SHARES[1] * removed)
        & (shared**2 > _ALIKE_CORRELATION * left * removed)
    )
    is_gross = (left > _GROSS_SHARE * mean_removed) & (mean_removed > _STRONG_ARTIFACT * usual)
    channels, bins = np.nonzero((left > _FAR_ABOVE * usual) & (is_alike | is_gross))
    firsts = signals.first_sample + starts[is_own][bins]

    is_quiet = is_present & ((starts + size <= scanned.start) | (starts >= scanned.stop))
    stays_bad = np.zeros(len(signals.data), bool)
    if is_quiet.sum() >= _MIN_QUIET_BINS:
        quiet = np.median(energies[1][:, is_quiet], axis=1, keepdims=True)
        stays_bad = ((usual > _FAR_ABOVE * quiet) & (mean_removed > usual) & (quiet > 0))[:, 0]
    return np.column_stack([channels, firsts, firsts + size]), stays_bad


def find_jumps(read: Reader, good: Array, onset: int, period: float, sfreq: float) -> Array:
    """Return as failures the channels whose level jumps as a scan starts, until it has settled.

    An artifact that is clipped or rectified has a mean of its own. The amplifier's high-pass takes
    that away over some seconds, which no template follows. ``period`` is that of the artifact, in
    samples.
    """
    size = round(period * max(1, round(_LEVEL_STEP * sfreq / period)))
    start, stop = onset - size, min(len(good), onset + round(_N_LEVELS * _LEVEL_STEP * sfreq))
    if start < 0 or stop - start < 5 * size or not good[start:stop].all():
        return np.empty((0, 3), int)
    x = read(start, stop)
    levels = block_means(x, size)
    jumps = np.abs(levels[:, 1] - levels[:, 0])
    usual = np.median(np.abs(np.diff(levels)), axis=1)
    has_jumped = (jumps > _JUMP_RATIO * usual) & (
        jumps > _JUMP_SHARE * x[:, size : 2 * size].std(1)
    )
    offsets = np.abs(levels[:, 1:] - np.median(levels, axis=1, keepdims=True))
    stops = onset + size * np.argmax(offsets < _SETTLED_SHARE * jumps[:, None], axis=1) + 1
    return np.column_stack([np.arange(len(x)), np.full(len(x), onset), stops])[has_jumped]
