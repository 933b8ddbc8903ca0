"""The HTML report on the cleaning of one EEG recording. See ``docs/evaluation.md``."""

import matplotlib.pyplot as plt
import mne
from sklearn.utils.validation import check_is_fitted

from .._log import log_level
from ..bcg.base import Cleaner
from ..metrics.conditions import EventsLike
from ..metrics.evoked import P100_WINDOW
from ..metrics.response import ResponsePeak
from ..pipeline.cleaning import Cleaning
from ..viz.changes import plot_changes
from ..viz.shared_docs import shared_docs
from .assessment import Assessment, assess
from .gradient import add_evidence, add_gradient_figures, add_scans, cleaning_paragraph
from .sections import METHODS_TITLE, add_eeg_figures, add_scores
from .table import make_table
from .text import HEARTBEAT_EVOKED_NOTE
from .writer import ReportWriter

_PULSE_TITLE = "Pulse-artifact removal"
_SCANNER_TITLE = "Gradient- and pulse-artifact removal"


@shared_docs
def make_report(
    before: mne.io.BaseRaw | Cleaning,
    after: mne.io.BaseRaw | None = None,
    cleaner: Cleaner | None = None,
    *,
    events: EventsLike | None = None,
    response_window: tuple[float, float] = P100_WINDOW,
    response_polarity: str = "auto",
    probe: bool = True,
    title: str | None = None,
) -> "mne.Report":
    """Make a self-contained HTML report of what a cleaner did to a recording.

    The report shows the amplitude over time, with the changes of the artifact and any stretch that
    may not be clean; the heart rate and the doubtful beats; the beat-locked average, topographies,
    spectra and traces before and after cleaning; the power and the gain by cardiac phase; the
    scores of suppression and preservation; any warnings; the settings; and a paragraph for the
    methods section of a paper.

    For a :class:`Cleaning` with a gradient artifact, it also shows the scans and their markers, the
    residue and the head movement in each volume, and spectra with the scanner on and off.

    Parameters
    ----------
    before : mne.io.Raw | Cleaning
        The recording before cleaning, or what ``clean_recording(raw, return_details=True)``
        returns. A ``Cleaning`` needs neither ``after`` nor ``cleaner``.
    after : mne.io.Raw | None
        The recording after cleaning.
    cleaner : BCGRemover | CSE | AAS | OBS | ICARemover | None
        The cleaner, fitted to ``before``.
    events : str | ndarray | list of str | dict | None
        Stimuli whose evoked response is shown: an annotation's description, an MNE events array,
        or times in seconds from the first sample. A list of descriptions, or a dict from names to
        any of these, gives several conditions, which are drawn at one channel and on one scale.
    %(response_peak)s
    probe : bool
        Whether to measure preservation with :func:`mne_cyclo.metrics.probe`, which cleans the
        recording two more times. With gradient removal or resampling, the test signal passes
        through all steps, in about three minutes of the recording.
    title : str | None
        The title of the report. None names the artifacts that were removed.

    Returns
    -------
    mne.Report
        The report. Write it to a file with its ``save`` method.
    """
    if isinstance(before, Cleaning):
        if after is not None or cleaner is not None:
            raise TypeError("A Cleaning holds its result and its cleaner. Pass it alone.")
        cleaning = before
    elif after is None or not isinstance(cleaner, Cleaner):
        raise TypeError(
            "Pass the recording before and after cleaning and the fitted pulse cleaner, or the "
            "result of clean_recording(raw, return_details=True) or of ScannerCleaner.clean."
        )
    else:
        check_is_fitted(cleaner)
        cleaning = Cleaning(before, before, after, None, cleaner, warnings=tuple(cleaner.warnings_))
    peak = ResponsePeak.from_arguments(response_window, response_polarity)
    assessment = assess(cleaning, events, peak, probe=probe)
    return render_report(assessment, default_title(cleaning) if title is None else title)


def default_title(cleaning: Cleaning) -> str:
    """Return a title that names the artifacts that were removed."""
    return _PULSE_TITLE if cleaning.gradient is None else _SCANNER_TITLE


def render_report(assessment: Assessment, title: str) -> "mne.Report":
    """Make the report on a cleaning that has been scored."""
    cleaning, cleaner = assessment.cleaning, assessment.cleaner
    before, after, remover = assessment.before, assessment.after, cleaning.gradient
    writer = ReportWriter(title)
    with log_level("error"), plt.ioff():
        paragraphs = [*assessment.summary, HEARTBEAT_EVOKED_NOTE]
        writer.add_paragraphs("Summary", paragraphs, assessment.warnings)
        table = make_table(assessment.scores)
        add_scores(writer, table, assessment.peak, remover is not None, assessment.locked_notes)
        if cleaning.survey is not None:
            add_evidence(writer, cleaning.survey)
        if assessment.scan is not None:
            writer.section = "Gradient artifact"
            add_scans(writer, assessment.scan.remover)
            add_gradient_figures(writer, assessment.scan)
            writer.section = "Pulse artifact"
        writer.add_figure(
            "Over time",
            plot_changes(before, after, cleaner, show=False),
            "A line marks a change of the artifact, with its size. Check any shaded stretch.",
        )
        name = type(cleaner).__name__
        probed = None if assessment.probed is None else {name: assessment.probed}
        events, peak = assessment.conditions, assessment.peak
        add_eeg_figures(writer, before, {name: after}, cleaner.beats_, events, peak, probed)
        writer.section = None
        writer.add_paragraphs(METHODS_TITLE, [cleaning_paragraph(cleaning)])
        writer.add_settings(*([cleaner] if remover is None else [remover, cleaner]))
    return writer.report
