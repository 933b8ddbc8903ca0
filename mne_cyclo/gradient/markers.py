"""Checking the scanner's markers against the volumes that the artifact itself shows."""

import re
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from .._typing import Array
from .scans import MIN_REPETITION_TIME, Scan

#: What amplifiers and labs call a marker of the scanner, once spaces and any "Response/" are gone.
_SCANNER_NAME = re.compile(r"R128|V1?|TR|TREV|T1|.*(volume|slice|scan|mri).*|vol\d*", re.IGNORECASE)
#: The amplifier's report on its clock comes every 2 s, and is neither a volume nor a stimulus.
_STATUS_NAME = re.compile(r"sync ?(on|off|status)|new segment", re.IGNORECASE)
#: The BrainAmp's program sends the code 0 when a trigger ends.
_CODE_END_NAME = re.compile(r"(.*/)? *0")
#: BrainVision calls the marker of a line that toggles "Toggle/T  1".
_TOGGLE_NAME = re.compile(r"toggle.*|T *1", re.IGNORECASE)
_STIMULUS_NAME = re.compile(r"stim|tms", re.IGNORECASE)
#: A marker fits if it is within this many seconds, plus a sample, of its usual place in the volume.
#: Chosen by judgement: trigger boxes jitter by up to a millisecond.
_TOLERANCE = 0.0015
#: Markers time the volumes if they come within this many slices of their artifact.
_MAX_OFFSET = 1.5
#: Markers are the scanner's if at least this share of them fits.
_MIN_FITTING = 0.6


def is_scanner_name(name: str) -> bool:
    """Tell whether an annotation's name is one that scanner markers usually have."""
    return bool(_SCANNER_NAME.fullmatch(name.rpartition("/")[2].replace(" ", "")))


def is_toggle_name(name: str) -> bool:
    """Tell whether a marker's name says that it comes from a trigger that toggles."""
    return bool(_TOGGLE_NAME.fullmatch(name))


def is_stimulus_name(name: str) -> bool:
    """Tell whether an annotation's name says that it marks a stimulus."""
    return bool(_STIMULUS_NAME.search(name)) and not is_scanner_name(name)


def is_status_name(name: str) -> bool:
    """Tell whether an annotation reports on the amplifier."""
    return bool(_STATUS_NAME.search(name))


def is_event(name: str) -> bool:
    """Tell whether a marker is more than the end of a code, or a report on the amplifier."""
    return not _CODE_END_NAME.fullmatch(name) and not is_status_name(name)


@dataclass(frozen=True)
class MarkerCheck:
    """How markers fit the scans. All times are in samples.

    Attributes
    ----------
    kind : "volume" | "slice" | None
        What they mark, or None if they do not fit the artifact.
    volumes : ndarray, shape (n_volumes,)
        The onset of every volume that is known, timed as the markers time it if they fit.
    stray, missing : ndarray
        The markers that mark no volume or mark one twice, and the volumes that have none.
    offset : float
        How long after the artifact of a volume begins its marker comes.
    is_toggled : bool
        Whether only every other volume has a marker.
    """

    kind: str | None
    volumes: Array
    stray: Array
    missing: Array
    offset: float = 0.0
    is_toggled: bool = False


def _pair(markers: Array, onsets: Array, tolerance: float) -> tuple[Array, Array, float]:
    """Return which markers fit an onset, the index of that onset, and the usual offset."""
    nearest = np.searchsorted((onsets[1:] + onsets[:-1]) / 2, markers)
    offsets = markers - onsets[nearest]
    offset = float(np.quantile(offsets, 0.5, method="lower"))
    errors = np.abs(offsets - offset)
    by_error = np.argsort(errors, kind="stable")
    fits = np.zeros(len(markers), bool)
    fits[by_error[np.unique(nearest[by_error], return_index=True)[1]]] = True
    return fits & (errors <= tolerance), nearest, offset


def check_markers(
    markers: Array, scans: list[Scan], sfreq: float
) -> tuple[list[Scan], MarkerCheck]:
    """Compare markers with the volumes of some scans. Each scan may have an offset of its own.

    In the scans that are returned, volumes that markers fit count as known.
    """
    cuts = [(early.stop + late.onsets[0]) / 2 for early, late in pairwise(scans)]
    own_markers = np.split(markers, np.searchsorted(markers, cuts))
    checks = [_check_scan(own, scan, sfreq) for own, scan in zip(own_markers, scans, strict=True)]
    scans = [
        replace(scan, has_volumes=len(check.volumes) > 0)
        for scan, check in zip(scans, checks, strict=True)
    ]
    volumes = np.hstack([check.volumes for check in checks])
    fitting = [check for check in checks if check.kind]
    if not fitting:
        return scans, MarkerCheck(None, volumes, np.empty(0), np.empty(0))
    return scans, MarkerCheck(
        kind=fitting[0].kind,
        volumes=volumes,
        stray=np.hstack([check.stray for check in checks]),
        missing=np.hstack([check.missing for check in checks]),
        offset=float(np.median([check.offset for check in fitting])),
        is_toggled=any(check.is_toggled for check in fitting),
    )


def _check_scan(markers: Array, scan: Scan, sfreq: float) -> MarkerCheck:
    onsets = scan.volume_onsets
    # A scanner begins with a whole volume. Late markers can make its first slice seem left over.
    if scan.onsets[0] > scan.slice_duration and 2 * np.sum(scan.volumes == 0) < scan.n_slices:
        onsets = onsets[1:]
    # A lone slice after the last volume is its tail, unless a marker says that another began.
    if scan.n_slices > 1 and np.sum(scan.volumes == scan.volumes[-1]) == 1:
        onsets = onsets if np.any(markers > scan.onsets[-1] - scan.slice_duration) else onsets[:-1]
    shown = onsets if scan.has_volumes else onsets[:0]
    if len(markers) < 2 or not len(onsets):
        return MarkerCheck(None, shown, markers, shown[shown >= 0])

    tolerance = 1 + _TOLERANCE * sfreq
    by_slice = _pair(markers, scan.onsets, tolerance)[0]
    is_short = scan.n_slices > 1 or scan.slice_duration < MIN_REPETITION_TIME * sfreq
    if is_short and by_slice.sum() > _MIN_FITTING * len(scan.onsets):
        return MarkerCheck("slice", shown, markers[~by_slice], np.empty(0))
    fits, nearest, offset = _pair(markers, onsets, tolerance)
    if fits.mean() < _MIN_FITTING or fits.sum() < 2:
        return MarkerCheck(None, shown, markers, shown[shown >= 0])

    is_marked = np.isin(np.arange(len(onsets)), nearest[fits])
    # A volume that is acquired in packages pauses after each of them. Two of them cannot be told
    # from two volumes of a trigger that toggles, which is far more common.
    step = int(np.gcd.reduce(np.diff(nearest[fits]))) if fits.sum() > 3 else 1
    is_toggled = step == 2 and scan.has_volumes
    chosen = slice(None) if is_toggled else slice(nearest[fits][0] % step, None, step)
    onsets = onsets[chosen] + offset * (abs(offset) < _MAX_OFFSET * scan.slice_duration)
    missing = onsets[~is_marked[chosen] & (onsets >= 0)]
    return MarkerCheck("volume", onsets, markers[~fits], missing, offset, is_toggled)
