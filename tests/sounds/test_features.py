"""``HeartSoundFeatures`` against known hearts, and as a step of a Pipeline."""

import numpy as np
import pandas as pd
import pytest
from helpers import as_raw, chest, epochs_of, with_bad_span
from scipy.signal import resample_poly
from scipy.stats import iqr
from sklearn.base import clone
from sklearn.compose import make_column_transformer
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.tree import DecisionTreeClassifier

from mne_cyclo import ALE, HeartLungSeparator, HeartSoundFeatures
from mne_cyclo.containers.recording import Recording
from mne_cyclo.pcg.cycle_features import NAMES, cycle_features


def made(**options):
    return chest(**{"duration": 5, "sfreq": 2000, "snr": 20, **options})


def table(X, sfreq=2000, **options):
    features = HeartSoundFeatures(sfreq=sfreq, **options).set_output(transform="pandas")
    return clone(features).fit_transform(X)


def test_tones_in_known_states_give_their_own_levels():
    times = np.arange(12000) / 2000
    edges = 0.5 + np.arange(5)[:, None] + np.array([0, 0.2, 0.5, 0.7, 1])
    x = np.zeros(len(times))
    for state, (freq, size) in enumerate([(70, 1), (280, 0.1), (70, 0.5), (560, 0.01)]):
        for start, stop in edges[:, state : state + 2]:
            inside = (times >= start) & (times < stop)
            x[inside] = size * np.sin(2 * np.pi * freq * times[inside]) * np.hanning(inside.sum())
    row = dict(zip(NAMES, cycle_features(Recording.from_array(x[None], 2000), edges), strict=True))
    window = 3 / 16  # the mean power of a tone of size 1 under a Hann window
    cycle = window * 0.2 * (1 + 0.5**2)
    levels = {
        "s1_amplitude": 1,
        "s2_amplitude": 0.5**2,
        "s1_power_50_100": window,
        "systole_power_200_400": window * 0.1**2,
        "s2_power_50_100": window * 0.5**2,
        "diastole_power_400_800": window * 0.01**2,
    }
    for name, power in levels.items():
        assert row[name] == pytest.approx(10 * np.log10(power / cycle), abs=0.2)
    timing = [row[name] for name in NAMES[:8]]
    assert timing == pytest.approx([60, 0.3, 0.3, 0, 0, 0, 0.2, 0.2])


def test_the_timing_is_that_of_the_heart():
    hearts = [made(heart_rate=65), made(heart_rate=110), made(duration=30, rhythm="fibrillation")]
    rows = table([each.data for each in hearts])
    for heart, row in zip(hearts, rows.itertuples(), strict=True):
        s1, s2 = heart.beats.times, heart.second_sounds[heart.second_sounds > heart.beats.times[0]]
        assert row.heart_rate == pytest.approx(heart.beats.rate, rel=0.05)
        between_centres = row.systole + (row.s1_duration + row.s2_duration) / 2
        assert between_centres == pytest.approx(np.median(s2 - s1[: len(s2)]), abs=0.02)
    intervals = np.diff(hearts[2].beats.times)
    assert rows.heart_rate_iqr[2] == pytest.approx(iqr(60 / intervals), rel=0.2)
    assert rows.diastole_iqr[2] == pytest.approx(iqr(intervals), rel=0.2)
    assert rows.systole_iqr[2] < 0.02


def test_gain_and_rate_do_not_matter():
    x = made(sfreq=4000, murmur="systolic").data[0]
    copies = [(x, 4000), (1e-6 * x, 4000), (resample_poly(x, 441, 40), 44100)]
    copies += [(resample_poly(x, 1, 4), 1000)]
    rows = table([as_raw(*copy) for copy in copies], None)
    assert np.allclose(rows.iloc[1], rows.iloc[0], atol=1e-4)
    assert np.allclose(rows.iloc[2], rows.iloc[0], rtol=0.01, atol=0.02)
    is_missing = rows.iloc[3].isna()
    assert is_missing.tolist() == [name.endswith("400_800") for name in rows]
    assert np.allclose(rows.iloc[3][~is_missing], rows.iloc[0][~is_missing], rtol=0.03, atol=0.1)


