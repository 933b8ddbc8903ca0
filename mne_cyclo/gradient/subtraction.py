"""Running the model over a recording, a block of volumes at a time, so that memory stays flat."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from itertools import product, zip_longest

import numpy as np

from .._threads import for_each, has_helpers
from .._typing import Array
from ..containers.recording import Reader
from ..dsp.masks import true_spans
from .averaging import average_volumes
from .cross_check import VolumeSpans, add_repeats, check_eeg_band, trim_to_data
from .failures import find_jumps, find_residue
from .kinds import with_kinds
from .mains import hide_mains
from .model import band_losses, fit_segments
from .scans import MIN_REPETITION_TIME, RING_DOWN, Scan, smooth_onsets
from .segments import cut_scan
from .signals import (
    Signals,
    decay_at,
    energies_between,
    load_signals,
    remove_offsets,
    subtract_integrated,
)

#: A block has at most this many values, 200 MB, and lasts between these seconds. Beyond 150 s the
#: template gains nothing, and its drift would need more terms.
_BLOCK_VALUES = 5e7
_BLOCK_DURATIONS = (30.0, 150.0)
#: Sparse scans get longer blocks, so that each has this many volumes.
_MIN_BLOCK_VOLUMES = 8
#: Samples that are read beyond every segment, for interpolation.
_MARGIN = 64
#: The offset of a channel is followed over at least this many seconds.
_OFFSET_DURATION = 2.0


@dataclass(frozen=True)
class SubtractionSettings:
    """The parameters of ``GradientRemover`` that the estimation needs."""

    method: str
    preserve: float
    n_volumes: int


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


def _volume_edges(signals: Signals, block: Block) -> Array:
    """Return the first sample of each volume in ``signals``, and the end of the last."""
    scan = block.scan
    onsets = scan.onsets[block.slices]
    starts = onsets[np.flatnonzero(np.diff(scan.volumes[block.slices], prepend=-1))]
    return np.r_[starts, onsets[-1] + scan.slice_duration].astype(int) - signals.first_sample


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


def estimate_block(
    read: Reader,
    n_channels: int,
    good: Array,
    sfreq: float,
    block: Block,
    settings: SubtractionSettings,
) -> tuple[Array, BlockReport]:
    """Return the pre-emphasised artifact from ``block.start`` to ``block.stop``, and a report."""
    scan = block.scan
    onsets = scan.onsets[block.slices]
    first, last = block_reach(block, sfreq)
    signals = load_signals(read, n_channels, good, sfreq, first, last)
    edges = _volume_edges(signals, block)
    step = int(np.ceil(_OFFSET_DURATION * sfreq / scan.repetition_time))
    remove_offsets(signals, np.r_[edges[: max(1, len(edges) - step) : step], edges[-1]])
    # The next block reports the volume that they share.
    report = BlockReport(np.sqrt(energies_between(signals, edges if block.is_last else edges[:-1])))
    if settings.method == "aas":
        _average(signals, block, settings.n_volumes, report)
    else:
        _fit_model(signals, block, settings.preserve, report)
    own = slice(block.start - signals.first_sample, block.stop - signals.first_sample)
    scanned = slice(int(scan.onsets[0]) - first, int(scan.stop + scan.tail) - first)
    residue, report.stays_bad = find_residue(signals, own, scanned)
    report.failures.append(residue)
    if block.is_first:
        report.failures.append(find_jumps(read, good, int(onsets[0]), scan.slice_duration, sfreq))
    if block.start == 0:  # the integration must go on from the part of a slice that was cut off
        weights = decay_at(sfreq) ** np.arange(own.start, 0, -1)
        signals.artifact[:, own.start] += signals.artifact[:, : own.start] @ weights
    return signals.artifact[:, own], report


def _average(signals: Signals, block: Block, n_volumes: int, report: BlockReport) -> None:
    scan = block.scan
    volumes = scan.volumes[block.slices]
    onsets = scan.volume_onsets[volumes[0] : volumes[-1] + 1]
    last = np.flatnonzero(np.diff(volumes, append=volumes[-1] + 1))
    stops = scan.onsets[block.slices][last] + scan.slice_duration + scan.tail
    average_volumes(signals, onsets, np.minimum(stops, np.r_[onsets[1:], np.inf]), n_volumes)
    report.loss = report.pulse_band_loss = 1 / min(n_volumes, len(onsets))


def _volume_spans(signals: Signals, block: Block) -> VolumeSpans:
    scan = block.scan
    onsets = smooth_onsets(scan, block.slices) - signals.first_sample
    volumes = scan.volumes[block.slices]
    firsts = np.flatnonzero(np.diff(volumes, prepend=-1))
    lasts = np.r_[firsts[1:], len(volumes)] - 1
    positions = scan.positions[block.slices]
    starts = onsets[firsts] - positions[firsts] * scan.slice_duration
    stops = (
        onsets[lasts] + scan.slice_duration + scan.tail * (positions[lasts] == scan.n_slices - 1)
    )
    stops = np.minimum(stops, np.r_[starts[1:], starts[-1] + scan.repetition_time])
    # A whole volume may begin anywhere in the sequence, so the scan may reach beyond the volumes.
    is_open = scan.n_slices == 1 and scan.is_regular
    before = [-scan.repetition_time] if is_open and block.is_first else []
    after = [scan.repetition_time] if is_open and block.is_last else []
    return VolumeSpans(
        onsets=np.r_[starts[0] + before, starts, starts[-1] + after],
        stops=np.r_[stops[0] + before, stops, stops[-1] + after],
        is_scanned=np.pad(np.ones(len(starts), bool), (len(before), len(after))),
    )


def _fit_model(signals: Signals, block: Block, preserve: float, report: BlockReport) -> None:
    """Model the slices if there are any, and then whatever is cleaned as a volume."""
    scan = block.scan
    fits_volumes = scan.repetition_time >= MIN_REPETITION_TIME * signals.sfreq or scan.n_slices > 1
    losses = None
    if scan.n_slices > 1 or not fits_volumes:
        losses = _fit_slices(signals, block, preserve, report)
    if fits_volumes:
        losses = _fit_volumes(signals, block, preserve, losses)
    if losses is None:  # too little is good to learn from
        channels = np.arange(len(signals.data))
        limits = np.broadcast_to([block.start, block.stop], (len(channels), 2))
        report.failures.append(np.column_stack([channels, limits]))
    else:
        report.loss, report.pulse_band_loss = float(losses.max()), float(losses[0])


def _fit_volumes(
    signals: Signals, block: Block, preserve: float, losses: Array | None
) -> Array | None:
    """Take what still repeats, and check the whole estimate against plain averaging.

    ``losses`` are those of the slices in each band, or None if they have no model. Returns those
    of the whole estimate, or None if there is none.
    """
    scan, spans = block.scan, _volume_spans(signals, block)
    has_slices = losses is not None
    if (more := add_repeats(signals, spans, preserve, is_residual=has_slices)) is None:
        return losses
    # In a gated scan the pulse repeats with the volume too, so only what is gross is taken.
    more += check_eeg_band(signals, spans, takes_repeats=has_slices and scan.is_regular)
    first, last = np.flatnonzero(spans.is_scanned)[[0, -1]]
    if block.is_first and not has_slices:
        trim_to_data(signals, spans.onsets[first], spans.stops[first], expected=True)
    if block.is_last:
        start = scan.stop - signals.first_sample if has_slices else spans.onsets[last]
        trim_to_data(signals, start, spans.stops[last], expected=True)
    for volume in np.flatnonzero(~spans.is_scanned):
        trim_to_data(signals, spans.onsets[volume], spans.stops[volume], expected=False)
    return more if losses is None else losses + more


def _fit_slices(
    signals: Signals, block: Block, preserve: float, report: BlockReport
) -> Array | None:
    """Fit the model of the slices. Return its loss in each band, or None if too few are good."""
    slice_sets, pause_sets = cut_scan(block.scan, block.slices, signals.sfreq)
    if not slice_sets:
        return None
    hide_mains(signals, slice_sets[0])
    channels = np.arange(len(signals.data))
    fits = [
        fit_segments(signals, channels, with_kinds(signals, segments), preserve)
        for segments in slice_sets
    ]
    if not fits[0]:
        return None
    for segments, fit in product(pause_sets, fits[0]):
        # The pauses are short, or nearly empty, so that they need no protection.
        fit_segments(signals, fit.channels, segments, preserve=0.0, slices=fit)
    losses = []
    for segments, groups in zip(slice_sets, fits, strict=True):
        for fit in groups:
            failed, rows = np.nonzero(fit.failed)
            starts = segments.starts[rows]
            stops = starts + segments.lengths[rows]
            report.failures.append(np.column_stack([fit.channels[failed], starts, stops]))
            losses.append(band_losses(fit.loss, signals.sfreq) * len(fit.channels))
    return np.sum(losses, axis=0) / (len(slice_sets) * len(channels))


class BlockSubtractor:
    """Subtracts the artifact from a recording's samples, which must be handed over in order.

    Parameters
    ----------
    estimate : callable
        Returns what ``estimate_block`` does, given a block.
    blocks : list of Block
        The blocks, in the order of time.
    n_channels : int
        The number of channels.
    sfreq : float
        The sampling rate in Hz.
    """

    def __init__(
        self,
        estimate: Callable[[Block], tuple[Array, BlockReport]],
        blocks: list[Block],
        n_channels: int,
        sfreq: float,
    ) -> None:
        self.reports: list[BlockReport] = []
        self._estimate = estimate
        self._waiting = list(blocks)
        #: The artifact of the first waiting blocks.
        self._artifacts: list[Array] = []
        self._state = np.zeros(n_channels)
        self._decay = decay_at(sfreq)

    def subtract(self, x: Array, start: int) -> bool:
        """Clean the next samples in place, and tell whether any of them lie in a scan."""
        stop = start + x.shape[1]
        is_changed = False
        while self._waiting and (block := self._waiting[0]).start < stop:
            if not self._artifacts:
                self._estimate_next()
            first, last = max(start, block.start), min(stop, block.stop)
            artifact = self._artifacts[0][:, first - block.start : last - block.start]
            subtract_integrated(
                x[:, first - start : last - start], artifact, self._decay, self._state
            )
            is_changed = True
            if block.stop > stop:
                break
            del self._waiting[0], self._artifacts[0], artifact
            if not self._waiting or self._waiting[0].start > block.stop:
                self._state[:] = 0
        return is_changed

    def _estimate_next(self) -> None:
        # Much of a block's estimate suits one thread only, so two blocks keep both busy. More would
        # only add memory.
        for artifact, report in for_each(self._estimate, self._waiting[: 1 + has_helpers()]):
            self._artifacts.append(artifact)
            self.reports.append(report)
