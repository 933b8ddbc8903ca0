"""Live removal of the gradient artifact, against known truth."""

from functools import cache
from unittest.mock import patch

import numpy as np
import pytest
from helpers import simulated
from realtime.live_helpers import calibrate, during, rest_of, scanning, score, streamed

from mne_cyclo.gradient import survey
from mne_cyclo.realtime import Fault
from mne_cyclo.simulation import add_gradient, add_stimulation

SFREQ, LOW = 2000, 250


def quiet():
    return simulated(duration=70, n_channels=4, sfreq=SFREQ, gradient=True)


@cache
def truth():
    return rest_of(quiet().truth.copy().resample(LOW))


@cache
def without_scanning():
    """The output for the same EEG and pulse, had the scanner never run."""
    raw = quiet().without_gradient
    return streamed(calibrate(raw, resample=LOW), rest_of(raw))[1]


def scanned(*scans):
    raw = quiet().without_gradient
    for scan in scans:
        raw = add_gradient(raw, **{"random_state": 0, **scan})
    return raw


def assert_clean(out, flags, start, stop, allowed_loss=2):
    best = score(without_scanning(), truth(), LOW, start, stop)
    assert score(out, truth(), LOW, start, stop) > best - allowed_loss
    assert not during(flags, LOW, start, stop).any()


def assert_flagged_or_small(out, flags):
    errors = np.abs(out - truth()[:, : out.shape[1]])
    assert errors[flags == 0].max() < 2 * np.abs(without_scanning()).max()


@pytest.mark.parametrize(
    "scan",
    [{}, {"marker": None}, {"clock_error": 3e-5}, {"pause": 1.0}, {"pause": 0, "marker": None}],
    ids=["marked", "unmarked", "free clocks", "sparse", "continuous"],
)
def test_a_running_scan_costs_little(scan):
    raw = scanned({"start": 2, "n_volumes": 40, **scan})
    stream, out, flags = streamed(calibrate(raw, resample=LOW), rest_of(raw)[:, : 21 * SFREQ])
    assert_clean(out, flags, 0.5, 20)
    assert stream.is_scanning


def test_a_scan_may_stop_and_start_again():
    raw = scanned({"start": 2, "n_volumes": 17.4}, {"start": 47.3217, "n_volumes": 8})
    _, out, flags = streamed(calibrate(raw, resample=LOW), rest_of(raw))
    assert_clean(out, flags, 8, 17)
    assert_clean(out, flags, 19, 33, 3)
    assert_clean(out, flags, 35, 39)


@pytest.mark.parametrize(
    "earlier", [[], [{"start": 2, "n_volumes": 10}]], ids=["the first", "another sequence"]
)
def test_a_new_scan_is_flagged_until_it_is_learned(earlier):
    new = {"start": 33.1, "n_volumes": 30, "n_slices": 20, "slice_duration": 0.07, "marker": None}
    raw = scanned(*earlier, new | {"random_state": 1})
    _, out, flags = streamed(calibrate(raw, resample=LOW), rest_of(raw))
    assert np.all(during(flags, LOW, 3.2, 5) & Fault.GRADIENT)
    assert_clean(out, flags, 20, 39, 3)


def test_it_follows_the_head():
    raw = scanned({"start": 2, "n_volumes": 40, "movements": [35]})
    _, out, flags = streamed(calibrate(raw, resample=LOW), rest_of(raw)[:, : 21 * SFREQ])
    assert_clean(out, flags, 7, 20, 3)


