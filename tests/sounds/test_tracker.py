import mne
import numpy as np
import pytest
from helpers import as_raw, assert_close, f1, simulated, with_bad_span

from mne_cyclo import TVARTracker, find_beats, instantaneous_frequency
from mne_cyclo.pcg import tvar
from mne_cyclo.simulation import simulate_chest_sounds

FILTERS = [{}, *({"method": "particle", "noise": noise} for noise in tvar.NOISES)]


@pytest.mark.parametrize("options", FILTERS, ids=str)
@pytest.mark.parametrize(
    ("snr", "noise", "rate"), [(20, "white", 50), (5, "white", 110), (0, "lung", 72)]
)
def test_heart_sounds_are_found_and_labelled(options, snr, noise, rate):
    chest = simulate_chest_sounds(snr=snr, noise=noise, heart_rate=rate, random_state=rate)
    tracker = TVARTracker(sfreq=4000, **options).fit(chest.data[0])
    assert f1(tracker.beats_.times, chest.beats.times, 0.03, delay=0) > 0.95
    assert f1(tracker.sounds_[tracker.labels_ == "S2"], chest.second_sounds, 0.03, delay=0) > 0.95


@pytest.mark.parametrize("sfreq", [2000, 44100])
def test_any_rate_scale_and_container(sfreq):
    chest = simulate_chest_sounds(duration=10, sfreq=sfreq, n_sensors=2, random_state=0)
    integers = (chest.data[0] / np.abs(chest.data[0]).max() * 32767).astype(np.int16)
    beats = find_beats(integers, sfreq, "sound")
    assert beats.reference == "S1"
    assert f1(beats.times, chest.beats.times, 0.03, delay=0) == 1
    raw = mne.io.RawArray(
        np.vstack([0 * chest.data[0], 1e-6 * chest.data[0]]), mne.create_info(2, sfreq)
    )
    tracker = TVARTracker()
    with pytest.warns(RuntimeWarning, match="mono: channel 0 is silent"):
        norm = tracker.fit_transform(raw)
    assert tracker.ch_names_ == ["1"]
    assert_close(tracker.beats_.times, TVARTracker(sfreq=sfreq).fit(integers).beats_.times, 1e-4)
    assert f1(tracker.beats_.times, chest.beats.times, 0.03, delay=0) == 1
    with pytest.warns(RuntimeWarning, match="mono: channel 0 is silent"):
        assert_close(tracker.transform(raw), norm, 0)
    at_sounds = norm.get_data()[0, (chest.beats.times * sfreq).astype(int)]
    assert at_sounds.min() > 3 * np.median(norm.get_data())


def test_a_bad_span_is_skipped():
    chest = simulate_chest_sounds(random_state=0)
    x = chest.data.copy()
    x[:, 20000:32000] = np.nan
    raw = with_bad_span(as_raw(x), 5, 3)
    outside = chest.beats.times[(chest.beats.times < 5) | (chest.beats.times > 8)]
    for beats in (TVARTracker().fit(raw).beats_, find_beats(raw, source="sound")):
        assert f1(beats.times, outside, 0.03, delay=0) > 0.95


@pytest.mark.parametrize(("picks", "name"), [(None, "1"), ([1, 2], "1"), ([0, 2], "2")])
def test_the_channel_with_the_clearest_heart_is_named(picks, name):
    heart, lung = simulate_chest_sounds(duration=10, random_state=0).sources
    raw = as_raw([lung, heart + 0.1 * lung, heart + 1.5 * lung])
    assert TVARTracker(picks=picks).fit(raw).ch_names_ == [name]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("noise", ["white", "lung", "silence"])
def test_audio_without_a_heart_has_no_sounds(noise, seed):
    x = np.zeros(40000)
    if noise != "silence":
        x = simulate_chest_sounds(duration=5 + 10 * seed, noise=noise, random_state=seed).sources[1]
    with pytest.warns(RuntimeWarning, match="No heart sounds"):
        tracker = TVARTracker(sfreq=4000).fit(x)
    assert len(tracker.beats_) == len(tracker.sounds_) == 0


@pytest.mark.parametrize(
    ("options", "n_times", "message"),
    [
        ({"method": "lms"}, 40000, "method must be"),
        ({}, 4000, "at least 3 s"),
        ({"sfreq": 250}, 4000, "500 Hz"),
    ],
)
def test_invalid_input_raises(options, n_times, message):
    with pytest.raises(ValueError, match=message):
        TVARTracker(**{"sfreq": 4000, **options}).fit(np.ones(n_times))


@pytest.mark.parametrize("kind", ["ecg", "sound"])
def test_the_instantaneous_frequency_counts_the_beats(kind):
    chest = simulate_chest_sounds(duration=60, variability=0.1, random_state=0)
    if kind == "ecg":
        scanner = simulated(ecg=True, variability=0.1)
        x = scanner.raw.get_data("ecg")
        sfreq = 250
        times = scanner.beats.times
    else:
        x = chest.data
        sfreq = 4000
        times = chest.beats.times
    freqs = instantaneous_frequency(x, sfreq)
    cycles = np.interp(times[2:-2], np.arange(len(freqs)) / sfreq, np.cumsum(freqs) / sfreq)
    assert np.ptp(cycles - np.arange(len(cycles))) < 0.3
    with pytest.raises(ValueError, match="No heartbeat"):
        instantaneous_frequency(chest.sources[1], 4000)
