"""Responses to stimuli keep their size, whether or not the stimuli follow the heart."""

import warnings

import mne
import numpy as np
import pytest
from helpers import assert_close, band, changed, decibels, epochs_of, share, simulated, with_changes

from mne_cyclo import BCGRemover, find_beats
from mne_cyclo.bcg.remover.events import RARE_EVENTS, chance_of_phases, sort_events
from mne_cyclo.simulation import Change, simulate_cardiac_field

QUIET = {"duration": 100, "sfreq": 100, "n_channels": 4, "ecg": True, "stimulus_interval": None}


def annotated(raw, **events):
    raw = raw.copy()
    for name, onsets in events.items():
        raw.annotations.append(onsets + raw.first_time, 0, name)
    return raw


def response(raw, onsets):
    """A wave after each onset, in the EEG channels."""
    lags = raw.times - onsets[:, None]
    wave = np.exp(-0.5 * ((lags - 0.1) / 0.025) ** 2) - np.exp(-0.5 * ((lags - 0.2) / 0.04) ** 2)
    is_eeg = np.array(raw.get_channel_types()) == "eeg"
    return 3e-6 * np.outer(is_eeg * np.linspace(1, 0.4, len(is_eeg)), wave.sum(0))


def passed(clean, raw, added):
    plus, minus = (
        clean(changed(raw, lambda x, sign=sign: np.add(x, sign * added, out=x))).get_data()
        for sign in (1, -1)
    )
    return (plus - minus) / 2


def systole_and_diastole(sim, seed=0, fraction=0.5):
    beats = sim.beats.times[2:-2]
    chosen = np.random.default_rng(seed).permutation(beats)[: round(fraction * len(beats))]
    return {"systole": np.sort(chosen[::2]) + 0.15, "diastole": np.sort(chosen[1::2]) + 0.5}


@pytest.mark.parametrize("seed", range(3))
def test_responses_in_systole_and_diastole_stay_whole(seed):
    sim = simulated(
        **QUIET | {"random_state": seed} | ({"ecg": False, "n_channels": 16} if seed == 2 else {})
    )
    events = systole_and_diastole(sim, seed)
    raw = annotated(sim.raw, **events)
    parts = [response(raw, onsets) for onsets in events.values()]
    cleaner = BCGRemover()
    through = passed(cleaner.fit_transform, raw, sum(parts))
    assert [share(through, part) for part in parts] == pytest.approx([1, 1], abs=0.05)
    assert cleaner.events_kept_ == pytest.approx(dict.fromkeys(events, 1), abs=0.04)
    assert sorted(cleaner.settings_["events"]) == ["diastole", "systole"]
    unfitted = passed(BCGRemover(events=None).fit_transform, raw, sum(parts))
    assert share(unfitted, parts[0]) < 0.9


def test_fitting_them_leaves_little_more_artifact():
    sim = simulated(**QUIET)
    raw = annotated(sim.raw, **systole_and_diastole(sim))
    fitted, unfitted = (BCGRemover(events=events).fit_transform(raw) for events in ("auto", None))
    assert decibels(sim.truth, fitted) > decibels(sim.truth, unfitted) - 0.7


def test_they_stay_whole_across_a_turn_of_the_head_and_in_transform():
    sim = with_changes(Change(40, turn=60), n_channels=8, stimulus_interval=None)
    events = systole_and_diastole(sim)
    raw = annotated(sim.raw, **events)
    added = response(raw, events["systole"])
    cleaner = BCGRemover().fit(sim.raw)
    assert (len(cleaner.changes_), cleaner.events_kept_) == (1, {})
    assert share(passed(cleaner.transform, raw, added), added) == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize("delays", [(0.15, 0.15), (0.1, 0.55)], ids=["one delay", "two delays"])
def test_the_warning_gives_the_share_that_stays_after_every_beat(delays):
    sim = simulated(**QUIET)
    beats = np.random.default_rng(0).permutation(find_beats(sim.raw).times[:-1])
    events = {"a": beats[::2] + delays[0], "b": beats[1::2] + delays[1]}
    raw = annotated(sim.raw, **events)
    a, b = (response(raw, onsets) for onsets in events.values())
    cleaner = BCGRemover()
    with pytest.warns(RuntimeWarning, match=r"cannot be told .* \d+% for 'b'"):
        through = passed(cleaner.fit_transform, raw, a + b)
    measured = {"a": share(through, a), "b": share(through, b)}
    assert cleaner.events_kept_ == pytest.approx(measured, abs=0.2)
    assert measured["b"] < 0.7
    left = raw.get_data() - cleaner.get_artifact(raw).get_data()
    assert decibels(sim.truth, changed(raw, lambda x: np.copyto(x, left))) > 4


