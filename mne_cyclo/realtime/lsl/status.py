"""The status line: redrawn in a terminal, and a line now and then in a log."""

import math
import sys
import time

from tqdm import tqdm

from ..stream import LiveStream

#: The seconds between updates in a terminal, and between lines elsewhere. Chosen by judgement.
_TERMINAL_SECONDS = 0.25
_LOG_SECONDS = 10.0


class Status:
    """Shows on stderr what the command is doing, unless it is ``quiet``."""

    def __init__(self, quiet: bool) -> None:
        self._quiet = quiet
        self._line = None
        if sys.stderr.isatty() and not quiet:
            self._line = tqdm(bar_format="{desc}", leave=False, dynamic_ncols=True)
        self._state = ""
        self._next_time = 0.0

    def show(self, state: str, details: str) -> None:
        """Show a state at once if it is new, and otherwise when an update is due."""
        now = time.monotonic()
        if self._quiet or (state == self._state and now < self._next_time):
            return
        self._state = state
        self._next_time = now + (_LOG_SECONDS if self._line is None else _TERMINAL_SECONDS)
        if self._line is None:
            self.say(f"{state}: {details}")
        else:
            self._line.set_description_str(f"{state}: {details}")

    def say(self, message: str) -> None:
        """Print a line that stays."""
        if not self._quiet:
            tqdm.write(message, file=sys.stderr)

    def close(self) -> None:
        """Remove the line."""
        if self._line is not None:
            self._line.close()


def describe_stream(stream: LiveStream, seconds: float, delay: float, lost: float) -> str:
    """Return how a stream is doing after ``seconds``, with its delay and its loss in seconds."""
    parts = [
        tqdm.format_interval(seconds),
        "no pulse" if math.isnan(stream.heart_rate) else f"{stream.heart_rate:.0f} bpm",
        f"quality {stream.quality:.0%}",
        "scanning" if stream.is_scanning else "no scan",
        f"delay {1000 * delay:.0f} ms",
    ]
    return ", ".join([*parts, f"{lost:.1f} s lost"] if lost else parts)
