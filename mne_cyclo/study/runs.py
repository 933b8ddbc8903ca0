"""Cleaning one run of a study and writing its derivative files: the task of one worker."""

import json
import threading
import warnings
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from mne.io import BaseRaw

from .._log import log_level
from .._typing import Array
from .._version import __version__
from ..containers import wrap
from ..containers.base import join_names
from ..evaluation.assessment import Assessment, assess
from ..evaluation.gradient import cleaning_paragraph
from ..evaluation.report import render_report
from ..gradient.remover import GradientRemover
from ..io.eeg import check_eeg_content, explaining_damage, write_eeg
from ..io.files import staged
from ..io.text import read_json
from ..metrics.evoked import P100_WINDOW
from ..metrics.response import ResponsePeak
from ..pipeline.functions import make_scanner_cleaner
from .corrections import clean_with_tables, correction_record, save_description
from .digests import changed_files, source_digests
from .layout import Run, Settings, write_json
from .physio import uses_log, with_log
from .run_tables import Saved, check_unchanged, is_current, read_saved, sort_out, write_timing
from .sidecars import Tables, recording_metadata, timing_tables, write_tables
from .source import Source, read_source
from .summary import Row, cleaned_row, failed_row
from .tables import MISSING

#: The key of the JSON sidecar under which the cleaning is recorded.
_RECORD_KEY = "PulseArtifactRemoval"
#: The key under which the removal of a gradient artifact is recorded, if there was one.
_GRADIENT_KEY = "GradientArtifactRemoval"
#: The fewest stimuli whose evoked response a run's report shows. Chosen by judgement.
_MIN_EVENTS = 4
#: Warning filters, the log level and pyplot are global, so a process cleans one run at a time.
_PROCESS_LOCK = threading.Lock()


def finished_row(run: Run) -> Row | None:
    """Return the stored row of a run whose derivative is complete and current, or else None."""
    extensions = ("json", "vhdr", "vmrk", "eeg")
    if run.again or not all(run.target(f"eeg.{ending}").is_file() for ending in extensions):
        return None
    try:
        saved = read_saved(run)
    except (KeyError, OSError, ValueError) as error:
        return failed_row(run, error)
    sidecar = run.target("eeg.json")
    try:
        record = read_json(sidecar)[_RECORD_KEY]
        row = dict(record["Summary"])
        if not is_current(run, saved, record):
            return None
        changed = changed_files(run, record)
    except (KeyError, OSError, ValueError) as error:
        return failed_row(run, f"{sidecar.name} cannot be checked: {error}")
    if changed:
        remark = (
            f"The source has changed ({', '.join(changed)}). To clean the run again, add "
            f"again=[{run.label!r}] (--again {run.label})."
        )
        row |= {"status": "doubtful", "remarks": f"{remark} {row['remarks']}".strip()}
    return row


def clean_run(run: Run, settings: Settings) -> Row:
    """Clean a run, write its files, and return its row. An error becomes a failed row."""
    try:
        with _PROCESS_LOCK, log_level("warning"), warnings.catch_warnings(record=True) as caught:
            # Only the warnings of the cleaning become remarks, not those of reading and writing.
            warnings.simplefilter("ignore")
            digests = source_digests(run, uses_log(settings["options"]))
            saved = read_saved(run)
            source = _with_bads(read_source(run), settings.get("bads", []))

            warnings.simplefilter("always", RuntimeWarning)
            marker = settings["volume_marker"]
            cleaner = make_scanner_cleaner(
                "auto" if marker is None else source.resolve(marker),
                settings.get("resample"),
                settings["method"],
                gradient=settings.get("gradient", True),
                on_gradient=settings.get("on_gradient"),
                **with_log(run, settings["options"]),
            )
            with explaining_damage(source.raw, Path(run.name)):
                # Only its refusals matter, for the sidecars hold what BrainVision loses.
                check_eeg_content(run.target("eeg.vhdr"), source.raw, settings.get("resample"))
                summary = _earlier_row(run)
                corrected, unchanged, doubts = sort_out(run, saved, summary, cleaner, source.raw)
                for kind, table in unchanged.items():
                    if summary.get(f"n_{kind}") in (None, len(table.rows)):
                        save_description(table, table.description)
                if unchanged and (row := finished_row(run)):  # They were only saved, or copied.
                    return row
                cleaning = clean_with_tables(cleaner, source.raw, corrected)
            event = _events_present(source, cleaning.with_pulse, settings["event"])
            messages = [*source.cautions, *doubts, *(str(warning.message) for warning in caught)]

            warnings.simplefilter("ignore")
            window = settings.get("response_window", P100_WINDOW)
            peak = ResponsePeak.from_arguments(window, "auto")
            assessment = assess(cleaning, event, peak, probe=True)
            timing, cautions = timing_tables(cleaning)
            row = cleaned_row(run, assessment, [*messages, *cautions], sorted(corrected))
            sidecar = _json_sidecar(run, assessment, settings, digests, row, corrected)
            _write_derivative(run, source, assessment, sidecar, timing, saved, corrected)
    except Exception as error:  # one bad run must not stop the others
        return failed_row(run, error)
    return row


