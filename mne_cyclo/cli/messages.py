"""Printing warnings and errors for a user of the shell, who has flags and no Python arguments."""

import re
import sys

#: A message that advises an argument gives its flag in brackets: ``marker= (--volume-marker)``.
_ARGUMENT_AND_FLAG = re.compile(r"\S+ \(((?:--[a-z]|mne-cyclo )[^()]*)\)")


def with_flags(message: str) -> str:
    """Return a message in which each flag stands in place of its Python argument."""
    return _ARGUMENT_AND_FLAG.sub(r"\1", message)


def print_message(kind: str, message: object) -> None:
    """Print a ``"warning"`` or an ``"error"`` as one line, without breaking a progress bar."""
    from tqdm import tqdm

    tqdm.write(f"mne-cyclo: {kind}: {with_flags(str(message))}", file=sys.stderr)


class WarningPrinter:
    """Stands in for ``warnings.showwarning``, and prints each text once."""

    def __init__(self) -> None:
        self._printed: set[str] = set()

    def __call__(self, message: Warning | str, *_: object, **__: object) -> None:
        """Print a warning, unless it has been printed."""
        if str(message) not in self._printed:
            self._printed.add(str(message))
            print_message("warning", message)
