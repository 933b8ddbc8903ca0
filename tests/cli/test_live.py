"""``mne-cyclo live`` on a replayed file, its checks, and its recordings."""

import subprocess
import sys
import uuid
from pathlib import Path

import mne
import numpy as np
import pandas as pd
import pytest
from helpers import simulated

from mne_cyclo import LiveCleaner
from mne_cyclo.cli.main import main
from mne_cyclo.io import read_eeg, write_eeg
from mne_cyclo.realtime import Fault
from mne_cyclo.realtime.lsl.recording import Recorder
from mne_cyclo.realtime.lsl.stamped import StampedBlock


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_eeg("in_raw.vhdr", simulated(duration=30, n_channels=4).raw)
    return tmp_path


def replay(*options, file="in_raw.vhdr"):
    return main(["live", file, "--name", uuid.uuid4().hex, "--calibration", "29", *options])


def test_a_replayed_scan_is_cleaned_resampled_and_recorded(capsys):
    write_eeg("scan.fif", simulated(duration=30, n_channels=4, sfreq=1000, gradient=True).raw)
    assert replay("--resample", "300", "--record", "a", file="scan.fif") == 0
    printed = capsys.readouterr()
    assert "A volume takes 2.000 s" in printed.err
    assert "Cleaned 1.0 s.\nWrote a_raw.vhdr, a_cleaned.vhdr" in printed.out
    source, raw, cleaned = map(read_eeg, ["scan.fif", "a_raw.vhdr", "a_cleaned.vhdr"])
    assert np.allclose(raw.get_data(), source.get_data(), rtol=1e-6, atol=0)
    calibration = mne.io.RawArray(source.get_data(stop=29000), source.info)
    stream = LiveCleaner(resample=300).fit(calibration).stream()
    wanted = stream(source.get_data(start=29000))[:, stream.delay :]
    assert (cleaned.info["sfreq"], cleaned.n_times) == (pytest.approx(300), 300)
    assert np.allclose(cleaned.get_data(stop=wanted.shape[1]), wanted, atol=1e-9)
    start = pd.read_csv("a_raw_times.tsv", sep="\t").lsl_time[0]
    times = pd.read_csv("a_cleaned_times.tsv", sep="\t")
    assert np.allclose(times.lsl_time, start + 29 + times["sample"] / 300, rtol=0, atol=1e-5)


def test_a_recording_is_replaced_only_if_asked(capsys):
    Path("a_cleaned_times.tsv").write_text("old")
    assert replay("--record", "a") == 1
    assert "a_cleaned_times.tsv exists" in capsys.readouterr().err
    assert Path("a_cleaned_times.tsv").read_text() == "old"
    bad = read_eeg("in_raw.vhdr").ch_names[0]
    assert replay("--record", "a", "--overwrite", "--duration", "0.4", "--bads", bad, "-q") == 0
    assert capsys.readouterr() == ("", "")
    raw, cleaned = read_eeg("a_raw.vhdr"), read_eeg("a_cleaned.vhdr")
    assert (raw.n_times, cleaned.n_times, cleaned.info["bads"]) == (7350, 100, [bad])
    is_same = np.isclose(cleaned.get_data(), raw.get_data(start=7250), atol=1e-10).all(1)
    assert is_same.tolist() == [True, False, False, False]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--calibration 5", "--calibration, in seconds, must be a number from 15 to 300"),
        ("--calibration 60", "leaves nothing to clean"),
        ("--latency 50", "latency, in seconds, must be"),
        ("--latency 0.005 --resample 125", "too short"),
        ("--resample 500", "above the recording's 250 Hz"),
        ("--ecg EKG", "no channel 'EKG'"),
        ("--bads X", "no channel 'X'"),
        ("--types X", "takes CHANNEL=TYPE"),
        ("--volume-marker 128", "the source has none"),
        ("--unit uV", "--unit is for a stream"),
        ("--unit 0uV", "or the size of one count"),
        ("--markers Stimuli", "--markers is for a stream"),
        ("--name in_raw", "the source's own name"),
        ("--record a.fif", "with no extension"),
        ("--record nowhere/a", "does not exist"),
        ("--record in --overwrite", "is the input"),
    ],
)
def test_bad_settings_are_refused_before_calibrating(options, message, capsys, folder):
    before = sorted(folder.iterdir())
    assert replay(*options.split()) == 1
    printed = capsys.readouterr().err
    assert message in printed
    assert "Calibrating" not in printed
    assert sorted(folder.iterdir()) == before


def test_a_failed_calibration_is_an_error_and_keeps_the_raw_recording(capsys):
    raw = read_eeg("in_raw.vhdr")
    raw[0, 1000:7000] = np.nan
    raw.save("holes_raw.fif")
    assert replay("--record", "a", file="holes_raw.fif") == 1
    assert "Calibrating needs at least 15 s" in capsys.readouterr().err
    assert read_eeg("a_raw.vhdr").n_times >= 29 * 250
    assert not Path("a_cleaned.vhdr").exists()


def test_a_calibration_without_the_marker_or_a_pulse_is_warned_of(capsys):
    raw = simulated(duration=30, n_channels=4, artifact_db=None).raw.copy()
    raw[0, :] = 0
    raw.save("outside_raw.fif")
    trigger = ["--types", f"{raw.ch_names[0]}=stim", "--volume-marker", "7"]
    assert replay(*trigger, "--duration", "0.1", file="outside_raw.fif") == 0
    printed = capsys.readouterr().err
    assert "no trigger 7" in printed
    assert "not yet in the scanner" in printed


def test_without_mne_lsl_the_extra_is_named():
    code = "import sys, mne_cyclo.cli.main as m; sys.modules['mne_lsl'] = None; sys.exit(m.main())"
    result = subprocess.run([sys.executable, "-c", code, "live", "EEG"], capture_output=True)
    assert result.returncode == 1
    assert b'pip install "mne-cyclo[live]"' in result.stderr


def record(recorder, flags):
    for start in range(0, flags.shape[1], 7):
        part = flags[:, start : start + 7]
        stamps = 1 + (start + np.arange(part.shape[1])) / 100
        recorder.add(StampedBlock(np.zeros(part.shape), stamps, np.zeros(len(stamps), bool)), part)


def test_faults_are_marked_for_all_channels_or_for_one():
    flags = np.zeros((3, 1000), np.uint8)
    flags[:2, 100:200:2] = Fault.GRADIENT  # it flickers
    flags[2, 150:] |= np.uint8(Fault.NOISY)
    recorder = Recorder(Path("a.vhdr"), mne.create_info(list("ABC"), 100, "eeg"), 100, False)
    record(recorder, flags)
    assert "noisy C" in Path("a.vmrk").read_text()  # although the fault has not ended
    recorder.close()
    marks = mne.io.read_raw("a.vhdr").annotations
    assert list(marks.description) == ["Bad Interval/gradient", *["Comment/noisy C"] * 2]
    assert np.allclose([marks.onset[0], marks.duration[0]], [1, 0.99])
    assert np.allclose([marks.onset[1], marks.duration[1:].sum()], [1.5, 8.5])


def test_a_recording_that_cannot_go_on_warns_and_stops_nothing_else():
    recorder = Recorder(Path("a.vhdr"), mne.create_info(list("ABC"), 100, "eeg"), 100, False)
    record(recorder, np.zeros((3, 100), np.uint8))
    Path("a.eeg").unlink()
    with pytest.warns(RuntimeWarning, match="ends here") as caught:
        record(recorder, np.zeros((3, 100), np.uint8))
    assert len(caught) == 1
    assert recorder.has_failed
