"""The states of the lock on the scanner, hop by hop."""

from itertools import groupby

from mne_cyclo.realtime.gradient.lock import LockState, ScannerLock, Votes

SFREQ, HOP = 1000, 4
QUIET = Votes(is_loud=False, is_predicted_loud=False, fits=False, fails=False)
FITTING = Votes(is_loud=True, is_predicted_loud=True, fits=True, fails=False)
UNLIKE = Votes(is_loud=True, is_predicted_loud=True, fits=False, fails=True)
MISSING = Votes(is_loud=False, is_predicted_loud=True, fits=False, fails=True)


def states_in(*seconds):
    """The successive states, given the votes of each second."""
    lock, states = ScannerLock(SFREQ, 0), []
    for start in range(0, len(seconds) * SFREQ, HOP):
        lock.update(start, seconds[start // SFREQ])
        states.append(lock.state)
    return [state for state, _ in groupby(states)]


def test_the_lock_holds_through_a_pause_that_the_template_predicts():
    assert states_in(QUIET, FITTING, QUIET, FITTING) == [LockState.IDLE, LockState.HELD]


def test_a_lock_that_was_lost_is_doubted_before_it_holds_again():
    wanted = [LockState.HELD, LockState.LOST, LockState.REGAINED, LockState.HELD]
    assert states_in(FITTING, UNLIKE, FITTING) == wanted


def test_a_scan_that_stops_ends_in_idleness():
    assert states_in(FITTING, MISSING) == [LockState.HELD, LockState.LOST, LockState.IDLE]
