"""Cutting a scan into segments that repeat, and listing what their artifact may depend on.

A segment starts at a whole sample, so no signal is ever interpolated. Unless the clocks of scanner
and amplifier are synchronised, the slice then starts a fraction of a sample later, its *phase*. A
polynomial in the phase describes the artifact at every phase, even what is aliased or clipped.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial.legendre import legvander

from .._typing import Array
from .scans import RING_DOWN, Scan, smooth_onsets

#: The degree of the polynomial in the phase. It follows a wave at the sampling rate to 1e-4.
PHASE_DEGREE = 8
#: The degree of the polynomial in time, for drift, and how many terms in the phase it multiplies.
DRIFT_DEGREE = 3
_DRIFTING_PHASE_TERMS = 4
#: Each term of a polynomial needs this many segments, or the fit would follow the EEG.
_SEGMENTS_PER_TERM = 8
#: How many places are tried at which the phase wraps around.
_N_WRAPS = 7
#: Longer segments are modelled in pieces, since the cost grows with the cube of their length.
_MAX_LENGTH = 512
#: A segment of fewer samples has no spectrum to speak of.
_MIN_LENGTH = 6
#: The share of a volume's first slice that is modelled again, for it lacks the tail of another.
#: After a long pause, as much before it is modelled too.
_HEAD_SHARE = 1 / 3
#: Odd and even volumes are told apart if there are more than this many.
_MIN_ALTERNATING = 7


@dataclass(frozen=True)
class SegmentSet:
    """Segments that hold the same part of the sequence.

    Attributes
    ----------
    starts, lengths : ndarray of int, shape (n_segments,)
        Each segment's first sample, and how many samples are its own.
    length : int
        How many samples of each are read.
    design : ndarray, shape (n_regressors, n_segments)
        The regressors. The first is 1 for every segment that holds a slice.
    n_polynomials : int
        How many of the regressors, at the start, are polynomials in phase and time.
    is_steady : ndarray of bool, shape (n_segments,)
        True where the artifact is as in most slices: not beside a pause, or at an end of the scan.
    phases : ndarray, shape (n_segments,)
        The phase of each, from -1 to 1.
    kinds : ndarray of int, shape (n_segments,)
        Twice the place of each in its volume, plus 1 if that volume is odd. It is -1 where there is
        no slice.
    """

    starts: Array
    lengths: Array
    length: int
    design: Array
    n_polynomials: int
    is_steady: Array
    phases: Array
    kinds: Array


def starts_and_phases(onsets: Array) -> tuple[Array, Array]:
    """Return whole samples, and phases from -1 to 1.

    With synchronised clocks, the phases wrap around where no slice has one.
    """
    wraps = np.arange(_N_WRAPS) / _N_WRAPS
    distances = np.abs((onsets[:, None] - wraps + 0.5) % 1 - 0.5).min(0)
    shifted = onsets - wraps[np.argmax(distances > 0.25 / _N_WRAPS)]
    whole = np.floor(shifted)
    return whole.astype(int) + 1, 2 * (shifted - whole) - 1


def _polynomials(phases: Array, highest: int) -> list[Array]:
    """Return the terms in phase and in time that so many segments can support."""
    n_terms = len(phases) // _SEGMENTS_PER_TERM
    by_phase = legvander(phases, min(highest, max(1, n_terms // 2))).T
    n_drifting = min(_DRIFTING_PHASE_TERMS, 1 + n_terms // 8, len(by_phase))
    by_time = legvander(np.linspace(-1, 1, len(phases)), min(DRIFT_DEGREE, n_terms // 4)).T
    return [*by_phase, *(time * phase for time in by_time[1:] for phase in by_phase[:n_drifting])]


def _in_pieces(segments: SegmentSet) -> list[SegmentSet]:
    if segments.length < _MIN_LENGTH:
        return []
    cuts = np.linspace(0, segments.length, 1 + -(-segments.length // _MAX_LENGTH)).astype(int)
    return [
        replace(
            segments,
            starts=segments.starts + first,
            lengths=np.clip(segments.lengths - first, 0, size),
            length=int(size),
        )
        for first, size in zip(cuts, np.diff(cuts), strict=False)
    ]


def cut_scan(scan: Scan, chosen: slice, sfreq: float) -> tuple[list[SegmentSet], list[SegmentSet]]:
    """Return the segments of some slices of a scan, and those of the pauses between volumes."""
    onsets = smooth_onsets(scan, chosen)
    positions = scan.positions[chosen]
    is_first_block = chosen.start == 0
    if is_first_block and onsets[0] < 1:
        # Scanning began before the recording. The slices before it leave their tails in it.
        earlier = np.arange(-int(np.ceil(RING_DOWN * sfreq / scan.slice_duration)), 0)
        onsets = np.r_[onsets[0] + earlier * scan.slice_duration, onsets]
        positions = np.r_[(positions[0] + earlier) % scan.n_slices, positions]
        is_first_block = False
    n_slices = len(onsets)
    # Vibration builds up in a scan's first slices, and outlasts its last. Empty slices hold that.
    has_long_pause = scan.tail > 0 and scan.pause >= RING_DOWN * sfreq - 1
    n_ringing = (
        0 if has_long_pause else min(round(RING_DOWN * sfreq / scan.slice_duration), n_slices // 8)
    )
    n_after = n_ringing if chosen.stop == len(scan.onsets) else 0
    pause = scan.pause if positions[-1] == scan.n_slices - 1 else 0
    after = onsets[-1] + pause + scan.slice_duration * np.arange(1, n_after + 1)
    # One more holds whatever part of the first slice precedes the onset that was chosen for all.
    before = onsets[: int(is_first_block and n_ringing > 0)] - scan.slice_duration
    starts, phases = starts_and_phases(np.r_[onsets, after, before])
    n_empty = n_after + len(before)

    regressors = _polynomials(phases[:n_slices], PHASE_DEGREE)
    n_polynomials = len(regressors)
    regressors += [(positions == position).astype(float) for position in range(scan.n_slices)]
    if scan.tail and n_slices >= _SEGMENTS_PER_TERM * scan.n_slices:
        # A slice beside a pause lacks a part of its neighbour, which depends on the phase too.
        regressors += [(positions == end) * phases[:n_slices] for end in (0, scan.n_slices - 1)]
    regressors = [np.pad(regressor, (0, n_empty)) for regressor in regressors]
    index = np.arange(len(starts))
    build_up = [(index == m) * float(is_first_block) for m in range(n_ringing)]
    ring_down = [(index == n_slices + m).astype(float) for m in range(n_ringing)]
    # What the first slices lack is what follows the last, so their difference is known best.
    for sign in (-1, 1):
        regressors += [late + sign * early for early, late in zip(build_up, ring_down, strict=True)]

    regressors += [(index == n_slices + n_after).astype(float)]
    # The last slice lacks that part of a next one.
    is_last = (index == n_slices - 1) & (chosen.stop == len(scan.onsets))
    regressors += [is_last.astype(float)]
    is_end = is_last | ((index == 0) & is_first_block)

    length = int(np.ceil(scan.slice_duration + 0.01))
    following = scan.onsets[chosen.stop] + 1 if chosen.stop < len(scan.onsets) else np.inf
    order = np.roll(index, len(before))
    room = np.diff(starts[order], append=min(following, starts.max() + 2 * length + scan.tail))
    room = room.astype(int)
    is_steady = (index >= n_ringing) & (index < n_slices)
    if scan.tail:
        is_steady[:n_slices] &= (positions > 0) & (positions < scan.n_slices - 1)
    design = np.array(regressors)[:, order]
    lengths = np.clip(room, 0, length)
    # Even if only one slice has a sample more, as when the clocks drift slowly, that must be read.
    longest = int(max(room[room <= length], default=length))
    volumes = np.cumsum(np.diff(positions, prepend=0) < 0)
    kinds = 2 * positions + volumes % 2 * (volumes[-1] >= _MIN_ALTERNATING)
    slices = _in_pieces(
        SegmentSet(
            starts=starts[order],
            lengths=lengths,
            length=longest,
            design=design,
            n_polynomials=n_polynomials,
            is_steady=is_steady[order],
            phases=phases[order],
            kinds=np.pad(kinds, (0, n_empty), constant_values=-1)[order],
        )
    )
    room = room[len(before) :]
    if not scan.tail:
        return slices, []

    last = np.flatnonzero(positions == scan.n_slices - 1)
    first = np.flatnonzero(positions == 0)
    # A pause is read from a little before it begins, so that even the shortest has a spectrum.
    lead = max(2, _MIN_LENGTH - scan.tail + 2)
    head = int(_HEAD_SHARE * length)
    head_lead = int(np.clip(scan.pause - scan.tail, 0, head))
    # A long tail is a sequence of its own, such as labelling, and is left to the model of volumes.
    tail = scan.tail if scan.tail <= RING_DOWN * sfreq + 1 else length
    pauses = []
    for rows, offset, own in (
        (last, length - lead, np.minimum(room[last] - length, tail) + lead),
        (first, -head_lead, np.full(len(first), head_lead + head)),
    ):
        if len(rows) >= 3:
            regressors = _polynomials(phases[rows], PHASE_DEGREE // 2)
            n_polynomials = len(regressors)
            regressors += [is_end[rows].astype(float)]
            pauses += _in_pieces(
                SegmentSet(
                    starts=starts[rows] + offset,
                    lengths=own,
                    length=int(np.quantile(own, 0.9, method="higher")),
                    design=np.array(regressors),
                    n_polynomials=n_polynomials,
                    is_steady=is_steady[rows],
                    phases=phases[rows],
                    kinds=np.full(len(rows), -1),  # what a fit has left may have any size
                )
            )
    return slices, pauses
