import html
import re
import subprocess
import sys

import mne
import pandas as pd
import pytest
from helpers import assert_close, decibels, f1, simulated

from mne_cyclo import AAS, CSE, OBS, BCGRemover, ICARemover, read_beats
from mne_cyclo.cli.main import main
from mne_cyclo.io import read_eeg, write_eeg


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_eeg("in put é.fif", simulated().raw)
    return tmp_path


def file_names(folder):
    return sorted(path.name for path in folder.iterdir())


def test_demo_writes_a_new_folder_and_prints_the_error(folder, capsys):
    (folder / "mne-cyclo-demo").mkdir()
    assert main(["demo"]) == 0
    assert file_names(folder / "mne-cyclo-demo-2") == [
        "before_after.png",
        "cleaned_raw.fif",
        "cleaned_raw_beats.json",
        "cleaned_raw_beats.tsv",
        "cleaned_raw_volumes.json",
        "cleaned_raw_volumes.tsv",
        "report.html",
        "simulated_raw.fif",
    ]
    printed = capsys.readouterr().out
    ratios = re.search(r"error ratio: (\S+) dB as recorded, (\S+) dB .*, (\S+) dB", printed)
    assert float(ratios[1]) < -30
    assert float(ratios[2]) == pytest.approx(-8, abs=1.5)  # the default pulse artifact is 8 dB
    assert float(ratios[3]) > 6
    assert read_eeg("mne-cyclo-demo-2/simulated_raw.fif").info["sfreq"] == 2500
    assert read_eeg("mne-cyclo-demo-2/cleaned_raw.fif").info["sfreq"] == 250


@pytest.mark.parametrize(
    ("output", "method", "cleaner"),
    [
        ("a_raw.fif", "auto", BCGRemover()),
        ("a.vhdr", "aas", AAS()),
        ("a.edf", "OBS", OBS()),
        ("a.set", "cse", CSE()),
        ("b_raw.fif", "sobi", ICARemover(method="sobi")),
    ],
)
@pytest.mark.filterwarnings("ignore:Estimated head radius")
def test_clean_applies_the_named_method(output, method, cleaner, folder, capsys):
    assert main(["clean", "in put é.fif", "-o", output, "--method", method]) == 0
    assert decibels(simulated().truth, read_eeg(output)) > 0.5
    assert_close(read_eeg(output), cleaner.fit_transform(read_eeg("in put é.fif")), 1e-4)
    assert (folder / output).with_suffix(".png").read_bytes().startswith(b"\x89PNG")
    printed = capsys.readouterr()
    assert "beats from the EEG: 6" in printed.out
    assert "Removed" in printed.out


def test_the_beats_are_saved_beside_the_result_and_replace_no_file_unasked(folder, capsys):
    command = ["clean", "in put é.fif", "--method", "aas", "--no-figure", "-o"]
    assert main([*command, "a.fif"]) == 0
    assert f1(read_beats("a_beats.tsv").times, simulated().beats.times) > 0.98
    assert not (folder / "a_volumes.tsv").exists()
    saved = (folder / "a_beats.tsv").read_text() + "\n"
    (folder / "a_beats.tsv").write_text(saved)
    assert main([*command, "a.vhdr"]) == 0
    assert "the beats were not saved" in capsys.readouterr().err
    assert main([*command, "a.vhdr", "--overwrite", "--beats", "a_beats.tsv"]) == 0
    assert (folder / "a_beats.tsv").read_text() == saved


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_what_the_format_cannot_hold_is_said_once_and_before_cleaning(monkeypatch, capsys):
    raw = simulated().raw.copy()
    raw.info["bads"] = ["Fp1"]
    raw.annotations.append(10, 2, "BAD_gap")
    raw[:, 2600:2700] = float("nan")
    raw.save("gap_raw.fif")
    command = ["clean", "gap_raw.fif", "--method", "aas", "--no-figure", "-o"]
    assert main([*command, "a.vhdr"]) == 0
    assert capsys.readouterr().err.count("which channels are bad") == 1
    monkeypatch.setattr("mne_cyclo.ScannerCleaner.clean", lambda *_: pytest.fail("It cleaned."))
    assert main([*command, "a.edf"]) == 1
    assert "NaN" in capsys.readouterr().err


