"""Live cleaning leaves the brain's activity, at any phase of the heart and of any size."""

from functools import cache

import numpy as np
import pytest
from helpers import band, share, simulated
from realtime.live_helpers import CALIBRATION, calibrate, during, rest_of, resting, streamed

from mne_cyclo.realtime import Fault
from mne_cyclo.realtime.pulse.stimuli import Stimuli

SFREQ = 250


@cache
def two_channels():
    simulation = simulated(duration=110, n_channels=2)
    return simulation, calibrate(simulation.raw)


def test_the_gain_is_the_same_during_the_artifact_and_between():
    simulation, cleaner = two_channels()
    x = rest_of(simulation.raw)
    probe = 0.2 * simulation.truth.get_data()[:, : x.shape[1]]
    (stream, plus, _), (_, minus, _) = (streamed(cleaner, x + sign * probe) for sign in (1, -1))
    passed, probe = band(plus - minus, SFREQ) / 2, band(probe[:, : plus.shape[1]], SFREQ)
    ages = np.arange(plus.shape[1])[:, None] / SFREQ - stream.beats
    is_during = np.any(np.abs(ages) < 0.2, axis=1)
    within, between = (share(passed[:, at], probe[:, at]) for at in (is_during, ~is_during))
    assert within == pytest.approx(between, abs=0.05)
    assert 0.95 < within < 1.05


@pytest.mark.parametrize("preserve", [0.95, 0.97], ids=["the default", "an earlier default"])
def test_the_aim_is_two_points_above_preserve(preserve):
    simulation = simulated(duration=55, n_channels=2)
    x = during(rest_of(simulation.raw), SFREQ, 0, 10)
    stream = streamed(calibrate(simulation.raw, preserve=preserve), x)[0]
    assert stream.kept == pytest.approx(preserve + 0.02, abs=0.008)


@pytest.mark.parametrize("multiple", [2, 3])
def test_a_seizure_in_step_with_the_heart_stays_and_leaves_no_copies(multiple):
    simulation, cleaner = two_channels()
    x = during(rest_of(simulation.raw), SFREQ, 0, 22)
    times = np.arange(x.shape[1]) / SFREQ
    phases = times * multiple / np.median(np.diff(simulation.beats.times)) % 1
    wave = np.sin(2 * np.pi * phases) - 2 * np.exp(-0.5 * ((phases - 0.5) / 0.05) ** 2)
    seizure = 2 * band(x, SFREQ).std() * np.outer([1, 0.7], wave * (times > 3) * (times < 13))
    usual = streamed(cleaner, x)[1]
    passed = streamed(cleaner, x + seizure)[1] - usual
    assert share(passed, seizure) > 0.95
    copies, eeg = (during(band(y, SFREQ), SFREQ, 15, 21) for y in (passed, usual))
    assert copies.std() < 0.2 * eeg.std()


def test_a_far_larger_artifact_is_flagged_and_then_learned():
    simulation = simulated(duration=75, n_channels=4, ecg=True)
    x, truth = rest_of(simulation.raw), rest_of(simulation.truth)[:4]
    x[:4] = truth + 8 * (x[:4] - truth)
    _, out, flags = streamed(calibrate(simulation.raw), x)
    assert np.all(during(flags, SFREQ, 6, 10)[:4] & Fault.PULSE)
    left, pulse = (
        during(y[:4, :-20] - truth[:, : y.shape[1] - 20], SFREQ, 36, 44) for y in (out, x)
    )
    assert band(left, SFREQ).std() < 0.3 * band(pulse, SFREQ).std()


def test_a_response_to_stimuli_after_some_beats_stays_out_of_the_template():
    simulation, cleaner = two_channels()
    x = rest_of(simulation.raw)
    beats = simulation.beats.times - CALIBRATION
    onsets = beats[(beats > 0) & (beats < 78)][::2] + 0.4
    lags = np.arange(x.shape[1]) / SFREQ - onsets[:, None] - 0.2
    wave = np.sum(np.exp(-0.5 * (lags / 0.04) ** 2) * np.sin(2 * np.pi * 8 * lags), axis=0)
    response = 0.1 * simulation.truth.get_data().std() * np.outer([1, 0.5], wave)
    stimuli = {"tone": onsets * SFREQ}
    plus, minus = (cleaner.stream()(x + sign * response, stimuli=stimuli) for sign in (1, -1))
    assert share((plus - minus)[:, cleaner.stream().delay :] / 2, response) > 0.9


@pytest.mark.parametrize(
    ("times", "is_protected"),
    [
        (np.arange(0, 6001, 200) + 20, True),
        (np.arange(0, 6001, 100) + 20, False),
        (np.r_[np.random.default_rng(0).uniform(0, 6000, 30), 6020], False),
    ],
    ids=["after every other beat", "after every beat", "at random"],
)
def test_only_stimuli_that_follow_some_beats_are_protected(times, is_protected):
    stimuli = Stimuli(sfreq=100)
    for beat in range(0, 6001, 100):
        stimuli.add_beat(beat)
    for time in times:
        stimuli.add("tone", time)
    samples = np.arange(6000, 6100)
    wanted = (samples >= 6020) & (samples < 6080) & is_protected
    assert np.array_equal(stimuli.is_response(samples, period=100), wanted)


def test_the_codes_of_a_trigger_channel_count_as_stimuli():
    simulation = simulated(duration=55, n_channels=2, n_references=1)
    raw = simulation.raw.copy().set_channel_types({"CWL1": "stim"}, on_unit_change="ignore")
    raw["CWL1"] = 0.0
    cleaner, x = calibrate(raw), rest_of(raw)
    samples = np.rint((simulation.beats.times[::2] - CALIBRATION) * SFREQ).astype(int)
    samples = samples[(samples > 0) & (samples < x.shape[1])]
    untold, told = (cleaner.stream()(x, stimuli=given)[:2] for given in (None, {"a": samples}))
    x[2, samples] = 5
    assert np.array_equal(cleaner.stream()(x)[:2], told)
    assert not np.array_equal(told, untold)


def test_an_average_reference_stays_also_after_a_channel_was_lost():
    raw = simulated(duration=42, n_channels=16).raw.copy().set_eeg_reference(verbose=False)
    x = rest_of(raw)
    during(x, SFREQ, 1, 5)[3] = np.nan
    out = during(streamed(calibrate(raw), x)[1], SFREQ, 6, 11)
    assert out.mean(0).std() < 1e-4 * out.std()


def test_stimuli_without_kinds_are_refused():
    with pytest.raises(TypeError, match="by kind"):
        resting()[1].stream()(np.zeros((8, 20)), stimuli=[3])
