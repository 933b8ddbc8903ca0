"""The paths and the metadata of an EEG-BIDS data set (Pernet et al. 2019) and its derivative."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, replace
from difflib import get_close_matches
from itertools import groupby, pairwise
from pathlib import Path
from typing import Any

from ..io.text import read_json, read_text

#: A study's method, volume marker, event and options, and those other settings that are set.
Settings = dict[str, Any]

DESCRIPTION_FILE = "dataset_description.json"
SUMMARY_FILE = "cleaning.tsv"
REPORT_FILE = "cleaning.html"
#: The formats that EEG-BIDS allows: BrainVision, EDF, BioSemi and EEGLAB.
_EEG_EXTENSIONS = (".vhdr", ".edf", ".bdf", ".set")
#: Other formats in which EEG is commonly kept.
_OTHER_EXTENSIONS = (".eeg", ".fif", ".fif.gz", ".ahdr", ".cnt", ".cdt", ".gdf", ".mff", ".xdf")
#: The folders of a data set that hold no raw data, and the depths to which the others are searched.
_OTHER_FOLDERS = ("derivatives", "sourcedata", "code", "stimuli")
_DEPTHS = ("*", "*/*", "*/*/*", "*/*/*/*")
_RESULT_SUFFIXES = ("eeg", "beats", "volumes", "channels", "events", "report")
_N_NEAR_NAMES = 4


def is_bids(folder: Path) -> bool:
    """Return whether a folder is the root of a BIDS data set."""
    return (folder / DESCRIPTION_FILE).is_file()


def write_json(path: Path, content: dict[str, Any]) -> None:
    """Write a JSON sidecar."""
    path.write_text(json.dumps(content, indent=2, ensure_ascii=False) + "\n", "utf-8")


@dataclass(frozen=True)
class Run:
    """One recording. ``name`` is its path below ``root``, and ``derivatives`` gets its results.

    An ``ending`` is a BIDS suffix with its extension, such as ``eeg.vhdr`` or ``events.tsv``. With
    ``keep_names``, the results are named like the source, without ``desc-cleaned``. With ``again``,
    the run is to be cleaned even if it is finished.
    """

    name: str
    root: Path
    derivatives: Path
    keep_names: bool = False
    again: bool = False

    @property
    def label(self) -> str:
        """The run's entities, such as ``sub-01_task-rest``."""
        return self.source.stem.removesuffix("_eeg")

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
        examples = [f" {name}: {why}" for name, why in passed_over(root, derivatives, []).items()]
        raise FileNotFoundError(
            f"{root} holds no EEG: no sub-*/eeg/*_eeg{', '.join(_EEG_EXTENSIONS)}."
            + "".join(examples[:1])
        )
    return list(runs_by_target.values())


def passed_over(root: Path, derivatives: Path, runs: list[Run]) -> dict[str, str]:
    """Return the files that look like EEG recordings but are not among the runs, and why not."""
    folders = [
        path
        for path in root.iterdir()
        if path.name not in _OTHER_FOLDERS and not path.name.startswith(".")
    ]
    paths = {path for folder in folders for glob in _DEPTHS for path in folder.glob(glob)}
    reasons = {}
    for path in sorted(paths - {run.source for run in runs}):
        if not _looks_like_eeg(path) or path.is_relative_to(derivatives):
            continue
        if path.suffix.lower() == ".eeg":
            reason = "No BrainVision header (.vhdr) names this data file. Restore its header."
        elif path.suffix.lower() not in _EEG_EXTENSIONS:
            reason = f"BIDS does not allow its format. Convert it to {', '.join(_EEG_EXTENSIONS)}."
        elif not (path.name.startswith("sub-") and path.stem.endswith("_eeg")):
            reason = f"Its name is not of the form sub-*_eeg{path.suffix}. Rename it."
        else:
            reason = "It is not in sub-*/eeg or sub-*/ses-*/eeg. Move it there."
        reasons[path.relative_to(root).as_posix()] = reason
    return reasons


def _looks_like_eeg(path: Path) -> bool:
    name, folder = path.name.lower(), path.parent.name.lower()
    if name.startswith(".") or not name.endswith((*_EEG_EXTENSIONS, *_OTHER_EXTENSIONS)):
        return False
    if name.endswith(".eeg"):  # It is the data of a header, unless that is missing.
        headers = [other for other in path.parent.glob("*.[vV][hH][dD][rR]") if other.is_file()]
        if any(other.stem == path.stem or path.name in read_text(other) for other in headers):
            return False
    is_in_eeg = "eeg" in (folder, path.parent.parent.name.lower())
    return is_in_eeg or folder.startswith(("sub-", "ses-")) or "_eeg." in name


def named_again(runs: list[Run], names: Sequence[str]) -> list[Run]:
    """Return the runs, with ``again`` set for each that has all the entities of some name."""
    chosen = set()
    for name in names:
        # A name may be a path, as in the summary table, or that of one of the run's results.
        words = Path(name).name.partition(".")[0].split("_")
        if len(words) > 1 and words[-1] in _RESULT_SUFFIXES:
            words.pop()
        entities = {*words, *(part for part in Path(name).parts[-3:-1] if part.startswith("sub-"))}
        entities -= {"desc-cleaned"}
        named = {run.name for run in runs if entities and entities <= _entities(run.source)}
        if not named:
            known = {label for run in runs for label in (run.label, run.label.partition("_")[0])}
            near = get_close_matches(name, sorted(known), _N_NEAR_NAMES, cutoff=0)
            raise ValueError(f"No run is named {name!r}. The nearest names are {', '.join(near)}.")
        chosen |= named
    return [replace(run, again=run.name in chosen) for run in runs]