def test_compare_takes_the_beats_event_and_the_responses_window(folder, capsys):
    rows = [f"{time}\tpulse A\n{time + 0.3}\tpulse B\n" for time in simulated().beats.times]
    (folder / "events.tsv").write_text("onset\ttrial_type\n" + "".join(rows))
    command = ["compare", "in put é.fif", "--methods", "aas", "--beats", "events.tsv"]
    assert main(command) == 1
    assert "--beat-event" in capsys.readouterr().err
    window = ["--event", "visual", "--response-window", "0.15", "0.2"]
    assert main([*command, "--beat-event", "pulse A", *window]) == 0
    printed = capsys.readouterr().out
    assert f"{len(simulated().beats)} beats as given" in printed
    assert "SNR" in printed
    assert "P100" not in printed


def test_beats_from_a_text_file(folder, capsys):
    times = simulated().beats.times[:-3]
    (folder / "beats.csv").write_text(
        "time\n" + "\n".join(f"{t:.3f}".replace(".", ",") for t in times)
    )
    assert (
        main(["clean", "in put é.fif", "-o", "a.fif", "--beats", "beats.csv", "--no-figure"]) == 0
    )
    assert f"{len(times)} beats" in capsys.readouterr().out


def scanner_file(name="scan.vhdr"):
    simulation = simulated(duration=40, sfreq=1000, n_channels=4, gradient=True)
    write_eeg(name, simulation.raw)
    return simulation


@pytest.mark.parametrize("options", [[], ["--volume-marker", "R128"]])
def test_the_gradient_artifact_is_removed_with_or_without_a_marker(options, capsys):
    simulation = scanner_file()
    assert main(["clean", "scan.vhdr", "-o", "out_raw.fif", "--no-figure", *options]) == 0
    assert decibels(simulation.truth, read_eeg("out_raw.fif")) > 0
    printed = capsys.readouterr()
    assert f"{len(simulation.volumes)} volumes of 30 slices, every 2.000 s" in printed.out
    assert "warning" not in printed.err


@pytest.mark.parametrize("command", [["clean", "-o", "out_raw.fif"], ["compare"]])
@pytest.mark.parametrize("options", [[], ["--resample", "250"]])
def test_only_no_gradient_leaves_the_artifact_in(command, options, capsys):
    scanner_file()
    assert main([*command, "scan.vhdr", "--no-gradient", *options]) == 1
    assert "gradient artifact is still in the data" in capsys.readouterr().err
    assert main([*command, "scan.vhdr", "--on-gradient", "raise", *options]) == 0
    assert "Removed the gradient artifact of 16 volumes" in capsys.readouterr().out


def test_the_artifact_is_left_in_on_insisting(folder):
    simulation = scanner_file()
    arguments = ["--no-gradient", "--on-gradient", "ignore", "--method", "aas", "--no-figure"]
    assert main(["clean", "scan.vhdr", "-o", "out_raw.fif", *arguments]) == 0
    assert read_eeg("out_raw.fif").get_data().std() > 3e-4
    volumes = (folder / "out_raw_volumes.tsv").read_text().splitlines()
    assert len(volumes) == 1 + len(simulation.volumes)


def test_the_shell_and_the_report_say_the_same(folder, capsys):
    scanner_file()
    arguments = ["--method", "obs", "--resample", "250", "--no-figure", "--report", "r.html"]
    assert main(["clean", "scan.vhdr", "-o", "out_raw.fif", *arguments]) == 0
    printed, page = capsys.readouterr(), (folder / "r.html").read_text("utf-8")
    lines = printed.out[printed.out.index("Removed the gradient") :].splitlines()[:-1]
    cautions = re.findall(r"mne-cyclo: warning: (.*)", printed.err)
    assert any("of a known response is kept" in caution for caution in cautions)
    assert [line for line in [*lines, *cautions] if html.escape(line) not in page] == []


