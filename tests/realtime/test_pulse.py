"""Live removal of the pulse artifact, against known truth."""

import numpy as np
import pytest
from helpers import band, f1, simulated
from realtime.live_helpers import CALIBRATION, calibrate, during, rest_of, resting, score, streamed

from mne_cyclo import AAS, LiveCleaner
from mne_cyclo.realtime import Fault
from mne_cyclo.simulation import Change, simulate_scanner_eeg

SFREQ = 250


def cleaned_score(simulation, start=1, stop=24, **options):
    out = streamed(calibrate(simulation.raw, **options), rest_of(simulation.raw))[1]
    n_eeg = simulation.raw.get_channel_types().count("eeg")
    return score(out[:n_eeg], rest_of(simulation.truth)[:n_eeg], SFREQ, start, stop)


def test_it_is_ahead_of_an_average_that_sees_the_future():
    simulation, _ = resting()
    averaged = AAS(beats=simulation.beats).fit_transform(simulation.raw)
    peer = score(rest_of(averaged), rest_of(simulation.truth), SFREQ, 1, 24)
    assert cleaned_score(simulation) > peer + 1


def test_many_channels_are_cleaned_during_a_scan_without_resampling():
    simulation = simulate_scanner_eeg(duration=64, sfreq=1000, gradient=True, random_state=0)
    raw = simulation.raw
    cleaner = LiveCleaner().fit(raw.copy().crop(0, 60, include_tmax=False))
    out = streamed(cleaner, raw.get_data(tmin=60))[1]
    assert score(out, simulation.truth.get_data(tmin=60), 1000, 0, 3.9) > 3


def test_added_eeg_is_kept():
    simulation, cleaner = resting()
    x = rest_of(simulation.raw)
    probe = 0.3 * simulation.truth.get_data()[:, : x.shape[1]]
    (stream, plus, _), (_, minus, _) = (streamed(cleaner, x + sign * probe) for sign in (1, -1))
    probe = band(probe[:, : plus.shape[1]], SFREQ)
    kept = np.sum(band(plus - minus, SFREQ) / 2 * probe) / np.sum(probe**2)
    assert 0.95 < kept < 1.05
    assert stream.kept == pytest.approx(kept, abs=0.1)


def test_it_gives_the_beats_the_rate_and_its_quality():
    simulation, cleaner = resting()
    stream, _, flags = streamed(cleaner, rest_of(simulation.raw))
    true = simulation.beats.times - CALIBRATION
    assert f1(stream.beats, true[(true > 0) & (true < 24)]) > 0.95
    assert stream.heart_rate == pytest.approx(60 / np.diff(true)[-8:].mean(), abs=3)
    assert not flags.any()
    assert stream.quality == pytest.approx(1)


@pytest.mark.parametrize(
    "change",
    [
        Change(35, turn=30),
        Change(35, gain=1.6),
        Change(35, new_waveform=True),
        Change(33, duration=8, heart_rate=110),
    ],
    ids=["head turns", "artifact grows", "new waveform", "heart races"],
)
def test_it_follows_a_change(change):
    simulation = simulate_scanner_eeg(duration=75, n_channels=8, changes=[change], random_state=1)
    uncleaned = score(rest_of(simulation.raw), rest_of(simulation.truth), SFREQ, 30, 44)
    assert cleaned_score(simulation, 30, 44) > uncleaned + 9


def test_what_a_turned_head_leaves_is_not_taken_for_beats():
    simulation = simulate_scanner_eeg(duration=120, changes=[Change(80, turn=30)], random_state=0)
    raw = simulation.raw
    cleaner = LiveCleaner().fit(raw.copy().crop(0, 60, include_tmax=False))
    stream, out, _ = streamed(cleaner, raw.get_data(tmin=60, tmax=105))
    true = simulation.beats.times - 60
    assert f1(stream.beats, true[(true > 0) & (true < 44)]) > 0.95
    assert score(out, simulation.truth.get_data(tmin=60), SFREQ, 30, 44) > 3


def test_nothing_is_subtracted_once_the_pulse_has_gone():
    changes = [Change(35, gain=0)]
    simulation = simulate_scanner_eeg(duration=55, n_channels=8, changes=changes, random_state=1)
    stream, out, flags = streamed(calibrate(simulation.raw), rest_of(simulation.raw))
    assert score(out, rest_of(simulation.truth), SFREQ, 12, 24) > 10
    assert np.all(during(flags, SFREQ, 12, 24) & Fault.PULSE)
    assert np.isnan(stream.heart_rate)
    assert stream.quality < 0.05


def test_an_ecg_finds_a_pulse_that_the_eeg_alone_does_not():
    simulation = simulated(
        duration=55, n_channels=2, ecg=True, rhythm="fibrillation", artifact_db=0
    )
    with pytest.warns(RuntimeWarning):
        without = cleaned_score(simulation, ecg=None)
    assert cleaned_score(simulation) > without + 6


