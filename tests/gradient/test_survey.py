"""A scan is found where there is one, and only there, and its volumes are right or not given."""

import mne
import numpy as np
import pytest
from gradient.scans_helpers import clean, score, unscanned
from helpers import changed
from hypothesis import given, settings
from hypothesis import strategies as st

from mne_cyclo import GradientRemover, ScannerCleaner, find_beats, make_report
from mne_cyclo.cli.main import main
from mne_cyclo.gradient.marked_volumes import regular_runs
from mne_cyclo.io.volumes import read_volumes
from mne_cyclo.simulation import add_gradient, add_stimulation

SEQUENCES = {
    "epi": {},
    "prepulse": {"pause": 0.15},
    "asl": {"pause": 1.6, "n_slices": 12},
    "multi-echo": {},
    "alternating": {},
}
DEVICES = ["nerve", "rtms", "theta-burst", "dbs", "clicks", "tacs", "pacemaker", "head-coils"]
#: The artifact shows when a volume begins only to within a slice.
ONSET = 0.07
seeds = st.integers(0, 1000)


def body(sfreq=1000, n_channels=4):
    return unscanned(sfreq=sfreq, n_channels=n_channels).without_gradient


def with_mains(raw, amplitude):
    return changed(raw, lambda x: np.add(x, amplitude * np.sin(120 * np.pi * raw.times), out=x))


def survey(raw, **options):
    return GradientRemover(**options).find_scans(raw)


@pytest.mark.parametrize("sequence", SEQUENCES)
@settings(max_examples=6)
@given(seed=seeds, sfreq=st.sampled_from([500, 1000, 2500]), clock_error=st.floats(-5e-5, 5e-5))
def test_volumes_are_right_with_markers_and_right_or_absent_without(
    sequence, seed, sfreq, clock_error
):
    options = {"clock_error": clock_error, "random_state": seed, **SEQUENCES[sequence]}
    raw = add_gradient(body(sfreq), sequence=sequence, **options)
    volumes = raw.annotations.onset
    np.testing.assert_allclose(survey(raw).volumes, volumes, atol=0.005)
    unmarked = survey(raw, marker=None)
    assert unmarked.scans
    if len(unmarked.volumes):
        np.testing.assert_allclose(unmarked.volumes, volumes, atol=ONSET)


@pytest.mark.parametrize("kind", DEVICES)
@settings(max_examples=6)
@given(seed=seeds, sfreq=st.sampled_from([1000, 2500, 5000]), n_channels=st.sampled_from([1, 4]))
def test_no_device_is_taken_for_a_scanner(kind, seed, sfreq, n_channels):
    raw = add_stimulation(body(sfreq, n_channels), kind, random_state=seed).raw
    assert survey(raw).scans == ()


@pytest.mark.parametrize("kind", ["rtms", "nerve"])
def test_a_stimulator_stays_whole_with_a_warning_that_says_how_to_insist(kind):
    raw = add_stimulation(body(), kind, random_state=0).raw
    with pytest.warns(RuntimeWarning, match="like the pulse of a stimulator.*volumes="):
        cleaning = ScannerCleaner(pulse="aas").clean(raw)
    assert np.array_equal(cleaning.with_pulse.get_data(), raw.get_data())
    assert cleaning.cleaned.annotations == raw.annotations
    assert not any("gradient artifact is still" in text for text in cleaning.warnings)
    assert "Left: it is brief" in "".join(make_report(cleaning, probe=False).html)


def test_stimulus_markers_speak_for_pulses_that_a_filter_has_smeared():
    raw = add_stimulation(body(), "rtms", rate=11, marker="Stimulus/S  1", random_state=0).raw
    raw.filter(0.1, 100).notch_filter(50, notch_widths=10, trans_bandwidth=4)
    assert "comes with a stimulus marker" in survey(raw).doubts[0]
    assert survey(raw).scans == ()


@pytest.mark.parametrize(("kind", "rate"), [("nerve", 5), ("rtms", 20), ("theta-burst", 5)])
@pytest.mark.parametrize("hum", [0, 1e-4])
def test_neither_the_mains_nor_a_filter_makes_a_scan_of_a_stimulator(kind, rate, hum):
    raw = add_stimulation(with_mains(body(), hum), kind, rate=rate, random_state=0).raw
    assert survey(raw).scans == ()
    assert (
        survey(raw.filter(0.5, 70) if kind == "theta-burst" else raw.notch_filter(60)).scans == ()
    )


