"""Splitting scans into blocks of volumes, so that memory stays flat, and what a block reports."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import zip_longest

import numpy as np

from .._typing import Array
from ..dsp.masks import true_spans
from .scans import RING_DOWN, Scan

#: A block has at most this many values, 200 MB, and lasts between these seconds. Beyond 150 s the
#: template gains nothing, and its drift would need more terms.
_BLOCK_VALUES = 5e7
_BLOCK_DURATIONS = (30.0, 150.0)
#: Sparse scans get longer blocks, so that each has this many volumes.
_MIN_BLOCK_VOLUMES = 8
#: Samples that are read beyond every segment, for interpolation.
_MARGIN = 64


@dataclass(frozen=True)
class Block:
    """Successive slices of a scan, and the samples from ``start`` to ``stop`` that they own."""

    scan: Scan
    slices: slice
    start: int
    stop: int

    @property
    def is_first(self) -> bool:
        """Whether the scan begins in this block."""
        return bool(self.slices.start == 0)

    @property
    def is_last(self) -> bool:
        """Whether the scan ends in this block."""
        return bool(self.slices.stop == len(self.scan.onsets))


@dataclass
class BlockReport:
    """What was found in a block.

    Attributes
    ----------
    amplitudes : ndarray, shape (n_volumes, n_channels)
        The RMS of the pre-emphasised signal in each volume, which is nearly all artifact.
    failures : list of ndarray, shape (n_failures, 3)
        The channel, the first sample and the last of each segment that could not be cleaned.
    stays_bad : ndarray of bool, shape (n_channels,)
        The channels in which far more than the EEG is left throughout.
    loss, pulse_band_loss : float
        The largest share of the EEG's amplitude that went with the artifact, below 100 Hz and in
        the band of the pulse artifact.
    """

    amplitudes: Array
    failures: list[Array] = field(default_factory=list)
    stays_bad: Array = field(default_factory=lambda: np.empty(0, bool))
    loss: float = 0.0
    pulse_band_loss: float = 0.0

    def without(self, is_bad: Array, block: Block) -> "BlockReport":
        """Return the report without what is due to samples that are bad in all its channels."""
        if not is_bad[block.start : block.stop].any():
            return self
        # A slice that is partly missing fails. Any residue beside it is found on its own.
        reach = 2 * block.scan.slice_duration
        found = np.vstack(self.failures)
        failures = [np.empty((0, 3), int)]
        for channel, start, stop in found.astype(int):
            own = is_bad[max(0, start) : stop]
            parts = true_spans(~own) + max(0, start)
            parts = parts[np.diff(parts)[:, 0] > reach * own.any()]
            failures.append(np.insert(parts, 0, channel, axis=1))
        onsets = block.scan.volume_onsets[np.unique(block.scan.volumes[block.slices])]
        edges = np.maximum(0, np.r_[onsets, onsets[-1] + block.scan.repetition_time]).astype(int)
        volumes = np.arange(len(self.amplitudes))
        whole = np.flatnonzero([not is_bad[edges[v] : edges[v + 1] + 1].any() for v in volumes])
        amplitudes = np.zeros_like(self.amplitudes)
        if len(whole):
            amplitudes[:] = np.transpose(
                [np.interp(volumes, whole, own[whole]) for own in self.amplitudes.T]
            )
        return replace(self, amplitudes=amplitudes, failures=failures)

    @classmethod
    def joined(cls, reports: Sequence["BlockReport"], groups: Sequence[Array]) -> "BlockReport":
        """Return one report from those on groups of channels, given the indices of each group."""
        order, sizes = np.argsort(np.concatenate(groups)), [len(group) for group in groups]
        return cls(
            amplitudes=np.hstack([report.amplitudes for report in reports])[:, order],
            failures=[
                np.column_stack([group[part[:, 0]], part[:, 1:]])
                for report, group in zip(reports, groups, strict=True)
                for part in report.failures
            ],
            stays_bad=np.concatenate([report.stays_bad for report in reports])[order],
            loss=float(np.average([report.loss for report in reports], weights=sizes)),
            pulse_band_loss=float(np.average([r.pulse_band_loss for r in reports], weights=sizes)),
        )


def plan_blocks(scans: Sequence[Scan], n_channels: int, n_times: int, sfreq: float) -> list[Block]:
    """Split scans, in the order of time, into blocks of whole volumes.

    Neighbours share a volume, and hand over within it. At its very onset, a sample may belong to
    the volume before in one block's model, and to this one in the other's, so that neither has it.
    """
    longest = float(np.clip(_BLOCK_VALUES / (n_channels * sfreq), *_BLOCK_DURATIONS)) * sfreq
    blocks: list[Block] = []
    for scan, following in zip_longest(scans, scans[1:]):
        n_volumes = int(scan.volumes[-1]) + 1
        n_blocks = int(np.ceil((scan.stop - scan.onsets[0]) / longest))
        n_blocks = max(1, min(n_blocks, n_volumes // _MIN_BLOCK_VOLUMES))
        cuts = np.linspace(0, n_volumes, n_blocks + 1).round()
        firsts = np.searchsorted(scan.volumes, cuts[:-1])
        stops = np.searchsorted(scan.volumes, cuts[1:], side="right")
        start = max(0, int(scan.onsets[0]) - int(scan.slice_duration))
        start = max(start, blocks[-1].stop if blocks else 0)
        # After the ring-down, the integrated estimate needs as long again to decay to nothing.
        end = int(scan.stop + scan.tail + scan.slice_duration + 2 * RING_DOWN * sfreq)
        end = min(end, n_times, n_times if following is None else int(following.onsets[0]))
        edges = [start, *(scan.onsets[firsts[1:]] + scan.slice_duration / 2), end]
        for index in range(n_blocks):
            slices = slice(int(firsts[index]), int(stops[index]))
            blocks.append(Block(scan, slices, int(edges[index]), int(edges[index + 1])))
    return blocks


def block_reach(block: Block, sfreq: float) -> tuple[int, int]:
    """Return the range of samples that a block reads, with room for segments that reach beyond."""
    scan = block.scan
    onsets = scan.onsets[block.slices]
    lead = 2 * scan.slice_duration + RING_DOWN * sfreq if block.is_first else 0
    first = min(block.start, int(onsets[0] - max(lead, scan.slice_duration / 2))) - _MARGIN
    reach = (
        2 * scan.slice_duration + scan.tail + min(scan.pause, RING_DOWN * sfreq) + RING_DOWN * sfreq
    )
    return first, max(block.stop, int(onsets[-1] + reach)) + _MARGIN
