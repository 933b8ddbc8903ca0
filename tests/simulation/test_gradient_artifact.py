import mne
import numpy as np
import pytest
from scipy.signal import periodogram

from mne_cyclo.simulation import add_gradient, simulate_scanner_eeg


def silence(sfreq=5000, duration=16, types=("eeg",) * 8):
    info = mne.create_info(len(types), sfreq, list(types))
    return mne.io.RawArray(np.zeros((len(types), round(duration * sfreq))), info, verbose="error")


def artifact(sfreq=5000, duration=16, random_state=0, **settings):
    return add_gradient(silence(sfreq, duration), random_state=random_state, **settings).get_data()


def between(data, start, stop, sfreq=5000):
    return data[:, round(start * sfreq) : round(stop * sfreq)]


def mismatch(a, b):
    return np.linalg.norm(a - b) / np.linalg.norm(b)


@pytest.mark.parametrize("sfreq", [500, 2048, 25000])
def test_the_peak_is_the_amplitude_and_the_scan_leaves_both_ends_clean(sfreq):
    data = artifact(sfreq, amplitude=2e-3)
    assert np.median(np.abs(data).max(1)) == pytest.approx(2e-3, rel=0.1)
    assert not between(data, 0, 5, sfreq).any()
    assert not between(data, 13.3, 16, sfreq).any()


@pytest.mark.parametrize("clock_error", [0, 1e-3])
def test_the_lines_are_slice_harmonics_and_the_readout_is_the_strongest(clock_error):
    data = artifact(start=-1, n_volumes=99, pause=0, slice_duration=0.08, clock_error=clock_error)
    freqs, power = periodogram(data, 5000, "hann")
    power = power.sum(0)
    harmonics = freqs * 0.08 * (1 + clock_error)
    assert power[np.abs(harmonics - np.rint(harmonics)) < 0.015].sum() > 0.995 * power.sum()
    assert 600 < freqs[power.argmax()] < 1020  # two echoes of 0.5 to 0.8 ms
    assert power[freqs > 2000].sum() < 0.01 * power.sum()


def test_volumes_repeat_only_when_they_begin_at_the_same_fraction_of_a_sample():
    synchronised = artifact()
    assert 1e-4 < mismatch(between(synchronised, 9, 11), between(synchronised, 7, 9)) < 0.005
    # A volume now lasts 10000.5 samples.
    drifting = artifact(clock_error=5e-5)
    assert mismatch(between(drifting, 7, 8.9), between(drifting, 5, 6.9)) > 0.2
    assert mismatch(between(drifting, 9.0002, 10.9002), between(drifting, 5, 6.9)) < 0.005


def test_samples_are_those_of_one_continuous_signal():
    fine = artifact(25000, start=5.00013)
    assert mismatch(artifact(5000, start=5.00013), fine[:, ::5]) < 1e-9


def test_a_movement_changes_the_gains_by_a_few_percent_for_good():
    still = artifact()
    moved = artifact(movements=[8])
    assert np.array_equal(between(moved, 0, 7.7), between(still, 0, 7.7))
    for start in (9, 11):
        change = mismatch(between(moved, start, start + 2), between(still, start, start + 2))
        assert 0.01 < change < 0.06


def test_the_rf_pulse_depends_on_the_slice_and_not_on_the_volume():
    data = artifact(pause=1, n_volumes=2, n_slices=20, slice_duration=0.5, start=0, duration=22)
    # Only the fat saturation plays in the first 35 ms of a slice.
    onsets = np.arange(20) / 2 + np.array([[0], [11]])
    sizes = np.linalg.norm(data[:, np.rint((onsets + 0.017) * 5000).astype(int)], axis=0)
    assert sizes[0].std() > 0.1 * sizes[0].mean()
    assert sizes[1] == pytest.approx(sizes[0], rel=0.02)


def test_an_aborted_scan_stops_within_its_volume_and_rings_on():
    data = artifact(n_volumes=2.5)
    end = 9 + 15 * 0.065
    assert np.abs(between(data, end - 0.065, end)).max() > 2e-3
    assert 1e-6 < np.abs(between(data, end + 0.01, end + 0.05)).max() < 2e-4
    assert np.abs(between(data, end + 0.25, 16)).max() < 1e-7


@pytest.mark.parametrize(
    ("settings", "onsets"),
    [
        ({}, [5, 7, 9, 11]),
        ({"n_volumes": 1.01}, [5, 7]),
        ({"start": -3, "n_volumes": 1e12, "pause": 3.05}, [2, 7, 12]),
        ({"pause": [0.05, 0.55, 0]}, [5, 7, 9.5]),
        ({"clock_error": 2e-4}, [5, 7, 9.001, 11.001]),
        ({"marker": None}, []),
    ],
)
def test_each_volume_is_annotated_at_the_nearest_sample(settings, onsets):
    raw = add_gradient(silence(1000), random_state=0, **settings)
    assert raw.annotations.onset == pytest.approx(onsets, abs=1e-9)


@pytest.mark.parametrize("meas_date", [None, 1e9])
def test_cropped_data_keep_their_annotations_triggers_and_original(meas_date):
    raw = silence(1000, 20, ("eeg", "ecg", "misc", "stim")).set_meas_date(meas_date)
    raw.set_annotations(mne.Annotations([4], [0], ["tone"])).crop(3)
    result = add_gradient(raw, n_volumes=2, random_state=0)
    events, _ = mne.events_from_annotations(result, verbose="error")
    assert (events[:, 0] - result.first_samp).tolist() == [1000, 5000, 7000]
    assert np.flatnonzero(np.abs(result.get_data()[0]) > 1e-15)[0] == 5001
    assert result.get_data().any(1).tolist() == [True, True, True, False]
    assert not raw.get_data().any()
    assert len(raw.annotations) == 1


