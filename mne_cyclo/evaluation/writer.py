"""Add text, tables, figures and audio to a self-contained ``mne.Report``, and save it."""

import base64
import io
from collections.abc import Iterable
from html import escape
from pathlib import Path
from urllib.parse import quote

import matplotlib.pyplot as plt
import mne
import numpy as np
import pandas as pd
import soundfile
from matplotlib.figure import Figure

from .._estimator import Estimator
from .._typing import Array
from ..dsp.audio import Resampler
from ..io.files import staged
from ..viz.canvas import fix_layout

#: The sampling rate of embedded audio in Hz, the lowest that browsers commonly play.
_PLAYBACK_SFREQ = 8000
#: The peak of the loudest embedded sound, as a fraction of full scale, which leaves headroom.
_PLAYBACK_PEAK = 0.9
_TABLE_CLASSES = "table table-sm table-striped"


class ReportWriter:
    """Builds a report. All strings are plain text, and are escaped here or by MNE.

    Attributes
    ----------
    report : mne.Report
        The report.
    section : str | None
        The section to which new content is added.
    """

    def __init__(self, title: str) -> None:
        self.report = mne.Report(title=title, image_format="png", verbose="error")
        self.section: str | None = None

    def add_paragraphs(
        self, title: str, paragraphs: Iterable[str], warnings: Iterable[str] = ()
    ) -> None:
        """Add paragraphs of text, below any warnings."""
        html = [_alert(text) for text in warnings]
        html += [f"<p>{escape(text)}</p>" for text in paragraphs]
        self.report.add_html("".join(html), title, tags=("summary",), section=self.section)

    def add_table(
        self,
        title: str,
        cells: pd.DataFrame,
        legend: dict[str, str] | None = None,
        warnings: Iterable[str] = (),
    ) -> None:
        """Add a table below any warnings, followed by a legend that explains its headings."""
        table = cells.to_html(classes=_TABLE_CLASSES, border=0, justify="left")
        html = [*map(_alert, warnings), f'<div class="table-responsive">{table}</div>']
        html += [
            f'<div class="small"><b>{escape(heading)}</b>: {escape(text)}</div>'
            for heading, text in (legend or {}).items()
        ]
        self.report.add_html("".join(html), title, tags=("summary",), section=self.section)

    def add_linked_table(self, title: str, cells: pd.DataFrame, links: dict[str, str]) -> None:
        """Add a table whose row labels link to files, by their paths relative to the report."""
        labels = [
            f'<a href="{quote(links[label])}">{escape(label)}</a>'
            if label in links
            else escape(label)
            for label in cells.index
        ]
        escaped = cells.map(escape).rename(columns=escape).set_axis(labels)
        table = escaped.to_html(classes=_TABLE_CLASSES, border=0, justify="left", escape=False)
        html = f'<div class="table-responsive">{table}</div>'
        self.report.add_html(html, title, tags=("summary",), section=self.section)

    def add_figure(self, title: str, figure: Figure, caption: str) -> None:
        """Add a figure, and close it."""
        fix_layout(figure)
        self.report.add_figure(
            figure, title, caption=caption, tags=("figure",), section=self.section
        )
        plt.close(figure)

    def add_settings(self, *estimators: Estimator) -> None:
        """Add a table of the settings of fitted estimators."""
        columns = {
            type(estimator).__name__: {
                name: repr(value) for name, value in estimator.settings_.items()
            }
            for estimator in estimators
        }
        self.add_table("Settings", pd.DataFrame(columns).fillna(""))

    def add_audio_players(
        self, title: str, sounds: dict[str, Array], sfreq: float, caption: str
    ) -> None:
        """Add a player for each sound. All have the same gain, so their levels can be compared."""
        resampler = Resampler(sfreq, _PLAYBACK_SFREQ)
        sounds = {name: resampler.forward(x - x.mean()) for name, x in sounds.items()}
        gain = _PLAYBACK_PEAK / (max(np.abs(x).max() for x in sounds.values()) or 1.0)
        players = [
            f'<figure class="me-3"><figcaption>{escape(name)}</figcaption><audio controls '
            f'aria-label="{escape(name)}" src="{_wav_data_url(gain * x)}"></audio></figure>'
            for name, x in sounds.items()
        ]
        html = f'<div class="d-flex flex-wrap">{"".join(players)}</div><p>{escape(caption)}</p>'
        self.report.add_html(html, title, tags=("audio",), section=self.section)


def _alert(text: str) -> str:
    return f'<div class="alert alert-warning">{escape(text)}</div>'


def _wav_data_url(x: Array) -> str:
    buffer = io.BytesIO()
    soundfile.write(buffer, x, _PLAYBACK_SFREQ, "PCM_16", format="WAV")
    return f"data:audio/wav;base64,{base64.b64encode(buffer.getvalue()).decode()}"


def save_report(report: "mne.Report", path: Path, overwrite: bool) -> None:
    """Write a report atomically, so that a failure leaves no partial file."""
    with staged(path, overwrite) as temporary:
        report.save(temporary, open_browser=False, verbose="error")
