"""Estimating the artifact of one block: first what its channels share, then each of them."""

from dataclasses import dataclass, field
from itertools import product

import numpy as np

from .._threads import for_chunks
from .._typing import Array
from ..containers.recording import Reader
from .averaging import averaging_stage
from .blocks import Block, BlockReport, block_reach
from .cross_check import VolumeSpans, eeg_band_stage, repeats_stage
from .failures import BinnedEnergies, find_jumps, find_residue
from .kinds import with_kinds
from .mains import hide_mains
from .model import band_losses, fit_segments
from .scans import MIN_REPETITION_TIME, smooth_onsets
from .segments import cut_scan
from .signals import (
    GROUP_SIZE,
    Signals,
    Stage,
    decay_at,
    energies_between,
    load_signals,
    remove_offsets,
)
from .trimming import ScanEnd

#: The offset of a channel is followed over at least this many seconds.
_OFFSET_DURATION = 2.0


@dataclass(frozen=True)
class SubtractionSettings:
    """The parameters of ``GradientRemover`` that the estimation needs."""

    method: str
    preserve: float
    n_volumes: int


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
        model = _BlockModel([_averaging_stage(signals, block, settings.n_volumes)], losses=0.0)
    else:
        model = _fit_model(signals, block, settings.preserve, report)
    artifact, energies, losses = _replace_by_artifact(signals, model)
    if model.losses is None:  # too little is good to learn from
        limits = np.broadcast_to([block.start, block.stop], (n_channels, 2))
        report.failures.append(np.column_stack([np.arange(n_channels), limits]))
    else:
        losses += model.losses
        report.loss, report.pulse_band_loss = float(losses.max()), float(losses[0])
    own = slice(block.start - first, block.stop - first)
    scanned = slice(int(scan.onsets[0]) - first, int(scan.stop + scan.tail) - first)
    residue, report.stays_bad = find_residue(signals, energies, own, scanned)
    report.failures.append(residue)
    if block.is_first:
        report.failures.append(find_jumps(read, good, int(onsets[0]), scan.slice_duration, sfreq))
    if block.start == 0:  # the integration must go on from the part of a slice that was cut off
        weights = decay_at(sfreq) ** np.arange(own.start, 0, -1)
        artifact[:, own.start] += artifact[:, : own.start] @ weights
    return artifact[:, own], report


@dataclass
class _BlockModel:
    """How the artifact of a block's channels is made, once what they share has been fitted.

    ``losses`` is the share of the EEG that this fit takes in each band, or None if there is no
    model. The stages add their own, and the ``ends`` are trimmed after them.
    """

    stages: list[Stage] = field(default_factory=list)
    ends: list[ScanEnd] = field(default_factory=list)
    losses: Array | float | None = None


def _replace_by_artifact(
    signals: Signals, model: _BlockModel
) -> tuple[Array, BinnedEnergies, Array]:
    """Overwrite ``signals.data`` with their artifact. Return it, its energies and the losses.

    A few channels at a time go through all stages, so that a block is in memory only once.
    """
    x, energies = signals.data, BinnedEnergies(signals)
    ends = [end.samples(x.shape[1], signals.sfreq) for end in model.ends]
    data_at_ends = [x[:, energies.widened(samples)].copy() for samples in ends]
    no_loss = band_losses(np.zeros(1), signals.sfreq)

    def replace_group(rows: slice) -> Array:
        artifact = np.zeros(x[rows].shape, np.float32)
        losses = np.tile(no_loss, (len(artifact), 1))
        for stage in model.stages:
            losses += stage(rows, artifact)
        energies.measure(rows, x[rows], artifact)
        x[rows] = artifact
        return losses

    losses = np.vstack(for_chunks(replace_group, len(x), GROUP_SIZE)).mean(0)
    for end, samples, data in zip(model.ends, ends, data_at_ends, strict=True):
        bins = energies.widened(samples)
        within = slice(samples.start - bins.start, samples.stop - bins.start)
        end.trim(data[:, within], x[:, samples], samples.start, signals.sfreq)
        energies.measure(slice(None), data, x[:, bins], bins.start)
    return x, energies, losses


