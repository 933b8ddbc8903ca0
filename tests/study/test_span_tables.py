"""The saved movements and missed beats, and regressors that are read back as the manual shows."""

import json
import re
from pathlib import Path

import mne
import numpy as np
import pandas as pd
from helpers import simulated
from study.layouts import RUN, lay_out, validator_errors

from mne_cyclo import Beats, clean_study, fmri
from mne_cyclo.cli.main import main

MANUAL = (Path(__file__).parents[2] / "docs/fmri.md").read_text("utf-8")


def holds(table, time):
    return ((table["onset"] < time) & (time < table["onset"] + table["duration"])).tolist()


def test_a_study_saves_movements_and_regressors_that_join(tmp_path):
    sim = simulated(duration=40, sfreq=256, n_channels=3, ecg=True, n_movements=1)
    markers = [("Response", "R128", 333 + 513 * volume, 1) for volume in range(18)]
    folder = tmp_path / "out"
    clean_study(lay_out(tmp_path / "study", markers=markers, raw=sim.raw), folder)
    assert validator_errors(folder) == []
    prefix = f"{folder}/{RUN}_desc-cleaned"
    assert holds(pd.read_csv(f"{prefix}_movements.tsv", sep="\t"), sim.movements[0]) == [True]
    assert json.loads(Path(f"{prefix}_movements.json").read_text())["onset"]["Units"] == "s"

    names = {"pd": pd, "mne": mne, "fmri": fmri}
    exec(re.search(r"def read_regressors.*?(?=```)", MANUAL, re.DOTALL)[0], names)
    names["cardiac"], names["power"] = names["read_regressors"](prefix)
    joined = eval(re.search(r"^regressors = (.*)", MANUAL, re.MULTILINE)[1], names)
    assert joined.shape == (18, 7)
    assert np.isfinite(joined.to_numpy()).all()
    for table in (names["cardiac"], names["power"]):
        assert table["doubtful"].loc[: sim.movements[0]].iloc[-1]
        assert table["doubtful"].dtype == bool
        assert table["doubtful"].sum() <= 3


def test_the_shell_saves_and_counts_both_and_overwrites_nothing(tmp_path, capsys):
    sim = simulated(duration=40, n_channels=8, n_movements=1)
    Beats(np.delete(sim.beats.times, 5)).annotate(sim.raw).save(tmp_path / "in_raw.fif")
    command = ["clean", str(tmp_path / "in_raw.fif"), "--no-figure", "-o"]
    assert main([*command, str(tmp_path / "a_raw.fif")]) == 0
    printed = capsys.readouterr().out
    assert "large activity were left in 2 spans" in printed  # The missed beat's artifact is one.
    assert "missing in 1 span" in printed
    for name, time in (("movements", sim.movements[0]), ("missed", sim.beats.times[5])):
        assert holds(pd.read_csv(tmp_path / f"a_raw_{name}.tsv", sep="\t"), time)[-1]

    (tmp_path / "b_raw_movements.tsv").write_text("mine")
    assert main([*command, str(tmp_path / "b_raw.fif")]) == 0
    assert (tmp_path / "b_raw_movements.tsv").read_text() == "mine"
    assert "b_raw_movements.tsv exists" in capsys.readouterr().err
