"""Finding the onset of every slice from the gradient artifact itself, with no markers.

The scanner repeats one waveform for each slice. Its period is read from the autocorrelation of the
strongest stretch of the signal, and one period then serves as a matched filter. What it does not
explain is searched again, so that a recording may hold scans of different sequences. A sequence
whose slices differ from each other repeats only with the volume, which is then found as one slice.

The method is this package's own; see "The gradient artifact" in the manual. Unless a comment says
otherwise, the thresholds were chosen by judgement and checked on the scans of ``simulation``.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, signal
from scipy.ndimage import uniform_filter1d

from .._physiology import MIN_PERIOD
from .._threads import for_chunks
from .._typing import Array
from ..dsp.filtering import block_means, raised_cosine
from ..dsp.interpolation import sinc_taps
from ..dsp.masks import true_spans
from ..dsp.peaks import parabolic_peak_offsets
from ..dsp.windows import Windows
from .evidence import MAX_SLICE_DURATION, MIN_SLICE_DURATION

#: The longest period, in seconds.
_MAX_PERIOD = 6.0
#: A template of fewer samples than this matches plain EEG by chance, at rates near 100 Hz.
_MIN_SLICE_SAMPLES = 6
#: Fewer repetitions than this give no template.
MIN_SLICES = 5
#: Seconds in a bin of the coarse search for scanning.
_BIN = 0.25
#: The search ends after this many strong stretches that do not repeat, such as movements.
_MAX_FAILURES = 6
#: Whitening smooths the spectrum over this many Hz, more than the lines of any scan are apart, and
#: raises no frequency by more than this factor in power.
_WHITENING_WIDTH = 60.0
_MAX_WHITENING = 1e3
#: What is aliased does not move with the slice. So the band is narrowed to these shares of the
#: sampling rate in turn, until nine slices in ten correlate this well with the template. A narrower
#: band times the slices less exactly, and must explain this many times as much.
_BAND_TOPS = (0.45, 0.22, 0.11)
_CLEAN_MATCH = 0.9
_BETTER = 1.03
#: The autocorrelation of a scan, at its highest peak. EEG with a pulse artifact stays below 0.2.
_MIN_AUTOCORRELATION = 0.35
#: Shares of that peak. A lag above the first is a period. With a pause after every S slices, the
#: slices reach only (S - 1) / S, so the second admits three slices a volume.
_CLEAR_PERIOD = 0.85
_POSSIBLE_PERIOD = 0.6
#: The correlation with the template that a slice must have, and that the median slice must have.
_MIN_MATCH = 0.65
_MIN_MEDIAN_MATCH = 0.8
#: A slice is between these multiples of the template in size.
_SIZES = (0.4, 2.5)
#: In Hz. The slope of a gradient artifact has its mean frequency far above this, and that of a
#: pulse artifact below it.
_MIN_MEAN_FREQUENCY = 25.0
#: Successive slices are a period apart to within this many samples, plus this share of the period.
_JITTER = (1.5, 0.002)
#: A period that could be a heart's must be steady to this many samples, in the median.
_MAX_CLOCK_JITTER = 0.25
#: This share of a slice's energy makes no difference to where it is taken to begin.
_NEGLIGIBLE_ENERGY = 1e-4
#: The end of a run is looked for in this many periods around its first or last match.
_N_CYCLES = 4
_N_TAPS = 16
_N_FRACTIONS = 8
#: Long signals are taken so many samples at a time. It affects only speed and memory.
PIECE_SIZE = 2**17


@dataclass(frozen=True)
class SliceTrain:
    """All slices of one sequence: their onsets and their period in samples, and their power."""

    onsets: Array
    period: float
    power: float


def find_slice_trains(slope: Array, sfreq: float) -> list[SliceTrain]:
    """Find the slices of each sequence in the first difference of one channel."""
    size = max(1, round(_BIN * sfreq))
    amplitude = np.sqrt(block_means(slope**2, size))
    is_open = np.ones(len(amplitude), bool)  # not yet part of a scan
    is_untried = amplitude > 0
    reach = round(_MAX_PERIOD / _BIN)
    trains: list[SliceTrain] = []
    n_failures = 0
    while n_failures < _MAX_FAILURES and (is_untried & is_open).any():
        sustained = uniform_filter1d(amplitude * is_untried * is_open, reach, mode="constant")
        centre = int(np.argmax(np.where(is_untried & is_open, sustained, -1)))
        first, last = next(span for span in true_spans(is_open) if span[0] <= centre < span[1])
        start = max(first, min(centre - reach, last - 2 * reach))
        stop = min(last, start + 2 * reach)
        is_untried[start:stop] = False
        offset = first * size
        region = slope[offset : None if last == len(amplitude) else last * size]
        excerpt = slice(start * size - offset, stop * size - offset)
        train = _find_train(region, excerpt, sfreq, is_loudest=not (trains or n_failures))
        if train is None:
            n_failures += 1
            continue
        trains.append(SliceTrain(train.onsets + offset, train.period, train.power))
        for onset in trains[-1].onsets:
            is_open[max(0, int(onset / size)) : int((onset + train.period) / size) + 1] = False
    return trains


def _find_train(region: Array, excerpt: slice, sfreq: float, is_loudest: bool) -> SliceTrain | None:
    """Learn the slice in an excerpt of a region, and find it throughout the region.

    A weak artifact shows only in a narrow band. That is worth the time in the loudest excerpt.
    """
    if excerpt.stop - excerpt.start < MIN_SLICES * MIN_SLICE_DURATION * sfreq:
        return None
    best = None
    for band_top in _BAND_TOPS:
        trial = _try_band(region[excerpt], band_top, sfreq)
        if trial is not None and (best is None or trial.merit > _BETTER * best.merit):
            best = trial
        is_done = not is_loudest if best is None else best.weakest_match > _CLEAN_MATCH
        if is_done:
            break
    if best is None:
        return None
    period, onsets = best.period, best.onsets
    white = _whiten(region, best.whitening)
    onsets = onsets + excerpt.start
    onsets = _match(white, _mean_slice(white, onsets, period), period)[0]
    if len(onsets) < MIN_SLICES:
        return None
    # The first and last slice of a run may have been matched in part only.
    follows = _follows(onsets, period)
    inner = onsets[1:-1][follows[1:] & follows[:-1]]
    if not len(inner):
        return None
    # Counting from the highest peak makes the result independent of where the search began.
    for _ in range(2):
        shift = _peak_position(white, inner, period) - period // 2
        onsets, inner = onsets + shift, inner + shift
    inner = inner - _samples_before_onset(region, onsets, inner, period)
    onsets = _match(white, _mean_slice(white, inner, period), period)[0]
    if not _keeps_a_clock(onsets, period, sfreq):
        return None
    template = _mean_slice(region, onsets, period)
    power = np.abs(fft.rfft(template)) ** 2
    if power @ fft.rfftfreq(len(template), 1 / sfreq) < _MIN_MEAN_FREQUENCY * power.sum():
        return None
    period = float(np.median(np.diff(onsets)[_follows(onsets, period)]))
    return SliceTrain(onsets, period, float(np.mean(template**2)))


@dataclass(frozen=True)
class _Trial:
    """The slices of an excerpt, as one whitening filter shows them."""

    whitening: Array
    period: float
    onsets: Array
    weakest_match: float
    merit: float


def _try_band(excerpt: Array, band_top: float, sfreq: float) -> _Trial | None:
    """Look for slices below a frequency, which is given as a share of the sampling rate."""
    whitening, periods = _whitening_and_periods(excerpt, band_top, sfreq)
    white = _whiten(excerpt, whitening)
    for period in (period for period in periods if period >= _MIN_SLICE_SAMPLES):
        onsets, matches = _match(white, _first_template(white, period), period)
        if len(onsets) and np.median(matches) >= _MIN_MEDIAN_MATCH:
            weakest = float(np.quantile(matches, 0.1))
            return _Trial(whitening, period, onsets, weakest, float(np.sum(matches**2) * period))
    return None


def _whitening_and_periods(
    excerpt: Array, band_top: float, sfreq: float
) -> tuple[Array, list[float]]:
    """Return a whitening filter, and the possible periods in samples, the shortest first.

    Without whitening, the readout's oscillation would match nearly as well one echo off.
    """
    n_fft = 2 * fft.next_fast_len(len(excerpt), real=True)
    power = np.abs(fft.rfft(excerpt / np.abs(excerpt).max(), n_fft)) ** 2
    freqs = fft.rfftfreq(n_fft)
    smooth = uniform_filter1d(power.astype(float), max(1, round(_WHITENING_WIDTH * n_fft / sfreq)))
    gain = (1 - raised_cosine(freqs, 0.7 * band_top, band_top)) / np.sqrt(
        smooth / smooth.max() + 1 / _MAX_WHITENING
    )
    half = max(_N_TAPS, round(sfreq / _WHITENING_WIDTH))
    taps = np.roll(fft.irfft(gain), half)[: 2 * half + 1] * np.hanning(2 * half + 1)

    factor = 4  # the peaks are too narrow to be read at whole samples
    correlation = fft.irfft((power * gain**2).astype(np.complex64), factor * n_fft)
    correlation = correlation[: factor * int(min(_MAX_PERIOD * sfreq, 0.6 * len(excerpt)))]
    lags = signal.find_peaks(correlation, _POSSIBLE_PERIOD * _MIN_AUTOCORRELATION * correlation[0])[
        0
    ]
    lags = lags[lags > factor * MIN_SLICE_DURATION / 2 * sfreq]
    heights = correlation[lags] / correlation[0]
    if heights.max(initial=0) < _MIN_AUTOCORRELATION:
        return taps, []
    clear = lags[heights >= _CLEAR_PERIOD * heights.max()][0]
    if clear < factor * MIN_SLICE_DURATION * sfreq:  # the mains, or another tone
        return taps, []
    candidates = [clear]
    if clear > factor * MAX_SLICE_DURATION * sfreq:  # It may be a volume, with slices in it.
        is_possible = (heights >= _POSSIBLE_PERIOD * heights.max()) & (lags < clear / 2)
        candidates[:0] = lags[is_possible & (lags >= factor * MIN_SLICE_DURATION * sfreq)][:3]
    return taps.astype(np.float32), [lag / factor for lag in candidates]


def _whiten(x: Array, taps: Array) -> Array:
    return convolve(x, taps, len(taps) // 2, len(taps) // 2 + len(x))


def convolve(x: Array, taps: Array, start: int, stop: int) -> Array:
    """Return a range of the full convolution, of which threads share the pieces."""
    out = np.empty(stop - start, np.result_type(x, taps))

    def convolve_piece(piece: slice) -> None:
        target, low = out[piece], start + piece.start
        first = max(0, low - len(taps) + 1)
        full = signal.oaconvolve(x[first : low + len(target)], taps)
        target[:] = full[low - first :][: len(target)]

    for_chunks(convolve_piece, len(out), PIECE_SIZE)
    return out


def _first_template(white: Array, period: float) -> Array:
    """Return the period of the signal that is most like the ones before and after it."""
    length = round(period)
    later = Windows(np.array([period]), 0, len(white) - length, _N_TAPS).cut(white[None])[0, 0]
    earlier = white[: len(later)].astype(float)
    product = uniform_filter1d(earlier * later, length, origin=-(length // 2), mode="constant")
    error = uniform_filter1d((earlier - later) ** 2, length, origin=-(length // 2), mode="constant")
    score = product - 2 * error
    if len(score) > 2 * length:
        score = np.minimum(score, np.r_[np.full(length, -np.inf), score[:-length]])
    start = int(np.argmax(score))
    return white[start : start + length]


def _mean_slice(x: Array, onsets: Array, period: float) -> Array:
    some = onsets[:: 1 + len(onsets) // 200]
    return np.median(Windows(some, 0, round(period), _N_TAPS).cut(x[None])[0], axis=0)


def _keeps_a_clock(onsets: Array, period: float, sfreq: float) -> bool:
    """Tell a scanner from a heart, whose beats may match too, and be a period apart by chance."""
    if len(onsets) < MIN_SLICES:
        return False
    if period < MIN_PERIOD * sfreq:
        return True
    follows = _follows(onsets, period)
    intervals = np.diff(onsets)[follows]
    is_long = np.diff(true_spans(follows)).max(initial=0) + 1 >= MIN_SLICES
    return bool(is_long and np.median(np.abs(intervals - np.median(intervals))) < _MAX_CLOCK_JITTER)


def _peak_position(x: Array, onsets: Array, period: float) -> float:
    """Return how many samples after the onsets the mean slice is largest."""
    size = round(period)
    mean = Windows(onsets, -_N_TAPS, size + _N_TAPS, _N_TAPS).sum(x[None]) / len(onsets)
    fractions = np.arange(_N_FRACTIONS) / _N_FRACTIONS
    fine = np.abs(Windows(_N_TAPS + fractions, -1, size + 1, _N_TAPS).cut(mean)[0].T.ravel())
    best = 1 + int(np.argmax(fine[1:-1]))
    return float(best + parabolic_peak_offsets(*fine[best - 1 : best + 2])) / _N_FRACTIONS - 1


def _follows(onsets: Array, period: float) -> Array:
    """Tell for each slice but the first whether it comes one period after the one before."""
    return np.abs(np.diff(onsets) - period) < _JITTER[0] + _JITTER[1] * period


def _match(white: Array, template: Array, period: float) -> tuple[Array, Array]:
    """Return the fractional onsets at which a template fits, and its correlation there."""
    energy = float(template @ template)
    if len(white) <= len(template) or not energy:
        return np.empty(0), np.empty(0)
    sizes = convolve(white, template[::-1] / energy, len(template) - 1, len(white))
    peaks = signal.find_peaks(sizes, _SIZES[0] / 2)[0]

    # Each peak is read again between samples, from one sample before it to one after.
    taps = sinc_taps(np.arange(_N_FRACTIONS) / _N_FRACTIONS, _N_TAPS, beta=5)
    reach = np.arange(_N_TAPS) - (_N_TAPS // 2 - 1)
    fine = np.hstack(
        [sizes.take(peaks[:, None] + reach + i, mode="clip") @ taps.T for i in (-1, 0)]
    )
    best = np.clip(fine.argmax(1), 1, fine.shape[1] - 2)
    left, top, right = (fine[np.arange(len(peaks)), best + step] for step in (-1, 0, 1))
    onsets = peaks - 1 + (best + parabolic_peak_offsets(left, top, right)) / _N_FRACTIONS

    heights = np.zeros(len(sizes), np.float32)
    heights[peaks] = top
    highest = signal.find_peaks(heights, _SIZES[0], distance=max(1, 0.9 * period))[0]
    kept = np.searchsorted(peaks, highest)
    onsets, top = onsets[kept], top[kept]
    matched = sliding_window_view(white, len(template))[highest]
    local = np.einsum("nl,nl->n", matched, matched)
    matches = top * np.sqrt(energy / np.maximum(local, 1e-30 * energy))
    is_slice = (matches > _MIN_MATCH) & (top < _SIZES[1])
    onsets, matches = onsets[is_slice], matches[is_slice]
    if len(onsets) < 2:
        return np.empty(0), np.empty(0)
    # A match with no neighbour at the right distance is of another sequence.
    follows = _follows(onsets, period)
    has_neighbour = np.r_[follows, False] | np.r_[False, follows]
    return onsets[has_neighbour], matches[has_neighbour]


def _samples_before_onset(slope: Array, onsets: Array, inner: Array, period: float) -> float:
    """Return how long before these onsets, which fall anywhere in the slice, the slice begins.

    The periodic waveform fits the signal back to where a run of slices begins, and on to where it
    ends. Both ends vote for the point in the cycle at which one slice gives way to the next.
    """
    length = round(period)
    runs = true_spans(_follows(onsets, period))
    runs = runs[np.diff(runs)[:, 0] >= 2]
    template = _mean_slice(slope, inner, period)
    # Of the points that the ends allow, the quietest is best, since a tail that crosses it is lost.
    votes = -uniform_filter1d(template.astype(float) ** 2, max(3, length // 30), mode="wrap") * 0.5
    if len(runs):
        cycles = np.tile(template, _N_CYCLES)
        starts = onsets[runs[:, 0]] - 2 * period
        ends = onsets[runs[:, 1]] - period
        # A pause of a whole number of echoes hides where a run begins. The scan's start does not.
        for where, is_start in ((starts, True), (starts[:1], True), (ends, False)):
            where = where[(where >= 0) & (where + _N_CYCLES * period < len(slope))]
            if len(where):
                both = [
                    Windows(where + i * period, 0, length, _N_TAPS).cut(slope[None])[0]
                    for i in range(_N_CYCLES)
                ]
                gain = 2 * np.median(np.hstack(both), axis=0) * cycles - cycles**2
                fit = np.cumsum(gain[::-1])[::-1] if is_start else np.r_[0, np.cumsum(gain)[:-1]]
                votes += fit.reshape(_N_CYCLES, length).max(0)
    # Within a silence all points are as good. The last is well defined, and leaves room for tails.
    best = int(np.argmax(votes))
    is_as_good = np.roll(votes, -best) >= votes[best] - _NEGLIGIBLE_ENERGY * np.sum(template**2)
    n_later = int(np.argmin(is_as_good))
    n_as_good = n_later + int(np.argmin(is_as_good[::-1]))
    return period - (best + n_later - 1 - min(n_as_good // 2, length // 30)) % length