def test_the_mains_does_not_hide_a_scan():
    raw = add_gradient(with_mains(body(), 1e-3), slice_duration=0.0613, random_state=0)
    np.testing.assert_allclose(survey(raw, marker=None).volumes, raw.annotations.onset, atol=ONSET)


@pytest.mark.parametrize("freqs", [(17.5, 43), (29, 70), (39.8, 58.3)])
def test_two_tones_are_no_comb(freqs):
    raw = body(500)
    tones = 1e-3 * np.sin(2 * np.pi * np.outer(freqs, raw.times)).sum(0)
    assert survey(changed(raw, lambda x: np.add(x, tones, out=x))).scans == ()


def test_the_guard_decides_as_the_survey_does():
    with pytest.raises(ValueError, match="gradient artifact is still"):
        find_beats(add_gradient(body(), random_state=0))
    assert len(find_beats(add_stimulation(body(), "rtms", amplitude=1e-3, random_state=0).raw))


@pytest.mark.parametrize("seed", range(6))
def test_a_scan_that_the_amplifier_has_aliased_is_never_passed_over_in_silence(seed):
    sequence = {"n_slices": 8, "slice_duration": 0.0794, "pause": 0, "clock_error": 2e-5}
    raw = add_gradient(body(2000, 1), random_state=seed, **sequence)
    aliased = mne.io.RawArray(raw.get_data()[:, ::5], mne.create_info(1, 400, "eeg"))
    assert len(survey(aliased).volumes) in (0, len(raw.annotations))
    with pytest.raises((ValueError, RuntimeWarning), match=r"still in the data|not plainly a scan"):
        find_beats(aliased)


@pytest.mark.parametrize("seed", range(3))
def test_markers_vouch_for_a_weak_artifact(seed):
    sim = unscanned(sfreq=5000, n_channels=4)
    raw = add_gradient(sim.without_gradient, amplitude=1.5e-4, random_state=seed)
    volumes = raw.annotations.onset.copy()
    assert survey(raw, marker=None).scans == ()
    raw.annotations.delete([0, 7])
    remover, cleaned, _ = clean(raw)
    np.testing.assert_allclose(remover.volumes_, volumes, atol=0.005)
    assert not len(remover.bad_spans_)
    assert score(cleaned, sim) > score(raw, sim)


@pytest.mark.parametrize("options", [{}, {"marker": "R128"}])
def test_a_corrected_file_keeps_its_data_and_has_its_volumes_from_the_markers(options):
    scanned = add_gradient(body(), clock_error=2e-5, random_state=0)
    volumes = scanned.annotations.onset.copy()
    raw = clean(scanned, method="aas")[1].resample(250)
    raw.annotations.delete(6)
    cleaning = ScannerCleaner(pulse="aas", **options).clean(raw)
    assert cleaning.gradient is None
    np.testing.assert_allclose(cleaning.survey.volumes, volumes, atol=0.002)


def test_volumes_that_cannot_be_told_from_slices_are_not_given():
    raw = add_gradient(body(), pause=0.0, start=-0.7, n_volumes=20, marker=None, random_state=0)
    with pytest.warns(RuntimeWarning, match="no volumes are given"):
        cleaning = ScannerCleaner(resample=250, pulse="aas").clean(raw)
    assert len(cleaning.gradient.volumes_) == cleaning.gradient.scans_[0]["n_volumes"] == 0
    assert cleaning.with_pulse.get_data().std() < 2 * body().get_data().std()
    assert "unknown" in "".join(make_report(cleaning).html)


@pytest.mark.parametrize("seed", range(3))
def test_echoes_are_told_apart_with_no_markers_and_no_pause(seed):
    sim = unscanned(sfreq=1000, n_channels=4)
    options = {"sequence": "multi-echo", "pause": 0.0, "random_state": seed}
    raw = add_gradient(sim.without_gradient, **options)
    averaged = score(clean(raw, method="aas")[1], sim)
    assert score(clean(raw, marker=None)[1], sim) > averaged


