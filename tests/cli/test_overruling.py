"""The flags with which a user overrules the cleaning, and the shell's manners."""

import io
import re
import warnings

import numpy as np
import pandas as pd
import pytest
from helpers import assert_close, simulated

from mne_cyclo import BCGRemover
from mne_cyclo._log import log_level, progress
from mne_cyclo.cli.main import main
from mne_cyclo.cli.messages import with_flags
from mne_cyclo.io import read_eeg, write_eeg

CLEAN = ["clean", "in.fif", "-o", "out.fif", "--no-figure"]


@pytest.fixture(autouse=True)
def raw(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    raw = simulated(duration=30, n_channels=6).raw.copy()
    raw.annotations.append(10, 4, "seizure")
    raw.info["bads"] = [raw.ch_names[5]]
    write_eeg("in.fif", raw)
    return read_eeg("in.fif")


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        (["--preserve", "0.99"], {"preserve": 0.99}),
        (["--preserve", "0"], {"preserve": 0}),
        (["--protect", "seizure"], {"protect": ["seizure"]}),
        (["--picks", "Fp1", "--picks", "Pz"], {"picks": ["Fp1", "Pz"]}),
    ],
)
@pytest.mark.filterwarnings("ignore:.*may keep only")
def test_a_flag_does_what_its_parameter_does(raw, flags, options):
    assert main([*CLEAN, *flags]) == 0
    expected = BCGRemover(**options).fit_transform(raw)
    assert_close(read_eeg("out.fif"), expected, 1e-4)
    usual = BCGRemover().fit_transform(raw).get_data()
    assert np.abs(expected.get_data() - usual).max() > 0.01 * usual.std()


def test_bads_join_the_files_own_and_stay_as_they_are(raw):
    assert main([*CLEAN, "--bads", "Fp1", raw.ch_names[5]]) == 0
    cleaned = read_eeg("out.fif")
    assert cleaned.info["bads"] == [raw.ch_names[5], "Fp1"]
    np.testing.assert_array_equal(cleaned.get_data("Fp1"), raw.get_data("Fp1"))
    raw.info["bads"].append("Fp1")
    assert_close(cleaned, BCGRemover().fit_transform(raw), 1e-4)


def test_compare_gives_preserve_to_our_method():
    kept = []
    for preserve in ("0.5", "0.99"):
        flags = ["--methods", "auto", "aas", "--preserve", preserve, "--bads", "Fp1", "--overwrite"]
        assert main(["compare", "in.fif", *flags, "--table", "t.tsv"]) == 0
        kept.append(pd.read_csv("t.tsv", sep="\t", index_col="method")["band_kept"])
    assert kept[1]["BCGRemover"] > kept[0]["BCGRemover"] + 2
    assert kept[1]["AAS"] == kept[0]["AAS"]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--bads", "FP1"], "no channel 'FP1'. There are Fp1"),
        (["--picks", "Fp1", "Fp9"], "no channel 'Fp9'. There are Fp1"),
        (["--preserve", "95"], "preserve must be a number from 0 to 1"),
        (["--preserve", "0.9", "--method", "obs"], "Only the method auto can use --preserve"),
        (["--event", "visual", "--event", "tone"], "no marker named 'tone'"),
    ],
)
def test_a_wrong_value_is_one_line_and_writes_nothing(flags, message, tmp_path, capsys):
    assert main([*CLEAN, *flags]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert [path.name for path in tmp_path.iterdir()] == ["in.fif"]


def test_a_flag_stands_in_place_of_its_argument():
    message = "Pass beats='auto' (--beats auto) or marker= (--volume-marker) for a=1 (b).vhdr."
    assert with_flags(message) == "Pass --beats auto or --volume-marker for a=1 (b).vhdr."


@pytest.mark.parametrize(
    ("flags", "advice"),
    [
        (["--beats", "annotations"], "Use --beats auto to detect"),
        (["--beats", "physio"], "with --beats PATH"),
        (["--picks", "Cz"], "with --picks"),
        (["--picks", "Fp1", "--method", "cse"], "use --method auto"),
        (["--event", "visual", "--response-window", "0.1", "0.101"], "--response-window, 0.1"),
        (["--protect", "spike"], "'spike', which is among those to protect"),
    ],
)
def test_the_shell_advises_flags_and_no_python(flags, advice, capsys):
    main([*CLEAN, "--report", "r.html", *flags])
    said = capsys.readouterr().err
    assert advice in said
    assert not re.search(r"\w=|\w\(|\[", said)


def test_a_log_has_no_progress_bar_and_no_line_twice(monkeypatch, capsys):
    def warn_twice(*_):
        for _ in range(2):
            warnings.warn_explicit("Look.", RuntimeWarning, "a.py", 1)

    monkeypatch.setattr("mne_cyclo.cli.eeg.check_is_recording", warn_twice)
    assert main(CLEAN) == 0
    assert capsys.readouterr().err == "mne-cyclo: warning: Look.\n"


@pytest.mark.parametrize("is_terminal", [False, True])
def test_only_a_terminal_gets_progress_bars(is_terminal, monkeypatch):
    screen = io.StringIO()
    screen.isatty = lambda: is_terminal
    monkeypatch.setattr("sys.stderr", screen)
    assert main(CLEAN) == 0
    with log_level("info"), progress(1, "Waiting", delay=0):
        pass
    shown = [bool(re.search(f"{step}.*%", screen.getvalue())) for step in ("Reading", "Waiting")]
    assert shown == [is_terminal] * 2
