"""Tables of beats and volumes that were edited by hand, and runs that are cleaned again by name."""

import json
import os
import shutil

import numpy as np
import pandas as pd
import pytest
from compatibility.saved_cases import KEPT
from helpers import assert_close, simulated
from hypothesis import given, settings
from hypothesis import strategies as st
from study.layouts import RUN, STEM, lay_out, tsv

from mne_cyclo import AAS, clean_study, read_beats
from mne_cyclo.cli.main import main
from mne_cyclo.fmri import cardiac_regressors
from mne_cyclo.io import read_eeg
from mne_cyclo.study import run_tables, runs
from mne_cyclo.study.corrections import SavedTable
from mne_cyclo.study.layout import find_runs, named_again

pytestmark = [
    pytest.mark.filterwarnings("ignore::RuntimeWarning"),
    pytest.mark.xdist_group("corrections"),
]
VOLUMES = [("Response", "R128", sample, 1) for sample in range(200, 2200, 200)]


class Study:
    """A data set with its derivative, and the files of its first run."""

    def __init__(self, root, prefix=f"{RUN}_desc-cleaned", **options):
        self.root, self.folder = root, root / "derivatives" / "mne-cyclo"
        self.prefix, self.options = prefix, options

    def path(self, ending):
        return self.folder / f"{self.prefix}_{ending}"

    def clean(self, **options):
        """Run the command. Return the first row, and the subjects whose EEG was written."""
        for path in self.folder.rglob("*.eeg"):
            os.utime(path, ns=(0, 0))
        table = clean_study(self.root, self.folder, "aas", **self.options | options)
        written = [path for path in self.folder.rglob("*.eeg") if path.stat().st_mtime_ns]
        return table.iloc[0], sorted(path.name.partition("_")[0] for path in written)

    def json(self, ending):
        return json.loads(self.path(ending).read_text("utf-8"))

    def rows(self, kind):
        return pd.read_csv(self.path(f"{kind}.tsv"), sep="\t")

    def save(self, kind, rows, **options):
        rows.to_csv(self.path(f"{kind}.tsv"), **{"sep": "\t", "index": False} | options)
        return self.path(f"{kind}.tsv").read_bytes()

    def files(self):
        return {path.name: path.read_bytes() for path in self.path("").parent.iterdir()}


