"""Studies whose runs have a gradient artifact, or are resampled."""

import json

import mne
import mne_bids
import numpy as np
import pandas as pd
import pytest
from helpers import as_raw, decibels, simulated

from mne_cyclo import ScannerCleaner, clean_study
from mne_cyclo.cli.main import main
from mne_cyclo.dsp.resampling import RESAMPLED_CUTOFF, RESAMPLED_PASSBAND

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def scanned():
    return simulated(duration=40, sfreq=1000, n_channels=4, gradient=True)


def write_run(root, raw, subject="01"):
    path = mne_bids.BIDSPath(subject, task="see", datatype="eeg", root=root)
    mne_bids.write_raw_bids(raw, path, format="BrainVision", allow_preload=True)
    return root / "derivatives" / "cyclo"


def read_table(folder, ending):
    return pd.read_csv(next(folder.glob(f"sub-01/eeg/*_{ending}.tsv")), sep="\t")


def test_a_resampled_derivative_describes_itself(tmp_path, capsys):
    folder = write_run(tmp_path, scanned().raw)
    assert main(["clean", str(tmp_path), "-o", str(folder), "--resample", "250"]) == 0
    assert "gradient artifact of 16 volumes in 1 scan" in capsys.readouterr().out
    cleaned = mne.io.read_raw(next(folder.rglob("*.vhdr")))
    assert decibels(scanned().truth.copy().resample(250), cleaned) > 0

    sidecar = json.loads(next(folder.rglob("*_eeg.json")).read_text("utf-8"))
    assert sidecar["SamplingFrequency"] == 250
    (lowpass,) = sidecar["SoftwareFilters"].values()
    assert lowpass["half-amplitude cutoff (Hz)"] == 117.5
    assert sidecar["GradientArtifactRemoval"]["Scans"][0]["n_slices"] == 30
    assert sidecar["Description"].startswith("The gradient artifact was removed")
    channels = read_table(folder, "channels")
    assert set(channels["sampling_frequency"]) == {250}
    assert set(channels["high_cutoff"]) == {117.5}
    events = read_table(folder, "events")
    np.testing.assert_allclose(events["sample"], events["onset"] * 250, atol=0.63)
    row = pd.read_csv(folder / "cleaning.tsv", sep="\t").iloc[0]
    assert list(row[["n_scans", "n_volumes", "repaired_markers", "bad_seconds"]]) == [1, 16, 0, 0]
    assert row["gradient_residue"] == pytest.approx(row["scanner_off_level"], rel=0.2)
    with pytest.raises(FileExistsError, match="resample was 250"):
        clean_study(tmp_path, folder)


@pytest.mark.parametrize(("share", "gain"), [(RESAMPLED_PASSBAND, 1), (RESAMPLED_CUTOFF, 0.5)])
def test_the_stated_filter_is_that_of_the_resampling(share, gain):
    tone = as_raw(np.sqrt(2) * np.sin(2 * np.pi * share * 250 * np.arange(20_000) / 1000), 1000)
    resampled = ScannerCleaner(gradient=False, resample=250, pulse=False).fit_transform(tone)
    assert resampled.get_data().std() == pytest.approx(gain, abs=0.02)


def test_bad_spans_reach_the_events_and_make_a_run_doubtful(tmp_path):
    raw = scanned().raw.copy()
    raw[:, 20_000:20_400] = raw.get_data(start=20_000, stop=20_400)[:, ::-1]
    raw.annotations.append(1.0, 0.5, "BAD_gradient")
    folder = write_run(tmp_path, raw)
    row = clean_study(tmp_path, folder, resample=250).iloc[0]
    assert row["status"] == "doubtful"
    assert "could not be removed" in row["remarks"]
    spans = read_table(folder, "events").query("trial_type == 'BAD_gradient'")
    assert list(spans["onset"][:2]) == pytest.approx([1, 20], abs=0.3)
    assert spans["duration"][1:].sum() == pytest.approx(row["bad_seconds"], abs=0.01)
    np.testing.assert_allclose(spans["sample"], spans["onset"] * 250, atol=0.63)


def test_a_folder_begun_with_a_marker_by_the_first_release_resumes(tmp_path):
    folder = write_run(tmp_path, scanned().raw)
    columns = list(clean_study(tmp_path, folder, "aas", volume_marker="R128"))
    description = json.loads((folder / "dataset_description.json").read_text())
    settings = description["GeneratedBy"][0]["Settings"]
    assert settings == {"method": "aas", "volume_marker": "R128", "event": None, "options": {}}
    settings["options"] = {"on_gradient": "warn"}  # as those releases recorded it with a marker
    (folder / "dataset_description.json").write_text(json.dumps(description))
    path = next(folder.rglob("*_eeg.json"))
    sidecar = json.loads(path.read_text("utf-8"))
    for name in columns[columns.index("n_scans") : -1]:
        del sidecar["PulseArtifactRemoval"]["Summary"][name]
    path.write_text(json.dumps(sidecar))

    write_run(tmp_path, scanned().raw, "02")
    table = clean_study(tmp_path, folder, "aas", volume_marker="R128")
    assert list(table) == columns
    assert table["n_volumes"].tolist() == [pd.NA, 16]


def test_a_folder_in_which_on_gradient_left_the_artifact_in_resumes_only_so(tmp_path):
    folder = write_run(tmp_path, scanned().raw)
    left_in = {"gradient": False, "on_gradient": "ignore"}
    clean_study(tmp_path, folder, "aas", **left_in)
    description = json.loads((folder / "dataset_description.json").read_text())
    settings = description["GeneratedBy"][0]["Settings"]
    assert settings.pop("gradient") is False
    settings["options"] = {"on_gradient": "ignore"}  # as earlier releases recorded it
    (folder / "dataset_description.json").write_text(json.dumps(description))

    write_run(tmp_path, scanned().raw, "02")
    with pytest.raises(FileExistsError, match="gradient was False"):
        clean_study(tmp_path, folder, "aas", on_gradient="ignore")
    assert clean_study(tmp_path, folder, "aas", **left_in)["n_scans"].tolist() == [0, 0]
