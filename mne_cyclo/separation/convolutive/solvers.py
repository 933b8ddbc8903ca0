"""Starting and running the two solvers of convolutive separation on the training data.

``spectral`` is this package's own, and ``als`` is that of Makkiabadi et al. (2012).
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..._random import as_generator
from ..._typing import Array, Seed
from . import als, restarts
from .model import MixingFilters, Solution
from .preprocessing import TrainingAudio

#: The number of taps of a random start, as in Makkiabadi et al. (2012), section IV.
_PUBLISHED_N_TAPS = 30

# All other values are empirical. benchmarks/convolutive.py measures the result.

#: For each solver, the default maximum of iterations, and the relative fall in cost that ends them.
DEFAULT_MAX_ITER = {"spectral": 30, "als": 50}
DEFAULT_TOL = {"spectral": 0.05, "als": 0.01}
#: The fewest samples in a segment of the ALS solver.
MIN_SEGMENT_LENGTH = 4
#: The STFT window is the power of two nearest to the longest of: this many seconds, this many
#: samples, and this many lengths of the mixing filters.
_WINDOW_DURATION = 0.064
_MIN_WINDOW_LENGTH = 64
_FILTERS_PER_WINDOW = 4
#: The numbers of taps from which the spectral solver chooses.
_CANDIDATE_LENGTHS = (1, 4, 16, 32, 64, 128)
#: The noise-to-signal ratio (-50 dB) that is assumed if the spectral solver has not estimated one.
_DEFAULT_NOISE_RATIO = 1e-5


def solve_spectral(
    training: TrainingAudio, n_taps: int | None, max_iter: int, tol: float
) -> Solution:
    """Run the frequency-domain solver. If ``n_taps`` is None, it chooses the number of taps."""
    window_length = _window_length(training.sfreq, n_taps)
    if n_taps is None:
        lengths = [n for n in _CANDIDATE_LENGTHS if n <= window_length // _FILTERS_PER_WINDOW]
    else:
        lengths = [n_taps]
    return restarts.solve(training.excerpts, window_length, lengths, max_iter, tol)


def solve_als(
    training: TrainingAudio,
    n_taps: int | None,
    max_iter: int,
    tol: float,
    *,
    init: str | Array,
    segment_length: int,
    orthogonalize: bool,
    random_state: Seed,
) -> Solution:
    """Run the time-domain solver. The keywords are as in ``ConvolutiveBSS``, but in samples."""
    rng = None
    if not isinstance(init, str):
        start = _start_from_taps(init / training.sensor_std[:, None, None], training.sfreq)
    elif init == "random":
        rng = as_generator(random_state)
        shape = (len(training.sensor_std), 2, n_taps or _PUBLISHED_N_TAPS)
        start = _start_from_taps(rng.normal(size=shape), training.sfreq)
    else:
        start = solve_spectral(
            training, n_taps, DEFAULT_MAX_ITER["spectral"], DEFAULT_TOL["spectral"]
        )
    segments, sources = _cut_segments(training, start, segment_length)
    gains = None
    if rng is not None:
        sources = rng.normal(size=sources.shape)
        gains = rng.normal(size=sources.shape[:2])
    factors = als.solve(segments, start.mixing, sources, orthogonalize, max_iter, tol, gains)
    noise_ratio = start.noise_ratio
    if rng is not None:
        # The fit stops long before its sources are the inverse of its taps. An inverse that takes
        # the residual for noise gives sources of their scale.
        noise_ratio = np.maximum(noise_ratio, factors.costs[-1])
    return Solution(
        factors.mixing, noise_ratio, factors.costs, factors.converged, start.is_ambiguous
    )


def _window_length(sfreq: float, n_taps: int | None) -> int:
    """Return the length of the STFT window in samples."""
    length = max(_MIN_WINDOW_LENGTH, _WINDOW_DURATION * sfreq, _FILTERS_PER_WINDOW * (n_taps or 0))
    return 2 ** round(np.log2(length))


def _start_from_taps(mixing: Array, sfreq: float) -> Solution:
    n_freqs = _window_length(sfreq, mixing.shape[2]) // 2 + 1
    return Solution(mixing, np.full((2, n_freqs), _DEFAULT_NOISE_RATIO), np.empty(0), False)


def _cut_segments(
    training: TrainingAudio, start: Solution, segment_length: int
) -> tuple[Array, Array]:
    """Return consecutive segments of the sensors, and of the sources that ``start`` implies.

    A segment of the sources begins ``n_taps - 1`` samples before that of the sensors.
    """
    n_channels, _, n_taps = start.mixing.shape
    initial = MixingFilters(
        start.mixing, start.noise_ratio, np.ones(n_channels), np.zeros(n_channels, int)
    )

    def cut(x: Array) -> Array:
        windows = sliding_window_view(x, segment_length + n_taps - 1, axis=1)
        return windows[:, ::segment_length].swapaxes(0, 1)

    excerpts = [x for x in training.excerpts if x.shape[1] >= segment_length + n_taps]
    segments = [cut(excerpt)[..., n_taps - 1 :] for excerpt in excerpts]
    sources = [cut(initial.unmix(excerpt)) for excerpt in excerpts]
    if sum(map(len, segments)) < 2:
        raise ValueError("The recording holds fewer than two segments. Lower segment_duration.")
    return np.concatenate(segments), np.concatenate(sources)
