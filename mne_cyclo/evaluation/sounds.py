"""The HTML report on a stethoscope recording, or a folder of them. See ``docs/sounds.md``."""

import matplotlib.pyplot as plt
import mne
import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from .. import viz
from .._log import log_level
from .._typing import Array
from ..containers import wrap
from ..containers.types import Instance
from ..rhythm.beats import DOUBTFUL_BELOW
from ..sounds import HeartLungSeparator, SSALocalizer
from ..viz.sounds import excerpt
from .writer import ReportWriter

#: Seconds of audio in each player. The audio is embedded, so this limits the size of the report.
_PLAYBACK_DURATION = 30.0
#: The report warns if more than this fraction of the samples are clipped. Chosen by judgement.
_MAX_CLIPPED_FRACTION = 0.002
#: The most files of a folder that get figures and players, which take 1 to 3 MB for each.
_MAX_SHOWN_FILES = 20
#: The statuses of a folder's files, in the order in which they need attention.
_STATUSES = ("failed", "doubtful", "ok")


def make_sound_report(
    inst: Instance,
    sfreq: float | None = None,
    *,
    localizer: SSALocalizer | None = None,
    separator: HeartLungSeparator | None = None,
    start: float = 0.0,
    title: str = "Heart and lung sounds",
) -> mne.Report:
    """Make a self-contained HTML report on the heart and lung sounds of a recording.

    The report shows the detected S1 and S2 sounds, the heart rate and spectrograms. It has audio
    players for the recording and for the separated heart and lung sounds.

    Parameters
    ----------
    inst : mne.io.Raw | ndarray
        The audio.
    sfreq : float | None
        The sampling rate in Hz. Only arrays need it.
    localizer : SSALocalizer | None
        A localizer fitted to ``inst``. None fits one with the default settings.
    separator : HeartLungSeparator | None
        A separator fitted to ``inst``. None fits one with the default settings.
    start : float
        The start, in seconds, of the 10 s that are plotted and the 30 s that can be played.
    title : str
        The title of the report.

    Returns
    -------
    mne.Report
        The report. Write it to a file with its ``save`` method.
    """
    sfreq = wrap(inst, sfreq).sfreq
    writer = ReportWriter(title)
    with log_level("error"):
        localizer = localizer or SSALocalizer(sfreq=sfreq).fit(inst)
        separator = separator or HeartLungSeparator(sfreq=sfreq).fit(inst)
        add_sound_sections(writer, inst, localizer, separator, separator.transform(inst), start)
    return writer.report


def add_sound_sections(
    writer: ReportWriter,
    inst: Instance,
    localizer: SSALocalizer,
    separator: HeartLungSeparator,
    separated: Instance,
    start: float = 0.0,
) -> None:
    """Add the sections on one recording. ``separated`` holds its heart and lung sounds."""
    check_is_fitted(localizer)
    container = wrap(inst, localizer.settings_["sfreq"])
    sfreq = container.sfreq
    heart, lung = excerpt(wrap(separated, sfreq), np.arange(2), start, _PLAYBACK_DURATION).data
    (mixture,) = excerpt(container, container.rows(separator.ch_names_[0]), 0, None).data

    warnings = [*localizer.warnings_, *separator.warnings_]
    clipped = _clipped_fraction(mixture)
    if clipped > _MAX_CLIPPED_FRACTION:
        warnings.append(f"{clipped:.1%} of the samples are clipped, which distorts both sounds.")
    paragraphs = [
        f"{container.recording.duration:.1f} s at {sfreq:g} Hz. Found {localizer.summary()}.",
        f"Heart and lung sounds were separated {separator.summary()}. They sum to the recording.",
        "This is a research tool, and makes no diagnosis.",
    ]
    with log_level("error"), plt.ioff():
        writer.add_paragraphs("Summary", paragraphs, warnings)
        writer.add_audio_players(
            "Listen",
            {"Recording": heart + lung, "Heart": heart, "Lung": lung},
            sfreq,
            f"{len(heart) / sfreq:.0f} s starting at {start:g} s. Heart sounds are low in "
            "frequency, so use headphones.",
        )
        writer.add_figure(
            "S1 and S2",
            viz.plot_sounds(inst, localizer, start=start, show=False),
            f"A hatched sound has a confidence below {DOUBTFUL_BELOW:g}.",
        )
        writer.add_figure(
            "Heart rate",
            viz.plot_heart_rate(localizer.beats_, show=False),
            "Computed from the intervals between successive S1 sounds.",
        )
        writer.add_figure(
            "Spectrograms",
            viz.plot_spectrograms(mixture, separated, sfreq, start=start, show=False),
            "The recording, and the heart and lung sounds separated from it.",
        )
        writer.add_settings(localizer, separator)


def add_file_table(writer: ReportWriter, table: pd.DataFrame) -> None:
    """Add the table of a folder's files, with those that need attention first."""
    cells = _worst_first(table).drop(columns=["output", "version"]).set_index("file")
    for name in cells.select_dtypes("float"):
        cells[name] = cells[name].map("{:.2f}".format, na_action="ignore")
    cells = cells.astype("string").fillna("").rename_axis(None)
    cells.columns = cells.columns.str.replace("_", " ")
    notes = []
    if (table["status"] != "failed").sum() > _MAX_SHOWN_FILES:
        notes.append(
            f"Figures and players follow for the first {_MAX_SHOWN_FILES} files of this table that "
            "did not fail. For any other, run the command on that file with --report."
        )
    legend = {
        "status": "A file is doubtful if it gave a warning. The remarks say why.",
        "quality": "From 0 to 1. Within each status, the lowest comes first.",
        "duration": "In seconds.",
    }
    writer.add_table(f"Files: {count_statuses(table)}", cells, legend, notes)


def count_statuses(table: pd.DataFrame) -> str:
    """Say how many of a folder's files have each status."""
    counts = table["status"].value_counts()
    return ", ".join(f"{counts.get(status, 0)} {status}" for status in reversed(_STATUSES))


def files_to_show(table: pd.DataFrame) -> list[int]:
    """Return the rows of the files that get sections of their own in the report on a folder."""
    return list(_worst_first(table[table["status"] != "failed"]).index[:_MAX_SHOWN_FILES])


def _worst_first(table: pd.DataFrame) -> pd.DataFrame:
    return table.iloc[np.lexsort((table["quality"], table["status"].map(_STATUSES.index)))]


def _clipped_fraction(x: Array) -> float:
    """Return the fraction of samples that equal the highest or the lowest value."""
    return float(np.mean((x == x.max()) | (x == x.min()))) if np.ptp(x) else 0.0
