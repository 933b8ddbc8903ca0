"""From one EEG file to the files of its results, with no BIDS data set around it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
from mne.io import BaseRaw

from .._log import warn
from ..containers import wrap
from ..evaluation.assessment import N_RESAMPLES, Assessment, assess
from ..evaluation.comparison import compare
from ..evaluation.gradient import gradient_summary
from ..evaluation.report import default_title, render_report
from ..evaluation.text import summary
from ..evaluation.writer import save_report
from ..io.eeg import (
    check_eeg_content,
    check_eeg_target,
    explaining_damage,
    read_eeg,
    write_eeg_quietly,
)
from ..io.files import source_files, staged
from ..metrics.conditions import condition_times
from ..metrics.refitting import CleanerLike
from ..metrics.response import ResponsePeak
from ..pipeline import Cleaning, ScannerCleaner
from ..viz.canvas import fix_layout
from ..viz.cleaning import plot_cleaning
from ..viz.gradient import plot_scanner_cleaning
from .corrections import (
    TABLES,
    Record,
    SavedTable,
    clean_with_tables,
    found_record,
    is_found_in,
    read_description,
    save_found,
    set_aside,
)
from .span_tables import write_span_tables

#: Is told the name of each step as that begins.
StartStep = Callable[[str], None]

#: The recording formats that are folders: EGI's and CTF's.
_FOLDER_FORMATS = (".mff", ".ds")
#: The resolution of the before-and-after figure, chosen by judgement for viewing on a screen.
_FIGURE_DPI = 110
#: The highest of the quick levels of compression.
_PNG_LEVEL = 3


@dataclass(frozen=True)
class ResultPaths:
    """Where the results of one recording go. The beats and the volumes go beside ``recording``.

    ``given`` holds the tables that the user has supplied, which are never written over.
    """

    recording: Path
    figure: Path | None
    report: Path | None
    overwrite: bool
    given: tuple[Path, ...] = ()


def beside(output: Path, ending: str) -> Path:
    """Return the path of the output with another ending in place of its extension."""
    return output.with_name(Path(output.name.removesuffix(".gz")).stem + ending)


def check_is_recording(path: Path) -> None:
    """Raise an error for a folder that is no recording."""
    if path.is_dir() and path.suffix not in _FOLDER_FORMATS:
        raise IsADirectoryError(
            f"{path} is a folder, but not a BIDS root: it has no dataset_description.json. "
            "Name a recording in it."
        )


def clean_file(
    path: Path,
    cleaner: ScannerCleaner,
    paths: ResultPaths,
    event: Sequence[str] | None,
    peak: ResponsePeak,
    start_step: StartStep,
    bads: Sequence[str] = (),
) -> list[str]:
    """Clean a file and write its results. Return the sentences that sum it up."""
    start_step("Reading")
    raw = _read_recording(path, event, bads)
    # Only now are all input files known, such as the data file that a header names.
    check_eeg_target(paths.recording, paths.overwrite, source_files(raw))
    with explaining_damage(raw, path):
        losses = check_eeg_content(paths.recording, raw, cleaner.resample)
        for loss in losses:
            warn(loss)
        start_step("Cleaning")
        tables = _tables_to_use(cleaner, raw, path.name, paths)
        cleaning = clean_with_tables(cleaner, raw, tables)
    paths = replace(paths, given=(*paths.given, *(table.path for table in tables.values())))
    return write_results(cleaning, paths, path.name, event, peak, start_step, losses)


def write_results(
    cleaning: Cleaning,
    paths: ResultPaths,
    source_name: str,
    event: Sequence[str] | None,
    peak: ResponsePeak,
    start_step: StartStep,
    known_losses: Sequence[str] = (),
) -> list[str]:
    """Write the recording, its tables, its figure and its report. Return the summary."""
    start_step("Writing")
    for loss in write_eeg_quietly(paths.recording, cleaning.cleaned, overwrite=paths.overwrite):
        if loss not in known_losses:
            warn(loss)
    tables = _write_timing(cleaning, paths, source_name)
    tables += write_span_tables(cleaning, beside(paths.recording, ""), paths.overwrite)

    start_step("Measuring")
    # Only the report shows the intervals and the response, and is worth the time of the probe.
    if paths.report is None:
        assessment = assess(cleaning, None, peak, probe=False, n_resamples=0)
    else:
        assessment = assess(cleaning, event, peak, probe=True, n_resamples=N_RESAMPLES)
    for caution in assessment.cautions:
        warn(caution)
    if paths.figure is not None:
        _write_figure(assessment, paths.figure, paths.overwrite)
    if paths.report is not None:
        start_step("Making the report")
        report = render_report(assessment, f"{default_title(cleaning)}: {source_name}")
        save_report(report, paths.report, paths.overwrite)
    written = [str(path) for path in (paths.recording, *tables, paths.figure, paths.report) if path]
    return [*assessment.summary, f"Wrote {', '.join(written)}"]


def compare_file(
    path: Path,
    methods: Sequence[str | CleanerLike],
    event: Sequence[str] | None,
    *,
    bads: Sequence[str],
    table: Path | None,
    report: Path | None,
    overwrite: bool,
    start_step: StartStep,
    **options: Any,
) -> list[str]:
    """Run ``compare`` on a file, and write any table and report. Return the summary."""
    start_step("Reading")
    raw = _read_recording(path, event, bads)
    start_step(f"Running {len(methods)} methods")
    with explaining_damage(raw, path):
        result = compare(raw, methods, event, **options)
    lines = gradient_summary(result.gradient, raw.info["sfreq"], result.raw.info["sfreq"])
    lines += [*summary(result.beats, {}), str(result)]
    if table is not None:
        with staged(table, overwrite) as temporary:
            result.table.to_csv(temporary, sep="\t", float_format="%.5g", na_rep="n/a")
        lines.append(f"Wrote {table}")
    if report is not None:
        start_step("Making the report")
        save_report(result.report(title=f"Cleaners compared: {path.name}"), report, overwrite)
        lines.append(f"Wrote {report}")
    return lines


def _read_recording(path: Path, event: Sequence[str] | None, bads: Sequence[str]) -> BaseRaw:
    raw = read_eeg(path, preload=False)
    wrap(raw).rows(bads)  # raises for an unknown name
    raw.info["bads"] = list(dict.fromkeys([*raw.info["bads"], *bads]))
    if event is not None:
        with explaining_damage(raw, path):
            condition_times(wrap(raw), event)  # raises for an unknown name now, not after cleaning
    return raw


def _is_given(path: Path, paths: ResultPaths) -> bool:
    return any(path.resolve() == table.resolve() for table in paths.given)


def _tables_to_use(
    cleaner: ScannerCleaner, raw: BaseRaw, name: str, paths: ResultPaths
) -> dict[str, SavedTable]:
    """Return this recording's tables beside the output that the user has named or corrected.

    Times that the user gives in another way come before a table that was not named.
    """
    has_times = {
        "beats": not isinstance(cleaner.get_params()["pulse__beats"], str),
        "volumes": cleaner.volumes is not None,
    }
    tables = {}
    for kind in TABLES:
        path = beside(paths.recording, f"_{kind}.tsv")
        is_given = _is_given(path, paths)
        if not path.exists() or (has_times[kind] and not is_given):
            continue
        if is_found_in(read_description(path), raw, None if is_given else name):
            table = SavedTable.read(kind, path)
            if is_given or table.is_corrected:
                tables[kind] = table
    return tables


def _write_timing(cleaning: Cleaning, paths: ResultPaths, source_name: str) -> list[Path]:
    """Write the beats and the volumes beside the output, and return their paths.

    Nobody named these files, so one that is in the way is no reason to give up the cleaning.
    """
    written = []
    for kind, make_table in TABLES.items():
        path, table = beside(paths.recording, f"_{kind}.tsv"), make_table(cleaning)
        if _is_given(path, paths) or (table.empty and not path.exists()):
            continue
        existing = [file for file in (path, path.with_suffix(".json")) if file.exists()]
        if existing and not paths.overwrite:
            warn(
                f"{existing[0]} exists and was not used, so the {kind} were not saved. Pass "
                "--overwrite to replace it."
            )
            continue
        found = found_record(kind, cleaning.source, source_name, cleaning)
        if path.exists() and _may_hold_work(kind, path, found):
            kept = set_aside(path)
            warn(
                f"{path} may have been edited, but was not used. It is kept as {kept.name}. To "
                f"clean with it, pass --{kind} {kept}."
            )
        path.unlink(missing_ok=True)
        if not table.empty:
            save_found(path, table, {}, found)
            written.append(path)
    return written


def _may_hold_work(kind: str, path: Path, found: Record) -> bool:
    """Return whether a table differs from its record or, without one, from what is found now."""
    try:
        table = SavedTable.read(kind, path)
    except ValueError:
        return True
    return table.has_notes or not table.agrees_with(table.found or found)


def _write_figure(assessment: Assessment, path: Path, overwrite: bool) -> None:
    if assessment.scan is None:
        beats, movements = assessment.cleaner.beats_, assessment.cleaner.movements_
        before, after = assessment.before, assessment.after
        figure = plot_cleaning(before, after, beats, movements=movements, show=False)
    else:
        figure = plot_scanner_cleaning(assessment.scan, show=False)
    fix_layout(figure)
    options: dict[str, Any] = {"dpi": _FIGURE_DPI}
    if path.suffix == ".png":
        options["pil_kwargs"] = {"compress_level": _PNG_LEVEL}
    with staged(path, overwrite) as temporary:
        figure.savefig(temporary, **options)
    plt.close(figure)
