"""Checks of a removal: what has failed, what is clipped, what moved, and what was lost with it."""

from functools import partial

import numpy as np

from .._typing import Array
from ..dsp.subsampling import subsample
from .blocks import BlockReport
from .locked_events import events_in_step, surviving_share
from .markers import is_event, is_scanner_name
from .removal import RemovalPlan, clean_block
from .scans import RING_DOWN

#: A channel that fails in more than this share of the scanning is at fault itself. Marking all that
#: time as bad would throw away the other channels.
_MAX_FAILED_SHARE = 0.2
#: A bad span begins this many seconds early, and ends after the ring-down.
_BAD_MARGIN = 0.05
#: Clipping is looked for in this many seconds of each block, and reported if it affects this share
#: of the samples. Briefer clipping at the peaks is part of the template.
_CLIPPING_EXCERPT = 2.0
_MAX_CLIPPED_SHARE = 0.03
#: The test response is added to at most this many channels.
_N_PROBED_CHANNELS = 8


def find_failures(plan: RemovalPlan, reports: list[BlockReport]) -> tuple[Array, Array]:
    """Return what could not be cleaned: spans in samples, shape (n_spans, 2), and channels."""
    sfreq, n_times = plan.container.sfreq, plan.container.n_times
    found = np.vstack(
        [np.empty((0, 3), int), *(part for report in reports for part in report.failures)]
    )
    found = found[plan.is_watched[found[:, 0]]]
    scanned = sum(block.stop - block.start for block in plan.blocks)
    failed = np.bincount(found[:, 0], found[:, 2] - found[:, 1], len(plan.rows))
    is_faulty = failed > _MAX_FAILED_SHARE * scanned
    if 2 * is_faulty.sum() > plan.is_watched.sum():  # then it is not the channels' fault
        is_faulty[:] = False
    spans = np.vstack([plan.survey.uncovered, found[~is_faulty[found[:, 0]], 1:]])
    spans = np.clip(spans + np.rint([-_BAD_MARGIN * sfreq, RING_DOWN * sfreq]), 0, n_times)
    spans = _merged(spans.astype(int))
    good = plan.container.recording.good
    is_new = np.array([good[start:stop].any() for start, stop in spans], bool)
    for report in reports:
        is_faulty |= report.stays_bad & plan.is_watched
    return spans[is_new], plan.rows[is_faulty]


def _merged(spans: Array) -> Array:
    """Join the spans that overlap."""
    if not len(spans):
        return spans
    spans = spans[np.argsort(spans[:, 0])]
    reached = np.maximum.accumulate(spans[:, 1])
    is_first = np.r_[True, spans[1:, 0] > reached[:-1]]
    return np.column_stack([spans[is_first, 0], reached[np.r_[is_first[1:], True]]])


def find_clipped_rows(plan: RemovalPlan) -> Array:
    """Return the channels that sit at the amplifier's limit for much of each slice."""
    rows = plan.rows[plan.is_watched]
    shares = np.zeros(len(rows))
    for block in plan.blocks:
        start = (block.start + block.stop) // 2
        stop = min(block.stop, start + int(_CLIPPING_EXCERPT * plan.container.sfreq))
        x = plan.container.read_good(rows, start, stop)
        low, high = x.min(1, keepdims=True), x.max(1, keepdims=True)
        is_held = (x[:, 1:] == x[:, :-1]) & ((x[:, 1:] == low) | (x[:, 1:] == high)) & (low < high)
        shares += is_held.mean(1) / len(plan.blocks)
    return rows[shares > _MAX_CLIPPED_SHARE]


def measure_movement(plan: RemovalPlan, reports: list[BlockReport]) -> Array:
    """Return for each volume of the scans the RMS relative change of the artifact.

    The change is from the volume before, and is NaN at the start of a scan and for a volume that is
    not whole.
    """
    changes = []
    for scan in plan.survey.scans:
        pairs = zip(plan.blocks, reports, strict=True)
        own = [report.amplitudes for block, report in pairs if block.scan is scan]
        amplitudes = np.vstack(own)[:, plan.is_watched].astype(float)
        amplitudes[np.bincount(scan.volumes) < scan.n_slices] = np.nan
        steps = np.diff(amplitudes, axis=0, prepend=np.nan)
        changes.append(
            np.linalg.norm(steps, axis=1) / (np.linalg.norm(amplitudes, axis=1) + 1e-300)
        )
    return np.concatenate([[], *changes])


def measure_locked_events(plan: RemovalPlan) -> dict[str, float]:
    """Return the events that come in step with the volumes, and how much of a response stays."""
    container, survey = plan.container, plan.survey
    if not plan.blocks:
        return {}
    rows = subsample(
        container.channel_spans.best_rows(plan.rows[plan.is_watched]), _N_PROBED_CHANNELS
    )
    shares = {}
    for name, times in (container.event_times_by_name() | container.trigger_times()).items():
        if is_scanner_name(name) or not is_event(name) or name in survey.marker_events:
            continue
        if len(events := events_in_step(times * container.sfreq, survey.scans, container.sfreq)):
            block = max(plan.blocks, key=lambda b: np.sum((events > b.start) & (events < b.stop)))
            shares[name] = surviving_share(
                partial(clean_block, plan, block, rows),
                partial(container.read_good, rows),
                events,
                slice(block.start, block.stop),
                container.sfreq,
            )
    return shares
