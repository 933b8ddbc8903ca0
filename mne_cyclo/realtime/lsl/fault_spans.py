"""Turning the flags of successive samples into spans of time, for markers."""

from typing import NamedTuple

import numpy as np

from ..._typing import Array
from ...dsp.masks import true_spans
from ..faults import WIDESPREAD, Fault

# These values were chosen by judgement. Times are in seconds.

#: Spans that are closer than this are joined, so that a flickering flag gives few markers.
_JOINED_SECONDS = 0.1
#: A span that goes on is given out at this length, which bounds what a crash leaves unmarked.
_LONGEST_SECONDS = 5.0


class Span(NamedTuple):
    """A fault from one sample to another, in one channel or, with None, in most."""

    fault: Fault
    row: int | None
    start: int
    stop: int


class FaultSpans:
    """Follows the flags of all channels, of which ``eeg_rows`` decide what is widespread."""

    def __init__(self, eeg_rows: Array, sfreq: float) -> None:
        self._eeg_rows = eeg_rows
        self._n_joined = _JOINED_SECONDS * sfreq
        self._n_longest = _LONGEST_SECONDS * sfreq
        self._n_seen = 0
        self._open: dict[tuple[Fault, int | None], Span] = {}

    def __call__(self, flags: Array) -> list[Span]:
        """Take flags of shape (n_channels, n_times), and return the spans that have ended."""
        ended = []
        for span in self._spans_in(flags):
            if (before := self._open.get(span[:2])) is not None:
                if span.start - before.stop < self._n_joined:
                    span = span._replace(start=before.start)
                else:
                    ended.append(before)
            self._open[span[:2]] = span
        self._n_seen += flags.shape[1]
        for key, span in list(self._open.items()):
            is_over = self._n_seen - span.stop >= self._n_joined
            if is_over or span.stop - span.start >= self._n_longest:
                ended.append(self._open.pop(key))
        return ended

    def flush(self) -> list[Span]:
        """Return the spans that have not ended."""
        return [self._open.pop(key) for key in list(self._open)]

    def _spans_in(self, flags: Array) -> list[Span]:
        spans = []
        for fault in Fault(int(np.bitwise_or.reduce(flags, axis=None))):
            has_it = flags & np.uint8(fault) > 0
            is_widespread = has_it[self._eeg_rows].mean(0) > WIDESPREAD
            has_it &= ~is_widespread
            masks: dict[int | None, Array] = {None: is_widespread}
            masks |= {int(row): has_it[row] for row in np.flatnonzero(has_it.any(1))}
            for row, mask in masks.items():
                spans += [Span(fault, row, *ends) for ends in true_spans(mask) + self._n_seen]
        return spans
