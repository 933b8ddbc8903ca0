"""A command's progress bar, and the summary that it prints when it has finished."""

from collections.abc import Iterator
from contextlib import contextmanager

from tqdm import tqdm

from .messages import with_flags

#: The characters of a step's name that the bar shows, so that it fits a terminal of 80 columns.
_LABEL_WIDTH = 26
_BAR_FORMAT = "{desc:<28}{percentage:3.0f}%|{bar:30}| {elapsed}"


class Progress:
    """A progress bar over named steps. The lines in ``summary`` are printed after the last."""

    def __init__(self, bar: tqdm) -> None:
        self.summary: list[str] = []
        self._bar = bar
        self._is_started = False

    def start(self, step: str) -> None:
        """Count the previous step as done, and show the name of the next."""
        if self._is_started:
            self._bar.update()
        self._bar.set_description_str(step[:_LABEL_WIDTH])
        self._is_started = True


@contextmanager
def show_progress(n_steps: int, quiet: bool) -> Iterator[Progress]:
    """Show a progress bar, and print the summary if the block raises no error."""
    disable = quiet or None  # None hides the bar unless it goes to a terminal.
    with tqdm(total=n_steps, disable=disable, leave=False, bar_format=_BAR_FORMAT) as bar:
        progress = Progress(bar)
        yield progress
    if not quiet:
        print(with_flags("\n".join(progress.summary)))
