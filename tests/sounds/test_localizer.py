import warnings

import numpy as np
import pytest
from helpers import as_raw, chest, epochs_of, f1, snr, with_bad_span
from scipy.signal import butter, resample_poly, sosfilt
from sklearn.pipeline import make_pipeline

from mne_cyclo import ALE, SSALocalizer, find_beats, metrics


def worst_f1(localizer, truth):
    centres = localizer.segments_.mean(1)
    pairs = (("S1", truth.beats.times), ("S2", truth.second_sounds))
    return min(f1(centres[localizer.labels_ == name], true, 0.05, 0) for name, true in pairs)


def count_confident_sounds(x):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        localizer = SSALocalizer(sfreq=4000).fit(x)
    assert "eart sounds" in str(caught[0].message)
    return np.sum(localizer.confidence_ >= 0.5)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"heart_rate": 40},
        {"heart_rate": 180, "variability": 0.02},
        {"rhythm": "fibrillation", "heart_rate": 90},
        {"murmur": "systolic"},
        {"murmur": "diastolic"},
        {"wheezes": True, "crackles": True},
        {"noise": "white", "snr": -5},
    ],
    ids=str,
)
def test_sounds_are_found_and_labelled(options):
    truth = chest(duration=20, **options)
    assert worst_f1(SSALocalizer(sfreq=4000).fit(truth.data[0]), truth) > 0.95


def test_a_rate_that_doubles_is_followed():
    slow, fast = chest(heart_rate=60), chest(heart_rate=125)
    beats = SSALocalizer(sfreq=4000).fit(np.r_[slow.data[0], fast.data[0]]).beats_
    assert f1(beats.times, np.r_[slow.beats.times, 8 + fast.beats.times], 0.04, 0) > 0.94


@pytest.mark.parametrize("sfreq", [2000, 8000, 11025, 44100, 48000])
def test_the_sampling_rate_does_not_change_the_sounds(sfreq):
    x = chest().data[0]
    y = resample_poly(x, sfreq, 4000)
    wanted = SSALocalizer(sfreq=4000).fit(x)
    found = SSALocalizer(sfreq=sfreq).fit(y)
    assert np.array_equal(found.labels_, wanted.labels_)
    assert np.abs(found.segments_ - wanted.segments_).mean() < 0.002
    assert found.transform(y).shape == (1, len(y))


def test_clipped_sounds_are_still_found():
    truth = chest(snr=10)
    assert worst_f1(SSALocalizer(sfreq=4000).fit(truth.data[0].clip(-0.8, 0.8)), truth) > 0.94