@pytest.fixture(scope="module", autouse=True)
def no_figures():
    """Leave out the figures of the reports, which take most of the time."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("mne_cyclo.evaluation.report.add_eeg_figures", lambda *_: None)
        patch.setattr("mne_cyclo.evaluation.report.plot_changes", lambda *_, **__: None)
        patch.setattr("mne_cyclo.study.group_report._plot_scores", lambda *_: None)
        patch.setattr("mne_cyclo.evaluation.writer.ReportWriter.add_figure", lambda *_: None)
        yield


@pytest.fixture(scope="module")
def cleaned(tmp_path_factory):
    root = tmp_path_factory.mktemp("corrections")
    study = Study(lay_out(root, markers=VOLUMES, stems=[STEM, "sub-010_task-a"]))
    study.clean()
    return study


@pytest.fixture
def lab(cleaned, tmp_path):
    return Study(shutil.copytree(cleaned.root, tmp_path / "study"))


def test_edited_tables_are_used_once_and_all_that_is_derived_follows(lab):
    beats, volumes = lab.rows("beats"), lab.rows("volumes")
    lost = beats["onset"][9]
    beats.loc[5, "onset"] += 0.08  # Its sample stays.
    lab.save("beats", beats.drop([9, 15]))
    with lab.path("beats.tsv").open("a") as file:
        file.write(f"{lost + 0.02:.2f}\n0.01\n")
    times = np.sort([*beats["onset"].drop([9, 15]), round(lost + 0.02, 2), 0.01])
    saved = lab.path("beats.tsv").read_bytes(), lab.save("volumes", volumes[1:])

    row, written = lab.clean()
    assert written == ["sub-01"]
    assert list(row[["corrected", "beats_from", "n_beats"]]) == [
        "beats and volumes",
        "ecg",
        len(times),
    ]
    expected = AAS(beats=times).fit_transform(read_eeg(lab.root / f"{RUN}_eeg.vhdr"))
    assert_close(read_eeg(lab.path("eeg.vhdr")), expected)
    regressors = cardiac_regressors(times, volumes["onset"][1:])
    np.testing.assert_allclose(
        lab.rows("cardiac")["cardiac_sin1"], regressors["cardiac_sin1"], atol=1e-5
    )
    sentence = "heartbeats were corrected by hand (1 added, 1 removed, 2 moved)"
    assert sentence in lab.json("eeg.json")["Description"]
    assert sentence in lab.path("report.html").read_text("utf-8")
    assert f"the beats and volumes of {STEM}" in (lab.folder / "cleaning.html").read_text("utf-8")
    assert lab.json("beats.json")["onset"]["Reference"] == "R peak"
    np.testing.assert_allclose(read_beats(lab.path("beats.tsv")).times, times)

    assert lab.clean()[1] == []
    row, written = lab.clean(resample=80, overwrite=True)
    assert (row["corrected"], row["n_beats"], len(written)) == ("beats and volumes", len(times), 2)
    assert saved == (lab.path("beats.tsv").read_bytes(), lab.path("volumes.tsv").read_bytes())
    assert lab.clean(resample=80)[1] == []


def test_a_second_edit_counts_and_deleting_the_table_undoes_both(lab):
    before, beats = lab.files(), lab.rows("beats")
    for dropped in ([4], [4, 8]):
        lab.save("beats", beats.drop(dropped))
        assert lab.clean()[0]["n_beats"] == len(beats) - len(dropped)
    assert lab.json("eeg.json")["PulseArtifactRemoval"]["Corrections"]["beats"]["Removed"] == 2
    lab.save("beats", beats.drop([4, 8]), float_format="%.3f")
    assert lab.clean()[1] == []
    lab.path("beats.tsv").unlink()
    lab.clean()
    after = lab.files()
    assert [
        name for name in before | after if before[name] != after[name] and "html" not in name
    ] == []


@settings(max_examples=30, deadline=None, derandomize=True)
@given(
    st.sampled_from([("\t", "."), ("\t", ","), (";", ","), (",", "."), (",", ",")]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    st.sampled_from(["%.2f", "%.3f", "%.5g", "%.9f", "%.4E"]),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.integers(0, 20),
)
def test_a_spreadsheet_neither_makes_nor_hides_an_edit(cleaned, signs, encoding, digits, end, row):
    path, rows = cleaned.root / ".copy_beats.tsv", cleaned.rows("beats")
    shutil.copy(cleaned.path("beats.json"), path.with_suffix(".json"))
    form = {"sep": signs[0], "decimal": signs[1], "encoding": encoding, "lineterminator": end}
    for shift in (0, 0.012):
        rows.loc[row, "onset"] += shift
        rows[::-1].to_csv(path, index=False, float_format=digits, **form)
        assert SavedTable.read("beats", path).is_corrected == bool(shift)


@pytest.mark.parametrize(
    ("column", "value", "cause"),
    [
        ("onset", "#VALUE!", "Line 2 of .* '#VALUE!'"),
        ("onset", "", "Line 2 of .* no time"),
        ("onset", 900, "onset 900, but the recording lasts"),
        ("sample", 7, "line 2 of .* sample has changed.* 0.0700"),
        ("trial_type", "bad", "Line 2 of .* 'bad'"),
    ],
)
def test_a_broken_table_fails_its_run_and_loses_nothing(lab, column, value, cause):
    rows = lab.rows("beats").astype(object)
    rows.loc[0, column] = value
    lab.save("beats", rows)
    before = lab.files()
    row, written = lab.clean(overwrite=value == "#VALUE!")
    assert (row["status"], "sub-01" in written, lab.files()) == ("failed", False, before)
    assert lab.path("beats.tsv").name in row["remarks"]
    assert pd.Series(row["remarks"]).str.contains(cause)[0]


def test_a_table_that_a_spreadsheet_has_renamed_gets_a_remark(lab):
    lab.rows("beats").drop(3).to_csv(lab.path("beats.csv"), index=False)
    row, _ = lab.clean()
    assert (row["status"], "beats.csv is not used" in row["remarks"]) == ("doubtful", True)


def test_a_table_that_is_saved_during_the_cleaning_is_kept(lab, monkeypatch):
    rows, assess = lab.rows("beats").drop(3), runs.assess

    def save_and_assess(*arguments, **options):
        lab.save("beats", rows)
        return assess(*arguments, **options)

    monkeypatch.setattr(runs, "assess", save_and_assess)
    assert "saved during the cleaning" in lab.clean(again="sub-01")[0]["remarks"]
    assert lab.clean()[0]["n_beats"] == len(rows)


def test_a_command_that_is_killed_while_it_writes_is_finished_by_the_next(lab, monkeypatch):
    def kill(*_):
        raise KeyboardInterrupt

    saved = lab.save("beats", lab.rows("beats").drop(3))
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(run_tables, "save_found", kill)
        lab.clean()
    row, written = lab.clean()
    assert (row["corrected"], written) == ("beats", ["sub-01"])
    assert lab.path("beats.tsv").read_bytes() == saved


def test_rounded_volumes_of_a_scan_that_began_before_the_recording_can_be_corrected(tmp_path):
    scan = simulated(duration=40, sfreq=1000, n_channels=4, gradient=True)
    raw = scan.raw.copy().crop(scan.volumes[1] + 0.7, scan.volumes[12] + 0.7)
    lab = Study(lay_out(tmp_path, raw=raw), resample=100)
    remarks, rows = lab.clean()[0]["remarks"], lab.rows("volumes")
    assert rows["onset"][0] < 0
    lab.save("volumes", rows[:-1], float_format="%.2f")
    row, _ = lab.clean()
    assert list(row[["corrected", "n_volumes", "remarks"]]) == ["volumes", len(rows) - 1, remarks]
    assert len(lab.rows("cardiac")) == len(rows) - 1


def test_a_table_rescues_a_run_that_failed(tmp_path):
    lab = Study(lay_out(tmp_path), beats="annotations")
    assert lab.clean()[0]["status"] == "failed"
    times = simulated(duration=24, sfreq=100, n_channels=3, ecg=True).beats.times
    lab.path("").parent.mkdir(parents=True, exist_ok=True)
    np.savetxt(lab.path("beats.tsv"), times, "%.3f")
    row, _ = lab.clean()
    assert list(row[["corrected", "beats_from", "n_beats"]]) == ["beats", "given", len(times)]
    assert lab.json("beats.json")["onset"]["Reference"] == "unknown"
    assert lab.clean()[1] == []


def test_marks_are_not_taken_for_stimuli_once_one_of_their_beats_is_moved(tmp_path):
    times = simulated(duration=24, sfreq=100, n_channels=3, ecg=True).beats.times
    marks = [("Comment", "pulse", round(100 * time), 1) for time in times]
    lab = Study(lay_out(tmp_path, markers=marks), beats="pulse")
    assert lab.clean()[0]["status"] == "ok"
    rows = lab.rows("beats")
    rows.loc[5, "onset"] += 0.03
    lab.save("beats", rows)
    assert list(lab.clean()[0][["corrected", "remarks"]]) == ["beats", ""]


def test_the_channel_of_the_beats_stays_uncleaned_after_a_correction(tmp_path):
    raw = simulated(duration=24, sfreq=100, n_channels=3, ecg=True).raw.copy()
    raw[2] = raw.get_data([3])
    lab = Study(lay_out(tmp_path, raw=raw), beats="O1")
    lab.clean()
    lab.save("beats", lab.rows("beats").drop(3))
    assert lab.clean()[0]["corrected"] == "beats"
    source = read_eeg(lab.root / f"{RUN}_eeg.vhdr")
    assert_close(read_eeg(lab.path("eeg.vhdr")).pick("O1"), source.pick("O1"))


@pytest.mark.parametrize("edit", ["saved", "moved", "deleted, and copied"])
def test_a_table_of_an_earlier_release_is_compared_with_what_is_found(edit, tmp_path):
    shutil.unpack_archive(KEPT / "study_third_form.zip", tmp_path)
    shutil.rmtree(tmp_path / "sub-02")
    lab = Study(tmp_path, "sub-01/eeg/sub-01_task-see_desc-cleaned", n_beats=11)
    rows = lab.rows("beats")
    if edit == "moved":
        rows.loc[5, ["onset", "sample"]] += [0.1, 10]
    saved = lab.save("beats", rows.drop(5) if "deleted" in edit else rows)
    os.utime(lab.path("beats.tsv" if "copied" in edit else "beats.json"), (0, 0))
    row, written = lab.clean()
    assert (row["corrected"] == "beats", bool(written)) == (edit != "saved",) * 2
    assert lab.path("beats.tsv").read_bytes() == saved
    assert lab.clean()[1] == []


def test_a_mended_source_is_cleaned_again_by_name(lab):
    channels = tsv(("name", "status"), ("Fp1", "bad"), *((n, "good") for n in ("C 3", "O1", "ECG")))
    (lab.root / f"{RUN}_channels.tsv").write_text(channels)
    row, written = lab.clean()
    assert (f"(--again {STEM})" in row["remarks"], written) == (True, [])
    command = ["clean", str(lab.root), "-o", str(lab.folder), "--method", "aas", "-q"]
    assert main([*command, "--again", "sub-01"]) == 0
    assert [path.name for path in lab.folder.rglob("*.eeg") if path.stat().st_mtime_ns] == [
        lab.path("eeg.eeg").name
    ]
    assert lab.rows("channels")["status"][0] == "bad"


def test_a_corrected_table_is_not_used_for_another_recording_of_its_name_and_length(lab):
    saved = lab.save("beats", lab.rows("beats").drop(9))
    other = simulated(duration=24, sfreq=100, n_channels=3, ecg=True, random_state=1).raw
    shutil.rmtree((lab.root / RUN).parent)
    lay_out(lab.root, markers=VOLUMES, raw=other)
    row, written = lab.clean(again=[STEM])
    assert (row["status"], written, lab.path("beats.tsv").read_bytes()) == ("failed", [], saved)
    assert "corrected for a recording with other samples" in row["remarks"]


def test_an_edited_table_of_missed_beats_is_kept_and_an_unedited_one_replaced(lab):
    lab.save("beats", lab.rows("beats").drop(9))
    lab.clean()
    lab.clean(again=[STEM])
    assert not lab.path("missed.old1.tsv").exists()
    saved = lab.save("missed", lab.rows("missed").assign(duration=5.0))
    lab.clean(again=[STEM])
    assert lab.path("missed.old1.tsv").read_bytes() == saved
    assert lab.rows("missed")["duration"][0] < 3


def test_names_are_whole_entities(tmp_path):
    stems = ["sub-1_task-a", "sub-1_task-ab", "sub-10_ses-x_task-a"]
    found = find_runs(lay_out(tmp_path, stems=stems), tmp_path / "out")
    for name, expected in {
        "sub-1": stems[:2],
        "sub-1/": stems[:2],
        "task-a": stems[::2],
        "sub-10_task-a": stems[2:],
        found[1].name: stems[1:2],
        found[0].target("beats.tsv").name: stems[:1],
    }.items():
        assert [run.label for run in named_again(found, [name]) if run.again] == expected
    for name in ("sub-01", "", "sub-1_task-b"):
        with pytest.raises(ValueError, match=r"No run is named .* sub-1"):
            clean_study(tmp_path, tmp_path / "out", again=[name])
    assert not (tmp_path / "out").exists()


def test_bad_channels_are_added_to_those_of_each_run(tmp_path):
    channels = tsv(("name", "status"), ("Fp1", "bad"), *((n, "good") for n in ("C 3", "O1", "ECG")))
    lab = Study(lay_out(tmp_path, {f"{RUN}_channels.tsv": channels}))
    assert "no channel Oz" in lab.clean(bads=["Oz", "O1"])[0]["remarks"]
    assert lab.rows("channels")["status"].tolist() == ["bad", "good", "bad", "good"]
    source = read_eeg(lab.root / f"{RUN}_eeg.vhdr")
    assert_close(read_eeg(lab.path("eeg.vhdr")).pick("O1"), source.pick("O1"))
    command = ["clean", str(lab.root), "-o", str(lab.folder), "--method", "aas", "-q"]
    assert main([*command, "--bads", "O1", "Oz"]) == 0
    with pytest.raises(FileExistsError, match=r"bads was \['O1', 'Oz'\]"):
        lab.clean()


def test_recordings_that_are_no_runs_are_named(lab):
    passed = {
        "sub-01/eeg/sub-01_task-b.edf": "Rename",
        "sub-01/eeg/sub-01_task-c_eeg.fif": "Convert",
        "sub-01/eeg/sub-01_task-d_eeg.eeg": "header",
        "sub-01/sub-01_task-e_eeg.set": "Move",
        "pilot/eeg/sub-00_task-a_eeg.bdf": "Move",
    }
    others = ["sourcedata/eeg/a.edf", "sub-01/meg/sub-01_meg.fif", "sub-01/eeg/._a_eeg.edf"]
    lay_out(lab.root, dict.fromkeys([*passed, *others], ""), stems=())
    with pytest.warns(RuntimeWarning, match="was skipped"):
        table = clean_study(lab.root, lab.folder, "aas", verbose="warning")
    remarks = table.query("status == 'skipped'").set_index("run")["remarks"]
    assert set(remarks.index) == set(passed)
    assert all(cure in remarks[name] for name, cure in passed.items())
    assert "5 skipped" in (lab.folder / "cleaning.html").read_text("utf-8")


def test_one_file_uses_the_table_beside_its_result_or_keeps_it(cleaned, tmp_path, capsys):
    def clean(run, *flags):
        arguments = ["clean", cleaned.root / f"{run}_eeg.vhdr", "-o", tmp_path / "a.vhdr", *flags]
        assert main([*map(str, arguments), "--method", "aas", "--no-figure", "--overwrite"]) == 0
        return "".join(capsys.readouterr())

    clean(RUN)
    table = tmp_path / "a_beats.tsv"
    lines = table.read_text().splitlines()
    edited = "\n".join([*lines[:5], *lines[6:], "0.01\n"])
    table.write_text(edited)
    for flags in ([], ["--beats", table]):
        assert "corrected by hand (1 added, 1 removed)" in clean(RUN, *flags)
        assert table.read_text() == edited
    semicolons = edited.replace("\t", ";").replace(".", ",")
    table.write_text(semicolons)
    assert "(1 added, 1 removed)" in clean(RUN, "--beats", table)
    table.write_text(edited)
    assert "kept as a_beats.old1.tsv" in clean("sub-010/eeg/sub-010_task-a")
    assert (tmp_path / "a_beats.old1.tsv").read_text() == edited
    assert table.read_text().splitlines() == lines