def test_a_resampled_file_is_never_loaded(folder, monkeypatch):
    simulation = scanner_file()
    load = mne.io.BaseRaw.load_data

    def load_only_low_rates(raw, *args, **options):
        assert raw.info["sfreq"] == 250
        return load(raw, *args, **options)

    monkeypatch.setattr(mne.io.BaseRaw, "load_data", load_only_low_rates)
    monkeypatch.setattr("mne_cyclo.evaluation.assessment._PROBED_DURATION", 20.0)
    monkeypatch.setattr("mne_cyclo.gradient.blocks._BLOCK_DURATIONS", (18.0, 18.0))
    assert (
        main(["clean", "scan.vhdr", "-o", "a.fif", "--resample", "250", "--report", "r.html"]) == 0
    )
    assert decibels(simulation.truth.copy().resample(250), read_eeg("a.fif")) > 0
    assert "only the part from 22 to 37 s" in (folder / "r.html").read_text("utf-8")
    assert (folder / "a.png").exists()


def test_compare_removes_the_gradient_artifact_unasked(capsys):
    scanner_file()
    options = ["--methods", "aas", "--resample", "250", "--table", "t.tsv", "--report", "r.html"]
    assert main(["compare", "scan.vhdr", *options]) == 0
    assert "volumes of 30 slices" in capsys.readouterr().out
    kept = pd.read_csv("t.tsv", sep="\t")["response_kept"]
    assert 80 < kept[1] < kept[0] < 100


def test_a_truncated_file_is_named(folder, capsys):
    path = folder / "in put é.fif"
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    assert main(["clean", path.name, "-o", "a.fif", "--resample", "125", "-q"]) == 1
    assert "error: in put é.fif cannot be read" in capsys.readouterr().err


def test_compare_writes_a_table_and_a_report(folder, capsys):
    options = [
        "--event",
        "visual",
        "--methods",
        "auto",
        "aas",
        "--table",
        "t.tsv",
        "--report",
        "r.html",
    ]
    assert main(["compare", "in put é.fif", *options]) == 0
    assert "P100 SNR" in capsys.readouterr().out
    assert list(pd.read_csv("t.tsv", sep="\t")["method"]) == ["uncleaned", "BCGRemover", "AAS"]
    assert "in put é.fif" in (folder / "r.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["missing.fif", "-o", "a.fif"], "no file missing.fif"),
        ([".", "-o", "a.fif"], "is a folder"),
        (["in put é.fif", "-o", "a.csv"], "must end in"),
        (["in put é.fif", "-o", "no/a.fif"], "does not exist"),
        (["in put é.fif", "-o", "in put é.fif", "--overwrite"], "is the input"),
        (["in put é.fif", "-o", "mine.fif"], "mine.png exists"),
        (["in put é.fif", "-o", "a.fif", "--report", "a.txt"], "must end in .html"),
        (["in put é.fif", "-o", "a.fif", "--event", "tone"], "no marker named"),
        (["in put é.fif", "-o", "a.fif", "--resample", "500"], "above the recording"),
        (["in put é.fif", "-o", "a.fif", "--resample", "0"], "resample"),
        (["in put é.fif", "-o", "a.fif", "--beats", "ecg"], "no good ECG"),
    ],
)
def test_an_error_is_one_line_and_writes_nothing(arguments, message, folder, capsys):
    (folder / "mine.png").write_text("mine")
    assert main(["clean", *arguments, "-q"]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert file_names(folder) == ["in put é.fif", "mine.png"]


def test_help_lists_the_methods_and_imports_no_numpy():
    command = [sys.executable, "-X", "importtime", "-m", "mne_cyclo", "clean", "--help"]
    process = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "{auto,cse,aas,obs,sobi,infomax,fastica}" in process.stdout
    assert "mne_cyclo.cli.main" in process.stderr
    assert "numpy" not in process.stderr
