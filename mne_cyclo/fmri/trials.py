"""``trial_amplitudes``: the response in each trial, as events for an fMRI model."""

from collections.abc import Callable

import mne
import numpy as np
from pandas import DataFrame, Index, Series

from .._checks import check_number, check_option, is_auto
from .._log import log_level, logger
from .._typing import Array, Verbose
from ..containers import wrap_raw
from ..containers.base import mask_from_annotations
from ..containers.epochs import EpochsContainer
from ..containers.types import Picks
from ..dsp.movements import overlaps
from .channels import picked_channels
from .movements import MovementsLike, movement_spans, moves_in_epochs
from .tables import flagged_table

#: How the samples in the window become one amplitude.
_MEASURES: dict[str, Callable[..., Array]] = {"mean": np.mean, "max": np.max, "min": np.min}
#: A sample this fraction of the sampling period outside a window is inside it but for rounding.
_ROUNDING = 1e-3
_NEEDS_RAW = (
    "from the recording's first sample, which Epochs do not know. Pass raw= too: the recording "
    "from which they were cut."
)


def trial_amplitudes(
    epochs: mne.BaseEpochs,
    window: tuple[float, float] | None = None,
    *,
    picks: Picks = None,
    measure: str = "mean",
    raw: mne.io.BaseRaw | None = None,
    first_volume: float | None = None,
    duration: float = 1.0,
    movements: MovementsLike = "auto",
    verbose: Verbose = None,
) -> DataFrame:
    """Return the amplitude of each trial, as a table of events that nilearn takes.

    Parameters
    ----------
    epochs : mne.Epochs
        The trials, with whatever baseline correction they should have. They may be decimated or
        resampled. Dropped epochs get no row: make them with ``reject_by_annotation=False`` to keep
        the trials in ``BAD_`` spans as doubtful rows.
    window : tuple of float | None
        The first and last time of the response, in seconds from the event. None takes all that
        follows the event.
    picks : str | list | slice | None
        The channels to average, of one type. None picks the EEG, whose mean is zero under an
        average reference, so name the channels that show the response. Bad channels and the ECG are
        always left out.
    measure : "mean" | "max" | "min"
        What to take of the channels' average within the window.
    raw : mne.io.Raw | None
        The recording from which the epochs were cut. Onsets then count from its first sample.
        Epochs do not know that sample, so without ``raw`` onsets count from sample 0 of
        ``epochs.events``, which lies ``raw.first_time`` earlier in cropped data.
    first_volume : float | None
        The start of the first stored volume, in seconds from the first sample of ``raw``, which
        must be given too. Onsets then count from it, as nilearn expects.
    duration : float
        The duration to give each event, in seconds. nilearn warns of 0, and rounds durations to a
        fiftieth of the repetition time, which weighs very short events unevenly.
    movements : "auto" | array-like, shape (n_movements, 2) | None
        The start and stop of each movement in seconds from the first sample of ``raw``, such as a
        cleaner's ``movements_``. ``"auto"`` finds them as the cleaners do: in ``raw`` if it is
        given, and else in the epochs. Large brain activity can pass for a movement, so give None,
        which marks none, if the trials are epileptic discharges.
    verbose : bool | str | int | None
        MNE's log level.

    Returns
    -------
    pandas.DataFrame
        A finite row for each epoch, with ``epochs.selection`` as its index, and these columns:

        ``onset``, ``duration``
            In seconds.
        ``trial_type``
            The event's name in ``epochs.event_id``.
        ``modulation``
            The amplitude less the mean of the good trials of its type. The mean response needs a
            regressor of its own.
        ``amplitude``
            In µV, for channels in volts.
        ``doubtful``
            Whether the trial rests on bad data.

    Notes
    -----
    A trial is doubtful if its window holds a NaN, if all its channels are flat throughout, or if a
    ``BAD_`` span, a movement or a boundary lies in its baseline, in its window or between them. Its
    modulation is 0, and its amplitude is the mean of the good trials of its type, or of all types
    if it has none. If over a fifth of the rows are doubtful, there is a warning.

    Examples
    --------
    >>> import mne
    >>> import numpy as np
    >>> from mne_cyclo.fmri import trial_amplitudes
    >>> data = np.array([1e-6, 3e-6])[:, None, None] * np.hanning(51)
    >>> epochs = mne.EpochsArray(data, mne.create_info(["Oz"], 100, "eeg"), verbose=False)
    >>> trial_amplitudes(epochs, measure="max", verbose=False)["modulation"].round(3).tolist()
    [-1.0, 1.0]
    """
    with log_level(verbose):
        if not isinstance(epochs, mne.BaseEpochs):
            raise TypeError(f"Trial amplitudes need Epochs; got {type(epochs).__name__}.")
        check_option("measure", measure, list(_MEASURES))
        check_number("duration", duration, 0)
        in_window = _window_mask(window, epochs.times, epochs.info["sfreq"])
        container = EpochsContainer(epochs, None, in_place=False)
        rows, scale = picked_channels(container, picks)
        # The container has loaded a copy if need be, and loading may have dropped epochs.
        loaded: mne.BaseEpochs = epochs if epochs.preload else container.result()
        event_times = container.epoch_onsets - epochs.times[0]
        onsets = event_times - _origin(event_times, raw, first_volume)

        data = loaded.get_data(rows, verbose="warning")
        x = data[..., in_window] * scale
        # The baseline counts even if it has since been cropped away.
        used = np.sort(np.r_[loaded.times[in_window], loaded.baseline or ()])[[0, -1]]
        is_good = np.isfinite(x).all((1, 2)) & _is_unbroken(loaded, event_times, used)
        kind = container.info.get_channel_types(rows)[0]
        if raw is not None:
            spans = movement_spans(wrap_raw(raw, "The argument raw"), kind, movements)
            times = event_times - raw.first_time
            is_good &= ~overlaps(times + used[0], times + used[1], spans)
        elif is_auto(movements):
            is_good &= ~moves_in_epochs(container, kind, loaded, used)
        elif movements is not None:
            raise ValueError(f"Given movements count {_NEEDS_RAW}")
        if data.shape[2] > 1:
            is_good &= (data != data[..., :1]).any((1, 2))
        if not is_good.any():
            raise ValueError(
                "Every trial holds a BAD_ span, a movement, NaN or flat data. Mark a channel that "
                "is NaN throughout as bad, and check the annotations."
            )
        amplitudes = Series(np.nan, range(len(x)))
        amplitudes[is_good] = _MEASURES[measure](x[is_good].mean(1), axis=1)
        names = {code: name for name, code in loaded.event_id.items()}
        types = np.array([names[code] for code in loaded.events[:, 2]])
        means = amplitudes.groupby(types).transform("mean").fillna(amplitudes.mean())
        amplitudes = amplitudes.fillna(means)

        n_dropped = sum(bool(why) and "IGNORED" not in why for why in loaded.drop_log)
        if n_dropped:
            logger.info(f"{n_dropped} epochs were dropped, and have no row.")
        columns = {
            "onset": onsets,
            "duration": np.full(len(x), float(duration)),
            "trial_type": types,
            "modulation": (amplitudes - means).to_numpy(),
            "amplitude": amplitudes.to_numpy(),
        }
        index = Index(loaded.selection.copy(), name="epoch")
        cause = "they hold BAD_ spans, movements, NaN or flat data"
        return flagged_table(columns, ~is_good, index, "trials", cause)