@pytest.mark.parametrize(("sequence", "begins"), [("prepulse", 4.97), ("asl", 3.1)])
def test_a_preparation_plays_before_each_volume_and_leaves_the_slices(sequence, begins):
    timing = {"pause": 2, "n_slices": 10, "n_volumes": 3}
    added = artifact(sequence=sequence, **timing) - artifact(**timing)
    assert np.flatnonzero(np.abs(added).max(0) > 1e-9)[0] / 5000 == pytest.approx(begins, abs=1e-3)
    assert np.abs(between(added, begins, begins + 0.03)).max() > 1e-3
    assert np.abs(between(added, 5.2, 5.65)).max() < 1e-7
    assert mismatch(between(added, 8.3, 10.3), between(added, 5.65, 7.65)) < 0.01


def test_a_volume_that_begins_after_the_end_is_still_labelled():
    data = artifact(sequence="asl", pause=2, n_slices=10, n_volumes=99, start=6)
    assert np.abs(between(data, 15, 15.5)).max() > 1e-3


def test_a_multi_echo_slice_has_three_like_readouts_and_one_excitation():
    data = artifact(sequence="multi-echo", slice_duration=0.09)
    readouts = [between(data, onset + 0.012, onset + 0.025) for onset in (5.09, 5.12, 5.15)]
    assert max(mismatch(readout, readouts[0]) for readout in readouts) < 0.05
    first, second = (np.abs(between(data, at + 0.002, at + 0.006)).max() for at in (5.09, 5.12))
    assert first > 10 * second


def test_an_alternating_sequence_repeats_every_second_volume():
    data = artifact(sequence="alternating")
    assert np.array_equal(between(data, 0, 7), between(artifact(), 0, 7))
    assert mismatch(between(data, 9, 11), between(data, 7, 9)) > 0.05
    assert mismatch(between(data, 11, 13), between(data, 7, 9)) < 0.005


def test_the_simulator_passes_the_sequence_on():
    options = {"duration": 12, "sfreq": 1000, "n_channels": 1, "random_state": 0}
    plain, prepared = (
        simulate_scanner_eeg(gradient={"sequence": name}, **options) for name in ("epi", "prepulse")
    )
    assert np.array_equal(plain.volumes, prepared.volumes)
    assert np.abs(prepared.raw.get_data() - plain.raw.get_data())[:, 4970:5000].max() > 1e-4


def test_another_seed_is_another_sequence():
    freqs, power = periodogram([artifact(random_state=seed)[0] for seed in (0, 1)], 5000)
    assert np.ptp(freqs[power.argmax(1)]) > 10


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"start": 16}, "Lower start"),
        ({"start": 12}, "No volume of 1.95 s fits"),
        ({"start": -9, "n_volumes": 2}, "ends before the data begin"),
        ({"slice_duration": 65}, "in seconds"),
        ({"clock_error": 20}, "not ppm"),
        ({"amplitude": 3}, "in volts"),
        ({"pause": -1}, "0 or more seconds"),
        ({"pause": "long"}, "finite number of seconds"),
        ({"pause": [0, 1], "n_volumes": 3}, "2 values for 3 volumes"),
        ({"movements": [99]}, "within the data"),
        ({"sequence": "spiral"}, "sequence must be one of"),
        ({"sequence": "asl", "pause": 0}, "pause that holds the labelling"),
        ({"sequence": "prepulse", "pause": [0.1, 0.01]}, "pause that holds a prepulse"),
        ({"sequence": "multi-echo", "slice_duration": 0.03}, "of a multi-echo sequence"),
        ({"marker": 128}, "marker must be a name"),
    ],
)
def test_an_invalid_setting_is_explained(settings, message):
    with pytest.raises(ValueError, match=message):
        add_gradient(silence(500), **settings)


def test_the_simulator_adds_the_artifact_and_one_floor_to_the_same_eeg():
    options = {"duration": 16, "sfreq": 5000, "n_channels": 4, "n_movements": 1, "random_state": 0}
    plain = simulate_scanner_eeg(**options)
    settings = {"clock_error": 2e-5, "random_state": 1}
    scan = simulate_scanner_eeg(gradient=settings, **options)
    assert plain.volumes is plain.without_gradient is None
    assert scan.volumes == pytest.approx([5, 7.00004, 9.00008, 11.00012], abs=1e-9)
    floor = scan.truth.get_data() - plain.truth.get_data()
    assert floor.std() == pytest.approx(2e-6, rel=0.05)
    assert mismatch(scan.without_gradient.get_data() - plain.raw.get_data(), floor) < 1e-9
    expected = add_gradient(scan.without_gradient, movements=plain.movements, **settings)
    assert np.array_equal(scan.raw.get_data(), expected.get_data())


@pytest.mark.parametrize(
    ("gradient", "message"),
    [("yes", "True, False or a dict"), ({"tr": 2}, "n_slices"), ({"movements": []}, "n_movements")],
)
def test_the_simulator_refuses_unknown_gradient_settings(gradient, message):
    with pytest.raises(ValueError, match=message):
        simulate_scanner_eeg(gradient=gradient)