def test_loops_take_out_what_the_head_adds():
    simulation = simulated(duration=55, n_channels=8, n_references=4)
    rng = np.random.default_rng(0)
    motion = band(rng.normal(size=(2, simulation.raw.n_times)), SFREQ, 1, 12)
    raw = simulation.raw.copy()
    raw[:, :] = raw.get_data() + 1e-4 * rng.normal(size=(12, 2)) @ motion
    truth = rest_of(simulation.truth)[:8]
    without, with_loops = (
        score(streamed(calibrate(raw, references=names), rest_of(raw))[1][:8], truth, SFREQ, 1, 24)
        for names in (None, raw.ch_names[8:])
    )
    assert with_loops > max(without + 10, cleaned_score(simulation) - 3)


def with_dead_channel(simulation, row, level, noise, seconds):
    """Return the recording with one channel at a level for some seconds, but for a little noise."""
    raw, stop = simulation.raw.copy(), seconds * SFREQ
    raw[row, :stop] = level + noise * np.random.default_rng(0).normal(size=stop)
    return raw


@pytest.mark.parametrize(
    ("level", "noise", "seconds"), [(0.0164, 0, CALIBRATION + 2), (0, 1e-14, 55)]
)
def test_a_channel_that_is_flat_in_the_calibration_costs_the_others_little(level, noise, seconds):
    simulation, whole = resting()
    raw = with_dead_channel(simulation, 0, level, noise, seconds)
    with pytest.warns(RuntimeWarning, match="flat"):
        cleaner = calibrate(raw)
    truth = rest_of(simulation.truth)[1:]
    with_all, without = (
        score(streamed(own, rest_of(data))[1][1:], truth, SFREQ, 1, 24)
        for own, data in ((whole, simulation.raw), (cleaner, raw))
    )
    assert without > with_all - 1.5


@pytest.mark.parametrize(("level", "noise"), [(0.0164, 0), (0, 1e-7)])
def test_a_loop_that_was_dead_in_the_calibration_may_work_again(level, noise):
    simulation = simulated(duration=55, n_channels=8, n_references=4)
    raw = with_dead_channel(simulation, 11, level, noise, CALIBRATION + 2)
    out = streamed(calibrate(raw, references=raw.ch_names[8:]), rest_of(raw))[1][:8]
    assert score(out, rest_of(simulation.truth)[:8], SFREQ, 1, 24) > cleaned_score(simulation) - 3


def test_eeg_without_a_pulse_is_left_alone_and_that_is_said():
    raw = resting()[0].truth
    with pytest.warns(RuntimeWarning):
        cleaner = calibrate(raw)
    assert cleaner.warnings_
    assert not cleaner.artifact_found_
    assert cleaner.stream().quality == 0
    stream, out, flags = streamed(cleaner, rest_of(raw))
    assert np.array_equal(out, rest_of(raw)[:, : out.shape[1]])
    assert np.all(flags == Fault.PULSE)
    assert stream.quality == 0


def lose(x):
    x[:] = np.nan


def clip(x):
    x[:] = 3e-3


def come_off(x):
    x += np.random.default_rng(0).normal(0, 3e-3, x.shape)


@pytest.mark.parametrize("rows", [slice(2, 3), slice(None)], ids=["one lead", "all leads"])
@pytest.mark.parametrize(
    ("spoil", "fault"), [(lose, Fault.MISSING), (clip, Fault.CLIPPED), (come_off, Fault.NOISY)]
)
def test_a_fault_is_flagged_and_soon_forgotten(spoil, fault, rows):
    simulation, cleaner = resting()
    x, truth = rest_of(simulation.raw)[:, : 20 * SFREQ], rest_of(simulation.truth)
    usual = streamed(cleaner, x)[1]
    spoil(during(x, SFREQ, 5, 10)[rows])
    _, out, flags = streamed(cleaner, x)
    assert np.isfinite(out).all()
    if fault == Fault.NOISY and not rows.start:
        fault = Fault.GRADIENT  # Fast noise in all leads is not told from a scan that is not known.
    assert np.all(during(flags, SFREQ, 5.1, 10)[rows] & fault)
    assert not during(flags, SFREQ, 13, 19).any()
    assert score(out, truth, SFREQ, 13, 19) > score(usual, truth, SFREQ, 13, 19) - 1
    if rows.start:
        others = np.arange(8) != rows.start
        assert not during(flags, SFREQ, 5, 10)[others].any()
        before, now = (score(y[others], truth[others], SFREQ, 5, 10) for y in (usual, out))
        assert now > before - 3


def test_a_stream_that_starts_later_finds_the_beats_again():
    simulation, cleaner = resting()
    skipped = round(4.4 * SFREQ)
    out = streamed(cleaner, rest_of(simulation.raw)[:, skipped:])[1]
    usual = streamed(cleaner, rest_of(simulation.raw))[1][:, skipped:]
    truth = rest_of(simulation.truth)[:, skipped:]
    assert score(out, truth, SFREQ, 3, 19) > score(usual, truth, SFREQ, 3, 19) - 1


def test_transform_annotates_a_fault_of_most_channels():
    simulation, cleaner = resting()
    raw = simulation.raw.copy().crop(CALIBRATION, 40)
    raw[:, 5 * SFREQ : 6 * SFREQ] = np.nan
    with pytest.warns(RuntimeWarning, match="flagged"):
        annotations = cleaner.transform(raw).annotations
    (missing,) = annotations[annotations.description == "BAD_missing"]
    assert (missing["onset"], missing["duration"]) == pytest.approx((35, 1), abs=0.01)
