"""The paths and the metadata of an EEG-BIDS data set (Pernet et al. 2019) and its derivative."""

import json
from dataclasses import dataclass
from itertools import groupby, pairwise
from pathlib import Path
from typing import Any

from ..io.text import read_text

#: A study's method, volume marker, event and options, and those other settings that are set.
Settings = dict[str, Any]

DESCRIPTION_FILE = "dataset_description.json"
SUMMARY_FILE = "cleaning.tsv"
REPORT_FILE = "cleaning.html"
#: The formats that EEG-BIDS allows: BrainVision, EDF, BioSemi and EEGLAB.
_EEG_EXTENSIONS = (".vhdr", ".edf", ".bdf", ".set")


def is_bids(folder: Path) -> bool:
    """Return whether a folder is the root of a BIDS data set."""
    return (folder / DESCRIPTION_FILE).is_file()


def read_json(path: Path) -> dict[str, Any]:
    """Read a JSON sidecar."""
    try:
        content = json.loads(read_text(path))
    except ValueError as error:
        raise ValueError(f"{path} is not valid JSON ({error}). Correct it.") from error
    if not isinstance(content, dict):
        raise ValueError(f"{path} must hold a JSON object. Correct it.")
    return content


def write_json(path: Path, content: dict[str, Any]) -> None:
    """Write a JSON sidecar."""
    path.write_text(json.dumps(content, indent=2, ensure_ascii=False) + "\n", "utf-8")


@dataclass(frozen=True)
class Run:
    """One recording. ``name`` is its path below ``root``, and ``derivatives`` gets its results.

    An ``ending`` is a BIDS suffix with its extension, such as ``eeg.vhdr`` or ``events.tsv``. With
    ``keep_names``, the results are named like the source, without ``desc-cleaned``.
    """

    name: str
    root: Path
    derivatives: Path
    keep_names: bool = False

    @property
    def source(self) -> Path:
        """The path of the recording."""
        return self.root / self.name

    def target(self, ending: str) -> Path:
        """Return the path of one of the run's files in the derivative."""
        entities = self.source.stem.split("_")[:-1]
        entities = [entity for entity in entities if not entity.startswith("desc-")]
        description = [] if self.keep_names else ["desc-cleaned"]
        return (self.derivatives / self.name).with_name("_".join([*entities, *description, ending]))

    def candidates(self, ending: str, ignored: tuple[str, ...] = ()) -> list[Path]:
        """Return the files, from the root down to the run's folder, that have only its entities.

        Entities that begin with one of ``ignored`` are allowed too.
        """
        candidates = []
        for parent in reversed(Path(self.name).parents):
            folder = self.root / parent
            paths = sorted([*folder.glob(f"*_{ending}"), *folder.glob(ending)])
            for path in sorted(paths, key=lambda path: len(path.name)):
                foreign = _entities(path) - _entities(self.source)
                if all(entity.startswith(ignored) for entity in foreign):
                    candidates.append(path)
        return candidates

    def sidecars(self, ending: str) -> list[Path]:
        """Return the files that apply by BIDS's inheritance principle, the most specific last.

        BIDS allows one in each folder. Several are accepted if their order is beyond doubt, and one
        with all the run's entities stands alone, since the others then belong to other runs.
        """
        sidecars = []
        for _, group in groupby(self.candidates(ending), key=lambda path: path.parent):
            paths = list(group)
            if _entities(paths[-1]) == _entities(self.source):
                paths = paths[-1:]
            for general, specific in pairwise(paths):
                if not _entities(general) < _entities(specific):
                    raise ValueError(
                        f"Both {general.name} and {specific.name} apply to this run, and BIDS "
                        "allows only one in a folder. Merge them, or rename one."
                    )
            sidecars += paths
        return sidecars

    def table(self, ending: str) -> Path | None:
        """Return the table that applies: the most specific one, for tables are not merged."""
        return next(reversed(self.sidecars(ending)), None)

    def positions(self, ending: str) -> list[Path]:
        """Return the files of electrodes or coordinate systems in any space, the nearest first."""
        return self.candidates(ending, ignored=("space-",))[::-1]

    def metadata(self, ending: str) -> dict[str, Any]:
        """Return the merged JSON sidecars, in which more specific files override the others."""
        merged: dict[str, Any] = {}
        for path in self.sidecars(ending):
            merged |= read_json(path)
        return merged


def _entities(path: Path) -> set[str]:
    return set(path.name.split("_")[:-1])


def find_runs(root: Path, derivatives: Path, keep_names: bool = False) -> list[Run]:
    """Return the EEG recordings of all subjects and sessions."""
    if not is_bids(root):
        raise FileNotFoundError(f"{root} is not a BIDS data set: it has no {DESCRIPTION_FILE}.")
    paths = [*root.glob("sub-*/eeg/sub-*_eeg.*"), *root.glob("sub-*/ses-*/eeg/sub-*_eeg.*")]
    runs_by_target: dict[Path, Run] = {}
    for path in sorted(path for path in paths if path.suffix.lower() in _EEG_EXTENSIONS):
        run = Run(path.relative_to(root).as_posix(), root, derivatives, keep_names)
        target = run.target("eeg.json")
        if target in runs_by_target:
            raise ValueError(
                f"{runs_by_target[target].name} and {run.name} are the same run, and would be "
                "written to the same files. Move one away."
            )
        runs_by_target[target] = run
    if not runs_by_target:
        raise FileNotFoundError(
            f"{root} holds no EEG: no sub-*/eeg/*_eeg{', '.join(_EEG_EXTENSIONS)}."
        )
    return list(runs_by_target.values())