@pytest.mark.parametrize("is_told", [True, False], ids=["as NaN", "unannounced"])
def test_it_recovers_from_lost_samples(is_told):
    raw = scanned({"start": 2, "n_volumes": 40})
    x = rest_of(raw)[:, : 21 * SFREQ]
    lost = slice(5 * SFREQ, 5 * SFREQ + 432)
    if is_told:
        x[:, lost] = np.nan
    else:
        x = np.delete(x, lost, axis=1)
    _, out, flags = streamed(calibrate(raw, resample=LOW), x)
    assert during(flags, LOW, 5, 5.1).any()
    if not is_told:
        out, flags = (np.pad(y, ((0, 0), (432 * LOW // SFREQ, 0))) for y in (out, flags))
    assert_clean(out, flags, 9, 20)


def test_a_gated_scan_is_flagged_wherever_it_is_left():
    pauses = np.random.default_rng(0).uniform(0.2, 0.9, 14)
    raw = scanned({"start": 33, "pause": pauses, "n_volumes": 14})
    _, out, flags = streamed(calibrate(raw, resample=LOW), rest_of(raw))
    assert_flagged_or_small(out, flags)
    assert np.mean(during(flags, LOW, 20, 35) & Fault.GRADIENT > 0) > 0.7


# The calibration may warn of what it cannot do offline without markers.
@pytest.mark.filterwarnings("ignore:.*(no volumes are given|could not be removed)")
@pytest.mark.parametrize("start", [2, 31], ids=["in the calibration", "after it"])
@pytest.mark.parametrize(
    "scan",
    [
        {"sequence": "prepulse"},
        {"sequence": "asl", "pause": 1.5, "n_slices": 12},
        {"sequence": "multi-echo", "slice_duration": 0.09, "n_slices": 16},
        {"sequence": "alternating", "n_slices": 14},
    ],
    ids=lambda scan: scan["sequence"],
)
def test_a_sequence_with_unlike_slices_is_flagged_and_then_cleaned(scan, start):
    raw = scanned({"start": start, "n_volumes": 99, "marker": None, **scan})
    _, out, flags = streamed(calibrate(raw, resample=LOW), rest_of(raw))
    assert_flagged_or_small(out, flags)
    assert_clean(out, flags, 30, 39, 3)


def test_a_template_that_fits_but_leaves_much_is_flagged_and_replaced():
    """The same sequence is run again, with its phase encoding reversed."""
    settings = {"start": 2, "n_volumes": 99, "n_slices": 18, "marker": None}
    forward = scanned(settings)
    alternating = scanned(settings | {"sequence": "alternating"})
    flips = rest_of(alternating) - rest_of(forward)
    x = rest_of(forward)
    period = round((18 * 0.065 + 0.05) * SFREQ)
    x[:, period:] += flips[:, period:] + flips[:, :-period]
    _, out, flags = streamed(calibrate(forward, resample=LOW), x)
    assert during(flags, LOW, 1.5, 3).mean() > 0.9 * Fault.GRADIENT
    assert_clean(out, flags, 30, 39, 3)


def test_a_scan_that_is_too_weak_to_follow_is_warned_of():
    raw = scanned({"start": 2, "n_volumes": 13, "amplitude": 3e-5})
    with pytest.warns(RuntimeWarning, match="too weak to be followed live"):
        calibrate(raw, resample=LOW)


def test_a_scan_that_follows_a_stimulator_is_found():
    raw = add_stimulation(scanned({"start": 41}), "nerve", start=31, stop=39, random_state=0).raw
    _, out, flags = streamed(calibrate(raw, resample=LOW), rest_of(raw))
    assert np.all(during(flags, LOW, 11.05, 13))
    assert np.all(during(flags, LOW, 13, 14) & Fault.GRADIENT)
    assert_clean(out, flags, 28, 34, 3)


def test_the_repetition_time_is_that_of_the_volumes_or_unknown():
    alternating = scanned({"start": 2, "n_volumes": 13, "sequence": "alternating"})
    assert calibrate(alternating, resample=LOW).repetition_time_ == pytest.approx(2, abs=1e-3)
    under_way = scanned({"start": -1, "n_volumes": 30, "pause": 0, "marker": None})
    with pytest.warns(RuntimeWarning, match="volumes"):
        cleaner = calibrate(under_way, resample=LOW)
    assert np.isnan(cleaner.repetition_time_)
    assert cleaner.stream().is_scanning


def test_the_period_of_the_calibration_is_given():
    assert scanning()[1].repetition_time_ == pytest.approx(2.0, abs=1e-3)


def test_a_calibration_is_surveyed_once():
    raw = scanned({"start": 2, "n_volumes": 10})
    with patch.object(survey, "check_markers", wraps=survey.check_markers) as check_markers:
        calibrate(raw, resample=LOW)
    assert check_markers.call_count == 1
