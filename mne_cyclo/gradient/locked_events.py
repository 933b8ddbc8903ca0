"""Finding stimuli that come in step with the volumes, and measuring what is left of their response.

Whatever is the same in every volume cannot be told from the gradient artifact, by any method.
"""

from collections.abc import Callable, Sequence

import numpy as np

from .._typing import Array
from ..containers.recording import Reader
from .scans import Scan

#: A test response lasts this many seconds. Its peaks have these latencies and signs, and a width
#: of this share of their latency, like the P100, N170 and P300 of a visual response.
_DURATION = 0.45
_PEAKS = ((0.1, 1), (0.17, -1), (0.3, 1))
_WIDTH = 0.17
#: Responses that begin within this many seconds of each other in the volume add up in its mean.
_TOLERANCE = 0.025
#: Events are in step if the mean volume holds this share of their response beyond chance.
_MIN_LOCKED_SHARE = 0.1
_MIN_EVENTS = 4


def events_in_step(events: Array, scans: Sequence[Scan], sfreq: float) -> Array:
    """Return the events, in samples, of the first scan with whose volumes they keep step."""
    for scan in scans:
        onsets = scan.volume_onsets
        own = events[(events > onsets[0] - _DURATION * sfreq) & (events < scan.stop)]
        if (
            not _MIN_EVENTS <= len(own) < len(scan.onsets) / 2 + len(onsets)
        ):  # not one for each slice
            continue
        nearest = np.searchsorted((onsets[1:] + onsets[:-1]) / 2, own)
        lags = np.sort(own - onsets[nearest])
        # A response that ends before the next volume begins, in a long pause, is never touched.
        scanned = scan.n_slices * scan.slice_duration + scan.tail
        lags = lags[
            (lags % scan.repetition_time < scanned)
            | (-lags % scan.repetition_time < _DURATION * sfreq)
        ]
        reach = _TOLERANCE * sfreq
        n_others = np.searchsorted(lags, lags + reach) - np.searchsorted(lags, lags - reach) - 1
        chance = len(own) * min(1, 2 * reach / scan.repetition_time)
        if len(lags) and (n_others.mean() - chance) / len(onsets) > _MIN_LOCKED_SHARE:
            return own
    return np.empty(0)


def surviving_share(
    clean: Callable[[Reader], Array], read: Reader, events: Array, span: slice, sfreq: float
) -> float:
    """Return how much of a response as large as the EEG, added at the events, comes through.

    ``clean`` returns the cleaned samples of ``span``, given a reader. The response is added with
    either sign, and half the difference of the results is what has survived.
    """
    times = np.arange(int(_DURATION * sfreq)) / sfreq
    wave = sum(
        sign * np.exp(-0.5 * ((times / latency - 1) / _WIDTH) ** 2) for latency, sign in _PEAKS
    )
    train = np.zeros(span.stop - span.start + len(times))
    for event in events[(events >= span.start) & (events < span.stop)].astype(int) - span.start:
        train[event : event + len(times)] += wave
    train = train[: -len(times)]
    plain = clean(read)
    changes = plain[:, len(times) :] - plain[:, : -len(times)]
    sizes = np.nanstd(changes, axis=1, keepdims=True) / np.sqrt(2)

    def with_response(sign: int) -> Reader:
        def read_more(start: int, stop: int) -> Array:
            at = np.arange(start, stop) - span.start
            return read(start, stop) + sign * sizes * np.where(
                (at >= 0) & (at < len(train)), train.take(at, mode="clip"), 0
            )

        return read_more

    difference = np.nan_to_num(clean(with_response(1)) - clean(with_response(-1))) / 2
    added = sizes * train
    return float(np.clip(np.sum(difference * added) / (np.sum(added**2) + 1e-300), 0, 1))