def without_heart(kind, rng):
    t = np.arange(60000) / 4000
    noise = rng.normal(size=60000)
    bursts = np.repeat(rng.random(100) < 0.5, 600) * np.sin(np.pi * t / 0.15) ** 2
    phase = 2 * np.pi * np.cumsum(1 + 0.1 * np.sin(5 * t)) / 4000

    def voice(pitch):
        return sum(np.sin(k * pitch * phase) / k for k in range(1, 1800 // pitch))

    return {
        "silence": lambda: 0 * t,
        "offset": lambda: 0 * t + 0.3,
        "white": lambda: noise,
        "brown": lambda: np.cumsum(noise),
        "clipped": lambda: np.sign(np.cumsum(noise) % 20 - 10),
        "hum": lambda: np.sin(2 * np.pi * 50 * t) + 0.01 * noise,
        "rubbing": lambda: noise * np.exp(np.interp(t, t[::400], rng.normal(size=150))),
        "speech": lambda: voice(120) * bursts + 0.01 * noise,
        "crying": lambda: voice(450) * np.sin(2.5 * t).clip(0) + 0.01 * noise,
        "lung": lambda: chest(duration=15, random_state=int(rng.integers(99))).sources[1],
        "crackles": lambda: chest(duration=15, wheezes=True, crackles=True).sources[1],
    }[kind]()


KINDS = "silence offset white brown clipped hum rubbing speech crying lung crackles".split()  # noqa: SIM905


@pytest.mark.parametrize("kind", KINDS)
def test_audio_without_a_heart_has_no_confident_sounds(kind, rng):
    assert sum(count_confident_sounds(without_heart(kind, rng)) for _ in range(3)) == 0


def test_a_lifted_stethoscope_leaves_a_gap(rng):
    x = chest(duration=20).data[0].copy()
    x[32000:56000] = 0.2 * rng.normal(size=24000)
    localizer = SSALocalizer(sfreq=4000, min_confidence=0.5).fit(x)
    assert not np.any((localizer.segments_ > 8.2) & (localizer.segments_ < 13.8))
    assert 0.55 < localizer.quality_ < 0.72


def test_the_threshold_method_finds_clear_sounds():
    truth = chest(duration=20, snr=5)
    localizer = SSALocalizer(method="threshold", sfreq=4000).fit(truth.data[0])
    assert worst_f1(localizer, truth) > 0.9
    assert metrics.sound_correlation(localizer.transform(truth.data[0]), truth.sources[0]).r > 0.7


@pytest.mark.parametrize("options", [{"window": 0.02}, {"n_components": 2}], ids=str)
@pytest.mark.parametrize(("method", "same_sounds"), [("decoder", True), ("threshold", False)])
@pytest.mark.filterwarnings("ignore:The naming is doubtful")  # poor settings of the threshold
def test_ssa_parameters_change_the_sounds_only_of_the_threshold(options, method, same_sounds):
    x = chest(snr=10).data
    default = SSALocalizer(method=method, sfreq=4000).fit(x)
    changed = SSALocalizer(method=method, sfreq=4000, **options).fit(x)
    assert np.array_equal(changed.segments_, default.segments_) == same_sounds
    assert snr(changed.transform(x), default.transform(x)) < 20


def test_min_confidence_drops_the_less_confident_sounds():
    x = chest(snr=-5).data
    everything = SSALocalizer(sfreq=4000).fit(x)
    limit = float(np.median(everything.confidence_))
    kept = SSALocalizer(sfreq=4000, min_confidence=limit).fit(x)
    assert 0 < len(kept.segments_) < len(everything.segments_)
    assert np.array_equal(kept.segments_, everything.segments_[everything.confidence_ >= limit])


def test_the_outputs_agree():
    truth = chest(snr=10)
    raw = with_bad_span(as_raw(truth.data).crop(1), 3, 1)
    localizer = SSALocalizer().fit(raw)
    mask = localizer.predict(raw)
    table = localizer.to_data_frame()
    assert mask.sum() / 4000 == pytest.approx(table["duration"].sum(), abs=0.005)
    assert not mask[12000:16000].any()
    envelope = localizer.transform(raw).get_data()[0]
    assert envelope[mask].mean() > 8 * envelope[~mask].mean()
    assert np.array_equal(localizer.to_annotations().onset, table["onset"])
    marks = localizer.annotate(raw).annotations
    assert marks.onset[marks.description != "BAD_test"] == pytest.approx(table["onset"] + 1)
    assert np.array_equal(find_beats(raw, source="sound").times, localizer.beats_.times)
    clear = truth.data[0]
    assert metrics.sound_correlation(localizer.reconstruct(as_raw(clear)).get_data(), clear).r > 0.8


def test_epochs_and_the_clearest_channel():
    truth = chest(duration=20)
    raw = as_raw([truth.sources[1], truth.data[0]])
    epochs = epochs_of(raw, 5.0)
    localizer = SSALocalizer().fit(epochs)
    assert localizer.ch_names_ == ["1"]
    assert worst_f1(localizer, truth) > 0.9
    assert localizer.predict(epochs).shape == (4, 20000)


def test_after_a_line_enhancer():
    truth = chest(noise="white", snr=-5)
    raw = as_raw(truth.data)
    pipeline = make_pipeline(ALE(), SSALocalizer()).fit(raw)
    assert not np.array_equal(pipeline[-1].segments_, SSALocalizer().fit(raw).segments_)
    assert worst_f1(pipeline[-1], truth) > 0.94
    assert pipeline.predict(raw)[np.rint(truth.beats.times * 4000).astype(int)].mean() > 0.85


@pytest.mark.parametrize(
    ("sfreq", "n_times", "message"), [(4000, 4000, "at least 2 s"), (250, 4000, "500 Hz")]
)
def test_short_or_slowly_sampled_audio_is_refused(sfreq, n_times, message):
    with pytest.raises(ValueError, match=message):
        SSALocalizer(sfreq=sfreq).fit(chest().data[0, :n_times])


def with_thumps(truth, times, freq, size):
    """Add a low sound of 70 ms at some times."""
    lags = np.arange(truth.data.shape[1])[:, None] / 4000 - times
    thumps = np.exp(-0.5 * (lags / 0.015) ** 2) * np.sin(2 * np.pi * freq * lags)
    return truth.data[0] + size * np.abs(truth.sources[0]).max() * thumps.sum(1)


@pytest.mark.parametrize("size", [0.4, 0.9])
@pytest.mark.parametrize("heart_rate", [60, 95])
@pytest.mark.parametrize("extra", ["S3", "S4"])
def test_a_gallop_is_not_taken_for_s1(extra, heart_rate, size):
    truth = chest(duration=12, snr=25, heart_rate=heart_rate)
    times = truth.second_sounds + 0.15 if extra == "S3" else truth.beats.times - 0.11
    assert worst_f1(SSALocalizer(sfreq=4000).fit(with_thumps(truth, times, 40, size)), truth) > 0.92


@pytest.mark.parametrize("gain", [0.15, 0.05])
@pytest.mark.parametrize("heart_rate", [60, 110])
def test_a_faint_s2_does_not_hide_the_heart(heart_rate, gain, rng):
    truth = chest(duration=12, heart_rate=heart_rate)
    is_s2 = np.abs(np.arange(48000)[:, None] / 4000 - truth.second_sounds).min(1) < 0.08
    x = truth.sources[0] * np.where(is_s2, gain, 1) + 0.01 * rng.normal(size=48000)
    assert worst_f1(SSALocalizer(sfreq=4000).fit(x), truth) > 0.92


def test_level_drift_and_a_bell_do_not_change_the_sounds(rng):
    truth = chest(duration=15, snr=5)
    bell = sosfilt(butter(2, 120, fs=4000, output="sos"), truth.data[0])
    rumble = sosfilt(butter(3, 15, fs=4000, output="sos"), rng.normal(size=60000))
    x = 1e-4 * (bell + 3 * rumble / rumble.std() + np.linspace(0, 100, 60000))
    assert worst_f1(SSALocalizer(sfreq=4000).fit(x), truth) > 0.95


def tick_tock(rng):
    """Return sounds that are all alike and evenly spaced, and the times of every other one."""
    times = np.arange(0.2, 11.9, 0.21)
    lags = np.arange(48000)[:, None] / 4000 - times
    sounds = np.exp(-0.5 * (lags / 0.012) ** 2) * np.sin(2 * np.pi * 70 * lags)
    return sounds.sum(1) + 0.02 * rng.normal(size=48000), times


@pytest.mark.parametrize("method", ["decoder", "threshold"])
@pytest.mark.parametrize("first", [0, 1])
def test_names_that_the_audio_cannot_tell_are_doubtful_until_beats_settle_them(first, method, rng):
    x, times = tick_tock(rng)
    localizer = SSALocalizer(method=method, sfreq=4000)
    with pytest.warns(RuntimeWarning, match="naming is doubtful"):
        localizer.fit(x)
    assert np.median(localizer.confidence_) > 0.8 > localizer.naming_confidence_
    assert "swapped" in localizer.warnings_[0]
    localizer.fit(x, beats=times[first::2] - 0.04)
    assert f1(localizer.beats_.times, times[first::2], 0.02, 0) > 0.97
    assert localizer.naming_confidence_ > 0.97


@pytest.mark.parametrize(("name", "beats"), [("ECG", "auto"), ("lead II", "lead II")])
def test_an_ecg_settles_the_names_and_is_not_taken_for_audio(name, beats, rng):
    x, times = tick_tock(rng)
    lags = np.arange(48000)[:, None] / 4000 - (times[1::2] - 0.04)
    ecg = np.exp(-0.5 * (lags / 0.008) ** 2).sum(1) + 0.01 * rng.normal(size=48000)
    raw = as_raw([ecg, x]).rename_channels({"0": name})
    localizer = SSALocalizer(beats=beats).fit(raw)
    assert localizer.ch_names_ == ["1"]
    assert f1(localizer.beats_.times, times[1::2], 0.02, 0) > 0.97


def test_beats_that_do_not_fit_are_not_used():
    truth = chest(duration=20, snr=10)
    with pytest.warns(RuntimeWarning, match="beats do not fit"):
        localizer = SSALocalizer(sfreq=4000, beats=np.arange(0.1, 19, 0.61)).fit(truth.data)
    assert worst_f1(localizer, truth) > 0.95
    with pytest.raises(ValueError, match="samples or milliseconds"):
        localizer.fit(truth.data, beats=4000 * truth.beats.times)


def test_the_table_of_beats_and_the_states_match_the_truth():
    truth = chest(snr=30)
    localizer = SSALocalizer(sfreq=4000).fit(3 * truth.data[0] + 50)
    table = localizer.to_beat_table()
    np.testing.assert_allclose(table["heart_rate"][:-1], 60 / np.diff(truth.beats.times), rtol=0.04)
    spans = np.rint(truth.segments[truth.labels == "S1"] * 4000).astype(int)
    peaks = [3 * np.abs(truth.data[0, start:stop]).max() for start, stop in spans]
    np.testing.assert_allclose(table["s1_amplitude"], peaks, rtol=0.1)

    labels = localizer.to_state_labels()
    s1, s2 = truth.beats.times[1:-1], truth.second_sounds
    s2 = s2[np.searchsorted(s2, s1)]
    for state, times in enumerate((s1, (s1 + s2) / 2, s2, s2 + 0.2), 1):
        assert set(labels[np.rint(times * 4000).astype(int)]) == {state}
    states = localizer.to_state_table()
    assert states["duration"].sum() == pytest.approx(np.count_nonzero(labels) / 4000, abs=0.001)
    assert len(labels) == 32000
