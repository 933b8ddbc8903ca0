"""Pass a test signal through gradient removal and resampling. ``probing.py`` measures the result.

The scanner's recording is wrapped, so that the signal is added to each piece as that is read. No
copy at the original rate is needed, and the steps know nothing of the signal.
"""

from dataclasses import dataclass

import numpy as np
from mne.io import BaseRaw
from numpy.typing import ArrayLike
from sklearn.base import clone

from .._typing import Array
from ..bcg.base import Cleaner
from ..containers import RawContainer, wrap_raw
from ..containers.base import READING
from ..containers.pieces import reader_at_rate
from ..containers.recording import Reader, pieces
from ..gradient.remover import GradientRemover
from ..gradient.survey import Survey
from ..pipeline import Cleaning, ScannerCleaner
from .scanner import scan_spans


class RawWithSignal(RawContainer):
    """A Raw that reads as if a signal had been added to all its channels. It is not changed."""

    def __init__(self, raw: BaseRaw, signal: Reader) -> None:
        super().__init__(raw, None, in_place=False)
        self._original = raw
        self._signal = signal
        self._is_added = False

    def new_copy(self) -> "RawWithSignal":
        """Return a new container of the same data, with a result of its own."""
        return RawWithSignal(self._original, self._signal)

    def loaded(self) -> BaseRaw:
        """Return a copy of the Raw that holds the signal."""
        return self.new_copy().result()

    def _writable(self) -> BaseRaw:
        raw = super()._writable()
        if not self._is_added:
            for start, stop in pieces(0, self.n_times, len(self.ch_names)):
                raw[:, start:stop] = raw.get_data(None, start, stop) + self._signal(start, stop)
            self._is_added = True
        return raw

    def _read(self, rows: Array) -> Array:
        with READING:
            self._writable()
        return super()._read(rows)

    def _read_times(self, rows: Array, start: int, stop: int) -> Array:
        x = super()._read_times(rows, start, stop)
        if not self._is_added:
            x += self._signal(start, stop)[rows]
        return x


@dataclass(frozen=True)
class ScannerSteps:
    """A scanner's recording before and after the steps that precede pulse removal.

    Attributes
    ----------
    source, with_pulse : mne.io.Raw
        The recording before and after them. The first may not be loaded.
    remover : GradientRemover | None
        The settings with which to repeat the removal, or None if there is no gradient artifact.
    survey : Survey | None
        The scans that it removes.
    scans : ndarray, shape (n_scans, 2)
        The start and stop of each scan, in seconds from the first sample.
    """

    source: BaseRaw
    with_pulse: BaseRaw
    remover: GradientRemover | None
    survey: Survey | None
    scans: Array

    @classmethod
    def from_cleaning(cls, cleaning: Cleaning) -> "ScannerSteps":
        """Describe the steps that have been run."""
        remover = cleaning.gradient
        scans = np.empty((0, 2)) if remover is None else scan_spans(remover)
        return cls(cleaning.source, cleaning.with_pulse, remover, cleaning.survey, scans)

    @property
    def is_resampled(self) -> bool:
        """Whether the sampling rate has changed."""
        return bool(self.with_pulse.info["sfreq"] != self.source.info["sfreq"])

    @property
    def is_identity(self) -> bool:
        """Whether the steps have left the recording as it was."""
        return self.remover is None and not self.is_resampled

    def with_signal(self, signal: Array) -> RawWithSignal:
        """Wrap the source with a signal for all channels, which is given at the final rate."""
        rates = self.with_pulse.info["sfreq"], self.source.info["sfreq"]
        return RawWithSignal(self.source, reader_at_rate(signal, *rates))

    def repeat(self, source: RawWithSignal, pulse: Cleaner | None = None) -> BaseRaw:
        """Repeat the steps on a wrapped source, and then fit and apply any ``pulse`` cleaner."""
        cleaner = ScannerCleaner(
            gradient=self.remover,
            resample=self.with_pulse.info["sfreq"] if self.is_resampled else None,
            pulse=None if pulse is None else clone(pulse).set_params(output="same", copy=True),
            on_gradient="ignore",
        )
        return cleaner.clean(source, survey=self.survey).cleaned


def run_scanner_steps(
    raw: BaseRaw,
    marker: str | ArrayLike | None,
    resample: float | None,
    gradient: GradientRemover | str | bool | None,
) -> ScannerSteps | None:
    """Run the steps that these arguments of ``probe`` and ``compare`` ask for, if any."""
    if gradient is None:
        gradient = marker is not None or resample is not None
    if gradient is False and resample is None:
        return None
    marker = "auto" if marker is None else marker
    cleaner = ScannerCleaner(gradient=gradient, resample=resample, pulse=False, marker=marker)
    return ScannerSteps.from_cleaning(cleaner.clean(wrap_raw(raw, "Cleaning a recording")))


def cleaner_to_probe(fitted: Cleaner) -> Cleaner:
    """Return an unfitted cleaner that repeats a fit: on the same channels, at the same beats."""
    cleaner = clone(fitted).set_params(
        picks=fitted.ch_names_, on_gradient="ignore", output="same", copy=True, verbose=None
    )
    return cleaner.set_params(beats=fitted.beats_) if len(fitted.beats_) else cleaner
