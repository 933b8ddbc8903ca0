"""The scanner's logs in a study, and in the shell."""

import json

import numpy as np
import pandas as pd
import pytest
from helpers import simulated
from pulse_waves import pulse_wave, write_bids_log

from mne_cyclo import clean_study
from mne_cyclo.cli.main import main
from mne_cyclo.study.layout import Run
from mne_cyclo.study.physio import with_log

STEM = "sub-01_task-a_run-1"
RUN = f"sub-01/eeg/{STEM}_eeg.vhdr"


def write_log(root, name, beats=(), column="cardiac"):
    wave = pulse_wave(np.arange(1, 29, 0.02), np.array(beats))
    return write_bids_log(root / "sub-01" / f"{name}_physio.tsv.gz", {column: wave}, 50, -3)


@pytest.fixture
def logged(tmp_path):
    """A study of one run, whose scan begins at 4 s, and its log."""
    scan = simulated(duration=30, sfreq=100, n_channels=4)
    raw = scan.raw.copy()
    raw.annotations.append(np.arange(4, 28, 2), 0, "Response/R128")
    root = tmp_path / "study"
    (root / RUN).parent.mkdir(parents=True)
    (root / "dataset_description.json").write_text('{"Name": "x", "BIDSVersion": "1.9.0"}')
    raw.export(root / RUN, verbose="error")
    return root, write_log(root, f"func/{STEM}", scan.beats.times)


def test_a_study_uses_the_log_and_notices_its_change(logged, tmp_path):
    root, log = logged
    table = clean_study(root, tmp_path / "out", "aas", beats="physio", verbose="warning")
    assert table["status"].tolist() == ["ok"], table["remarks"][0]
    sidecar = json.loads(next(tmp_path.glob("out/sub-01/eeg/*_eeg.json")).read_text("utf-8"))
    assert "separately logged finger pulse" in sidecar["Description"]
    write_log(root, f"func/{STEM}")
    table = clean_study(root, tmp_path / "out", "aas", beats="physio", verbose="warning")
    assert f"has changed ({log.name})" in table["remarks"][0]


def test_the_shell_takes_a_log(logged, tmp_path):
    root, log = logged
    arguments = ["clean", root / RUN, "-o", tmp_path / "a_raw.fif", "--beats", log, "--no-figure"]
    assert not main([*map(str, arguments), "--method", "aas", "-q"])
    assert len(pd.read_csv(next(tmp_path.glob("*beats.tsv")), sep="\t")) > 28


def test_which_log_is_a_runs_own(tmp_path):
    def found(name=RUN):
        return with_log(Run(name, tmp_path, tmp_path), {"beats": "physio"})["beats"]

    write_log(tmp_path, "func/sub-01_task-a_run-02")
    write_log(tmp_path, "func/sub-01_task-b_run-01")
    write_log(tmp_path, "func/sub-01_task-a_run-01_recording-breath", column="respiratory")
    with pytest.raises(ValueError, match=r"no _physio.tsv.gz with a cardiac column"):
        found()
    own = write_log(tmp_path, "func/sub-01_task-a_acq-mb_run-01_recording-pulse")
    assert found().name == own.name
    with pytest.raises(ValueError, match=r"Both .* may be the log"):
        found("sub-01/eeg/sub-01_task-a_eeg.vhdr")
    write_log(tmp_path, f"eeg/{STEM}")
    assert found().eeg_start == 3
