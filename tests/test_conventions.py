"""What every estimator promises, whatever it is for."""

import pickle
import warnings
from functools import cache

import mne
import numpy as np
import pytest
import sklearn
from helpers import ESTIMATORS, as_raw, assert_close, chest, epochs_of, simulated, with_bad_span
from sklearn.base import BaseEstimator, clone
from sklearn.exceptions import NotFittedError
from sklearn.utils import get_tags

import mne_cyclo

every_estimator = pytest.mark.parametrize("name", ESTIMATORS)
#: Those that return a recording. ``HeartSoundFeatures`` returns a table.
SIGNALS = [name for name in ESTIMATORS if name != "HeartSoundFeatures"]
those_of_signals = pytest.mark.parametrize("name", SIGNALS)


@cache
def recording(name):
    if ESTIMATORS[name] == "eeg":
        raw = simulated(duration=30, n_channels=8).raw.copy()
    elif ESTIMATORS[name] == "scan":
        raw = simulated(duration=30, n_channels=3, sfreq=1000, gradient=True).raw.copy()
    else:
        raw = as_raw(chest(n_sensors=2, sfreq=2000, snr=5).data[: ESTIMATORS[name]], 2000)
    raw.set_meas_date(1e9).crop(0.5).annotations.append(2.0, 0.1, "mark")
    return raw


def make(name, **options):
    return getattr(mne_cyclo, name)(**options)


@cache
def fitted(name):
    estimator = make(name).fit(recording(name))
    return estimator, estimator.transform(recording(name))


@every_estimator
def test_the_constructor_only_stores(name):
    classes = {key: getattr(mne_cyclo, key) for key in mne_cyclo.__all__}
    found = {k for k, v in classes.items() if isinstance(v, type) and issubclass(v, BaseEstimator)}
    assert found == set(ESTIMATORS)
    fresh = make(name)
    assert vars(fresh) == fresh.get_params() == clone(fresh).get_params()
    assert {"picks", "sfreq", "verbose"} <= set(vars(fresh))
    assert ("output" in vars(fresh)) == (name in SIGNALS)
    assert repr(fresh) == f"{name}()"
    with pytest.raises(TypeError):
        getattr(mne_cyclo, name)(1)
    with pytest.raises(NotFittedError):
        fresh.transform(recording(name))


@every_estimator
def test_fitting_is_recorded_and_changes_nothing(name):
    raw = recording(name).copy()
    estimator = make(name)
    assert_close(estimator.fit_transform(raw), fitted(name)[1])
    assert np.array_equal(raw.get_data(), recording(name).get_data())
    assert estimator.get_params() == make(name).get_params()
    assert all(k[0] == "_" or k[-1] == "_" for k in vars(estimator).keys() - vars(make(name)))
    assert estimator.settings_["version"] == mne_cyclo.__version__
    assert estimator.settings_["sfreq"] == (raw.info["sfreq"] if name in SIGNALS else None)
    before = pickle.dumps(estimator)
    estimator.transform(raw)
    assert pickle.dumps(estimator) == before


@those_of_signals
def test_a_raw_keeps_its_time_axis(name):
    raw, out = recording(name), fitted(name)[1]
    assert isinstance(out, mne.io.BaseRaw)
    assert (out.first_samp, out.n_times) == (raw.first_samp, raw.n_times)
    assert (out.annotations, out.info["meas_date"]) == (raw.annotations, raw.info["meas_date"])


@those_of_signals
def test_an_array_of_any_scale_gives_the_same(name):
    raw, wanted = recording(name), fitted(name)[1].get_data()
    if name in ("BCGRemover", "LiveCleaner", "ScannerCleaner"):  # An array has no stimuli.
        wanted = make(name).fit_transform(raw.copy().set_annotations(None)).get_data()
    (x := raw.get_data() * 2.0**20).flags.writeable = False
    out = make(name, sfreq=raw.info["sfreq"]).fit_transform(x)
    assert isinstance(out, np.ndarray)
    assert_close(out / np.abs(out).max(), wanted / np.abs(wanted).max(), 1e-4)


