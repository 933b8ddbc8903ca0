"""The figure of a cleaning over time, with the changes and the stretches that the cleaner found."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from sklearn.utils.validation import check_is_fitted

from .._typing import Array
from ..bcg.base import Cleaner
from ..dsp.filtering import block_means
from ..metrics.cycles import CycleMeasures, cycles_of
from .before_after import EEGLike, display_unit, list_versions
from .canvas import MARKER_COLOUR, MOVEMENT_COLOUR, make_axes, shade_spans, show_figure
from .shared_docs import shared_docs

#: The amplitude is measured in blocks of this many seconds, which hold a few beats, or in longer
#: ones if there would be more than this many.
_BLOCK_DURATION = 3.0
_MAX_BLOCKS = 400
#: A block is left out if less than this share of it is good.
_MIN_GOOD_SHARE = 0.5
#: The sizes of more changes than this would overlap, and are not written.
_MAX_LABELS = 12


@shared_docs
def plot_changes(
    before: EEGLike,
    after: EEGLike,
    cleaner: Cleaner,
    *,
    axes: Axes | None = None,
    show: bool = True,
) -> Figure:
    """Plot the amplitude over time before and after cleaning, with what the cleaner found.

    Lines mark the ``changes_`` of a :class:`~mne_cyclo.BCGRemover`, each with its size. Shading
    marks the ``suspect_spans_`` of any cleaner, in which it found no pulse or left some, and its
    ``movements_``.

    Parameters
    ----------
    before, after : mne.io.Raw | mne.Epochs | ndarray
        The recording before and after cleaning.
    cleaner : BCGRemover | CSE | AAS | OBS | ICARemover
        The cleaner, fitted to ``before``.
    %(single_axes)s
    %(show_returns)s
    """
    check_is_fitted(cleaner)
    versions = list_versions(before, after, cleaner.settings_["sfreq"], cleaner.ch_names_)
    figure, (ax,) = make_axes(axes, 1, (9, 3))
    scale, unit = display_unit(versions[0].eeg)
    for label, eeg, colour in versions:
        times, rms = _rms_over_time(cycles_of(eeg, cleaner.beats_))
        ax.plot(times, scale * rms, color=colour, lw=1.4, label=label)
    shade_spans(ax, cleaner.suspect_spans_, "No pulse found, or some left", MARKER_COLOUR)
    shade_spans(ax, cleaner.movements_, "Movement", MOVEMENT_COLOUR)
    changes = getattr(cleaner, "changes_", [])
    sizes = getattr(cleaner, "change_sizes_", [])
    for index, (time, size) in enumerate(zip(changes, sizes, strict=True)):
        ax.axvline(time, color="k", lw=0.8, ls="--", label=None if index else "Artifact changes")
        if len(changes) <= _MAX_LABELS:
            height = 0.99 - 0.08 * (index % 2)  # so that near ones do not overlap
            ax.text(time, height, f" {size:.0%}", transform=ax.get_xaxis_transform(), va="top")
    ax.margins(y=0.15)
    ax.set(xlabel="Time (s)", ylabel=f"RMS, 1 to 30 Hz ({unit})", ylim=(0, None))
    ax.set_xlim(0, versions[0].eeg.recording.duration)
    ax.legend(frameon=False, ncols=5, loc="lower left", bbox_to_anchor=(0, 1))
    return show_figure(figure, show)


def _rms_over_time(cycles: CycleMeasures) -> tuple[Array, Array]:
    """Return the middle of each block in seconds, and the RMS of its good samples."""
    timeline = cycles.low_timeline
    samples = np.concatenate([np.arange(*run) for run in timeline.runs])
    size = max(int(_BLOCK_DURATION * timeline.sfreq), len(samples) // _MAX_BLOCKS)
    power = cycles.low_power / len(cycles.scales)
    times, power, good = (
        block_means(values, min(size, len(samples)))
        for values in (timeline.to_times(samples)[0], power[samples], timeline.good[samples])
    )
    return times, np.sqrt(power / np.where(good > _MIN_GOOD_SHARE, good, np.nan))