@pytest.mark.parametrize("steps", [[], [HeartLungSeparator(sfreq=2000, verbose="error")]])
def test_no_heart_gives_no_values_and_does_not_stop_the_rest(steps):
    noise = np.random.default_rng(0).normal(size=(3, 16000))
    corpus = [made().data, np.zeros(8000), noise[0], as_raw(noise[1], 2000), noise[2]]
    pipeline = make_pipeline(*steps, HeartSoundFeatures(sfreq=2000)).set_output(transform="pandas")
    with pytest.warns(RuntimeWarning, match="^Recording 1: Too few .* Likewise: 2, 3, 4.$"):
        rows = pipeline.fit_transform(corpus)
    assert list(rows) == pipeline.get_feature_names_out().tolist()
    assert rows.iloc[0].notna().all()
    qualities = ["quality", "separation_quality"]
    assert (rows[qualities][1:] == 0).all(axis=None)
    assert rows.drop(columns=qualities)[1:].isna().all(axis=None)


def test_the_heart_channel_is_read():
    faint, clear = made(heart_rate=65, snr=3).data[0], made(heart_rate=110, random_state=1).data[0]
    named = as_raw([clear, faint], 2000).rename_channels({"0": "Lung", "1": "Heart"})
    rows = table([faint, named, np.array([faint, clear])]).to_numpy()
    assert np.allclose(rows[1:], rows[0])
    hiss = np.random.default_rng(0).normal(size=len(faint))
    with pytest.warns(RuntimeWarning, match="^Channel 0 has no heart sounds, so 1 is read"):
        assert np.allclose(table(np.array([hiss, faint])), rows[0])
    parts = HeartLungSeparator(sfreq=2000).fit_transform(faint)
    assert np.allclose(table(parts), table(parts[0]))


def test_each_epoch_is_a_row():
    raw = as_raw(np.hstack([made(heart_rate=rate).data for rate in (65, 110)]), 2000)
    epochs = epochs_of(raw, 5.0)
    wanted = table(list(epochs.get_data()))
    for same in (epochs_of(raw, 5.0, preload=False), [epochs[0], epochs[1]], epochs.get_data()):
        pd.testing.assert_frame_equal(table(same), wanted)
    spoilt = epochs_of(with_bad_span(raw, 6, 3), 5.0, reject_by_annotation=False)
    with pytest.warns(RuntimeWarning, match="^Epoch 1: Too few"):
        assert table(spoilt).quality.tolist() == [wanted.quality[0], 0]
    with pytest.raises(ValueError, match=r"^Epoch 0: The recording is too short"):
        table(epochs_of(raw, 1.0))


def test_nan_counts_only_outside_bad_spans():
    raw = as_raw(made(duration=8).data, 2000)
    wanted = table(with_bad_span(raw, 4, 0.2))
    raw[0, 8200] = np.nan
    pd.testing.assert_frame_equal(table(with_bad_span(raw, 4, 0.2)), wanted)
    assert wanted.notna().all(axis=None)
    with pytest.raises(ValueError, match=r"^Recording 0: Channel 0 has NaN at 4\.100 s"):
        table([raw])


def test_a_search_over_a_column_of_recordings_tells_fast_hearts_from_slow():
    rates = [70, 120, 75, 115]
    sounds = [made(duration=4 + i / 4, heart_rate=rate).data[0] for i, rate in enumerate(rates)]
    people = pd.DataFrame({"sound": sounds, "age": 5}, index=[9, 3, 1, 0])
    audio = make_pipeline(ALE(sfreq=2000), HeartSoundFeatures(sfreq=2000, verbose="error"))
    columns = make_column_transformer((audio, "sound"), remainder="passthrough")
    rate = make_column_transformer(("passthrough", ["pipeline__heart_rate"]))
    pipeline = make_pipeline(columns, rate, DecisionTreeClassifier()).set_output(transform="pandas")
    grid = {"columntransformer-1__pipeline__ale__length": [0.016]}
    search = GridSearchCV(pipeline, grid, cv=2, refit=False, error_score="raise")
    assert search.fit(people, np.array(rates) > 100).best_score_ == 1
