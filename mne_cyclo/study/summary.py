"""The summary table of a study, ``cleaning.tsv``: a row for each run, with its status and scores.

The columns are a file format. The manual page "Whole studies" describes them.
"""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .._version import __version__
from ..evaluation.assessment import Assessment
from ..evaluation.gradient import MICROVOLTS_PER_VOLT
from ..io.files import write_table
from ..metrics.scanner import PickedScan, bad_seconds
from .layout import SUMMARY_FILE, Run

#: One run's row, by column.
Row = dict[str, Any]

#: The scores of the cleaned run that become columns, and the decimals to which they are rounded.
_SCORE_COLUMNS = ("residual", "power_removed", "response_kept", "band_kept", "rank_lost")
_DECIMALS = 2
#: The columns on the gradient artifact. Rows that the first release wrote have none of them.
_GRADIENT_COLUMNS = (
    "n_scans",
    "n_volumes",
    "repaired_markers",
    "gradient_residue",
    "scanner_off_level",
    "bad_seconds",
    "locked_response_kept",
)
#: More scores of the cleaned run, which the rows of earlier releases lack.
_LATER_COLUMNS = ("removed_repeating", "power_spread", "gain_spread")
_INTEGER_COLUMNS = (
    "n_beats",
    "doubtful_beats",
    "rank_lost",
    "n_scans",
    "n_volumes",
    "repaired_markers",
)


def waiting_row(run: Run) -> Row:
    """Return the row of a run that has not been cleaned yet."""
    return {"run": run.name, "status": "waiting"}


def skipped_row(run: Run, reason: str) -> Row:
    """Return the row of a recording that is no run of the data set."""
    return {"run": run.name, "status": "skipped", "remarks": reason}


def failed_row(run: Run, error: BaseException | str) -> Row:
    """Return the row of a run that could not be cleaned."""
    one_line = " ".join(str(error).split()) or type(error).__name__
    return {"run": run.name, "status": "failed", "remarks": one_line}


def cleaned_row(run: Run, assessment: Assessment, warnings: list[str], corrected: list[str]) -> Row:
    """Return the row of a cleaned run. It is doubtful if there is any warning."""
    before, after = (
        {name: estimate.value for name, estimate in scores.items()}
        for scores in assessment.scores.values()
    )
    remarks = [*warnings, *assessment.warnings]
    beats = assessment.cleaner.beats_
    numbers = {
        "n_beats": len(beats),
        "heart_rate": beats.rate,
        "doubtful_beats": int(beats.doubtful.sum()),
        "residual_before": before.get("residual", np.nan),
        **{name: after.get(name, np.nan) for name in (*_SCORE_COLUMNS, *_LATER_COLUMNS)},
    }
    return {
        "run": run.name,
        "status": "doubtful" if remarks else "ok",
        **{name: _rounded(value) for name, value in numbers.items()},
        "beats_from": beats.source if len(beats) else None,
        **_gradient_columns(assessment.scan),
        "version": __version__,
        "corrected": " and ".join(corrected) or None,
        "remarks": " ".join(dict.fromkeys(remarks)),
    }


def _gradient_columns(scan: PickedScan | None) -> Row:
    if scan is None:
        return {"n_scans": 0}
    remover, residue = scan.remover, scan.residue
    numbers = {
        "n_scans": len(remover.scans_),
        "n_volumes": len(remover.volumes_),
        "repaired_markers": len(remover.stray_markers_) + len(remover.missing_markers_),
        "gradient_residue": residue.typical * MICROVOLTS_PER_VOLT,
        "scanner_off_level": residue.scanner_off * MICROVOLTS_PER_VOLT,
        "bad_seconds": bad_seconds(remover),
        "locked_response_kept": 100 * min(remover.locked_events_.values(), default=np.nan),
    }
    return {name: _rounded(value) for name, value in numbers.items()}


def _rounded(value: float) -> float | None:
    """Round a value, and replace NaN and infinity, which JSON cannot hold, with None."""
    return round(float(value), _DECIMALS) if np.isfinite(value) else None


def write_summary(derivatives: Path, rows: Iterable[Row]) -> pd.DataFrame:
    """Write the table, with the remarks as its last column, and return it."""
    table = pd.DataFrame(list(rows))
    # These come after all others, whichever runs have them.
    for name in (*_GRADIENT_COLUMNS, *_LATER_COLUMNS):
        table[name] = table.pop(name).astype(float) if name in table else np.nan
    table["corrected"] = table.pop("corrected") if "corrected" in table else None
    table["remarks"] = table.pop("remarks").fillna("") if "remarks" in table else ""
    table = table.astype({name: "Int64" for name in _INTEGER_COLUMNS if name in table})
    written = table.replace({"remarks": {"": None}})  # BIDS writes an empty cell as n/a
    write_table(derivatives / SUMMARY_FILE, written, overwrite=True, decimals=_DECIMALS)
    return table
