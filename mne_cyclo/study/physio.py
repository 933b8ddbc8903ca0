"""Finding the scanner's log of the heart that belongs to a run of a study."""

from pathlib import Path
from typing import Any

from ..io.physio import BIDS_ENDINGS, cardiac_columns, entities, physio_sidecars, read_physio
from ..rhythm.physio_log import PHYSIO
from .layout import Run

#: The entities in which a log must agree with its run, if both names have them.
_MATCHED_ENTITIES = ("sub", "ses", "task", "run")


def uses_log(options: dict[str, Any]) -> bool:
    """Return whether a study's options ask for each run's log."""
    return bool(options.get("beats") == PHYSIO)


def with_log(run: Run, options: dict[str, Any]) -> dict[str, Any]:
    """Return a cleaner's options, with the run's own log in place of ``beats="physio"``."""
    if not uses_log(options):
        return options
    logs = _logs(run)
    if not logs:
        raise ValueError(
            f"There is no _physio.tsv.gz with a cardiac column for {run.source.name}, in its own "
            "folder or in func. Add one with its task and run, or use another source of beats."
        )
    if len({frozenset(_labels(path).items()) for path in logs}) > 1:
        raise ValueError(
            f"Both {logs[0].name} and {logs[-1].name} may be the log of {run.source.name}. Give "
            "the EEG the run of its log, or clean it alone with that log as the beats."
        )
    return options | {"beats": read_physio(logs[0])}


def log_files(run: Run) -> list[Path]:
    """Return the logs that may be a run's, and their sidecars."""
    return [path for log in _named_alike(run) for path in (log, *physio_sidecars(log))]


def _logs(run: Run) -> list[Path]:
    """Return the logs of the heart that are named most like the run, from eeg or else from func."""
    logs = [path for path in _named_alike(run) if cardiac_columns(path)]
    own = _labels(run.source).items()

    def likeness(path: Path) -> tuple[bool, int]:
        return path.parent == run.source.parent, len(_labels(path).items() & own)

    return [path for path in logs if likeness(path) == max(map(likeness, logs))]


def _named_alike(run: Run) -> list[Path]:
    """Return the logs whose names do not contradict the run's."""
    own = _labels(run.source)
    folders = (run.source.parent, run.source.parent.with_name("func"))
    paths = [path for folder in folders for end in BIDS_ENDINGS for path in folder.glob(f"*_{end}")]
    return [
        path
        for path in sorted(paths)
        if all(
            own.get(key, label) == label for key, label in _labels(path, _MATCHED_ENTITIES).items()
        )
    ]


def _labels(path: Path, keys: tuple[str, ...] | None = None) -> dict[str, str]:
    """Return the entities that tell runs apart. ``run-01`` and ``run-1`` are the same."""
    pairs = (entity.partition("-")[::2] for entity in entities(path))
    return {
        key: label.lstrip("0") if key == "run" else label
        for key, label in pairs
        if (key in keys if keys else key not in ("recording", "echo"))
    }
