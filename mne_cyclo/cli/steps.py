"""What the commands share: their progress, and the checks of what they will write."""

from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from tqdm import tqdm

from ..io.files import check_target

PICTURES, PAGES, TABLES = (".png", ".pdf", ".svg", ".jpg"), (".html", ".htm"), (".tsv",)


class Steps:
    """A progress bar over named steps, and the lines to print when they are done."""

    def __init__(self, bar: tqdm) -> None:
        self.bar, self.lines, self._started = bar, list[str](), False

    def start(self, name: str) -> None:
        """Begin the next step."""
        self.bar.update(self._started)
        self.bar.set_description_str(name)
        self._started = True


@contextmanager
def stepwise(total: int, quiet: bool) -> Iterator[Steps]:
    """Show progress, and print the lines at the end."""
    shape = "{desc:<28}{percentage:3.0f}%|{bar:30}| {elapsed}"
    with tqdm(total=total, disable=quiet, leave=False, bar_format=shape) as bar:
        yield (steps := Steps(bar))
    if not quiet:
        print("\n".join(steps.lines))


def check_outputs(args: Namespace, *outputs: tuple[Path | None, tuple[str, ...]]) -> None:
    """Refuse, before any work, outputs that exist or have the wrong ending."""
    for path, endings in outputs:
        if path is not None:
            if path.suffix not in endings:
                raise ValueError(f"Cannot write {path.name}: it must end in {', '.join(endings)}.")
            check_target(path, args.overwrite, [args.file])