def test_a_difference_between_heartbeat_evoked_potentials_stays():
    sim = simulated(**QUIET)
    beats = find_beats(sim.raw).times
    is_attended = np.arange(len(beats)) // 15 % 2 == 0
    raw = annotated(sim.raw, attended=beats[is_attended], ignored=beats[~is_attended])
    difference = response(raw, beats[is_attended] + 0.1) - response(raw, beats[~is_attended] + 0.1)
    with pytest.warns(RuntimeWarning, match="Differences between conditions"):
        through = passed(BCGRemover().fit_transform, raw, difference)
    assert share(through, difference) == pytest.approx(1, abs=0.06)


def test_a_response_to_unrelated_stimuli_has_one_size_at_every_phase():
    """Its topography is the artifact's own, which the filters would dent in systole."""
    sim = simulated(**QUIET | {"n_channels": 16})
    onsets = np.cumsum(np.random.default_rng(0).uniform(0.5, 0.8, 150))
    raw = annotated(sim.raw, flash=onsets)
    pulse = sim.raw.get_data() - sim.truth.get_data()
    topography = np.r_[np.linalg.svd(pulse[:-1], full_matrices=False)[0][:, 0], 0]
    added = 2 * np.outer(topography, response(raw, onsets)[0])
    delays = raw.times - sim.beats.times[np.searchsorted(sim.beats.times, raw.times) - 1]
    spreads = []
    for events in ("auto", None):
        through = passed(BCGRemover(events=events).fit_transform, raw, added)
        phases = (abs(delays - centre) < 0.1 for centre in (0.1, 0.3, 0.5, 0.7))
        spreads.append(np.ptp([share(through[:, at], added[:, at]) for at in phases]))
    assert spreads[0] < 0.5 * spreads[1]


@pytest.mark.parametrize("name", ["R", "Pulse Artifact/R", "QRS", "ecg_peak", "Response/R128"])
def test_marks_of_the_beats_and_of_a_gated_scan_are_no_stimuli(name):
    sim = simulated(**QUIET)
    cleaner = BCGRemover(beats="eeg")
    cleaned = cleaner.fit_transform(annotated(sim.raw, **{name: sim.beats.times}))
    assert cleaner.events_kept_ == {}
    assert_close(cleaned, BCGRemover(beats="eeg").fit_transform(sim.raw))


def test_trigger_codes_and_short_names_are_events():
    sim = simulated(**QUIET)
    events = systole_and_diastole(sim)
    codes = np.zeros((1, sim.raw.n_times))
    codes[0, sim.raw.time_as_index(events["systole"], use_rounding=True)] = 7
    info = mne.create_info(["STI 014", "second", "broken"], 100, "stim")
    trigger = mne.io.RawArray(np.vstack([0 * codes, codes, 2 * codes]), info)
    raw = annotated(sim.raw, **{"Stimulus/S  2": events["diastole"]})
    raw.add_channels([trigger], force_update_info=True).info["bads"] = ["broken"]
    assert set(BCGRemover().fit(raw).events_kept_) == {"7", "Stimulus/S  2"}
    assert set(BCGRemover(events=["S2"]).fit(raw).events_kept_) == {"S2"}


@pytest.mark.parametrize("kind", ["around the events", "list", "of fixed length"])
def test_epochs_keep_the_response_though_it_recurs_within_them(kind):
    sim = simulated(**QUIET)
    onsets = np.round(systole_and_diastole(sim, fraction=0.8)["systole"], 2)
    raw = sim.beats.annotate(sim.raw)
    events = np.column_stack([np.rint(100 * onsets), 0 * onsets, 1 + 0 * onsets]).astype(int)
    if kind != "around the events":  # These know the other stimuli only as annotations.
        raw = annotated(raw, touch=onsets)

    def epochs(raw):
        if kind == "of fixed length":
            return epochs_of(raw, 4.0)
        return mne.Epochs(raw, events, {"touch": 1}, -1, 1.6, baseline=None, preload=True)

    def clean(raw):
        whole = epochs(raw)
        given = [whole[i] for i in range(len(whole))] if kind == "list" else whole
        return mne.EpochsArray(BCGRemover(output="array").fit_transform(given), whole.info)

    added = response(raw, onsets)
    wanted = epochs(changed(raw, lambda x: np.copyto(x, added))).get_data()
    assert share(passed(clean, raw, added), wanted) == pytest.approx(1, abs=0.07)