def _volume_edges(signals: Signals, block: Block) -> Array:
    """Return the first sample of each volume in ``signals``, and the end of the last."""
    scan = block.scan
    onsets = scan.onsets[block.slices]
    starts = onsets[np.flatnonzero(np.diff(scan.volumes[block.slices], prepend=-1))]
    return np.r_[starts, onsets[-1] + scan.slice_duration].astype(int) - signals.first_sample


def _averaging_stage(signals: Signals, block: Block, n_volumes: int) -> Stage:
    scan = block.scan
    volumes = scan.volumes[block.slices]
    onsets = scan.volume_onsets[volumes[0] : volumes[-1] + 1]
    last = np.flatnonzero(np.diff(volumes, append=volumes[-1] + 1))
    stops = scan.onsets[block.slices][last] + scan.slice_duration + scan.tail
    return averaging_stage(signals, onsets, np.minimum(stops, np.r_[onsets[1:], np.inf]), n_volumes)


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


def _fit_model(signals: Signals, block: Block, preserve: float, report: BlockReport) -> _BlockModel:
    """Model the slices if there are any, and then whatever is cleaned as a volume."""
    scan = block.scan
    fits_volumes = scan.repetition_time >= MIN_REPETITION_TIME * signals.sfreq or scan.n_slices > 1
    model = _BlockModel()
    if scan.n_slices > 1 or not fits_volumes:
        model = _fit_slices(signals, block, preserve, report)
    return _with_volumes(model, signals, block, preserve) if fits_volumes else model


def _with_volumes(
    slices: _BlockModel, signals: Signals, block: Block, preserve: float
) -> _BlockModel:
    """Take what still repeats too, and check the whole estimate against plain averaging."""
    scan, spans = block.scan, _volume_spans(signals, block)
    has_slices = slices.losses is not None
    if (repeats := repeats_stage(signals, spans, preserve, is_residual=has_slices)) is None:
        return slices
    # In a gated scan the pulse repeats with the volume too, so only what is gross is taken.
    check = eeg_band_stage(signals, spans, takes_repeats=has_slices and scan.is_regular)
    first, last = np.flatnonzero(spans.is_scanned)[[0, -1]]
    ends = []
    if block.is_first and not has_slices:
        ends.append(ScanEnd(spans.onsets[first], spans.stops[first], is_expected=True))
    if block.is_last:
        start = scan.stop - signals.first_sample if has_slices else spans.onsets[last]
        ends.append(ScanEnd(start, spans.stops[last], is_expected=True))
    for volume in np.flatnonzero(~spans.is_scanned):
        ends.append(ScanEnd(spans.onsets[volume], spans.stops[volume], is_expected=False))
    stages = [*slices.stages, repeats, *([check] if check else [])]
    return _BlockModel(stages, ends, slices.losses if has_slices else 0.0)


def _fit_slices(
    signals: Signals, block: Block, preserve: float, report: BlockReport
) -> _BlockModel:
    """Fit the model of the slices. It is empty if too few are good."""
    slice_sets, pause_sets = cut_scan(block.scan, block.slices, signals.sfreq)
    if not slice_sets:
        return _BlockModel()
    hide_mains(signals, slice_sets[0])
    channels = np.arange(len(signals.data))
    fits = [
        fit_segments(signals, channels, with_kinds(signals, segments), preserve)
        for segments in slice_sets
    ]
    estimates = [fit.estimate for groups in fits for fit in groups]

    def add_estimates(rows: slice, artifact: Array) -> float:
        for estimate in estimates:
            estimate.add_to(artifact, rows.start)
        return 0.0

    if not fits[0]:
        return _BlockModel([add_estimates])
    for segments, fit in product(pause_sets, fits[0]):
        # The pauses are short, or nearly empty, so that they need no protection.
        pauses = fit_segments(signals, fit.estimate.channels, segments, 0.0, fit, estimates)
        estimates += [pause.estimate for pause in pauses]
    losses = []
    for segments, groups in zip(slice_sets, fits, strict=True):
        for fit in groups:
            own = fit.estimate.channels
            failed, rows = np.nonzero(fit.failed)
            starts = segments.starts[rows]
            stops = starts + segments.lengths[rows]
            report.failures.append(np.column_stack([own[failed], starts, stops]))
            losses.append(band_losses(fit.loss, signals.sfreq) * len(own))
    mean_losses = np.sum(losses, axis=0) / (len(slice_sets) * len(channels))
    return _BlockModel([add_estimates], losses=mean_losses)
