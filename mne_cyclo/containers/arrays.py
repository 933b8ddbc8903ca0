"""The container for NumPy arrays, with time as the last axis."""

from os import PathLike

import mne
import numpy as np

from .._checks import check_number
from .._typing import Array
from .base import MIN_SFREQ, Container, check_size
from .types import Instance


class ArrayContainer(Container):
    """An array. Its channels are treated as EEG, and are named "0", "1" and so on."""

    is_array = True

    def __init__(self, data: Instance, sfreq: float | None, in_place: bool) -> None:
        array = _as_array(data)
        if sfreq is None:
            raise ValueError("An array needs a sampling rate. Pass sfreq=, in Hz.")
        check_number("sfreq", sfreq, MIN_SFREQ)
        if in_place and not (array is data and array.dtype.kind == "f" and array.flags.writeable):
            raise ValueError("copy=False needs a writable array of floats. Use copy=True.")
        n_runs, n_channels, n_times = (1, 1, *array.shape)[-3:]
        if n_channels > n_times > 0:
            raise ValueError(
                f"The array of shape {array.shape} has more channels than samples, so it looks "
                "transposed. Time must be the last axis: pass x.T, or x.swapaxes(-1, -2)."
            )
        check_size(n_channels, n_runs * n_times)
        super().__init__(mne.create_info(n_channels, sfreq, "eeg"), sfreq, n_runs, n_times)
        self.is_epoched = array.ndim == 3
        self._array = array
        self._may_write = in_place

    def new_copy(self) -> "ArrayContainer":
        """Return a new container of the same data, with a result of its own."""
        return ArrayContainer(self._array, self.sfreq, in_place=False)

    def _by_channel(self) -> Array:
        """Return a view of shape (n_channels, n_runs, n_times)."""
        return self._array[(None,) * (3 - self._array.ndim)].transpose(1, 0, 2)

    def _read(self, rows: Array) -> Array:
        return np.ascontiguousarray(self._by_channel()[rows], float).reshape(len(rows), -1)

    def _read_times(self, rows: Array, start: int, stop: int) -> Array:
        return np.ascontiguousarray(self._by_channel()[rows, 0, start:stop], float)

    def write_times(self, start: int, data: Array) -> None:
        """Write some samples of all channels into the result."""
        self.result()  # Copies the input, unless it may be overwritten.
        self._by_channel()[:, 0, start : start + data.shape[1]] = data

    def write(self, rows: Array, data: Array) -> None:
        """Write channels into the result."""
        self.result()  # Copies the input, unless it may be overwritten.
        self._by_channel()[rows] = data.reshape(len(rows), self.n_runs, -1)

    def result(self, as_array: bool = False) -> Array:
        """Return the array, in single precision if the input was, and otherwise in double."""
        if not self._may_write:
            dtype = np.float32 if self._array.dtype == np.float32 else float
            self._array = self._array.astype(dtype, order="C")
            self._may_write = True
        return self._array


def _as_array(data: Instance) -> Array:
    if isinstance(data, str | PathLike):
        raise TypeError(
            f"Got the path {str(data)!r}. Read it first, with mne.io.read_raw or read_audio."
        )
    if np.ma.is_masked(data):
        raise TypeError("A masked array's mask would be lost. Use a Raw with BAD_ annotations.")
    try:
        array = np.asarray(data)
    except ValueError:
        raise TypeError(
            f"Expected a Raw, an Epochs or an array of real numbers; got {type(data).__name__}, "
            "with items of unequal length. Only the estimators for audio take several recordings, "
            "each as an array or a Raw."
        ) from None
    if array.dtype.kind not in "fiu":
        raise TypeError(
            f"Expected a Raw, an Epochs or an array of real numbers; got {type(data).__name__}"
            + (f" of {array.dtype}." if array.ndim else ".")
        )
    if not 1 <= array.ndim <= 3:
        raise ValueError(
            "An array must be (n_times,), (n_channels, n_times) or (n_epochs, n_channels, "
            f"n_times); got the shape {array.shape}."
        )
    return array
