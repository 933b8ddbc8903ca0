"""Bad spans that concern some channels only, and what stands in for their samples."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from .._typing import Array
from ..dsp.filling import fill_spans
from ..dsp.masks import true_spans
from ..dsp.subsampling import subsample
from .recording import Recording

#: A channel is filled from at most so many others, which bounds the memory.
_MAX_OTHERS = 32


class Filling(NamedTuple):
    """The indices of a channel's bad samples, what stands in for them, and what was recorded."""

    samples: Array
    values: Array
    recorded: Array


@dataclass(frozen=True)
class ChannelSpans:
    """The start and stop in samples of each channel's own bad spans, by its row."""

    by_row: dict[int, Array] = field(default_factory=dict)

    def mask(self, row: int, start: int, stop: int) -> Array:
        """Mark the bad samples of a channel in a range of samples."""
        is_bad = np.zeros(stop - start, bool)
        if row in self.by_row:
            spans = np.clip(self.by_row[row] - start, 0, stop - start)
            for first, last in spans[spans[:, 1] > spans[:, 0]]:
                is_bad[first:last] = True
        return is_bad

    def hide(self, x: Array, rows: Array, start: int) -> Array:
        """Put NaN in the bad samples of channels that begin at ``start``, in place."""
        for index in np.flatnonzero(self.concerns(rows)):
            x[index, self.mask(rows[index], start, start + x.shape[1])] = np.nan
        return x

    def concerns(self, rows: Array) -> Array:
        """Mark the channels that have a bad span of their own."""
        return np.isin(rows, list(self.by_row))

    def best_rows(self, rows: Array) -> Array:
        """Return the channels that have no bad span of their own, or all if each has one."""
        is_whole = ~self.concerns(rows)
        return rows[is_whole] if is_whole.any() else rows

    def groups(self, rows: Array, start: int, stop: int) -> list[Array]:
        """Return the indices among ``rows`` of the channels that are bad at the same times."""
        groups: dict[bytes, list[int]] = {}
        for index, row in enumerate(rows):
            spans = np.clip(self.by_row.get(row, np.empty((0, 2), int)), start, stop)
            groups.setdefault(spans[spans[:, 1] > spans[:, 0]].tobytes(), []).append(index)
        return [np.array(group) for group in groups.values()]

    def split(self, rows: Array, good: Array) -> tuple[Array, "ChannelSpans"]:
        """Take out of ``good`` the samples at which all of ``rows`` are bad.

        Return that mask, and the spans that still lie in it.
        """
        if len(rows) and self.concerns(rows).all():
            is_lost = np.ones(len(good), bool)
            for row in rows:
                is_lost &= self.mask(row, 0, len(good))
            good = good & ~is_lost
        left = {row: true_spans(self.mask(row, 0, len(good)) & good) for row in self.by_row}
        return good, ChannelSpans({row: spans for row, spans in left.items() if len(spans)})

    def fillings(
        self, recording: Recording, sources_of: Callable[[int], Array]
    ) -> dict[int, Filling]:
        """Fill each channel of a recording as it was recorded from the rows ``sources_of`` it."""
        read: dict[bytes, Array] = {}
        fillings = {}
        for row in self.by_row:
            rows = sources_of(row)
            rows = subsample(rows, _MAX_OTHERS) if len(rows) else rows
            if (key := rows.tobytes()) not in read:
                x = recording.source(rows) if len(rows) else np.empty((0, len(recording.good)))
                x[~(np.isfinite(x) & recording.good)] = np.nan
                read[key] = self.hide(x, rows, 0)
            is_bad = self.mask(row, 0, len(recording.good))
            x = recording.source(np.array([row]))[0]
            recorded = x[is_bad]
            spans = Recording(recording.source, rows, recording.sfreq, is_bad, recording.edges)
            # The channel may be among the others: with NaN in each span, it is never used.
            good = recording.good & ~is_bad & np.isfinite(x)
            fill_spans(x, spans.spans(), read[key], good, recording.edges, recording.sfreq)
            fillings[row] = Filling(np.flatnonzero(is_bad), x[is_bad], recorded)
        return fillings
