"""Every estimator for audio takes a list of recordings, and treats each as if it were alone."""

import pickle
from functools import cache

import mne
import numpy as np
import pandas as pd
import pytest
from helpers import as_raw, assert_close, chest, epochs_of, with_bad_span
from sklearn.exceptions import NotFittedError

import mne_cyclo
from mne_cyclo import ALE, ConvolutiveBSS, HeartLungSeparator, SSALocalizer

NAMES = ["ALE", "ConvolutiveBSS", "HeartLungSeparator", "SSALocalizer", "TVARTracker"]
TABLES = ["to_data_frame", "to_beat_table", "to_state_table"]


def sound(duration=4, sfreq=1000, n_sensors=1, **options):
    return chest(duration=duration, sfreq=sfreq, n_sensors=n_sensors, snr=10, **options).data


@cache
def raws(n_sensors):
    other = as_raw(sound(5, 2000, n_sensors, heart_rate=90, random_state=1), 2000)
    return as_raw(sound(n_sensors=n_sensors), 1000), other.rename_channels({"0": "Apex"})


@pytest.mark.parametrize("name", NAMES)
def test_each_recording_gives_what_it_gives_alone(name, tmp_path):
    cls = getattr(mne_cyclo, name)
    first, second = corpus = raws(2 if name == "ConvolutiveBSS" else 1)
    estimator = cls(verbose="error")
    with pytest.raises(NotFittedError):
        estimator.transform(corpus)
    alone = [cls(verbose="error").fit_transform(raw) for raw in corpus]
    for out, wanted in zip(estimator.fit_transform(corpus), alone, strict=True):
        assert (out.ch_names, out.info["sfreq"]) == (wanted.ch_names, wanted.info["sfreq"])
        assert_close(out, wanted, 1e-9)
    assert [each.settings_["sfreq"] for each in estimator.estimators_] == [1000, 2000]
    assert estimator.get_feature_names_out().tolist() == alone[0].ch_names

    estimator.fit([first]).save(tmp_path / "corpus.cyclo")
    twin = pickle.loads(pickle.dumps(mne_cyclo.read_estimator(tmp_path / "corpus.cyclo")))
    assert_close(twin.transform([second])[0], alone[1], 1e-9)
    assert len(twin.estimators_) == 1


def test_the_type_and_not_the_lengths_makes_a_corpus():
    a, b = sound()[0], sound(random_state=1)[0]
    wanted = [ALE(sfreq=1000).fit_transform(x) for x in (a, b)]
    series = pd.Series(np.fromiter([a, b], object), index=[7, 0])
    for corpus in ([a, b], (a, b), series.to_numpy(), series):
        ale = ALE(sfreq=1000)
        out = ale.fit_transform(corpus)
        assert np.array_equal(list(out), wanted)
        assert len(ale.estimators_) == 2
    assert out.index.tolist() == [7, 0]
    channels = ALE(sfreq=1000).fit([a.tolist(), b.tolist()])
    assert channels.ch_names_ == ["0", "1"]
    with pytest.raises(TypeError, match="each as an array or a Raw"):
        ALE(sfreq=1000).fit([a.tolist(), b[1:].tolist()])


def test_the_last_fit_decides_what_is_applied():
    a, b = sound()[0], sound(random_state=1)[0]
    ale = ALE(sfreq=1000).fit(a)
    carried_over, own = ale.transform(b), ALE(sfreq=1000).fit_transform(b)
    assert not np.allclose(carried_over, own)
    assert np.array_equal(ale.transform([b])[0], carried_over)
    assert np.array_equal(ale.fit([a]).transform(b), own)
    with pytest.raises(AttributeError, match=r"its own delay_\. Use estimators_"):
        _ = ale.delay_
    assert np.array_equal(ale.fit(a).transform(b), carried_over)


def test_the_other_methods_take_a_list():
    corpus = [sound(), sound(5)]
    masks = SSALocalizer(sfreq=1000).fit(corpus[:1]).predict(corpus)
    assert np.array_equal(masks[1], SSALocalizer(sfreq=1000).fit(corpus[1]).predict(corpus[1]))
    two = sound(n_sensors=2)
    (images,) = ConvolutiveBSS(sfreq=1000).fit([two]).get_images([two])
    assert_close(images.sum(0), two)


