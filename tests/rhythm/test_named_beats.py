"""Beats that another program has marked, under its own name."""

import mne
import numpy as np
import pytest
from pulse_waves import pulse_wave, with_channel

from mne_cyclo import BCGRemover, ScannerCleaner, find_beats, make_report
from mne_cyclo.cli.main import main
from mne_cyclo.io import read_beats, write_eeg
from mne_cyclo.simulation import simulate_scanner_eeg


@pytest.fixture(scope="module")
def scan():
    return simulate_scanner_eeg(duration=30, n_channels=4, stimulus_interval=None, random_state=0)


def marked(scan, name, times=None):
    raw = scan.raw.copy()
    raw.annotations.append(scan.beats.times if times is None else times, 0, name)
    return raw


@pytest.mark.parametrize(
    ("name", "source"),
    [
        ("Pulse Artifact/R", "auto"),
        ("Pulse Artifact/R", "annotations"),
        ("Pulse Artifact/R", "R"),
        ("Comment/Pulse Artifact/R", "auto"),
        ("Comment/checked by Ana", "Comment/checked by Ana"),
        ("Stimulus/S 99", "S99"),
    ],
)
def test_marked_beats_are_used_as_given(scan, name, source):
    raw = marked(scan, name).crop(2)
    beats = find_beats(raw, source=source)
    assert beats.source == "annotations"
    assert beats.reference == ("R peak" if name.endswith("/R") else "unknown")
    np.testing.assert_allclose(beats.times, scan.beats.times[scan.beats.times >= 2] - 2, atol=1e-5)


def test_our_own_annotations_come_before_analyzers_and_leave_them(scan):
    raw = scan.beats.annotate(marked(scan, "Pulse Artifact/R", scan.beats.times[::2] + 0.1))
    np.testing.assert_allclose(find_beats(raw).times, scan.beats.times, atol=1e-5)
    assert "Pulse Artifact/R" in raw.annotations.description


def test_a_trigger_code_can_mark_the_beats(scan):
    codes = np.zeros((1, scan.raw.n_times))
    codes[0, scan.raw.time_as_index(scan.beats.times)] = 64
    triggers = mne.io.RawArray(codes, mne.create_info(["TRIG"], scan.raw.info["sfreq"], "stim"))
    raw = scan.raw.copy().add_channels([triggers], force_update_info=True)
    np.testing.assert_allclose(find_beats(raw, source="64").times, scan.beats.times, atol=0.005)


@pytest.mark.parametrize("as_epochs", [False, True])
def test_the_marks_of_the_beats_are_no_stimuli(scan, as_epochs):
    named, usual = marked(scan, "S 99"), scan.beats.annotate(scan.raw)
    if as_epochs:
        named, usual = (mne.make_fixed_length_epochs(raw, 5, True) for raw in (named, usual))
    cleaned = BCGRemover(beats="S 99").fit_transform(named)
    np.testing.assert_array_equal(cleaned.get_data(), BCGRemover().fit_transform(usual).get_data())


def test_a_report_does_not_caution_about_the_marks_of_the_beats(scan):
    raw = marked(scan, "S 99")
    report = make_report(ScannerCleaner(pulse=BCGRemover(beats="S 99")).clean(raw), probe=False)
    assert "phase-locked" not in "".join(report.html)


@pytest.mark.parametrize("form", ["times", "annotations", "epochs"])
def test_a_beat_that_was_entered_twice_is_subtracted_once(scan, form):
    def clean(times):
        if form == "times":
            return BCGRemover(beats=times).fit_transform(scan.raw).get_data()
        raw = marked(scan, "heartbeat", times)
        data = mne.make_fixed_length_epochs(raw, 5, True) if form == "epochs" else raw
        return BCGRemover().fit_transform(data).get_data()

    true = scan.beats.times
    np.testing.assert_array_equal(clean(np.r_[true, true[9] + 0.004]), clean(true))
    with pytest.warns(RuntimeWarning, match=f"{true[9] + 0.1:.2f} s come less than 0.2 s after"):
        np.testing.assert_array_equal(clean(np.r_[true, true[9] + 0.1]), clean(true))


@pytest.mark.parametrize("seed", range(3))
def test_the_beats_of_another_recording_remove_nothing_and_are_named(scan, seed):
    other = np.cumsum(np.random.default_rng(seed).normal(1.1, 0.05, 26))
    with pytest.warns(
        RuntimeWarning, match=r"artifact, 6\d times a minute, but it does not follow"
    ):
        cleaned = BCGRemover().fit_transform(marked(scan, "heartbeat", other))
    np.testing.assert_array_equal(cleaned.get_data(), scan.raw.get_data())


def test_a_scanners_trigger_is_no_finger_pulse(scan):
    wave = pulse_wave(scan.raw.times, np.arange(0.2, 30, 0.8), noise=0)
    beats = find_beats(with_channel(scan.raw, wave, "Scanner pulse"))
    assert (beats.source, round(beats.rate)) == ("eeg", pytest.approx(scan.beats.rate, abs=1))


def test_marks_at_no_heart_rate_are_refused(scan):
    with pytest.raises(ValueError, match="5 s apart, which is not a plausible heart rate"):
        find_beats(marked(scan, "block", np.arange(1, 30, 5)), source="block")


@pytest.mark.parametrize("source", ["annotations", "Qrs"])
def test_a_missing_name_lists_the_annotations(scan, source):
    with pytest.raises(ValueError, match="name the annotations that mark the beats, from 'qrs'"):
        find_beats(marked(scan, "qrs"), source=source)


@pytest.mark.parametrize("flags", [["--beats", "S99"], ["--beat-event", "Stimulus/S 99"]])
def test_the_shell_takes_the_name(scan, tmp_path, flags):
    times = np.delete(scan.beats.times, -1)
    write_eeg(tmp_path / "a.vhdr", marked(scan, "Stimulus/S 99", times))
    files = [str(tmp_path / "a.vhdr"), "-o", str(tmp_path / "b.vhdr")]
    assert main(["clean", *files, "--no-figure", "-q", *flags]) == 0
    np.testing.assert_allclose(read_beats(tmp_path / "b_beats.tsv").times, times, atol=0.005)