def _window_mask(window: tuple[float, float] | None, times: Array, sfreq: float) -> Array:
    """Return which of the epochs' ``times`` lie in the window, which must lie within them."""
    if window is None:
        window = (max(0.0, times[0]), times[-1])
    if np.shape(window) != (2,) or np.asarray(window).dtype.kind not in "fiu":
        raise ValueError(f"window must be (tmin, tmax) in seconds; got {window!r}.")
    tmin, tmax = window
    # Decimation may take up to one sampling period from each end of the epochs.
    slack = (1 + _ROUNDING) / sfreq
    if not times[0] - slack <= tmin <= tmax <= times[-1] + slack:
        raise ValueError(
            f"The window from {tmin:g} to {tmax:g} does not lie within the epochs, which run from "
            f"{times[0]:g} to {times[-1]:g} s. Give (tmin, tmax) in seconds, not milliseconds."
        )
    mask = (times >= tmin - _ROUNDING / sfreq) & (times <= tmax + _ROUNDING / sfreq)
    if not mask.any():
        raise ValueError(f"The window from {tmin:g} to {tmax:g} s holds no sample. Widen it.")
    return mask


def _origin(event_times: Array, raw: mne.io.BaseRaw | None, first_volume: float | None) -> float:
    """Return the time from which onsets count, on the clock of the events."""
    if raw is None:
        if first_volume is not None:
            raise ValueError(f"first_volume counts {_NEEDS_RAW}")
        logger.info("Onsets count from sample 0 of the events. For cropped data, pass raw=.")
        return 0.0
    container = wrap_raw(raw, "The argument raw")
    duration = container.n_times / container.sfreq
    times = event_times - raw.first_time
    if times.min() < -1 / container.sfreq or times.max() > duration:
        raise ValueError(
            f"The events run from {times.min():.1f} to {times.max():.1f} s of a recording that has "
            f"{duration:.1f} s. Pass as raw= the recording from which the epochs were cut."
        )
    if first_volume is None:
        return raw.first_time
    # A scan may have begun before the recording did.
    check_number("first_volume (in seconds)", first_volume, -duration, duration)
    return raw.first_time + first_volume


def _is_unbroken(epochs: mne.BaseEpochs, event_times: Array, used: Array) -> Array:
    """Return whether each trial has no bad span and no boundary between the ``used`` times."""
    if not epochs.annotations:
        return np.ones(len(event_times), bool)
    sfreq = epochs.info["sfreq"]
    n_times = round(np.ptp(used) * sfreq) + 1
    good, edges = mask_from_annotations(
        epochs.annotations, event_times + used.min(), sfreq, n_times
    )
    good[edges[edges % n_times > 0]] = False  # The other edges are those between the trials.
    return np.asarray(good.reshape(-1, n_times).all(1))
