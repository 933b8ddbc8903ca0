"""The part of a cleaned recording that a report's probe cleans again.

The gradient artifact is estimated in blocks of some minutes, each by itself. If a block is cleaned
again with a test signal added, the difference from the first cleaning is what has passed of that
signal. So this slow step runs once more and not twice, and its scans are not searched again.
"""

from dataclasses import dataclass, replace

import mne
import numpy as np
from mne.io import BaseRaw
from sklearn.base import clone

from .._typing import Array
from ..bcg.base import Cleaner
from ..containers import wrap_raw
from ..gradient.blocks import Block, plan_blocks
from ..gradient.markers import MarkerCheck
from ..gradient.scans import Scan
from ..gradient.survey import Survey
from ..pipeline.cleaning import Cleaning, pulse_cleaner, removed_pulse
from ..rhythm.beats import Beats
from .picked_eeg import PickedEEG
from .scanner import span_mask
from .scanner_steps import ScannerSteps, cleaner_to_probe

#: The blocks that begin within this share of the part's duration are cleaned again. Chosen by
#: judgement: of three minutes, they then hold about a hundred trials or more.
_BLOCK_SHARE = 2 / 3
#: Seconds that are read beyond those blocks, and that are not scored where a scan was cut. The
#: artifact of the volumes that were cut off rings for less than this.
_MARGIN = 1.0


@dataclass(frozen=True)
class Excerpt:
    """A part of a recording, with all that is needed to clean it as it was cleaned.

    Attributes
    ----------
    steps : ScannerSteps
        The steps before pulse removal. Its ``scans`` are the spans that are to be scored.
    cleaner : Cleaner
        An unfitted pulse cleaner with the beats of this part.
    hidden : ndarray, shape (n_channels, n_times) | None
        The pulse artifact, if that was hidden from the estimate of the gradient artifact.
    repeated : ndarray, shape (n_spans, 2)
        Where repeating ``steps`` gives the first cleaning again, in seconds of this part.
    scans : ndarray, shape (n_scans, 2)
        All scans of the recording, on the same clock.
    start : float
        Its start in the recording, in seconds.
    """

    steps: ScannerSteps
    cleaner: Cleaner
    hidden: Array | None
    repeated: Array
    scans: Array
    start: float

    def picked(self, ch_names: list[str]) -> PickedEEG:
        """Return some channels, masked where a signal would escape the gradient removal."""
        eeg = PickedEEG(self.steps.with_pulse, picks=ch_names)
        escapes = span_mask(eeg, self.scans) & ~span_mask(eeg, self.repeated)
        eeg.recording = replace(eeg.recording, good=eeg.recording.good & ~escapes)
        return eeg

    def passed(self, signal: Array) -> Array:
        """Return what the steps leave of a signal in all channels, which is at the final rate."""
        with_pulse = self.steps.with_pulse
        added = signal if self.hidden is None else signal - self.hidden
        again = self.steps.repeat(self.steps.with_signal(added))
        passed = signal.copy()
        for start, stop in np.rint(self.repeated * with_pulse.info["sfreq"]).astype(int):
            change = again.get_data(None, start, stop) - with_pulse.get_data(None, start, stop)
            if self.hidden is not None:
                change += self.hidden[:, start:stop]
            passed[:, start:stop] = np.nan_to_num(change, copy=False)
        return passed


def excerpt_of_cleaning(cleaning: Cleaning, duration: float) -> Excerpt:
    """Return about ``duration`` seconds around the middle of the longest scan, or all there are."""
    whole = ScannerSteps.from_cleaning(cleaning)
    cleaner = cleaner_to_probe(pulse_cleaner(cleaning))
    source_sfreq, sfreq = whole.source.info["sfreq"], whole.with_pulse.info["sfreq"]
    total = whole.source.n_times / source_sfreq
    if total <= duration:
        hidden = removed_pulse(whole.with_pulse, cleaning.cleaned) if cleaning.is_refitted else None
        return Excerpt(whole, cleaner, hidden, np.array([[0, total]]), whole.scans, 0.0)

    blocks, start, duration = _choose_part(cleaning, duration)
    first = round(start * sfreq)
    source_first = round(first * source_sfreq / sfreq)
    source = _crop(whole.source, source_first, int(duration * source_sfreq))
    n_times = round(source.n_times / (source_sfreq / sfreq))
    with_pulse = _crop(whole.with_pulse, first, n_times)
    hidden = None
    if cleaning.is_refitted:
        hidden = removed_pulse(with_pulse, _crop(cleaning.cleaned, first, n_times))

    duration = with_pulse.n_times / sfreq
    if isinstance(beats := cleaner.beats, Beats):
        times = beats.times[(beats.times >= start) & (beats.times < start + duration - 1)] - start
        cleaner.set_params(beats=Beats(times, reference=beats.reference))
    if not blocks:
        steps = ScannerSteps(source, with_pulse, None, None, np.empty((0, 2)))
        return Excerpt(steps, cleaner, None, np.array([[0, duration]]), whole.scans, start)

    assert cleaning.survey is not None
    assert cleaning.gradient is not None
    n_channels = len(cleaning.gradient.ch_names_)
    survey = _survey_of(blocks, cleaning.survey, n_channels, source_first, source.n_times)
    scans = np.array([(scan.onsets[0], scan.stop) for scan in survey.scans]) / source_sfreq
    scans[0, 0] += 0 if blocks[0].is_first else _MARGIN
    scans[-1, 1] -= 0 if blocks[-1].is_last else _MARGIN
    remover = clone(cleaning.gradient).set_params(volumes=None)
    steps = ScannerSteps(source, with_pulse, remover, survey, scans)
    return Excerpt(steps, cleaner, hidden, np.clip(scans, 0, duration), whole.scans - start, start)