@those_of_signals
def test_epochs_and_lists_of_them(name):
    estimator = fitted(name)[0]
    epochs = epochs_of(recording(name), 9.0 if ESTIMATORS[name] == "eeg" else 3.5)
    if not get_tags(estimator).input_tags.three_d_array:
        with pytest.raises(TypeError, match="before any epoching"):
            estimator.transform(epochs)
        return
    out = estimator.transform(epochs)
    assert np.array_equal(out.events, epochs.events)
    assert np.array_equal(out.times, epochs.times)
    assert_close(estimator.transform([epochs[i] for i in range(len(epochs))]), out)


@those_of_signals
def test_nan_counts_only_outside_bad_spans(name):
    raw = recording(name).copy()
    raw[0, int(4.1 * raw.info["sfreq"])] = np.nan
    with pytest.raises(ValueError, match=r"NaN at 4\.100 s"):
        make(name).fit(raw)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        out = make(name).fit_transform(with_bad_span(raw, 4, 0.2)).get_data()
    assert np.isfinite(out[:, (raw.times < 4) | (raw.times > 4.2)]).all()


@every_estimator
def test_wrong_arrays_are_refused(name):
    raw = recording(name)
    with pytest.raises(ValueError, match="Pass sfreq"):
        make(name).fit(raw.get_data())
    with pytest.raises(ValueError, match="transposed"):
        make(name, sfreq=raw.info["sfreq"]).fit(raw.get_data().T)
    with pytest.raises(ValueError, match="contradicts"):
        make(name, sfreq=999).fit(raw)
    if name in SIGNALS:
        with pytest.raises(ValueError, match="output must be one of"):
            make(name, output="numpy").fit(raw)


@every_estimator
def test_it_is_saved_and_pickled_whole(name, tmp_path):
    estimator, wanted = fitted(name)
    estimator.save(tmp_path / "model.cyclo")
    for twin in (
        mne_cyclo.read_estimator(tmp_path / "model.cyclo"),
        pickle.loads(pickle.dumps(estimator)),
    ):
        assert vars(twin).keys() == vars(estimator).keys()
        assert twin.settings_ == estimator.settings_
        assert_close(twin.transform(recording(name)), wanted, 1e-6)
        if hasattr(twin, "inverse_transform"):
            back, same = twin.inverse_transform(wanted), estimator.inverse_transform(wanted)
            assert not mne.utils.object_diff(back.info, same.info)


@those_of_signals
def test_the_output_channels_are_named(name):
    estimator, out = fitted(name)
    assert estimator.get_feature_names_out().tolist() == out.ch_names
    assert set(estimator.ch_names_) <= set(recording(name).ch_names)
    with pytest.raises(NotFittedError):
        make(name).get_feature_names_out()
    with sklearn.config_context(transform_output="pandas"):
        assert isinstance(estimator.transform(recording(name)), mne.io.BaseRaw)


@every_estimator
def test_the_tags_are_true(name):
    sfreq = recording(name).info["sfreq"]
    x = recording(name).get_data().astype(np.float32)
    tags = get_tags(make(name))
    out = make(name, sfreq=sfreq).fit_transform(x)
    assert (out.dtype == np.float32) == ("float32" in tags.transformer_tags.preserves_dtype)
    if tags.input_tags.one_d_array:
        one = make(name, sfreq=sfreq, verbose="error")  # A single channel may be worth a caution.
        assert one.fit_transform(x[0]).shape[-1] == out.shape[-1]
        assert name not in SIGNALS or out.shape[-1] == x.shape[-1]
    else:
        with pytest.raises(ValueError, match=r"at least 2|needs 2"):
            make(name, sfreq=sfreq).fit(x[0])
