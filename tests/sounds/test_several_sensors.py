"""Which channels count as sensors, and when the separator unmixes them."""

import numpy as np
import pytest
import soundfile
from helpers import band, chest, manikin_mixture, snr
from scipy.signal import butter, fftconvolve, sosfilt

from mne_cyclo import ConvolutiveBSS, HeartLungSeparator, SSALocalizer, TVARTracker, read_audio
from mne_cyclo.dsp.channels import distinct_channels, shared_power
from mne_cyclo.pcg.rumble import has_rumble
from mne_cyclo.pcg.source_identification import check_unmixing

TIMES = np.arange(32000) / 4000
HUM = sum(np.sin(2 * np.pi * 50.03 * k * TIMES + k) / k for k in range(1, 8))
NOISES = {
    "hiss": lambda white: white,
    "rumble": np.cumsum,
    "hum": lambda white: HUM + 0.01 * white,
    "hiss with a click": lambda white: white + 500 * (TIMES == 3),
    "a flickering last bit": lambda white: np.round(0.18 * white),
}


def other_chest():
    return chest(random_state=1, heart_rate=95).data[0]


@pytest.mark.parametrize("gain", [1e-4, 10])
@pytest.mark.parametrize("noise", NOISES)
def test_steady_noise_is_no_sensor_on_either_side(noise, gain, rng):
    x = np.array([gain * NOISES[noise](rng.normal(size=32000)), chest().data[0]])
    assert distinct_channels(x, ["a", "b"], 4000) == ([1], ["channel a holds only hiss or hum"])
    assert distinct_channels(x[::-1], ["a", "b"], 4000)[0] == [0]


def test_channels_are_kept_if_all_are_steady_or_too_short_to_tell(rng):
    noise = rng.normal(size=(2, 32000))
    assert distinct_channels(noise, ["a", "b"], 4000) == ([0, 1], [])
    short = np.array([noise[0], chest().data[0]])[:, :6000]
    assert distinct_channels(short, ["a", "b"], 4000) == ([0, 1], [])


@pytest.mark.parametrize("estimator", [HeartLungSeparator, SSALocalizer, TVARTracker])
def test_a_stethoscope_on_the_right_channel_is_as_mono(estimator, rng):
    x = chest(snr=10).data[0]
    fitted = estimator(sfreq=4000)
    with pytest.warns(RuntimeWarning, match="mono: channel 0 holds only hiss or hum"):
        out = fitted.fit_transform(np.array([1e-3 * rng.normal(size=len(x)), x]))
    assert fitted.ch_names_ == ["1"]
    assert np.array_equal(out, estimator(sfreq=4000).fit_transform(x))


def test_a_file_is_read_without_its_hissing_channel(tmp_path, rng):
    x = chest().data[0]
    soundfile.write(tmp_path / "x.wav", np.c_[3e-4 * rng.normal(size=len(x)), x / np.ptp(x)], 4000)
    with pytest.warns(RuntimeWarning, match="x.wav: .* mono: channel Audio 1 holds only hiss"):
        assert read_audio(tmp_path / "x.wav").ch_names == ["Audio 2"]


def test_a_sensor_of_low_gain_counts():
    simulated = chest(n_sensors=2, n_taps=8)
    scale = 2**15 / np.ptp(simulated.data) * np.array([[1], [0.003]])
    heart = HeartLungSeparator(sfreq=4000).fit_transform(np.round(scale * simulated.data))[0]
    assert snr(heart / scale[0], simulated.images[0, 0]) > 18


@pytest.mark.parametrize("hum", [0, 0.5])
def test_unrelated_recordings_are_not_unmixed(hum):
    x = np.array([chest().data[0], other_chest()])
    x += hum * x.std() * HUM
    separator = HeartLungSeparator(sfreq=4000)
    with pytest.warns(RuntimeWarning, match="first sensor is used: .* no source in common"):
        parts = separator.fit_transform(x)
    assert np.array_equal(parts, HeartLungSeparator(sfreq=4000).fit_transform(x[0]))


def test_forced_unmixing_of_unrelated_recordings_warns():
    separator = HeartLungSeparator(method="convolutive", sfreq=4000)
    with pytest.warns(RuntimeWarning) as caught:
        separator.fit(np.array([chest().data[0], other_chest()]))
    assert "No sensor has a source in common with channel 0" in str(caught[0].message)
    assert "no source in common" in separator.warnings_[0]


