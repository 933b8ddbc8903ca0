"""Where the files of a BIDS data set and of its derivative are."""

import json
import shutil
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from .._version import __version__
from ..io.files import STAGING, staged

TABLE, PROGRAM = "cleaning.tsv", "mne-cyclo"
_DESCRIPTION = "dataset_description.json"
_ENDINGS = (".vhdr", ".edf", ".bdf", ".set")


def is_bids(folder: Path) -> bool:
    """Tell whether a folder is the root of a BIDS data set."""
    return (folder / _DESCRIPTION).is_file()


def read_json(path: Path) -> dict[str, Any]:
    """Read a sidecar."""
    try:
        content = json.loads(path.read_text("utf-8-sig"))
    except ValueError as error:
        raise ValueError(f"{path} is not valid JSON ({error}). Correct it.") from error
    if not isinstance(content, dict):
        raise ValueError(f"{path} must hold a JSON object. Correct it.")
    return content


def write_json(path: Path, content: dict[str, Any]) -> None:
    """Write a sidecar."""
    path.write_text(json.dumps(content, indent=2, ensure_ascii=False) + "\n", "utf-8")


@dataclass(frozen=True)
class Run:
    """One recording, by its path within the data set, and the roots that it goes from and to."""

    name: str
    root: Path
    derivatives: Path

    @property
    def source(self) -> Path:
        """The recording."""
        return self.root / self.name

    def target(self, ending: str) -> Path:
        """Give the derivative's file that ends so, such as in ``eeg.vhdr``."""
        parts = [part for part in self.source.stem.split("_")[:-1] if not part.startswith("desc-")]
        return (self.derivatives / self.name).with_name("_".join([*parts, "desc-cleaned", ending]))

    def sidecars(self, ending: str) -> list[Path]:
        """Give the files that apply to this run by BIDS's inheritance, the nearest last."""
        own, found = set(self.source.stem.split("_")), []
        for folder in reversed(Path(self.name).parents):
            paths = [*(self.root / folder).glob(f"*_{ending}"), *(self.root / folder).glob(ending)]
            fitting = [path for path in paths if set(path.name.split("_")[:-1]) <= own]
            found += sorted(fitting, key=lambda path: len(path.name))
        return found

    def metadata(self, ending: str) -> dict[str, Any]:
        """Give what the JSON files that apply say together."""
        return {k: v for path in self.sidecars(ending) for k, v in read_json(path).items()}


def find_runs(root: Path, derivatives: Path) -> list[Run]:
    """Give the EEG recordings of all subjects."""
    if not is_bids(root):
        raise FileNotFoundError(f"{root} is no BIDS data set: it has no {_DESCRIPTION}.")
    paths = [*root.glob("sub-*/eeg/sub-*_eeg.*"), *root.glob("sub-*/ses-*/eeg/sub-*_eeg.*")]
    runs: dict[Path, Run] = {}
    for path in sorted(path for path in paths if path.suffix.lower() in _ENDINGS):
        run = Run(path.relative_to(root).as_posix(), root, derivatives)
        if (twin := runs.setdefault(run.target("eeg.json"), run)) is not run:
            raise ValueError(f"{twin.name} and {run.name} are one run twice. Move one away.")
    if not runs:
        raise FileNotFoundError(f"{root} holds no EEG: no sub-*/eeg/*_eeg{', '.join(_ENDINGS)}.")
    return list(runs.values())


def prepare(runs: list[Run], settings: dict[str, Any], overwrite: bool) -> None:
    """Make the derivative's folder ready for a new start, or to go on where it stopped."""
    root, folder = runs[0].root, runs[0].derivatives
    if folder.is_relative_to(root) and root / "derivatives" not in folder.parents:
        raise ValueError(
            f"{folder} would write into the data set. Use {root / 'derivatives' / PROGRAM}, or a "
            "folder outside it."
        )
    if is_bids(folder):
        maker = (read_json(folder / _DESCRIPTION).get("GeneratedBy") or [{}])[0]
    else:
        is_empty = all(path.name.startswith(".") for path in folder.glob("*"))
        maker = {"Name": PROGRAM, "Settings": settings} if is_empty else {}
    if maker.get("Name") != PROGRAM:
        raise FileExistsError(f"{folder} holds files of another origin. Name a new folder.")
    if not overwrite and (old := maker.get("Settings", {})) != settings:
        changed = [f"{key}={old.get(key)!r}" for key in settings if old.get(key) != settings[key]]
        raise FileExistsError(
            f"{folder} was made with other settings: {', '.join(changed)}. Use those to go on, "
            "name a new folder, or pass --overwrite (overwrite=True in Python)."
        )
    folder.mkdir(parents=True, exist_ok=True)
    for leftover in list(folder.rglob(f"{STAGING}*")):  # of a run that was killed
        shutil.rmtree(leftover, ignore_errors=True)
    for run in runs if overwrite else ():  # so that a restart does not take old runs for new ones
        run.target("eeg.json").unlink(missing_ok=True)
    if overwrite or not is_bids(folder):
        _describe(root, folder, settings)
    _copy_shared(runs)


def _describe(root: Path, folder: Path, settings: dict[str, Any]) -> None:
    source = read_json(root / _DESCRIPTION)
    description: dict[str, Any] = {
        "Name": f"{source.get('Name', root.name)}, without the pulse artifact",
        "BIDSVersion": "1.9.0",
        "DatasetType": "derivative",
        "GeneratedBy": [{"Name": PROGRAM, "Version": __version__, "Settings": settings}],
        "DatasetLinks": {"raw": "../.." if folder.parents[1:2] == (root,) else root.as_uri()},
    }
    description.update({key: source[key] for key in ("License", "Authors") if key in source})
    readme = (
        f"The EEG of the linked data set, from which {PROGRAM} has removed the pulse artifact.\n"
        f"{TABLE} lists each run and flags the doubtful ones. Each run has a report beside it.\n"
    )
    with staged(folder / _DESCRIPTION, overwrite=True) as temporary:
        write_json(temporary, description)
        temporary.with_name("README").write_text(readme)
        temporary.with_name(".bidsignore").write_text(f"/{TABLE}\n*_report.html\n")


def _copy_shared(runs: list[Run]) -> None:
    """Copy what several runs have in common: who was recorded, and where the electrodes were."""
    root, folder = runs[0].root, runs[0].derivatives
    paths = [*root.glob("participants.*")]
    for parent in {run.source.parent for run in runs}:
        paths += [*parent.glob("*_electrodes.*"), *parent.glob("*_coordsystem.json")]
    for path in paths:
        if not (target := folder / path.relative_to(root)).exists() and path.is_file():
            target.parent.mkdir(parents=True, exist_ok=True)
            with staged(target, overwrite=False) as temporary:
                shutil.copyfile(path, temporary)