def test_one_warning_and_any_error_name_the_recordings(tmp_path):
    silence = np.zeros(2000)
    with pytest.warns(RuntimeWarning) as caught:
        SSALocalizer(sfreq=1000).fit([sound(), *[silence] * 20])
    (message,) = (str(each.message) for each in caught)
    assert message.startswith("Recording 1: No heart sounds were found. Likewise: 2, 3,")
    assert message.endswith("13 and 7 more.")
    mne_cyclo.write_audio(tmp_path / "short.wav", sound()[:, :200], 1000, normalize=True)
    separator = HeartLungSeparator(sfreq=1000)
    with pytest.raises(ValueError, match=r"^Recording 1 \(short\.wav\): .* too short"):
        separator.fit([sound(), mne_cyclo.read_audio(tmp_path / "short.wav")])
    with pytest.raises(NotFittedError):
        separator.transform(sound())
    with pytest.raises(TypeError, match="Recording 0: Got the path"):
        separator.fit([tmp_path / "short.wav"])


def test_beats_belong_to_one_recording():
    made = [chest(duration=seconds, sfreq=1000, snr=10) for seconds in (4, 5)]
    corpus = [each.data for each in made]
    beats = [made[0].beats, made[1].second_sounds]  # The second exchanges the names.
    localizer = SSALocalizer(sfreq=1000).fit(corpus, beats=beats)
    for each, times in zip(localizer.estimators_, (beats[0].times, beats[1]), strict=True):
        assert np.abs(each.beats_.times[:, None] - times).min(1).max() < 0.03
    for wrong in (made[0].beats, [0.5, 1.3], beats[:1]):
        with pytest.raises(ValueError, match="an item for each of the 2"):
            localizer.fit(corpus, beats=wrong)
    with pytest.raises(ValueError, match="belong to one recording"):
        SSALocalizer(sfreq=1000, beats=beats[1]).fit(corpus)


@pytest.mark.parametrize("column", ["epoch", "run", "recording"])
def test_a_table_has_the_rows_of_each_part_and_says_which(column, tmp_path):
    # One steady heart is cut up, so nothing but the cut keeps a beat from reaching across.
    raw = as_raw(sound(9, heart_rate=90), 1000)
    parts = [as_raw(x, 1000) for x in raw.get_data().reshape(3, -1)]
    whole = {
        "epoch": epochs_of(raw, 3.0),
        "run": mne.concatenate_raws([part.copy() for part in parts]),
        "recording": parts,
    }[column]
    SSALocalizer().fit(whole).save(tmp_path / "saved.cyclo")
    localizer = mne_cyclo.read_estimator(tmp_path / "saved.cyclo")
    for index, part in enumerate(parts):
        alone = SSALocalizer().fit(part)
        for method in TABLES:
            table, wanted = getattr(localizer, method)(), getattr(alone, method)()
            assert list(table) == [*wanted, column]
            own = table[table.pop(column) == index].reset_index(drop=True)
            if column != "recording":
                own[own.columns.intersection(["onset", "s2_onset"])] -= 3.0 * index
            assert len(own) > 2
            pd.testing.assert_frame_equal(own, wanted, atol=1e-6)


def test_no_beat_or_state_reaches_across_a_bad_span():
    raw = as_raw(sound(9, heart_rate=90), 1000)
    states = SSALocalizer().fit(raw).to_state_table()
    onset = states.query("state == 'diastole' and onset > 4").onset.iloc[0] + 0.1
    localizer = SSALocalizer().fit(with_bad_span(raw, onset, 0.05))
    beats = localizer.to_beat_table()
    assert np.isnan(beats[beats.onset < onset].heart_rate.iloc[-1])
    assert beats.heart_rate.isna().sum() == 2  # that beat, and the last
    assert localizer.to_state_labels()[round(1000 * (onset + 0.02))] == 0


def test_arrays_of_different_rates_are_warned_of():
    raw = mne.io.RawArray(chest(duration=3).data, mne.create_info(1, 4000, "misc"))
    ALE(output="array").fit_transform([raw, raw])
    with pytest.warns(RuntimeWarning, match="sampled at 2000 to 4000 Hz"):
        ALE(output="array").fit_transform([raw, raw.copy().resample(2000)])