def _choose_part(cleaning: Cleaning, duration: float) -> tuple[list[Block], float, float]:
    """Return the blocks to clean again, and the start and duration in seconds of their part."""
    remover, survey = cleaning.gradient, cleaning.survey
    sfreq = cleaning.source.info["sfreq"]
    total = cleaning.source.n_times / sfreq
    if remover is None or survey is None:
        return [], float(round((total - duration) / 2)), duration

    blocks = plan_blocks(survey.scans, len(remover.ch_names_), survey.n_times, sfreq)
    starts = np.array([block.start for block in blocks]) / sfreq
    stops = np.array([b.scan.onsets[b.slices][-1] + b.scan.slice_duration for b in blocks]) / sfreq
    longest = max(survey.scans, key=lambda scan: scan.stop - scan.onsets[0])
    wanted = ((longest.onsets[0] + longest.stop) / sfreq - _BLOCK_SHARE * duration) / 2
    own_starts = starts[[block.scan is longest for block in blocks]]
    low = own_starts[np.argmin(np.abs(own_starts - wanted))]
    is_chosen = (starts >= low) & (starts < low + _BLOCK_SHARE * duration)
    high = stops[is_chosen][-1]

    # The start is rounded to whole seconds, which hold whole samples at both rates.
    duration = min(max(duration, np.ceil(high - low + 2 * _MARGIN + 1)), total)
    start = float(np.clip(round((low + high - duration) / 2), 0, round(total - duration)))
    is_chosen |= (starts >= start + _MARGIN) & (stops <= start + duration - _MARGIN)
    return [blocks[index] for index in np.flatnonzero(is_chosen)], start, duration


def _survey_of(
    blocks: list[Block], survey: Survey, n_channels: int, first: int, n_times: int
) -> Survey:
    """Return the survey of some blocks, for the part that begins at the sample ``first``."""
    scans = []
    for scan in survey.scans:
        if own := [block for block in blocks if block.scan is scan]:
            part = _some_slices(scan, own[0].slices.start, own[-1].slices.stop, first)
            # The volume that it shares with the next block can make it too long for so few blocks.
            while len(plan_blocks([part], n_channels, n_times, survey.sfreq)) > len(own):
                part = _some_slices(part, 0, np.searchsorted(part.volumes, part.volumes[-1]), 0)
            scans.append(part)
    volumes = np.concatenate([scan.volume_onsets for scan in scans])
    check = MarkerCheck(survey.check.kind, volumes, np.empty(0), np.empty(0))
    # What belongs to no scan is annotated in the first cleaning.
    uncovered = np.empty((0, 2), int)
    return replace(survey, n_times=n_times, scans=tuple(scans), check=check, uncovered=uncovered)


def _some_slices(scan: Scan, start: int, stop: int, first: int) -> Scan:
    """Return a scan of some whole volumes, with its times counted from the sample ``first``."""
    return replace(
        scan,
        onsets=scan.onsets[start:stop] - first,
        volumes=scan.volumes[start:stop] - scan.volumes[start],
        positions=scan.positions[start:stop],
    )


def _crop(raw: BaseRaw, first: int, n_times: int) -> BaseRaw:
    """Return at most ``n_times`` samples of a Raw, without loading or copying the others."""
    sfreq, stop = raw.info["sfreq"], min(first + n_times, raw.n_times)
    if not raw.preload:
        return raw.copy().crop(first / sfreq, (stop - 1) / sfreq, verbose="error")
    rows = np.arange(len(raw.ch_names))
    data = wrap_raw(raw, "Probing").read_times(rows, first, stop, checked=rows[:0])
    part = mne.io.RawArray(data, raw.info, raw.first_samp + first, verbose="error")
    annotations = raw.annotations
    onsets = annotations.onset - part.first_time
    shifted = mne.Annotations(
        onsets, annotations.duration, annotations.description, ch_names=annotations.ch_names
    )
    return part.set_annotations(shifted, emit_warning=False, verbose="error")
