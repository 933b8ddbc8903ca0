"""Whatever a release saved opens, whole, and gives the result that it gave then.

The exception is the mask of ``HeartLungSeparator``, whose network belongs to the package and not to
the file. A file from before the present network gives what a fresh fit gives. ``BCGRemover``
estimates its template from the data that it cleans, in today's way, and applies the saved filters.
``SSALocalizer`` learns nothing: it keeps its saved sounds, and its threshold method is today's.
"""

import io
import zipfile

import mne
import numpy as np
import pytest
from compatibility.public_api import documented_attributes
from compatibility.saved_cases import (
    CASES,
    KEPT,
    file_name,
    fitted,
    is_kept_as_it_is_now,
    recording_of,
    result_of,
)
from helpers import ESTIMATORS, assert_close, snr

import mne_cyclo
from mne_cyclo import AAS, read_estimator
from mne_cyclo._state import NUMBER, State
from mne_cyclo.io import migrations

FILES = [(case, path) for case in CASES for path in sorted(KEPT.glob(f"*/{file_name(case)}.npy"))]
#: Only its calibration is saved, from which today's stream starts.
EARLIER_STREAM = KEPT / "live_1" / "LiveCleaner.npy"
EARLIER_MASK = [
    KEPT / folder / "HeartLungSeparator-one_sensor.npy"
    for folder in ("format_1_settings", "format_2")
]
EARLIER_THRESHOLD = [
    KEPT / folder / "SSALocalizer.npy"
    for folder in ("format_1_settings", "format_2", "sounds_3", "corpus_1")
]
EARLIER_TEMPLATE = [
    *(
        KEPT / folder / "BCGRemover.npy"
        for folder in ("format_1_settings", "format_2", "cleaners_3")
    ),
    KEPT / "cleaners_3" / "BCGRemover-two_stretches.npy",
]


def assert_filters_are_the_saved_ones(cleaner, path):
    with zipfile.ZipFile(path) as archive:
        names = [name for name in archive.namelist() if name.endswith(".npy")]
        saved = [np.load(io.BytesIO(archive.read(name))) for name in names]
    for model in cleaner._models:  # noqa: SLF001
        arrays = [model.template.waveform, model.whitening, model.bias_correction]
        arrays += [estimator.posteriors for estimator in model.gain_estimators]
        arrays += [wiener.ratios for wiener in model.wiener_filters]
        for array in arrays:
            assert any(np.array_equal(array, other) for other in saved)
        assert not model.phase_gains.of_correction.any()
        assert not model.phase_gains.of_signal.any()


@pytest.mark.parametrize(
    "path", sorted(KEPT.glob("format_1/*.cyclo")), ids=lambda p: f"{p.parent.name}/{p.stem}"
)
@pytest.mark.filterwarnings("ignore:The pulse artifact remains")  # CSE with 2 channels
def test_default_estimators_of_format_1(path):
    estimator = read_estimator(path)
    assert type(estimator) is getattr(mne_cyclo, path.stem)
    with np.load(path.with_name("signals.npz")) as signals:
        x, wanted = (
            signals["eeg" if ESTIMATORS[path.stem] == "eeg" else "audio"],
            signals[path.stem],
        )
    raw = mne.io.RawArray(x.astype(float), mne.create_info(2, estimator.settings_["sfreq"], "eeg"))
    least = 25 if path.stem == "BCGRemover" else 30  # Its template is estimated in today's way.
    assert snr(estimator.transform(raw).get_data()[:, ::10], wanted.astype(float)) > least


@pytest.mark.parametrize(
    ("case", "path"), FILES, ids=[f"{p.parent.name}/{p.stem}" for _, p in FILES]
)
def test_a_kept_file_gives_what_it_gave(case, path, tmp_path):
    estimator = read_estimator(path.with_suffix(".cyclo"))
    # Nothing of a gradient artifact is saved, so every file gets today's removal of it.
    is_estimated_anew = path in EARLIER_MASK or CASES[case][0] == "scan"
    wanted = result_of(fitted(case), case) if is_estimated_anew else np.load(path)
    if CASES[case][0] == "scan":
        assert snr(wanted, np.load(path)) > 30
    if path in EARLIER_TEMPLATE:
        wanted = result_of(estimator, case)
        assert snr(wanted, np.load(path)) > 25
        assert_filters_are_the_saved_ones(estimator, path.with_suffix(".cyclo"))
    if path in EARLIER_THRESHOLD:
        wanted = result_of(fitted(case), case)
        with zipfile.ZipFile(path.with_suffix(".cyclo")) as archive:
            saved = [archive.read(name) for name in archive.namelist() if name.endswith(".npy")]
        assert any(np.array_equal(estimator.segments_, np.load(io.BytesIO(x))) for x in saved)
    if path == EARLIER_STREAM:
        wanted = result_of(estimator, case)
        assert snr(wanted, np.load(path)) > 15
    assert_close(result_of(estimator, case), wanted, 1e-3)
    for attribute in documented_attributes(type(estimator)):
        assert hasattr(estimator, attribute)
    assert vars(estimator).keys() == {*estimator.get_params(), *estimator.STATE.attributes.values()}
    estimator.save(tmp_path / "again.cyclo")
    assert_close(result_of(read_estimator(tmp_path / "again.cyclo"), case), wanted, 1e-3)


def test_a_separator_without_a_quality_claims_none():
    separator = read_estimator(EARLIER_MASK[-1].with_suffix(".cyclo"))
    assert np.isnan(separator.quality_)
    assert separator.summary() == "with one sensor, by a time-frequency mask"


def test_every_estimator_is_kept_in_the_current_format():
    assert {CASES[case][1] for case in CASES if is_kept_as_it_is_now(case)} == set(ESTIMATORS)


@pytest.mark.parametrize("case", CASES)
def test_the_state_declares_all_that_fit_learns(case, tmp_path):
    estimator = fitted(case)
    assert vars(estimator).keys() == {*estimator.get_params(), *estimator.STATE.attributes.values()}
    estimator.save(tmp_path / "x.cyclo")
    twin = read_estimator(tmp_path / "x.cyclo")
    assert getattr(twin, "ch_names_", None) == getattr(estimator, "ch_names_", None)


def test_beat_times_of_format_1_still_refuse_another_recording():
    cleaner = read_estimator(KEPT / "format_1_settings" / "AAS-given_beats.cyclo")
    other = recording_of("AAS").apply_function(lambda x: x[::-1])
    with pytest.raises(ValueError, match="another recording"):
        cleaner.transform(other)


def test_migrations_run_in_a_chain(monkeypatch):
    def add_gain(saved):
        saved.state["gain"] = 2.0

    version = AAS.STATE.version
    monkeypatch.setattr(AAS, "STATE", State(version + 1, **AAS.STATE.entries, gain=NUMBER))
    with pytest.raises(ValueError, match=f"no version {version} of AAS"):
        read_estimator(KEPT / "format_1" / "AAS.cyclo")
    monkeypatch.setitem(migrations._MIGRATIONS, ("AAS", version), [add_gain])  # noqa: SLF001
    assert read_estimator(KEPT / "format_1" / "AAS.cyclo").gain_ == 2.0
