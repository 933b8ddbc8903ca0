"""``band_power_regressors``: the power of the EEG in frequency bands for each fMRI volume."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from mne.io import BaseRaw
from numpy.typing import ArrayLike
from pandas import DataFrame, Index

from .._checks import check_number, check_option
from .._log import log_level
from .._typing import Array, Verbose
from ..containers import Container, wrap_raw
from ..containers.types import Picks
from .channels import picked_channels
from .movements import MovementsLike, movement_spans
from .responses import HRF_MODELS, LAGS, RESPONSE_DURATION, convolve, haemodynamic_response
from .spectra import SEGMENT_DURATION, band_powers, segment_starts, shortest_duration
from .tables import flagged_table
from .volumes import EDGE_TOLERANCE, checked_volume_times, repetition_times

#: The customary bands of the EEG, in Hz.
_BANDS = {"delta": (1.0, 4.0), "theta": (4.0, 8.0), "alpha": (8.0, 13.0), "beta": (13.0, 30.0)}
#: The shortest ``window`` in seconds. It only has to exclude zero and negative lengths.
_MIN_WINDOW = 1e-3


def band_power_regressors(
    raw: BaseRaw,
    volume_times: ArrayLike,
    bands: Mapping[str, tuple[float, float]] | None = None,
    *,
    picks: Picks = None,
    hrf: str | bool | None = None,
    log: bool = False,
    window: float | None = None,
    movements: MovementsLike = "auto",
    verbose: Verbose = None,
) -> DataFrame:
    """Return the power of the EEG in frequency bands, with a row for each volume.

    The power is estimated by Welch's method in each channel, and averaged over the channels.

    Parameters
    ----------
    raw : mne.io.Raw
        The cleaned recording. It need not be loaded, and is read in pieces.
    volume_times : array-like, shape (n_volumes,)
        The start of each volume in seconds from the first sample, such as
        ``GradientRemover.volumes_``. They need not be evenly spaced.
    bands : dict | None
        The lowest and highest frequency of each band in Hz, by name. None gives delta (1 to 4),
        theta (4 to 8), alpha (8 to 13) and beta (13 to 30).
    picks : str | list | slice | None
        The channels, of one type. None picks the EEG. Bad channels and the ECG are always left out.
    hrf : "glover" | "spm" | bool | None
        None or False gives the power during each volume. Otherwise the running power, less its
        mean, is convolved with a haemodynamic response function of unit area, and read at the start
        of each volume. The function is that of :footcite:t:`Glover1999` (also True) or
        :footcite:t:`FristonEtAl1998`, as nilearn defines them.
    log : bool
        Whether to give the power in dB, before any convolution.
    window : float | None
        The length of a volume in seconds. None takes the repetition time of its scan. A window too
        short for a band is widened on both sides: to 1 s, or to 2 divided by the band's lower edge
        or its width, whichever is longest.
    movements : "auto" | array-like, shape (n_movements, 2) | None
        The start and stop of each movement in seconds from the first sample, such as a cleaner's
        ``movements_``. They count as bad data. ``"auto"`` finds them in ``raw`` as the cleaners do,
        in all good channels of the picked type. Large brain activity can pass for a movement, so
        give None, which marks none, if a seizure or single slow waves are what you study.
    verbose : bool | str | int | None
        MNE's log level.

    Returns
    -------
    pandas.DataFrame
        A finite row for each volume, with the volume times as its index. It has a column for each
        band, in µV² (for channels in volts), and the boolean column ``doubtful``.

    Notes
    -----
    A volume is doubtful if its window leaves the recording, crosses a boundary between runs, or
    holds a ``BAD_`` span, a movement, a NaN, or 0.1 s in which all channels are flat. It gets the
    mean of the other volumes. With an HRF, the mean stands in for such data before the convolution,
    which does not reach across runs. The volumes after them are flagged too, as long as over a
    tenth of the HRF lies on them. If over a fifth of the rows are doubtful, there is a warning.

    References
    ----------
    .. footbibliography::

    Examples
    --------
    >>> import mne
    >>> import numpy as np
    >>> from mne_cyclo.fmri import band_power_regressors
    >>> alpha = 10e-6 * np.sin(2 * np.pi * 10 * np.arange(1000) / 100)
    >>> raw = mne.io.RawArray([alpha], mne.create_info(["Oz"], 100, "eeg"), verbose=False)
    >>> band_power_regressors(raw, [0, 2, 4], verbose=False)["alpha"].round().tolist()
    [50.0, 50.0, 50.0]
    """
    with log_level(verbose):
        check_option("hrf", hrf, [*HRF_MODELS, True, False, None])
        check_option("log", log, [True, False])
        container = wrap_raw(raw, "Band power")
        duration = container.recording.duration
        check_number("window", window, _MIN_WINDOW, duration, also=[None])
        bands = _checked_bands(_BANDS if bands is None else bands, container.sfreq)
        times = checked_volume_times(volume_times, duration, duration)
        if window is None and len(times) == 1:
            raise ValueError("One volume has no repetition time. Give window=, in seconds.")
        lengths = repetition_times(times) if window is None else np.full(len(times), window)

        spans = _still_spans(container, picks, movements)
        columns: dict[str, Array] = {}
        doubtful = np.zeros(len(times), bool)
        shortest = {name: shortest_duration(*band) for name, band in bands.items()}
        for seconds in sorted(set(shortest.values())):
            group = {name: band for name, band in bands.items() if shortest[name] == seconds}
            edges = np.array(list(group.values()))
            meter = _PowerMeter(container, picks, spans, edges, seconds, log)
            power, is_doubtful = meter.during_volumes(times, lengths)
            doubtful |= is_doubtful
            if hrf:
                response = haemodynamic_response("glover" if hrf is True else hrf)
                power, is_doubtful = meter.convolved(times, response)
                doubtful |= is_doubtful
            columns.update(zip(group, power.T, strict=True))

        cause = "they rest on BAD_ spans, movements, NaN, flat data or time outside the recording"
        columns = {name: columns[name] for name in bands}
        return flagged_table(columns, doubtful, Index(times, name="time"), "volumes", cause)


def _checked_bands(
    bands: Mapping[str, tuple[float, float]], sfreq: float
) -> Mapping[str, tuple[float, float]]:
    if not isinstance(bands, Mapping) or not bands or "doubtful" in bands:
        raise ValueError(
            "bands must be a dict such as {'alpha': (8, 13)}, with at least one band and none "
            f"named 'doubtful'; got {bands!r}."
        )
    for name, band in bands.items():
        is_pair = np.shape(band) == (2,) and np.asarray(band).dtype.kind in "fiu"
        if not (is_pair and 0 < band[0] < band[1] <= sfreq / 2):
            raise ValueError(
                f"The band {name!r} must be (low, high) in Hz, above 0 and up to the Nyquist "
                f"frequency of {sfreq / 2:g} Hz; got {band!r}. Choose other bands."
            )
    return bands


def _still_spans(container: Container, picks: Picks, movements: MovementsLike) -> Array:
    """Return the start and stop of each good stretch without a movement, in samples."""
    rows = picked_channels(container, picks)[0]
    kind = container.info.get_channel_types(rows)[0]
    recording = container.unfilled(rows)
    good = recording.good.copy()
    samples = np.rint(movement_spans(container, kind, movements) * container.sfreq).astype(int)
    for start, stop in samples.clip(0):
        good[start : max(stop, start + 1)] = False
    return replace(recording, good=good).spans()


class _PowerMeter:
    """The power of a recording in bands that all need the same ``shortest`` window, in seconds.

    No filter runs over the recording: each value comes from one window within one good span.
    """

    def __init__(
        self,
        container: Container,
        picks: Picks,
        spans: Array,
        bands: Array,
        shortest: float,
        log: bool,
    ) -> None:
        self.container = container
        self.rows, self.scale = picked_channels(container, picks)
        self.bands = bands
        self.log = log
        self.sfreq = container.sfreq
        self.spans = spans
        self.n_shortest = round(shortest * self.sfreq)
        self.n_segment = round(max(shortest, SEGMENT_DURATION) * self.sfreq)

    def during_volumes(self, times: Array, lengths: Array) -> tuple[Array, Array]:
        """Return the power of each volume, shape (n_volumes, n_bands), and whether it is filled."""
        power = np.full((len(times), len(self.bands)), np.nan)
        tolerance = max(1, EDGE_TOLERANCE * self.sfreq)
        starts = np.rint(times * self.sfreq).astype(int)
        counts = np.rint(lengths * self.sfreq).astype(int)
        for volume, (start, count) in enumerate(zip(starts, counts, strict=True)):
            span = np.searchsorted(self.spans[:, 1], start + count / 2)
            if span == len(self.spans):
                break
            first, stop = self.spans[span]
            # Only the recording's own ends are forgiven a rounding error.
            before = tolerance * (first == 0)
            after = tolerance * (stop == self.container.n_times)
            if start < first - before or start + count > stop + after:
                continue
            if stop - first >= self.n_shortest:
                # A widened window is moved away from bad data, so that it flags no good volume.
                n_window = min(max(count, self.n_shortest), stop - first)
                begin = np.clip(start - (n_window - count) // 2, first, stop - n_window)
                power[volume] = self._measure(begin, n_window)
        is_filled = np.isnan(power[:, 0])
        power[is_filled] = self._mean(power)
        return power, is_filled

    def convolved(self, times: Array, response: Array) -> tuple[Array, Array]:
        """Return the convolved power, shape (n_volumes, n_bands), and whether it is doubtful."""
        limits, power = self._running(times[0] - RESPONSE_DURATION, times[-1])
        deviations = power - self._mean(power)
        earlier = (times[:, None] - LAGS) * self.sfreq
        step = np.searchsorted(limits[:, 1], earlier).clip(max=len(limits) - 1)
        is_known = (earlier >= limits[step, 0]) & (earlier <= limits[step, 1])
        is_known &= np.isfinite(power[step, 0])
        # What came before a volume's run was not recorded. That is no reason for doubt.
        run_starts = self.container.recording.edges[:-1]
        run = np.searchsorted(run_starts[1:], np.rint(times * self.sfreq), "right")
        in_run = earlier >= run_starts[run, None]
        columns = []
        for band in deviations.T:
            history = np.where(is_known & in_run, band[step], 0)
            column, doubtful = convolve(history, ~is_known & in_run, response)
            columns.append(column)
        return np.column_stack(columns), doubtful

    def _running(self, tmin: float, tmax: float) -> tuple[Array, Array]:
        """Return the power from ``tmin`` to ``tmax`` seconds as a step function over good spans.

        That is the first and last sample of each step, shape (n_steps, 2), and the power of the
        segment around it, shape (n_steps, n_bands).
        """
        limits = []
        power = []
        for first, stop in self.spans[np.diff(self.spans)[:, 0] >= self.n_shortest]:
            n_window = min(self.n_segment, stop - first)
            starts = first + segment_starts(stop - first, n_window)
            cuts = np.r_[first, (starts[:-1] + starts[1:] + n_window) / 2, stop]
            for start, begin, end in zip(starts, cuts[:-1], cuts[1:], strict=True):
                if end >= tmin * self.sfreq and begin <= tmax * self.sfreq:
                    limits.append((begin, end))
                    power.append(self._measure(start, n_window))
        return np.reshape(limits, (-1, 2)), np.reshape(power, (-1, len(self.bands)))

    def _measure(self, start: int, n_samples: int) -> Array:
        # No channel is checked for NaN here: band_powers answers one with NaN, which is flagged.
        x = self.container.read_times(self.rows, start, start + n_samples, checked=self.rows[:0])
        power = band_powers(x * self.scale, self.sfreq, self.bands, self.n_segment)
        return 10 * np.log10(power) if self.log else power

    def _mean(self, power: Array) -> Array:
        is_good = np.isfinite(power[:, 0])
        if not is_good.any():
            raise ValueError(
                f"No volume has {self.n_shortest / self.sfreq:.3g} s or more of good data for the "
                f"bands {self.bands.tolist()} Hz: all hold BAD_ spans, movements, NaN or flat "
                "data. Mark a channel that is NaN throughout as bad, and check the annotations and "
                "volume_times."
            )
        return power[is_good].mean(0)
