"""Deciding on the beats and subtracting at them are two calls that give what one call gives."""

import pickle
import warnings
from dataclasses import replace

import mne
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone

from mne_cyclo import AAS, CSE, BCGRemover, ICARemover
from mne_cyclo.bcg import base
from mne_cyclo.simulation import simulate_scanner_eeg


@pytest.fixture(scope="module")
def sim():
    return simulate_scanner_eeg(duration=40, n_channels=8, random_state=0)


def with_warnings(call, *args, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return call(*args, **options), [str(warning.message) for warning in caught]


def assert_two_steps_are_one(cleaner, X):
    one, two = clone(cleaner), clone(cleaner)
    expected, expected_warnings = with_warnings(one.fit_transform, X)
    found = two.find_beats(X)
    assert vars(two).keys() == vars(clone(cleaner)).keys()
    result, result_warnings = with_warnings(two.fit_transform, X, beats=found)
    assert_array_equal(result.get_data(), expected.get_data())
    assert result_warnings == expected_warnings == two.warnings_
    assert two.ch_names_ == one.ch_names_
    assert two.settings_ == one.settings_
    assert_array_equal(two.beats_.times, one.beats_.times)
    return two


def test_two_steps_give_what_one_gives(cleaner, sim):
    fitted = assert_two_steps_are_one(cleaner(), sim.raw)
    other = sim.raw.copy().crop(5, 30).reorder_channels(sim.raw.ch_names[::-1])
    for call in (fitted.transform, fitted.get_artifact):
        result, _ = with_warnings(call, other, beats=fitted.find_beats(other))
        assert_array_equal(result.get_data(), with_warnings(call, other)[0].get_data())


def test_a_channel_that_gives_the_beats_is_not_cleaned(sim):
    name = sim.raw.ch_names[0]
    assert name not in assert_two_steps_are_one(AAS(beats=name), sim.raw).ch_names_


def test_annotated_beats_beside_an_epoch_are_kept(sim):
    epochs = mne.make_fixed_length_epochs(sim.beats.annotate(sim.raw), 3, preload=True)
    found = AAS().find_beats(epochs)
    assert len(found.positions) > len(found.beats)
    assert_two_steps_are_one(AAS(), epochs)


def test_times_in_the_constructor_stay_tied_to_their_recording(sim):
    fitted = assert_two_steps_are_one(AAS(beats=sim.beats.times), sim.raw)
    fitted.transform(sim.raw)
    other = simulate_scanner_eeg(duration=40, n_channels=8, random_state=1).raw
    with pytest.raises(ValueError, match="this is another recording"):
        fitted.transform(other, beats=fitted.find_beats(other))


def test_a_doubt_is_issued_when_subtracting(sim):
    found = AAS().find_beats(sim.raw)
    with pytest.warns(RuntimeWarning, match="May be the brain"):
        AAS().fit(sim.raw, beats=replace(found, doubt="May be the brain."))


def test_beats_that_only_check_need_not_be_usable(sim):
    cleaner = CSE(warp=False, beats="annotations")
    assert not cleaner.find_beats(sim.raw).is_searched
    assert "not checked" in assert_two_steps_are_one(cleaner, sim.raw).warnings_[0]
    with pytest.raises(ValueError, match="ICARemover needs beats"):
        ICARemover().fit(sim.raw, beats=cleaner.find_beats(sim.raw))


def test_found_beats_serve_another_version_with_no_search(sim, monkeypatch):
    found = BCGRemover().find_beats(sim.raw)
    assert len(pickle.dumps(found)) < 5000
    other = sim.raw.copy().filter(None, 40)
    other.annotations.append(other.first_time + 10, 3, "BAD_scan")
    monkeypatch.delattr(base, "locate_beats")
    monkeypatch.delattr(base, "check_no_gradient")
    result = BCGRemover().fit_transform(other, beats=found)
    monkeypatch.undo()
    expected = BCGRemover().fit_transform(other, beats=found.beats)
    assert_array_equal(result.get_data(), expected.get_data())


def test_found_beats_are_refused_on_another_length_or_rate(sim):
    found = AAS().find_beats(sim.raw)
    with pytest.raises(ValueError, match="found in another recording"):
        AAS().fit(sim.raw.copy().crop(0, 30), beats=found)
    with pytest.raises(ValueError, match="found in another recording"):
        AAS(sfreq=2 * sim.raw.info["sfreq"]).fit(sim.raw.get_data(), beats=found)


def test_the_artifact_of_a_fixed_spatial_filter_needs_no_search(sim, monkeypatch):
    cleaner = CSE()
    cleaned, _ = with_warnings(cleaner.fit_transform, sim.raw)
    monkeypatch.delattr(base, "locate_beats")
    total = cleaned.get_data() + cleaner.get_artifact(sim.raw).get_data()
    assert_allclose(total, sim.raw.get_data(), atol=1e-12)