@pytest.mark.parametrize("pause", [0.05, 0.0])
def test_a_toggled_trigger_gives_all_volumes(pause):
    raw = add_gradient(body(2000), pause=pause, marker="Toggle/T  1", random_state=1)
    volumes = raw.annotations.onset.copy()
    raw.annotations.delete(np.arange(1, len(volumes), 2))
    remover, _, said = clean(raw)
    np.testing.assert_allclose(remover.volumes_, volumes, atol=0.005)
    assert "every other volume" in said


def test_a_late_marker_adds_no_volume_before_the_scan():
    raw = add_gradient(body(), pause=0.0, random_state=1)
    raw.annotations.onset[:] += 0.045
    volumes = raw.annotations.onset.copy()
    raw.annotations.delete([0, 1])
    np.testing.assert_allclose(survey(raw).volumes, volumes, atol=0.002)


def test_given_volumes_are_the_users_word(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    raw = add_gradient(body(), pause=0.0, start=-0.7, n_volumes=20, random_state=0)
    volumes = raw.annotations.onset[1:].copy()
    raw.set_annotations(None).save("scan_raw.fif")
    np.savetxt("volumes.txt", volumes)
    arguments = ["scan_raw.fif", "-o", "out_raw.fif", "--method", "aas", "--resample", "250"]
    assert main(["clean", *arguments, "--volumes", "volumes.txt"]) == 0
    np.testing.assert_allclose(read_volumes(tmp_path / "out_raw_volumes.tsv"), volumes, atol=1e-6)

    wrong = np.sort(np.random.default_rng(0).uniform(1, 35, 12))
    remover, _, said = clean(raw, volumes=wrong)
    np.testing.assert_allclose(remover.volumes_, wrong)
    assert "used as they are, but do not fit" in said


def test_given_volumes_insist_on_what_repeats_with_them():
    stimulation = add_stimulation(body(), "nerve", rate=1.0, random_state=0)
    remover, cleaned, _ = clean(stimulation.raw, volumes=stimulation.onsets[:-1])
    assert remover.artifact_found_
    error = (cleaned.get_data() - body().get_data())[:, :40_000]
    assert np.abs(error).max() < 0.1 * np.abs(stimulation.raw.get_data()).max()
    assert not survey(body(), volumes=np.arange(3.0, 40, 2)).scans


@pytest.mark.parametrize(
    ("text", "message"),
    [("1\t2\n3\t4\n", "column headed 'onset'"), ("onset\n1\n3\n#N/A x\nn/a\n7\n9\n", "Line 5 ")],
)
def test_a_table_that_does_not_give_volumes_is_refused(text, message, tmp_path):
    (tmp_path / "volumes.tsv").write_text(text)
    with pytest.raises(ValueError, match=message):
        read_volumes(tmp_path / "volumes.tsv")


def test_only_the_volumes_of_a_table_of_events_count(tmp_path):
    rows = ["onset;trial_type", "1,5;volume", "2,25;face", "3,5;volume"]
    (tmp_path / "events.csv").write_text("\r\n".join(rows), "utf-8-sig")
    assert read_volumes(tmp_path / "events.csv").tolist() == [1.5, 3.5]


@given(seed=seeds, period=st.floats(300, 3000))
def test_a_run_of_markers_is_mended_by_its_clock(seed, period):
    rng = np.random.default_rng(seed)
    ticks = 100 + period * np.arange(30)
    markers = np.delete(np.rint(ticks), rng.choice(np.arange(8, 28), 2, replace=False))
    stray = ticks[rng.integers(8, 28)] + rng.uniform(0.1, 0.9) * period
    (run,) = regular_runs(np.r_[markers, stray], 1000)
    np.testing.assert_allclose(run, ticks, atol=0.51)
    assert regular_runs(np.cumsum(rng.uniform(900, 1500, 30)), 1000) == []


def test_a_survey_of_the_markers_alone_cannot_stand_in_for_one_of_the_scans():
    raw = add_gradient(body(), random_state=0)
    markers_only = ScannerCleaner(gradient=False, pulse=False).clean(raw).survey
    with pytest.raises(ValueError, match="has not looked for scans"):
        ScannerCleaner().fit(raw, survey=markers_only)