def test_an_unrelated_sensor_is_left_out_of_three():
    simulated = chest(n_sensors=2, n_taps=8)
    separator = HeartLungSeparator(sfreq=4000)
    with pytest.warns(RuntimeWarning, match="Channel 1 is left out"):
        heart = separator.fit_transform(np.insert(simulated.data, 1, other_chest(), axis=0))[0]
    assert separator.ch_names_ == ["0", "2"]
    assert snr(heart, simulated.images[0, 0]) > 22


@pytest.mark.parametrize("share", [0.2, 0.5, 0.9])
def test_the_shared_power_is_that_of_the_common_source(share, rng):
    common, own = rng.normal(size=(2, 32000))
    x = np.array([common, np.sqrt(share) * np.roll(common, 5) + np.sqrt(1 - share) * own])
    assert shared_power([x], 4000) == pytest.approx([share], abs=0.03)


def test_a_good_separation_is_kept_whatever_the_mask_finds(monkeypatch):
    monkeypatch.setattr("mne_cyclo.pcg.mask.heart_mask", lambda x, _: np.full(x.shape[:2], 0.97))
    hearts, lungs = chest(n_sensors=2, n_taps=8).images
    separator = HeartLungSeparator(sfreq=4000)
    assert snr(separator.fit_transform(0.2 * hearts + lungs)[0], 0.2 * hearts[0]) > 18


@pytest.mark.parametrize(("heart_lost", "fails"), [(0, False), (0.03, False), (0.4, True)])
def test_unmixing_fails_if_much_of_a_sound_is_in_both_outputs(heart_lost, fails):
    heart, lung = chest().images[:, 0]
    check = check_unmixing(np.array([(1 - heart_lost) * heart, lung + heart_lost * heart]), 4000)
    assert (check.failure is not None, check.is_doubtful) == (fails, fails)


def test_unmixing_fails_if_it_parts_s1_from_s2():
    simulated = chest(snr=20)
    heart, lung = simulated.images[:, 0]
    is_s1 = (np.abs(TIMES[:, None] - simulated.beats.times) < 0.15).any(1)
    check = check_unmixing(np.array([heart * is_s1, heart * ~is_s1 + lung]), 4000)
    assert "do not separate" in check.failure


def test_a_faint_lung_is_a_source_but_faint_hiss_is_not(rng):
    heart, lung = chest(snr=20).images[:, 0]
    assert check_unmixing(np.array([heart, lung]), 4000).failure is None
    hiss = lung.std() * rng.normal(size=len(lung))
    assert "same signal" in check_unmixing(np.array([heart, hiss]), 4000).failure


@pytest.mark.parametrize("seed", range(3))
def test_a_murmur_is_unmixed_with_its_heart_sounds(recordings, seed):
    x, heart = manikin_mixture(recordings, "M_W_RUA", seed)
    assert snr(HeartLungSeparator(sfreq=4000).fit_transform(x)[0], heart) > 15


def rumble(rng):
    noise = sosfilt(butter(2, 25, fs=4000, output="sos"), rng.normal(size=(2, len(TIMES))))
    return noise / noise.std()


@pytest.mark.parametrize("seed", [2, 4])
def test_the_rumble_of_each_sensor_goes_to_the_lung(seed):
    simulated = chest(n_sensors=2, n_taps=8, random_state=seed)
    x = simulated.data + 0.7 * simulated.data.std() * rumble(np.random.default_rng(seed))
    separator = HeartLungSeparator(sfreq=4000)
    with pytest.warns(RuntimeWarning, match="The sensors rumble"):
        heart = separator.fit_transform(x)[0]
    assert separator.method_ == "convolutive"
    assert snr(heart, simulated.images[0, 0]) > 9


def test_low_sounds_that_come_in_bursts_are_no_rumble(rng):
    steady = rumble(rng)
    assert has_rumble(steady, 4000)
    assert not has_rumble(steady * np.sin([2 * TIMES, 5 * TIMES]), 4000)
    assert not has_rumble(steady[:, :8000], 4000)


def test_a_stalled_fit_is_started_again(recordings):
    names = ("manikin_heart/M_ESM_A.flac", "manikin_lung/F_N_LMA.flac")
    sources = band([soundfile.read(recordings / name)[0][:40000] for name in names], 4000, 40, 1500)
    rng = np.random.default_rng(25)
    paths = rng.normal(size=(2, 2, 30)) * np.exp(-np.arange(30) / 10)
    images = fftconvolve(sources[:, None], paths, axes=2)[..., :40000]
    images /= images.std((1, 2), keepdims=True)
    x = images.sum(0) + 0.004 * rng.normal(size=(2, 40000))
    parts = ConvolutiveBSS(sfreq=4000).fit(x).get_images(x)[:, 0]
    assert max(snr(part, images[0, 0]) for part in parts) > 23
