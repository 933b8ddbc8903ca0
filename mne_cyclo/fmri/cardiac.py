"""``cardiac_regressors``: RETROICOR, heart rate and its response for each fMRI volume."""

import numpy as np
from numpy.typing import ArrayLike
from pandas import DataFrame, Index

from .._checks import check_number
from .._log import log_level
from .._physiology import LONGEST_CYCLE, PLAUSIBLE_PERIODS
from .._typing import Array, Verbose
from ..rhythm import Beats
from ..rhythm.faults import interval_faults
from .cycles import heart_rate, in_cycles, retroicor
from .responses import LAGS, cardiac_response, convolve
from .tables import flagged_table
from .volumes import check_overlap, checked_slice_times, checked_volume_times

#: The highest order that is accepted. Chosen by judgement; studies use 2 to 4.
_MAX_ORDER = 20


def cardiac_regressors(
    beats: Beats | ArrayLike,
    volume_times: ArrayLike,
    *,
    order: int = 2,
    slice_times: ArrayLike | None = None,
    verbose: Verbose = None,
) -> DataFrame:
    """Return regressors for the heart's effects on the BOLD signal, with a row for each volume.

    They are the cardiac terms of RETROICOR :footcite:p:`GloverEtAl2000`, the heart rate, and the
    heart rate convolved with the cardiac response function :footcite:p:`ChangEtAl2009`.

    Parameters
    ----------
    beats : Beats | array-like, shape (n_beats,)
        The heartbeats, or their times in seconds from the recording's first sample.
    volume_times : array-like, shape (n_volumes,)
        The start of each volume in seconds from the recording's first sample, such as
        ``GradientRemover.volumes_``. They need not be evenly spaced.
    order : int
        The number of harmonics of the cardiac phase. 0 leaves RETROICOR out.
    slice_times : array-like, shape (n_slices,) | None
        The seconds from the start of a volume to each slice, as in BIDS's ``SliceTiming``. If
        given, each slice has its own RETROICOR columns, such as ``cardiac_cos1_slice000``.
    verbose : bool | str | int | None
        MNE's log level.

    Returns
    -------
    pandas.DataFrame
        A finite row for each volume, with the volume times as its index, and these columns:

        ``cardiac_cos1``, ``cardiac_sin1``, ``cardiac_cos2``, ...
            The cosine and sine of each multiple of the phase, which rises from 0 at one beat to
            2 pi at the next.
        ``heart_rate``
            The beats a minute in the 6 s around the start of the volume.
        ``heart_rate_crf``
            The departure of that rate from its mean, convolved with the cardiac response function.
        ``doubtful``
            Whether the row rests on missing or doubtful beats.

    Notes
    -----
    Before the first beat, after the last, in gaps of more than 2.5 s, and in the spans of
    ``beats.missed`` and ``beats.extra``, the RETROICOR terms are 0. Next to a beat of doubtful
    quality they are kept. All these rows are flagged, and these cycles stay out of the heart rate,
    which is interpolated across them. Rows after a long gap are flagged too, as long as over a
    tenth of the response function lies on it. Ectopic beats and fibrillation are taken as they are.
    If over a fifth of the rows are doubtful, there is a warning.

    References
    ----------
    .. footbibliography::

    Examples
    --------
    >>> import numpy as np
    >>> from mne_cyclo.fmri import cardiac_regressors
    >>> table = cardiac_regressors(np.arange(60.0), [10.0, 12.5], order=1, verbose=False)
    >>> table[["cardiac_cos1", "heart_rate"]].round(3).to_numpy().tolist()
    [[1.0, 60.0], [-1.0, 60.0]]
    """
    with log_level(verbose):
        check_number("order", order, 0, _MAX_ORDER, whole=True)
        beats = _checked_beats(beats)
        times = checked_volume_times(volume_times, beats.duration, beats.times[-1])
        offsets = {"": 0.0}
        if slice_times is not None:
            checked = checked_slice_times(slice_times, times)
            offsets = {f"_slice{number:03}": offset for number, offset in enumerate(checked)}
        check_overlap(times, beats.times)

        plausible = ~np.logical_or(*interval_faults(beats.times))
        if not plausible.any():
            raise ValueError("No two beats are one cardiac cycle apart. Give every heartbeat.")
        trusted = plausible & ~beats.doubtful[:-1] & ~beats.doubtful[1:]
        columns = {}
        doubtful = np.zeros(len(times), bool)
        for suffix, offset in offsets.items():
            terms = retroicor(beats.times, plausible, times + offset, order)
            columns.update({name + suffix: values for name, values in terms.items()})
            doubtful |= ~in_cycles(beats.times, trusted, times + offset)

        # If every beat is doubtful, so is every row, and those beats are still the best guess.
        rates, is_filled = _rate_columns(
            beats.times, trusted if trusted.any() else plausible, times
        )
        cause = "the beats around them are missing, irregular or of low quality (see beats.plot())"
        index = Index(times, name="time")
        return flagged_table(columns | rates, doubtful | is_filled, index, "volumes", cause)


def _checked_beats(beats: Beats | ArrayLike) -> Beats:
    if beats is None or isinstance(beats, str) or hasattr(beats, "ch_names"):
        raise TypeError(
            f"beats must be a Beats or times in seconds; got {type(beats).__name__}. Get them "
            "from find_beats or read_beats."
        )
    beats = beats if isinstance(beats, Beats) else Beats(beats)
    if len(beats) < 2:
        raise ValueError(f"Cardiac regressors need at least two beats; got {len(beats)}.")
    interval = np.median(np.diff(beats.times))
    if not PLAUSIBLE_PERIODS[0] <= interval <= PLAUSIBLE_PERIODS[1]:
        raise ValueError(
            f"The beat times are {interval:.3g} apart, which is no heart's period in seconds. Give "
            "one time for each heartbeat, in seconds and not in samples or milliseconds."
        )
    return beats


def _rate_columns(beats: Array, usable: Array, times: Array) -> tuple[dict[str, Array], Array]:
    """Return the heart rate and its response, and whether they rest on filled-in rates."""
    rate = heart_rate(beats, usable, times)[0]
    earlier = times[:, None] - LAGS
    history, is_filled = heart_rate(beats, usable, earlier)
    # No recording knows the rate before its first cycle, so that is no reason for doubt.
    is_filled &= earlier > LONGEST_CYCLE
    response, doubtful = convolve(history - rate.mean(), is_filled, cardiac_response(LAGS))
    return {"heart_rate": rate, "heart_rate_crf": response}, doubtful
