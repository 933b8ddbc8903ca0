import json
import os
import shutil
import signal
import subprocess
import sys
import time

import mne
import mne_bids
import pandas as pd
import pytest
from helpers import assert_close, decibels, simulated, with_gradient

import mne_cyclo
from mne_cyclo import ICARemover, clean_study
from mne_cyclo.cli.main import main
from mne_cyclo.study import layout, workers

FIRST_RUN = "sub-01/eeg/sub-01_task-see_desc-cleaned"
# They share one cleaned study, which one worker should make once.
pytestmark = pytest.mark.xdist_group("study")


def contents(folder, *patterns):
    paths = [path for pattern in patterns for path in folder.rglob(pattern) if path.is_file()]
    return {path.relative_to(folder): path.read_bytes() for path in paths}


def results(folder):
    return contents(folder, "*.eeg", "*.vmrk", "*.tsv", "*.json")


@pytest.fixture(scope="session")
def cleaned(study, tmp_path_factory):
    folder = tmp_path_factory.mktemp("out")
    before = contents(study[0], "*")
    with pytest.warns(RuntimeWarning, match="sub-02.* failed"):
        table = clean_study(study[0], folder, event="visual", verbose="warning")
    assert contents(study[0], "*") == before
    return folder, table


def test_the_table_flags_what_is_doubtful(cleaned):
    folder, table = cleaned
    assert table["status"].tolist() == ["ok", "failed", "doubtful", "ok"]
    assert "cannot be read" in table["remarks"][1]
    assert table["remarks"][2].count("No pulse artifact") == 1
    assert table["beats_from"][[0, 3]].tolist() == ["ecg", "eeg"]
    assert table["residual"][0] < 1.5 < 10 < table["residual_before"][0]
    assert table["response_kept"][0] > 90
    assert pd.read_csv(folder / "cleaning.tsv", sep="\t")["run"].equals(table["run"])


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_the_derivative_is_bids(cleaned, study):
    folder = cleaned[0]
    root, truths = study
    for subject in ("01", "04"):
        (path,) = mne_bids.find_matching_paths(folder, subjects=subject, extensions=".vhdr")
        raw = mne_bids.read_raw_bids(path)
        truth = truths[subject].copy()
        assert raw.info["bads"] == raw.ch_names[5:6]
        assert decibels(truth.pick(raw.ch_names[:5]), raw) > 2
        assert list(raw.annotations.description) == list(truth.annotations.description)
        assert raw.get_montage() is not None
    (generated_by,) = json.loads((folder / "dataset_description.json").read_text())["GeneratedBy"]
    assert (generated_by["Name"], generated_by["Version"]) == ("mne-cyclo", mne_cyclo.__version__)
    sidecar = json.loads((folder / f"{FIRST_RUN}_eeg.json").read_text("utf-8"))
    assert sidecar["InstitutionName"] == "Université"
    assert sidecar["Sources"] == ["bids:raw:sub-01/eeg/sub-01_task-see_eeg.vhdr"]
    assert sidecar["PulseArtifactRemoval"]["Settings"]["preserve"] == 0.95
    events = (root / "sub-01/eeg/sub-01_task-see_events.tsv").read_text()
    assert (folder / f"{FIRST_RUN}_events.tsv").read_text() == events
    assert "Evoked response" in (folder / f"{FIRST_RUN}_report.html").read_text("utf-8")


@pytest.mark.skipif(os.name == "nt", reason="It kills a process group")
def test_a_killed_study_resumes_with_two_jobs(cleaned, study, tmp_path, capsys):
    arguments = ["clean", str(study[0]), "-o", str(tmp_path), "--event", "visual"]
    command = [sys.executable, "-m", "mne_cyclo", *arguments, "-q"]
    with subprocess.Popen(command, start_new_session=True) as process:
        while not (tmp_path / f"{FIRST_RUN}_eeg.json").exists():
            assert process.poll() is None
            time.sleep(0.02)
        os.killpg(process.pid, signal.SIGKILL)
    assert "waiting" in (tmp_path / "cleaning.tsv").read_text()
    (tmp_path / "sub-01/eeg/.writing-x").mkdir()
    stamp = (tmp_path / f"{FIRST_RUN}_eeg.eeg").stat().st_mtime_ns
    assert main([*arguments, "--jobs", "2"]) == 1
    assert "2 ok, 1 doubtful, 1 failed" in capsys.readouterr().out
    assert (tmp_path / f"{FIRST_RUN}_eeg.eeg").stat().st_mtime_ns == stamp
    assert not list(tmp_path.rglob(".writing-*"))
    assert results(tmp_path) == results(cleaned[0])