@pytest.mark.parametrize("name", ["cardiac_tone", "laser pulse"])
def test_a_stimulus_on_nearly_every_beat_leaves_no_more_artifact_and_warns(name):
    sim = simulated(**QUIET)
    raw = annotated(sim.raw, **{name: np.delete(sim.beats.times, np.s_[::12]) + 0.1})
    with pytest.warns(RuntimeWarning, match=rf"about 1?\d% for '{name}'"):
        cleaned = BCGRemover().fit_transform(raw)
    plain = BCGRemover().fit_transform(sim.raw)
    assert decibels(sim.truth, cleaned) > decibels(sim.truth, plain) - 0.3


@pytest.mark.parametrize("names", [["T1"], list("abcdef")], ids=["like a scanner's", "many"])
def test_the_names_of_the_stimuli_do_not_matter(names):
    sim = simulated(**QUIET)
    onsets = systole_and_diastole(sim, fraction=0.9)["systole"]
    raw = annotated(sim.raw, **{name: onsets[i :: len(names)] for i, name in enumerate(names)})
    added = response(raw, onsets)
    through = passed(BCGRemover().fit_transform, raw, added)
    assert share(through, added) == pytest.approx(1, abs=0.05)


def test_a_stimulus_after_every_beat_does_not_shield_the_qrs_complex():
    sim = simulate_cardiac_field("emg", n_channels=2, duration=40, random_state=0)
    raw = annotated(sim.raw, tone=sim.beats.times[:-1] + 0.6)
    with pytest.warns(RuntimeWarning, match="cannot be told"):
        error = BCGRemover().fit_transform(raw).get_data("emg") - sim.truth.get_data("emg")
    assert (
        band(error, sim.raw.info["sfreq"], 20, 200).var() < 0.05 * sim.truth.get_data("emg").var()
    )


def test_events_that_each_have_a_name_of_their_own_are_pooled():
    beats = np.cumsum(np.random.default_rng(0).uniform(70, 90, 100))
    events = {f"picture {i}": beats[i : i + 1] + 20 for i in range(1, 90, 2)}
    following, unrelated = sort_events(events, beats, 80.0)
    assert (list(following), len(unrelated)) == ([RARE_EVENTS], 0)
    np.testing.assert_array_equal(following[RARE_EVENTS], beats[1:90:2] + 20)


def test_the_conditions_of_unrelated_stimuli_do_not_leak_into_the_data():
    raw = simulated(**QUIET).raw
    onsets = np.cumsum(np.random.default_rng(0).uniform(0.6, 1.6, 80))
    labellings = [{"a": onsets[::2], "b": onsets[1::2]}, {"a": onsets[:40], "b": onsets[40:]}]
    first, second = (BCGRemover().fit_transform(annotated(raw, **own)) for own in labellings)
    assert_close(first, second, 0)


def test_an_event_that_lies_in_several_epochs_counts_once():
    rng = np.random.default_rng(0)
    beats, events = np.cumsum(rng.uniform(60, 100, 50)), rng.uniform(100, 3000, 20)
    offsets = 10000 * np.arange(3)[:, None]
    thrice = chance_of_phases((events + offsets).ravel(), (beats + offsets).ravel(), 80.0)
    assert thrice == pytest.approx(chance_of_phases(events, beats, 80.0))


def test_unrelated_events_have_a_uniform_probability():
    rng = np.random.default_rng(0)
    beats = np.cumsum(rng.uniform(60, 100, 300))
    chances = [chance_of_phases(rng.uniform(0, beats[-1], 40), beats, 80.0) for _ in range(1000)]
    assert np.quantile(chances, [0.05, 0.5]) == pytest.approx([0.05, 0.5], rel=0.3)


@pytest.mark.parametrize("parameter", ["events", "protect"])
def test_a_missing_name_is_a_warning_and_a_wrong_type_an_error(parameter):
    raw = simulated(**QUIET).raw
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        cleaner = BCGRemover(**{parameter: ["spiek"]}).fit(raw)
    assert [str(warning.message) for warning in caught] == cleaner.warnings_
    purpose = {"events": "fit as events", "protect": "protect"}[parameter]
    assert cleaner.warnings_ == [
        f"The data have no annotation named 'spiek', which is among those to {purpose}."
    ]
    with pytest.raises(TypeError, match=f"{parameter} must be a list"):
        BCGRemover(**{parameter: [1.5]}).fit(raw)
