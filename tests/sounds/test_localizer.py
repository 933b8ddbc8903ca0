import warnings

import numpy as np
import pytest
from helpers import as_raw, chest, epochs_of, f1, with_bad_span
from scipy.signal import resample_poly
from sklearn.pipeline import make_pipeline

from mne_cyclo import ALE, SSALocalizer, find_beats, metrics


def worst_f1(localizer, made):
    centres = localizer.segments_.mean(1)
    pairs = (("S1", made.beats.times), ("S2", made.second_sounds))
    return min(f1(centres[localizer.labels_ == name], true, 0.05, 0) for name, true in pairs)


def n_confident(x):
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
def test_sounds_are_found_and_named(options):
    made = chest(duration=20, **options)
    assert worst_f1(SSALocalizer(sfreq=4000).fit(made.data[0]), made) > 0.95


def test_a_rate_that_doubles_is_followed():
    slow, fast = chest(heart_rate=60), chest(heart_rate=125)
    beats = SSALocalizer(sfreq=4000).fit(np.r_[slow.data[0], fast.data[0]]).beats_
    assert f1(beats.times, np.r_[slow.beats.times, 8 + fast.beats.times], 0.04, 0) > 0.94


@pytest.mark.parametrize("sfreq", [2000, 8000, 11025, 44100, 48000])
def test_any_rate_gives_the_same(sfreq):
    x = chest().data[0]
    wanted = SSALocalizer(sfreq=4000).fit(x)
    found = SSALocalizer(sfreq=sfreq).fit(y := resample_poly(x, sfreq, 4000))
    assert np.array_equal(found.labels_, wanted.labels_)
    assert np.abs(found.segments_ - wanted.segments_).mean() < 0.002
    assert found.transform(y).shape == (1, len(y))


def test_clipped_sounds_are_still_found():
    made = chest(snr=10)
    assert worst_f1(SSALocalizer(sfreq=4000).fit(made.data[0].clip(-0.8, 0.8)), made) > 0.94


def without_heart(kind, rng):
    t, noise = np.arange(60000) / 4000, rng.normal(size=60000)
    bursts = np.repeat(rng.random(100) < 0.5, 600) * np.sin(np.pi * t / 0.15) ** 2
    turns = 2 * np.pi * np.cumsum(1 + 0.1 * np.sin(5 * t)) / 4000

    def voice(pitch):
        return sum(np.sin(k * pitch * turns) / k for k in range(1, 1800 // pitch))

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
def test_no_heart_sound_is_invented(kind, rng):
    assert sum(n_confident(without_heart(kind, rng)) for _ in range(3)) == 0


def test_a_lifted_stethoscope_leaves_a_gap(rng):
    x = chest(duration=20).data[0].copy()
    x[32000:56000] = 0.2 * rng.normal(size=24000)
    localizer = SSALocalizer(sfreq=4000, min_confidence=0.5).fit(x)
    assert not np.any((localizer.segments_ > 8.2) & (localizer.segments_ < 13.8))
    assert 0.55 < localizer.quality_ < 0.72


def test_the_thesis_threshold():
    made = chest(duration=20, snr=5)
    localizer = SSALocalizer(method="threshold", sfreq=4000).fit(made.data[0])
    assert worst_f1(localizer, made) > 0.9
    assert metrics.sound_correlation(localizer.transform(made.data[0]), made.sources[0]).r > 0.7


def test_the_outputs_agree():
    made = chest(snr=10)
    raw = with_bad_span(as_raw(made.data).crop(1), 3, 1)
    localizer = SSALocalizer().fit(raw)
    mask, table = localizer.predict(raw), localizer.to_data_frame()
    assert mask.sum() / 4000 == pytest.approx(table["duration"].sum(), abs=0.005)
    assert not mask[12000:16000].any()
    envelope = localizer.transform(raw).get_data()[0]
    assert envelope[mask].mean() > 8 * envelope[~mask].mean()
    assert np.array_equal(localizer.to_annotations().onset, table["onset"])
    marks = localizer.annotate(raw).annotations
    assert marks.onset[marks.description != "BAD_test"] == pytest.approx(table["onset"] + 1)
    assert np.array_equal(find_beats(raw, source="sound").times, localizer.beats_.times)
    clear = made.data[0]
    assert metrics.sound_correlation(localizer.reconstruct(as_raw(clear)).get_data(), clear).r > 0.8


def test_epochs_and_the_clearest_channel():
    made = chest(duration=20)
    raw = as_raw([made.sources[1], made.data[0]])
    localizer = SSALocalizer().fit(epochs := epochs_of(raw, 5.0))
    assert localizer.ch_name_ == "1"
    assert worst_f1(localizer, made) > 0.9
    assert localizer.predict(epochs).shape == (4, 20000)


def test_after_a_line_enhancer():
    made = chest(noise="white", snr=-5)
    pipeline = make_pipeline(ALE(), SSALocalizer()).fit(raw := as_raw(made.data))
    assert worst_f1(pipeline[-1], made) > 0.94
    assert pipeline.predict(raw)[np.rint(made.beats.times * 4000).astype(int)].mean() > 0.85


@pytest.mark.parametrize(
    ("sfreq", "n_times", "message"), [(4000, 4000, "at least 2 s"), (250, 4000, "500 Hz")]
)
def test_too_little_is_refused(sfreq, n_times, message):
    with pytest.raises(ValueError, match=message):
        SSALocalizer(sfreq=sfreq).fit(chest().data[0, :n_times])
