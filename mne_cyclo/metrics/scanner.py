"""Measure what is left of the gradient artifact: in each volume, and in the spectrum.

With no ground truth, the EEG during scanning is compared with the EEG while the scanner is off. The
measures are this package's own, and ``docs/evaluation.md`` describes them. The recording at its
original rate is only read in short excerpts.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft, signal

from .._typing import Array
from ..bcg.base import Cleaner
from ..dsp.masks import true_spans
from ..dsp.resampling import RESAMPLED_PASSBAND
from ..dsp.subsampling import subsample
from ..gradient.remover import GradientRemover
from ..pipeline.cleaning import Cleaning, pulse_cleaner
from .picked_eeg import PickedEEG

# The remaining constants were chosen by judgement, for the reasons given.
#: The band of the residue in Hz. It holds harmonics of the slice rate, but little EEG or pulse.
_RESIDUE_BAND = (30.0, 100.0)
_FILTER_ORDER = 4
#: The mains would hide the residue, so these frequencies in Hz are notched, with this Q factor.
_MAINS = (50.0, 60.0)
_NOTCH_QUALITY = 30.0
#: The residue is the median over at most this many channels, which limits the time.
_N_CHANNELS = 16
#: The scanner counts as off from this many seconds away from a scan, when it has stopped ringing.
_OFF_MARGIN = 0.5
#: Seconds in a segment of the spectra and of the level with the scanner off. It resolves the
#: harmonics of the slice rate, and fits into the few seconds before a scan.
_SEGMENT_DURATION = 2.0
#: The most segments in a spectrum, which limits how much of the original recording is read.
_N_SEGMENTS = 30
#: A segment with more than this multiple of the median power in the residue's band is a burst.
#: People move and talk between scans, and that would hide a residue in a comparison of spectra.
_MAX_BURST = 2.0


@dataclass(frozen=True)
class VolumeResidue:
    """The RMS of cleaned EEG in a band above most brain activity, in the unit of the recording.

    Attributes
    ----------
    band : tuple of float
        The band in Hz.
    onsets, rms : ndarray, shape (n_volumes,)
        Each volume's onset in seconds, and the median over channels of its RMS. Segments of two
        seconds stand in for volumes that are unknown.
    typical : float
        The median of ``rms``.
    scanner_off : float
        The same with the scanner off, or NaN if it never is.
    """

    band: tuple[float, float]
    onsets: Array
    rms: Array
    typical: float
    scanner_off: float


@dataclass(frozen=True)
class PickedScan:
    """The channels of a recording at each step, with the measures that its figures share.

    Attributes
    ----------
    remover : GradientRemover
        The fitted remover.
    cleaner : Cleaner
        The fitted pulse cleaner.
    source, with_pulse, cleaned : PickedEEG
        The channels as recorded, without the gradient artifact, and without both artifacts.
    """

    remover: GradientRemover
    cleaner: Cleaner
    source: PickedEEG
    with_pulse: PickedEEG
    cleaned: PickedEEG

    @classmethod
    def of(cls, cleaning: Cleaning, with_pulse: PickedEEG, cleaned: PickedEEG) -> "PickedScan":
        """Describe a cleaning with a gradient artifact, given the channels at its later steps."""
        assert cleaning.gradient is not None
        source = PickedEEG(cleaning.source, picks=with_pulse.ch_names)
        return cls(cleaning.gradient, pulse_cleaner(cleaning), source, with_pulse, cleaned)

    @cached_property
    def residue(self) -> VolumeResidue:
        """What is left in each volume."""
        return volume_residue(self.cleaned, self.remover)

    @cached_property
    def spectra(self) -> dict[str, tuple[Array, Array]]:
        """The ``mean_spectrum`` of each step during scanning, and of the last with it ``"off"``.

        One for which there is no good segment is left out.
        """
        on, off = segments_on_and_off(self.cleaned, self.remover)
        steps = {
            "source": (self.source, on),
            "with_pulse": (self.with_pulse, on),
            "off": (self.cleaned, off),
            "cleaned": (self.cleaned, on),
        }
        return {
            name: mean_spectrum(eeg, starts, drop_bursts=name == "off")
            for name, (eeg, starts) in steps.items()
            if len(starts)
        }


def scan_spans(remover: GradientRemover) -> Array:
    """Return the start and stop of each scan in seconds, shape (n_scans, 2)."""
    spans = [(scan["onset"], scan["onset"] + scan["duration"]) for scan in remover.scans_]
    return np.reshape(spans, (-1, 2))


def bad_seconds(remover: GradientRemover) -> float:
    """Return the time from which the artifact could not be removed."""
    return float(np.diff(remover.bad_spans_).sum())


def span_mask(eeg: PickedEEG, spans: Array) -> Array:
    """Return a mask of the samples within spans that are given in seconds."""
    mask = np.zeros(len(eeg.recording.good), bool)
    for start, stop in np.maximum(0, np.rint(spans * eeg.recording.sfreq)).astype(int):
        mask[start:stop] = True
    return mask


def segments_on_and_off(eeg: PickedEEG, remover: GradientRemover) -> tuple[Array, Array]:
    """Return the starts, in seconds, of good segments with the scanner on, and with it off."""
    spans = scan_spans(remover)
    is_on = span_mask(eeg, spans)
    is_off = ~span_mask(eeg, spans + np.array([-_OFF_MARGIN, _OFF_MARGIN]))
    return _segment_starts(eeg, is_on), _segment_starts(eeg, is_off)


def _segment_starts(eeg: PickedEEG, mask: Array) -> Array:
    sfreq = eeg.recording.sfreq
    size = int(_SEGMENT_DURATION * sfreq)
    # One sample is spared at either end, since resampling has rounded the edges of bad spans.
    spans = true_spans(mask & eeg.recording.good)
    starts = [np.arange(start + 1, stop - size, size) for start, stop in spans]
    return np.concatenate([[], *starts]) / sfreq


def read_excerpt(eeg: PickedEEG, start: float, duration: float) -> tuple[Array, Array]:
    """Return the times and the samples of a few seconds, without loading the recording."""
    container = eeg.container
    first = int(np.clip(round(start * container.sfreq), 0, container.n_times - 1))
    stop = min(first + max(1, int(duration * container.sfreq)), container.n_times)
    x = container.read_times(eeg.rows, first, stop, checked=eeg.rows[:0])
    x *= eeg.units.factors[:, None]
    return np.arange(first, stop) / container.sfreq, x


def mean_spectrum(eeg: PickedEEG, starts: Array, drop_bursts: bool = False) -> tuple[Array, Array]:
    """Return frequencies and the power spectral density, averaged over channels and segments."""
    sfreq = eeg.container.sfreq
    size = int(_SEGMENT_DURATION * sfreq)
    freqs = fft.rfftfreq(size, 1 / sfreq)
    taper = signal.get_window("hann", size)
    taper *= np.sqrt(2 / (sfreq * np.sum(taper**2)))
    powers = []
    for start in subsample(starts, _N_SEGMENTS):
        _, x = read_excerpt(eeg, start, _SEGMENT_DURATION)
        if not np.isfinite(x.sum()):
            x = np.nan_to_num(x)
        x -= x.mean(1, keepdims=True)
        x *= taper[: x.shape[1]]
        transform = fft.rfft(x, size)
        parts = transform.view(float)  # real and imaginary in turn
        powers.append(np.einsum("cf,cf->f", parts, parts).reshape(-1, 2).sum(1) / len(x))
    spectra = np.array(powers)
    if drop_bursts:
        levels = spectra[:, (freqs >= _RESIDUE_BAND[0]) & (freqs <= _RESIDUE_BAND[1])].sum(1)
        spectra = spectra[levels <= _MAX_BURST * np.median(levels)]
    return freqs, spectra.mean(0)


def volume_residue(cleaned: PickedEEG, remover: GradientRemover) -> VolumeResidue:
    """Measure the cleaned EEG above 30 Hz in each volume, and with the scanner off."""
    sfreq = cleaned.recording.sfreq
    high = min(_RESIDUE_BAND[1], RESAMPLED_PASSBAND * sfreq)
    band = (min(_RESIDUE_BAND[0], high / 2), high)
    sections = [signal.butter(_FILTER_ORDER, band, "bandpass", fs=sfreq, output="sos")]
    for mains in _MAINS:
        if mains < sfreq / 2:
            sections.append(signal.tf2sos(*signal.iirnotch(mains, _NOTCH_QUALITY, sfreq)))

    volumes = _volume_spans(remover)
    _, off_starts = segments_on_and_off(cleaned, remover)
    spans = np.vstack([volumes, off_starts[:, None] + [0, _SEGMENT_DURATION]])
    n_times = len(cleaned.recording.good)
    starts = np.clip(np.rint(spans[:, 0] * sfreq).astype(int), 0, n_times - 1)
    stops = np.clip(np.rint(spans[:, 1] * sfreq).astype(int), starts + 1, n_times)
    powers = []
    for channel in subsample(np.arange(len(cleaned.rows)), _N_CHANNELS):
        x = signal.sosfiltfilt(np.vstack(sections), _bridge_gaps(cleaned.read_channel(channel)))
        energy = np.r_[0, np.cumsum(x**2)]
        powers.append((energy[stops] - energy[starts]) / (stops - starts))
    on, off = np.split(np.sqrt(np.median(powers, axis=0)), [len(volumes)])
    scanner_off = float(np.median(off)) if len(off) else np.nan
    return VolumeResidue(band, volumes[:, 0], on, float(np.median(on)), scanner_off)


def _volume_spans(remover: GradientRemover) -> Array:
    """Return each volume's start and stop in seconds. It ends with the next, or with its scan."""
    spans = scan_spans(remover)
    unknown = spans[[not scan["n_volumes"] for scan in remover.scans_]]
    stand_ins = (np.arange(start, stop, _SEGMENT_DURATION) for start, stop in unknown)
    onsets = np.sort(np.concatenate([remover.volumes_, *stand_ins]))
    ends = spans[:, 1]
    own_ends = ends[np.minimum(np.searchsorted(ends, onsets, "right"), len(ends) - 1)]
    return np.column_stack([onsets, np.minimum(np.r_[onsets[1:], np.inf], own_ends)])


def _bridge_gaps(x: Array) -> Array:
    """Interpolate over the NaN of bad spans, which a filter would spread over the whole signal."""
    is_finite = np.isfinite(x)
    if is_finite.all() or not is_finite.any():
        return np.nan_to_num(x)
    return np.interp(np.arange(len(x)), np.flatnonzero(is_finite), x[is_finite])
