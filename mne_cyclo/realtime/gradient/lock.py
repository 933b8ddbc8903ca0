"""Whether the template is in step with the scanner, and since when. Times are sample numbers."""

from enum import Enum, auto
from typing import NamedTuple

# These values were chosen by judgement, and checked on simulated scans and on the FMRIB recording.
# They are in seconds.

#: A failure counts for this long, so that it spans the quiet moments of a slice.
_FAILURE_SECONDS = 0.15
#: Failures that are less than this apart are one spell.
_SPELL_GAP = 1.0
#: A shorter loss of the lock does not spoil the volume in which it falls.
_BRIEF_LOSS = 0.1
#: A scan has ended after this much silence, more than any pause.
_END_OF_SCAN = 8.0

#: The time of what has not happened yet.
NEVER = -(2**40)


class Votes(NamedTuple):
    """What most channels say of one hop."""

    is_loud: bool
    is_predicted_loud: bool
    fits: bool
    fails: bool


class LockState(Enum):
    """What the gradient stage does with a hop."""

    #: There is no artifact. The data pass.
    IDLE = auto()
    #: There is an artifact that the template does not predict. The data pass, and are flagged.
    LOST = auto()
    #: The template fits, but failed or left much a moment ago. It is subtracted, with a flag.
    REGAINED = auto()
    #: The template fits, and is subtracted.
    HELD = auto()


class ScannerLock:
    """Follows the votes on each hop. Its attributes are for reading only.

    Attributes
    ----------
    state : LockState
        The state in the latest hop.
    scan_start : int
        The first loud hop after a long silence.
    failing_since : int
        The start of the latest spell of failures.
    held_since : int
        The end of the latest loss that was more than brief.
    last_held : int
        The latest hop in which the template was subtracted.
    n_residues : int
        The hops since ``start_volume`` in which the template fitted, but left much.
    n_failures : int
        The hops that have failed since ``start_volume``.
    """

    def __init__(self, sfreq: float, first: int) -> None:
        self._sfreq = sfreq
        self._last_loud = self._last_failure = self._last_residue = NEVER
        self.state = LockState.IDLE
        self.scan_start = self.failing_since = self.held_since = self.last_held = first
        self.n_failures = self.n_residues = 0

    @property
    def is_subtracting(self) -> bool:
        """Whether the template fits the latest hop."""
        return self.state in (LockState.HELD, LockState.REGAINED)

    @property
    def is_doubtful(self) -> bool:
        """Whether the latest hop may hold some artifact."""
        return self.state in (LockState.LOST, LockState.REGAINED)

    def update(self, start: int, votes: Votes) -> None:
        """Take the votes on the hop that begins at ``start``."""
        if votes.is_loud:
            if start - self._last_loud > _END_OF_SCAN * self._sfreq:
                self.scan_start = start
            self._last_loud = start
        was_subtracting = self.is_subtracting
        holds = not votes.fails and (was_subtracting or (votes.is_predicted_loud and votes.fits))
        if holds:
            if start - self.last_held > _BRIEF_LOSS * self._sfreq:
                self.held_since = start
            self.last_held = start
        elif votes.is_loud or was_subtracting:
            if start - self._last_failure > _SPELL_GAP * self._sfreq:
                self.failing_since = start
            self._last_failure = start
            self.n_failures += 1
        if start - self._last_failure < _FAILURE_SECONDS * self._sfreq:
            self.state = LockState.REGAINED if holds else LockState.LOST
        elif holds and start - self._last_residue < _FAILURE_SECONDS * self._sfreq:
            self.state = LockState.REGAINED
        else:
            self.state = LockState.HELD if holds else LockState.IDLE

    def note_residue(self, start: int) -> None:
        """Take note that the hop at ``start`` holds much that the template has left."""
        self._last_residue = start
        self.n_residues += 1
        self.state = LockState.REGAINED

    def needs_timing(self, now: int) -> bool:
        """Return whether the scanner is running, and the template has just failed to predict it."""
        return now - min(self._last_failure, self._last_loud) < _FAILURE_SECONDS * self._sfreq

    def has_held_from(self, start: int) -> bool:
        """Return whether the template fits, and has not failed from a sample on."""
        return self.is_subtracting and self._last_failure < start

    def start_volume(self) -> None:
        """Count the failures and the residues anew."""
        self.n_failures = self.n_residues = 0

    def let_go(self, now: int) -> None:
        """Stop subtracting, since the template has been given up."""
        self.state = LockState.LOST
        self._last_failure = self.failing_since = now

    def start_sequence(self, now: int) -> None:
        """Give a new template its time to fit, whatever the old one has failed in."""
        self.failing_since = now
