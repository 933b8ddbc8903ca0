"""The recordings in a folder of audio, and the paths of their results."""

from collections import Counter
from pathlib import Path

from .audio import AUDIO_EXTENSIONS, AudioTask, Localization


class AudioLayout:
    """Where a command on the folder ``source`` writes, given its ``-o``.

    Attributes
    ----------
    results : Path
        The folder of the outputs of each recording.
    table : Path
        The table with a row for each recording.
    joint_table : Path | None
        The table of the heart sounds of all recordings, which replaces a table for each.
    endings : list of str
        The endings of the outputs of each recording.
    names : dict
        The recordings in order, each with a unique name for its outputs.
    """

    def __init__(self, task: AudioTask, source: Path, output: Path) -> None:
        task.check_output(output, is_folder=True)
        self.joint_table: Path | None = None
        if isinstance(task, Localization) and output.suffix == ".tsv":
            self.joint_table = output
            self.results = output.with_name(f"{output.stem}_labels")
            self.table = output.with_name(f"{output.stem}_summary.tsv")
            self.endings = [ending for ending in task.endings if ending != ".tsv"]
        else:
            self.results = output
            self.table = output / f"{task.NAME}.tsv"
            self.endings = list(task.endings)
        paths = _find_recordings(source)
        taken = [self.table.name]
        if self.results.resolve() == source.resolve():
            taken += [path.name for path in paths]
        self.names = _unique_names(paths, task.ALL_ENDINGS, taken)

    def target(self, name: str, ending: str) -> Path:
        """Return the path of one output."""
        return self.results / f"{name}{ending}"


def _find_recordings(source: Path) -> list[Path]:
    """Return the audio files. A broken link is among them, so that it is listed as failed."""
    paths = [
        path
        for path in sorted(source.iterdir())
        if path.suffix.lower() in AUDIO_EXTENSIONS
        and (path.is_file() or not path.exists())
        and not path.name.startswith(".")
    ]
    if not paths:
        raise FileNotFoundError(f"There is no audio in {source}: no {', '.join(AUDIO_EXTENSIONS)}.")
    return paths


def _unique_names(paths: list[Path], endings: tuple[str, ...], taken: list[str]) -> dict[Path, str]:
    """Name the outputs so that none collide, even on a disk that ignores case.

    a.wav and a.flac keep their extensions. So does a_beats.wav beside a.wav, whose table of beats
    has the name that its own table would have.
    """

    def entries(name: str) -> set[str]:
        return {f"{name}{ending}".partition("/")[0].lower() for ending in endings}

    used = {name.lower() for name in taken}
    counts = Counter(path.stem.lower() for path in paths)
    names = {}
    for path in paths:
        is_free = counts[path.stem.lower()] == 1 and used.isdisjoint(entries(path.stem))
        name = path.stem if is_free else path.name
        while not used.isdisjoint(entries(name)):
            name += "_"
        used |= entries(name)
        names[path] = name
    return names
