"""Trigger channels as amplifiers write them: their events, and the same events at a lower rate.

A channel is held as its steps, since it seldom changes. What is taken for rest and for a code is
this package's own rule, and its constants were chosen by judgement.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from .._typing import Array

#: Codes have 16 bits. BioSemi reports on the amplifier in the bits above them.
CODE_RANGE = 2**16
#: What stands between the codes of a channel that sends only changes: -1, also as it is read from
#: 16 unsigned bits, and from the 17 that MNE keeps of a channel named Status.
_NO_CHANGE = (-1, CODE_RANGE - 1, 2 * CODE_RANGE - 1)
#: Codes are whole numbers in one of these units. A file may have called them microvolts.
_UNITS = (1.0, 1e-6)
#: They are whole within this error, which allows for a file of 16 bits.
_WHOLE_TOLERANCE = 0.02
#: A channel is a sampled voltage if it has more levels than this that are no codes, or if it has no
#: level of rest and changes at more than this share of its samples.
_MAX_LEVELS = 32
_MAX_CHANGING = 0.25
#: A pulse in a sampled voltage exceeds its median deviation this many times.
_MIN_PULSE = 20.0
#: It begins at the first of these shares of the largest pulse, and ends at the second.
_RISE, _FALL = 0.5, 0.25
#: A channel that reaches 0 rests there, unless it begins with another level and keeps that for this
#: share of the time, as a line does that is active when it is low.
_MIN_RAISED_REST = 0.8
#: A channel sends pulses if it comes to rest after at least this share of its codes.
_MIN_RETURNS = 1 / 3


class Steps(NamedTuple):
    """The first sample and the value of each constant stretch of a channel, and its length."""

    starts: Array
    values: Array
    n_times: int

    @classmethod
    def of(cls, x: Array) -> "Steps":
        """Return the steps of some samples."""
        return cls(np.arange(len(x)), x, len(x)).merged()

    @classmethod
    def joined(cls, parts: Iterable["Steps"]) -> "Steps":
        """Return the steps of consecutive pieces."""
        starts, values, lengths = zip(*parts, strict=True)
        firsts = np.cumsum([0, *lengths])
        shifted = [own + first for own, first in zip(starts, firsts, strict=False)]
        return cls(np.concatenate(shifted), np.concatenate(values), int(firsts[-1])).merged()

    @property
    def lengths(self) -> Array:
        """The number of samples in each stretch."""
        return np.diff(self.starts, append=self.n_times)

    def merged(self) -> "Steps":
        """Join neighbours of the same value."""
        values = self.values
        is_same = (values[1:] == values[:-1]) | (np.isnan(values[1:]) & np.isnan(values[:-1]))
        is_new = np.r_[True, ~is_same]
        return Steps(self.starts[is_new], values[is_new], self.n_times)

    def with_values(self, values: Array) -> "Steps":
        """Give each stretch another value."""
        return self._replace(values=values).merged()

    def held(self) -> "Steps":
        """Hold the last number through each NaN."""
        is_known = np.isfinite(self.values)
        if not is_known.any():
            return self.with_values(np.zeros(len(is_known)))
        known = np.where(is_known, np.arange(len(is_known)), is_known.argmax())
        return self.with_values(self.values[np.maximum.accumulate(known)])

    def shares(self) -> tuple[Array, Array]:
        """Return the sorted levels, and the share of the time that each takes."""
        levels, which = np.unique(self.values, return_inverse=True)
        return levels, np.bincount(which, self.lengths) / self.n_times

    def commonest(self) -> float:
        """Return the level that takes the most time."""
        levels, shares = self.shares()
        return float(levels[shares.argmax()])

    def median(self) -> float:
        """Return the median of the samples."""
        levels, shares = self.shares()
        return float(levels[np.searchsorted(np.cumsum(shares), 0.5)])


class Events(NamedTuple):
    """The sample and the code of each event, and the value that the channel has there."""

    samples: Array
    codes: Array
    values: Array


def find_triggers(steps: Steps, has_status_bits: bool = False) -> Events:
    """Return the events of a channel. Pulses of a voltage count in units of the smallest."""
    steps = steps.held()
    whole = _whole_numbers(steps.values)
    if _is_sampled(steps):
        codes = _thresholded(steps)
    elif whole is None:
        codes = _pulse_heights(steps)
    else:
        codes = _above_rest(steps.with_values(whole), has_status_bits)
    samples, found = _onsets(codes)
    return Events(samples, found, steps.values[np.searchsorted(steps.starts, samples, "right") - 1])


def _whole_numbers(values: Array) -> Array | None:
    """Return the values as codes, or None if they are none."""
    for unit in _UNITS:
        scaled = values / unit
        whole = np.rint(scaled)
        fits = np.allclose(scaled, whole, 1e-6, _WHOLE_TOLERANCE) and np.ptp(whole) > 0
        if fits and (unit == 1 or np.abs(whole).max() < CODE_RANGE):
            return whole
    return None


def _is_sampled(steps: Steps) -> bool:
    """Tell whether a channel is a voltage with noise or slopes, and no sequence of codes."""
    levels, shares = steps.shares()
    if shares.max() < 0.5 and len(steps.starts) > _MAX_CHANGING * steps.n_times:
        return True
    return len(levels) > _MAX_LEVELS and _whole_numbers(levels) is None


def _thresholded(steps: Steps) -> Steps:
    """Return 1 during the pulses of a sampled voltage, and 0 elsewhere."""
    sizes = np.abs(steps.values - steps.median())
    if sizes.max() <= _MIN_PULSE * steps.with_values(sizes).median():
        return steps.with_values(np.zeros(len(sizes)))
    sizes /= sizes.max()
    return steps.with_values(np.select([sizes > _RISE, sizes < _FALL], [1.0, 0.0], np.nan)).held()


def _pulse_heights(steps: Steps) -> Steps:
    """Give each pulse of a channel with a few levels its height, as a multiple of the lowest."""
    sizes = np.abs(steps.values - _rest(steps))
    pulses = steps.with_values(1.0 * (sizes > 0))
    heights = np.maximum.reduceat(sizes, np.searchsorted(steps.starts, pulses.starts))
    lowest = heights[heights > 0].min(initial=np.inf)
    return pulses.with_values(np.round(heights / lowest, 2))


def _above_rest(steps: Steps, has_status_bits: bool) -> Steps:
    """Return the codes without offset and status bits: 0 at rest, and NaN for "no change"."""
    usual = steps.commonest()
    others = steps.values[steps.values != usual]
    if usual in _NO_CHANGE and (others > 0).any() and np.median(others) < CODE_RANGE / 2:
        return steps.with_values(np.where(steps.values == usual, np.nan, np.abs(steps.values)))
    if has_status_bits or abs(usual) >= CODE_RANGE:
        steps = steps.with_values(steps.values % CODE_RANGE)
    return steps.with_values(np.abs(steps.values - _rest(steps)))


def _rest(steps: Steps) -> float:
    """Return the level between pulses. It is 0 for a channel that holds each code to the next."""
    levels, shares = steps.shares()
    usual, lowest = levels[shares.argmax()], levels[0]
    if 0 in levels:
        return float(usual if shares.max() > _MIN_RAISED_REST and usual == steps.values[0] else 0)
    # A line that rests comes back to that level after each pulse.
    returns = np.mean(steps.values == usual)
    if shares.max() > _MIN_RAISED_REST and returns > _MIN_RETURNS:
        return float(usual)
    is_code = 1 <= lowest < 2**8 and lowest.is_integer()
    return 0.0 if is_code else float(lowest)


def _onsets(codes: Steps) -> tuple[Array, Array]:
    """Return the sample and the code of each event."""
    is_sent = np.isfinite(codes.values)
    starts, values, lengths = codes.starts[is_sent], codes.values[is_sent], codes.lengths[is_sent]
    is_event = values > 0
    is_pulsed = np.sum(~is_event) >= _MIN_RETURNS * is_event.sum()
    if is_pulsed:
        # Where two pulses overlap, the end of one leaves the other's bits, which are no new event.
        bits = values.astype(np.int64)
        is_event[1:] &= ~((bits[1:] < bits[:-1]) & (bits[1:] & bits[:-1] == bits[1:]))
    if len(starts) and starts[0] == 0 and is_sent.all():
        # A code that is there from the start came earlier, unless it lasts as its other pulses do.
        alike = lengths[1:][values[1:] == values[0]]
        is_event[0] &= is_pulsed and len(alike) > 0 and alike.min() <= lengths[0] <= alike.max()
    return starts[is_event], values[is_event]


def resample_triggers(steps: Steps, ratio: float, n_times: int) -> Array:
    """Return a channel with ``n_times`` samples, each of which stands for ``ratio`` of its own.

    Each step moves to the nearest sample, or to the next free one, so that even a pulse or a pause
    of one sample is kept. A sampled voltage keeps its largest deflection in each sample.
    """
    starts = np.minimum(np.floor(steps.starts / ratio + 0.5).astype(int), n_times - 1)
    if len(starts) <= n_times and not _is_sampled(steps.held()):
        # A "no change" of under three samples between different values would only delay them.
        values = steps.values
        is_kept = np.ones(len(starts), bool)
        is_kept[1:-1] = (
            (values[1:-1] != -1) | (np.diff(starts)[1:] > 2) | (values[:-2] == values[2:])
        )
        is_kept |= steps.commonest() != -1
        order = np.arange(is_kept.sum())
        starts = np.maximum.accumulate(starts[is_kept] - order)
        starts = np.minimum(starts, n_times - len(order)) + order
        return np.repeat(values[is_kept], np.diff(starts, append=n_times))
    steps = steps._replace(values=np.nan_to_num(steps.values, nan=steps.held().median()))
    out = np.repeat(steps.values, np.diff(starts, append=n_times))
    by_size = np.lexsort((np.abs(steps.values - steps.median()), starts))
    largest = by_size[np.diff(starts[by_size], append=n_times) > 0]
    out[starts[largest]] = steps.values[largest]
    return out