def _earlier_row(run: Run) -> Row:
    """Return the row in the sidecar of a run's earlier result. It is empty if there is none."""
    with suppress(KeyError, OSError, ValueError):
        return read_json(run.target("eeg.json"))[_RECORD_KEY]["Summary"]
    return {}


def _with_bads(source: Source, bads: list[str]) -> Source:
    """Add the study's bad channels to the run's own, in the recording and in its table."""
    if not bads:
        return source
    raw, table = source.raw, source.channels
    raw.info["bads"] = [name for name in raw.ch_names if name in (*raw.info["bads"], *bads)]
    is_bad = table["name"].isin(raw.info["bads"])
    table = table.assign(status=np.where(is_bad, "bad", table.get("status", MISSING)))
    cautions = list(source.cautions)
    if absent := [name for name in bads if name not in raw.ch_names]:
        cautions.append(f"This run has no channel {join_names(absent)} to mark as bad.")
    return replace(source, channels=table, cautions=cautions)


def _events_present(
    source: Source, raw: BaseRaw, names: str | list[str] | None
) -> dict[str, str | Array] | None:
    """Return the events of which the run has enough for an evoked response, or else None."""
    present = {}
    for name in [names] if isinstance(names, str) else names or []:
        event = source.resolve(name)
        with suppress(ValueError):  # There are none, as in a resting-state run.
            times = wrap(raw).event_times(event) if isinstance(event, str) else event
            if len(times) >= _MIN_EVENTS:
                present[name] = event
    return present or None


def _json_sidecar(
    run: Run,
    assessment: Assessment,
    settings: Settings,
    digests: dict[str, str],
    row: Row,
    corrected: Saved,
) -> dict[str, Any]:
    """Return the source's ``eeg.json`` with a record of the cleaning added."""
    cleaning, cleaner = assessment.cleaning, assessment.cleaner
    record = {
        "Version": __version__,
        "Method": type(cleaner).__name__,
        "Settings": _as_json(cleaner.settings_),
        "VolumeMarker": settings["volume_marker"],
        "BadChannels": list(cleaning.source.info["bads"]),
        "SourceDigests": digests,
        "Summary": row,
        "Corrections": {kind: correction_record(table) for kind, table in corrected.items()},
    }
    sidecar = recording_metadata(run, cleaning.source, cleaning.cleaned) | {
        "Description": cleaning_paragraph(cleaning),
        "Sources": [f"bids:raw:{run.name}"],
        _RECORD_KEY: record,
    }
    if cleaning.gradient is not None:
        sidecar[_GRADIENT_KEY] = _gradient_record(cleaning.gradient, cleaning.is_refitted)
    return sidecar


def _gradient_record(remover: GradientRemover, is_refitted: bool) -> dict[str, Any]:
    """Return what the remover found. Times are in seconds from the first sample."""
    record = {
        "Settings": remover.settings_,
        "Scans": remover.scans_,
        "Marker": remover.marker_,
        "StrayMarkers": remover.stray_markers_,
        "MissingMarkers": remover.missing_markers_,
        "BadSpans": remover.bad_spans_,
        "BadChannels": remover.bad_channels_,
        "LockedEvents": remover.locked_events_,
        "Refitted": is_refitted,
        "Warnings": remover.warnings_,
    }
    return _as_json(record)


def _as_json(content: dict[str, Any]) -> dict[str, Any]:
    """Return a copy in JSON types, with None for NaN and infinity."""
    return json.loads(json.dumps(content, default=_to_json_type), parse_constant=lambda _: None)


def _to_json_type(value: object) -> object:
    return value.tolist() if isinstance(value, np.generic | np.ndarray) else str(value)


def _write_derivative(
    run: Run,
    source: Source,
    assessment: Assessment,
    sidecar: dict[str, Any],
    timing: Tables,
    saved: Saved,
    corrected: Saved,
) -> None:
    """Write all files of a run. The JSON sidecar appears last, and marks the run as finished."""
    cleaning, target = assessment.cleaning, run.target("eeg.json")
    report = render_report(assessment, run.source.stem)
    target.parent.mkdir(parents=True, exist_ok=True)
    with staged(target, overwrite=True) as temporary:
        write_eeg(temporary.with_suffix(".vhdr"), cleaning.cleaned)
        report_path = temporary.with_name(run.target("report.html").name)
        report.save(report_path, open_browser=False, verbose="error")
        write_json(temporary, sidecar)
        check_unchanged(run, saved)
        target.unlink(missing_ok=True)  # Until here, any earlier result is whole.
        write_tables(run, temporary.parent, source, cleaning.cleaned, timing)
        write_timing(run, cleaning, timing, saved, corrected)