def test_a_dask_cluster_writes_the_same_files(cleaned, study, tmp_path):
    script = """if __name__ == "__main__":
        import sys, distributed, mne_cyclo.cli.main as cli
        options = dict(host="127.0.0.1", scheduler_port=0, dashboard_address=None)
        with distributed.LocalCluster(n_workers=2, threads_per_worker=2, **options) as cluster:
            status = cli.main([*sys.argv[1:], "--scheduler", cluster.scheduler_address])
            have_worked = cluster.get_client().run(lambda: "mne_bids" in sys.modules)
        print(sum(have_worked.values()), "workers")
        sys.exit(status)"""
    arguments = ["clean", study[0], "-o", tmp_path, "--event", "visual"]
    done = subprocess.run(
        [sys.executable, "-c", script, *arguments], capture_output=True, text=True
    )
    assert (done.returncode, done.stdout.splitlines()[-1]) == (1, "2 workers"), done.stderr
    assert results(tmp_path) == results(cleaned[0])


def test_a_worker_that_dies_fails_only_its_own_run(tmp_path, monkeypatch):
    def clean_run(run, _):
        return os._exit(1) if run.name == "b_eeg.edf" else {"run": run.name, "status": "ok"}

    monkeypatch.setattr(workers, "clean_run", clean_run)
    runs = [layout.Run(f"{name}_eeg.edf", tmp_path, tmp_path) for name in "abc"]
    statuses = {row["run"][0]: row["status"] for row in workers.clean_with_joblib(runs, {}, 2)}
    assert statuses == {"a": "ok", "b": "failed", "c": "ok"}


@pytest.mark.filterwarnings("ignore:sub-02")
def test_a_changed_source_is_flagged_and_not_overwritten(cleaned, study, tmp_path):
    root = shutil.copytree(study[0], tmp_path / "a")
    folder = shutil.copytree(cleaned[0], tmp_path / "b")
    channels = root / "sub-01/eeg/sub-01_task-see_channels.tsv"
    channels.write_bytes(channels.read_bytes().replace(b"good", b"bad", 1))
    table = clean_study(root, folder, event="visual")
    assert table["status"].tolist() == ["doubtful", "failed", "doubtful", "ok"]
    assert "source has changed" in table["remarks"][0]
    assert contents(folder, "*.eeg") == contents(cleaned[0], "*.eeg")


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_volume_marker_removes_the_gradient_and_overwrite_cleans_again(tmp_path):
    simulation = simulated(duration=45, n_channels=2, sfreq=1000)
    path = mne_bids.BIDSPath("01", task="rest", datatype="eeg", root=tmp_path)
    mne_bids.write_raw_bids(
        with_gradient(simulation.raw), path, format="BrainVision", allow_preload=True
    )
    folder = tmp_path / "derivatives" / "cyclo"
    refused = clean_study(tmp_path, folder, "aas", gradient=False)
    assert "gradient artifact is still" in refused["remarks"][0]
    table = clean_study(tmp_path, folder, "aas", volume_marker="volume", event="x", overwrite=True)
    assert table["status"][0] != "failed"
    assert mne.io.read_raw(next(folder.rglob("*.vhdr"))).get_data(tmin=8, tmax=35).std() < 5e-5
    links = json.loads((folder / "dataset_description.json").read_text())["DatasetLinks"]
    assert links == {"raw": "../.."}


def test_invalid_arguments_raise_before_anything_is_written(cleaned, study, tmp_path):
    root = study[0]
    (tmp_path / "notes.txt").write_text("mine")
    for arguments, options, message in [
        ((root, root), {}, "would write into the data set"),
        ((root, root / "sub-01"), {}, "would write into the data set"),
        ((root, tmp_path), {"overwrite": True}, "another origin"),
        ((root, cleaned[0], "aas"), {}, "other settings: method was 'auto'"),
        ((tmp_path, tmp_path / "out"), {}, "not a BIDS data set"),
        ((root, tmp_path / "out"), {"beats": [1, 2]}, "belong to one run"),
        ((root, tmp_path / "out"), {"preserve": 3}, "preserve must be"),
    ]:
        with pytest.raises((ValueError, OSError), match=message):
            clean_study(*arguments, **options)
    assert [path.name for path in tmp_path.iterdir()] == ["notes.txt"]


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_study_applies_and_records_an_ica_method(tmp_path):
    raw = simulated(duration=30, n_channels=8).raw
    path = mne_bids.BIDSPath("01", task="rest", datatype="eeg", root=tmp_path / "study")
    mne_bids.write_raw_bids(raw, path, format="BrainVision", allow_preload=True)
    folder = tmp_path / "cleaned"
    clean_study(path.root, folder, "Infomax", n_components=3)

    source = mne_bids.read_raw_bids(path).load_data()
    expected = ICARemover(method="infomax", n_components=3).fit_transform(source)
    assert_close(mne.io.read_raw(next(folder.rglob("*.vhdr"))), expected)
    record = json.loads(next(folder.rglob("*_eeg.json")).read_text("utf-8"))["PulseArtifactRemoval"]
    assert (record["Method"], record["Settings"]["method"]) == ("ICARemover", "infomax")
    with pytest.raises(FileExistsError, match="other settings: method was 'infomax'"):
        clean_study(path.root, folder, "fastica", n_components=3)
