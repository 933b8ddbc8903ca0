import mne
import numpy as np
import pytest
from scipy.signal import find_peaks, periodogram

from mne_cyclo.simulation import add_stimulation


def silence(sfreq=5000, duration=20, types=("eeg",) * 7):
    info = mne.create_info(len(types), sfreq, list(types))
    return mne.io.RawArray(np.zeros((len(types), round(duration * sfreq))), info, verbose="error")


def artifact(kind, sfreq=5000, **settings):
    result = add_stimulation(silence(sfreq), kind, random_state=0, **settings)
    return result.raw.get_data() - result.response


@pytest.mark.parametrize("sfreq", [250, 5000])
@pytest.mark.parametrize("kind", ["nerve", "rtms", "theta-burst", "clicks", "tacs", "pacemaker"])
def test_the_peak_is_the_amplitude_and_lies_between_start_and_stop(kind, sfreq):
    data = artifact(kind, sfreq, amplitude=2e-3, start=2, stop=15)
    assert np.median(np.abs(data).max(1)) == pytest.approx(2e-3, rel=0.25)
    assert not data[:, : 2 * sfreq].any()
    assert not data[:, 16 * sfreq :].any()


@pytest.mark.parametrize(
    ("kind", "settings", "n_pulses", "intervals"),
    [
        ("nerve", {"rate": 2}, 30, [0.5]),
        ("rtms", {}, 80, [0.1, 6.1]),
        ("theta-burst", {}, 60, [0.02, 0.16, 8.16]),
        ("dbs", {"rate": 125, "stop": 5.999}, 125, [0.008]),
    ],
)
def test_a_pulse_and_a_marker_lie_at_each_onset(kind, settings, n_pulses, intervals):
    result = add_stimulation(silence(), kind, marker="pulse", random_state=0, **settings)
    assert len(result.onsets) == n_pulses
    assert np.unique(np.diff(result.onsets).round(6)) == pytest.approx(intervals)
    assert result.raw.annotations.onset == pytest.approx(result.onsets, abs=1e-4)
    size = np.linalg.norm(result.raw.get_data(), axis=0)
    peaks, _ = find_peaks(size, height=size.max() / 2, distance=25)
    assert peaks / 5000 == pytest.approx(result.onsets, abs=1.5e-3)


@pytest.mark.parametrize("kind", ["nerve", "rtms", "theta-burst", "dbs", "clicks"])
def test_the_response_is_what_remains_without_the_artifact(kind):
    raw = silence(1000, types=("eeg", "eeg", "ecg", "stim"))
    alone = add_stimulation(raw, kind, amplitude=0, random_state=0)
    both = add_stimulation(raw, kind, random_state=0)
    assert np.array_equal(alone.raw.get_data(), both.response)
    assert 2e-7 < np.abs(both.response).max() < 5e-5
    assert both.response.any(1).tolist() == [True, True, False, False]
    assert both.raw.get_data().any(1).tolist() == [True, True, True, False]
    assert not raw.get_data().any()


def test_a_magnetic_pulse_decays_slowly():
    size = np.linalg.norm(artifact("rtms", rate=1), axis=0)[25000:]
    assert 1e-3 < size[250] / size.max() < 0.02
    assert size[450] / size[250] == pytest.approx(1 / np.e, rel=0.05)


def test_samples_are_those_of_one_continuous_signal():
    fine = artifact("nerve", 20000, start=5.00013)
    assert artifact("nerve", 5000, start=5.00013) == pytest.approx(fine[:, ::4], abs=1e-12)


def test_a_pacemaker_is_largest_in_the_ecg():
    result = add_stimulation(silence(types=("eeg", "ecg")), "pacemaker", random_state=0)
    assert np.abs(result.raw.get_data()).max(1) == pytest.approx([1e-4, 5e-3], rel=0.05)


@pytest.mark.parametrize(
    ("kind", "tones"), [("tacs", [10, 20, 30, 50]), ("head-coils", [293, 307, 314, 321, 328])]
)
def test_a_steady_device_gives_its_tones(kind, tones):
    freqs, power = periodogram(artifact(kind, start=0), 5000)
    assert freqs[power.sum(0) > 1e-9 * power.max()] == pytest.approx(tones)


def test_tones_above_the_low_pass_are_weakened():
    assert artifact("head-coils", 250).std() < 0.01 * artifact("head-coils", 5000).std()


@pytest.mark.parametrize(
    ("kind", "settings", "message"),
    [
        ("laser", {}, "kind must be one of"),
        ("nerve", {"rate": 0}, "in Hz"),
        ("nerve", {"amplitude": 5}, "in volts"),
        ("nerve", {"start": 20}, "start"),
        ("nerve", {"stop": 5}, "stop"),
        ("nerve", {"marker": 1}, "marker must be a name"),
        ("tacs", {"marker": "pulse"}, "no pulses to mark"),
    ],
)
def test_an_invalid_setting_is_explained(kind, settings, message):
    with pytest.raises(ValueError, match=message):
        add_stimulation(silence(250), kind, **settings)
