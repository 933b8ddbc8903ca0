"""Reading a run: which sidecars apply, tables as people save them, and merged markers."""

import csv
from datetime import UTC, datetime

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from study.layouts import NAMES, RUN, STEM, events_of, lay_out, source_of, tsv

from mne_cyclo.study.digests import changed_files, source_digests
from mne_cyclo.study.layout import find_runs
from mne_cyclo.study.markers import find_rows
from mne_cyclo.study.tables import read_table, write_table

HEADER = ("onset", "duration", "trial_type")
CHANNELS = [
    ("name", "type", "units", "status"),
    ("Fp1", "EEG", "uV", "good"),
    ("C 3", "EEG", "uV", "bad"),
    ("O1", "EEG", "uV", "good"),
    ("ECG", "ECG", "uV", "good"),
]


def spaced(gap, quote):
    return "".join(gap.join([f"{quote}{row[0]}{quote}", *row[1:]]) + "\n" for row in CHANNELS)


@pytest.mark.parametrize(
    "text",
    [
        tsv(*CHANNELS),
        "\ufeff" + tsv(*CHANNELS).replace("\n", "\t\r\n") + "\r\n",
        spaced("   ", ""),
        spaced(" ", "'"),
        spaced("\t", '"').replace('"name"', "name"),
        tsv(CHANNELS[0], ("Cz", "EEG", "uV", "bad"), *CHANNELS[:0:-1]),
        tsv(*CHANNELS).lower(),
    ],
    ids=["tabs", "windows", "aligned", "spaces", "quotes", "other rows", "lower case"],
)
def test_an_inherited_table_of_channels_applies_however_it_was_saved(text, tmp_path):
    source = source_of(lay_out(tmp_path, {"task-a_channels.tsv": text}))
    assert source.raw.get_channel_types() == ["eeg", "eeg", "eeg", "ecg"]
    assert source.raw.info["bads"] == ["C 3"]
    assert source.channels["name"].tolist() == NAMES
    assert source.cautions == []


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("channels.tsv", spaced(" ", ""), "Line 3 of task-a_channels.tsv does not have the 4"),
        ("channels.tsv", spaced(",", ""), "task-a_channels.tsv has no column 'name'"),
        ("channels.tsv", tsv(*CHANNELS).replace("O1", "Oz"), "lists Oz, but the recording has O1"),
        ("channels.tsv", tsv(*CHANNELS, CHANNELS[1]), "task-a_channels.tsv lists Fp1 twice"),
        ("events.tsv", tsv(HEADER, ("0:02", 0, "a")), "task-a_events.tsv has the onset '0:02'"),
        ("events.tsv", tsv(HEADER, ("inf", 0, "a")), "task-a_events.tsv has the onset 'inf'"),
        ("events.tsv", tsv(HEADER, (2, "left hand")), "Line 2 of task-a_events.tsv does not have"),
        ("eeg.json", "{'a': 1}", "task-a_eeg.json is not valid JSON"),
    ],
)
def test_an_ambiguous_sidecar_is_named(name, text, cause, tmp_path):
    with pytest.raises(ValueError, match=cause):
        source_of(lay_out(tmp_path, {f"task-a_{name}": text}))


def test_doubtful_tables_give_cautions(tmp_path):
    files = {
        "task-a_channels.tsv": tsv(*CHANNELS[:4]),
        "task-a_events.tsv": tsv(HEADER, (2000, 0, "a"), (4000, 0, "a")),
    }
    unlisted, late = source_of(lay_out(tmp_path, files)).cautions
    assert "does not list ECG" in unlisted
    assert "must be seconds" in late


def test_only_the_sidecars_that_a_run_inherits_apply(tmp_path):
    stems = [f"sub-01_ses-1_task-a{rest}" for rest in ("_acq-x", "", "_run-2")]
    folder = "sub-01/ses-1/eeg"
    files = {
        "task-a_events.tsv": tsv(HEADER, (1, 0, "root")),
        "task-b_channels.tsv": tsv(*CHANNELS),
        "sub-01/sub-01_task-a_run-2_events.tsv": tsv(HEADER, (2, 0, "subject")),
        f"{folder}/{stems[0]}_events.tsv": tsv(HEADER, (3, 0, "own")),
        f"{folder}/{stems[0]}_channels.tsv": tsv(*CHANNELS),
        "eeg.json": {"PowerLineFrequency": 50, "TaskName": "a"},
        f"{folder}/{stems[0]}_eeg.json": {"TaskName": "x"},
        f"{folder}/{stems[1]}_eeg.json": {"PowerLineFrequency": 60},
    }
    lay_out(tmp_path, files, stems=stems)
    raws = [source_of(tmp_path, index).raw for index in range(3)]
    assert [events_of(raw) for raw in raws] == [[(3, "own")], [(1, "root")], [(2, "subject")]]
    assert [raw.info["bads"] for raw in raws] == [["C 3"], [], []]
    assert [raw.info["line_freq"] for raw in raws] == [50, 60, 60]

    (tmp_path / "acq-x_eeg.json").write_text("{}")
    (tmp_path / "task-a_eeg.json").write_text("{}")
    with pytest.raises(ValueError, match=r"Both acq-x_eeg\.json and task-a_eeg\.json apply"):
        source_of(tmp_path)


def test_the_start_time_and_the_positions_come_from_the_sidecars(tmp_path):
    scans = [("filename", "acq_time"), (f"eeg/{STEM}_eeg.vhdr", "1920-05-06T07:08:09Z")]
    files = {
        "sub-01/sub-01_scans.tsv": tsv(*scans),
        "space-EEGLAB_electrodes.tsv": tsv(("name", "x", "y", "z"), ("Fp1", 80, 30, 10)),
        "space-EEGLAB_coordsystem.json": {
            "EEGCoordinateSystem": "EEGLAB",
            "EEGCoordinateUnits": "mm",
        },
    }
    raw = source_of(lay_out(tmp_path, files, [("Stimulus", "S  1", 200, 1)])).raw
    assert raw.info["meas_date"] == datetime(1920, 5, 6, 7, 8, 9, tzinfo=UTC)
    assert events_of(raw) == [(2, "Stimulus/S  1")]
    np.testing.assert_allclose(raw.info["chs"][0]["loc"][:3], [-0.03, 0.08, 0.01])


def test_markers_and_events_are_merged_and_answer_to_both_names(tmp_path):
    markers = [("Response", "R128", sample, 1) for sample in (200, 400, 600)]
    markers += [("Stimulus", "S  1", sample, 1) for sample in (300, 700)]
    markers += [("Bad Interval", "Userdefined", 200, 50)]
    rows = [(2, 9, "block"), (3, 0, "face"), (7, 0, "face"), (8, 0, "R128")]
    source = source_of(lay_out(tmp_path, {f"{RUN}_events.tsv": tsv(HEADER, *rows)}, markers))
    assert events_of(source.raw) == [
        (2, "Bad Interval/Userdefined"),
        (2, "R128"),
        (2, "block"),
        (3, "face"),
        (4, "R128"),
        (6, "R128"),
        (7, "face"),
        (8, "R128"),
    ]
    assert source.resolve("S1") == source.resolve("face") == "face"
    assert source.resolve("R128") == "R128"


@pytest.mark.parametrize("table", [None, "", tsv(HEADER), tsv(("onset",), ("n/a",))])
def test_without_events_the_markers_count_and_bad_spans_are_bad(table, tmp_path):
    files = {} if table is None else {"task-a_events.tsv": table}
    source = source_of(lay_out(tmp_path, files, [("Comment", "BAD_blink", 200, 50)]))
    assert events_of(source.raw) == [(2, "BAD_blink")]


def test_a_marker_that_the_table_lists_in_part_is_found_whole(tmp_path):
    markers = [("Stimulus", "S  1", sample, 1) for sample in (300, 700, 900)]
    table = tsv((*HEADER, "value"), (3.02, 0, "face", 1), (7.02, 0, "face", 1))
    source = source_of(lay_out(tmp_path, {f"{RUN}_events.tsv": table}, markers))
    assert events_of(source.raw) == [(3.02, "face"), (7.02, "face"), (9, "Stimulus/S  1")]
    np.testing.assert_allclose(source.resolve("S1"), [3.02, 7.02, 9])


def test_a_response_with_the_code_of_a_stimulus_is_another_event(tmp_path):
    markers = [("Response", "R  1", sample, 1) for sample in (350, 695, 950)]
    table = tsv((*HEADER, "value"), *((onset, 0, "face", 1) for onset in (3, 7, 9)))
    source = source_of(lay_out(tmp_path, {f"{RUN}_events.tsv": table}, markers))
    assert len(source.raw.annotations) == 6


@given(st.integers(0, 2**32), st.sampled_from([100, 5000]), st.sampled_from([0, 0.03, 7.0]))
def test_each_event_counts_once_however_file_and_table_share_them(seed, sfreq, shift):
    rng = np.random.default_rng(seed)
    volumes = 2.0 * np.arange(1, 21)
    stimuli = np.cumsum(rng.uniform(0.8, 2.5, 20))
    in_table = rng.random(20) < rng.random()
    in_file = ~in_table | (rng.random(20) < 0.5)
    marker_times = np.r_[volumes[in_file], np.floor(stimuli * sfreq) / sfreq]
    marker_names = np.array(["Response/R128"] * in_file.sum() + ["Stimulus/S  3"] * 20)
    row_times = np.r_[volumes[in_table], stimuli.round(3) + shift, volumes]
    row_names = np.array(["scan"] * in_table.sum() + ["face"] * 20 + ["cue"] * 20)
    by_marker, by_row = np.argsort(marker_times), np.argsort(row_times)
    rows = find_rows(
        marker_times[by_marker],
        marker_names[by_marker],
        row_times[by_row],
        row_names[by_row],
        {"scan": 128, "face": 3, "cue": 4},
        sfreq,
    )
    assert sorted(marker_times[by_marker][rows < 0]) == list(volumes[~in_table])
    assert len(set(rows[rows >= 0])) == np.sum(rows >= 0)


@pytest.mark.parametrize(
    "name",
    [
        f"{RUN}_eeg.eeg",
        f"{RUN}_eeg.vmrk",
        f"{RUN}_eeg.vhdr",
        "task-a_eeg.json",
        "task-a_events.tsv",
        "sub-01/eeg/other.dat",
    ],
)
def test_a_change_to_the_last_byte_of_any_source_file_is_noticed(name, tmp_path):
    lay_out(tmp_path, {"task-a_eeg.json": "{} ", "task-a_events.tsv": tsv(HEADER)})
    header = tmp_path / f"{RUN}_eeg.vhdr"
    if name.endswith(".dat"):
        header.write_bytes(header.read_bytes().replace(f"{STEM}_eeg.eeg".encode(), b"other.dat"))
    path = tmp_path / name
    path.write_bytes((path.read_bytes() if path.exists() else b"") + b" " * 2**21)
    (run,) = find_runs(tmp_path, tmp_path / "out")
    record = {"SourceDigests": source_digests(run)}
    assert changed_files(run, record) == []
    path.write_bytes(path.read_bytes()[:-1] + b"\n")
    assert changed_files(run, record) == [path.name]
    (tmp_path / "channels.tsv").write_text(tsv(*CHANNELS))
    assert "channels.tsv" in changed_files(run, record)


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "windows-1252"])
def test_sidecars_are_read_in_the_encodings_that_windows_saves(encoding, newline, tmp_path):
    lay_out(tmp_path, {})
    table = tsv(HEADER, (2, 0, "à"), (3, 0, "“señal” 5 µV"))
    (tmp_path / "task-a_events.tsv").write_text(table, encoding, newline=newline)
    (tmp_path / "task-a_eeg.json").write_text('{"InstitutionName": "Hôpital"}', encoding)
    assert events_of(source_of(tmp_path).raw) == [(2, "à"), (3, "“señal” 5 µV")]
    (run,) = find_runs(tmp_path, tmp_path / "out")
    assert run.metadata("eeg.json") == {"InstitutionName": "Hôpital"}


@pytest.mark.parametrize(
    ("text", "name"),
    [
        (tsv(HEADER, (2, 0, '"Go" cue')), '"Go" cue'),
        (tsv([f'"{name}"' for name in HEADER], (2, 0, '"left hand"')), "left hand"),
        ("onset\tduration\ttrial_type\n2  0  left hand\n\t\t\n", "left hand"),
    ],
    ids=["quotes as text", "as R writes it", "a row with spaces and an empty row"],
)
def test_the_name_of_an_event_is_read_as_it_was_meant(text, name, tmp_path):
    source = source_of(lay_out(tmp_path, {"task-a_events.tsv": text}))
    assert events_of(source.raw) == [(2, name)]


@pytest.mark.parametrize(
    "text",
    [
        tsv(*CHANNELS).replace("bad", '"bad"').replace("\tECG", '\t"ECG"'),
        tsv(*CHANNELS).replace("name", '"name"').replace("good", '"n/a"'),
        pd.DataFrame(CHANNELS[1:], range(1, 5), CHANNELS[0])
        .rename(index=str)
        .to_csv(sep=" ", quoting=csv.QUOTE_ALL, index_label=False),
        pd.DataFrame(CHANNELS[1:], columns=CHANNELS[0]).to_csv(sep="\t", quoting=csv.QUOTE_ALL),
        tsv(*([f'"{cell}"' for cell in row] for row in CHANNELS)).replace('"EEG"', "NA"),
    ],
    ids=["some cells", "one heading", "R's defaults", "row names", "R's NA"],
)
def test_quoted_types_and_states_count(text, tmp_path):
    source = source_of(lay_out(tmp_path, {"task-a_channels.tsv": text}))
    assert source.raw.get_channel_types() == ["eeg", "eeg", "eeg", "ecg"]
    assert source.raw.info["bads"] == ["C 3"]
    assert tuple(source.channels) == CHANNELS[0]
    assert source.cautions == []


@pytest.mark.parametrize(
    ("cell", "text"),
    [
        ('"say ""go"""', 'say "go"'),
        (r'"say \"go\""', 'say "go"'),
        ('"""go"""', '"go"'),
        ('"left\thand"', "left\thand"),
        ('"a" or "b"', '"a" or "b"'),
        ('"5 inches', '"5 inches'),
        ("'007'", "'007'"),
    ],
)
def test_quoted_text_is_read_and_written_as_text(cell, text, tmp_path):
    table = tsv((*HEADER, "note"), ('"2"', '"n/a"', cell, "x"), (3, 0, "b", '""'))
    source = source_of(lay_out(tmp_path, {"task-a_events.tsv": table}))
    assert events_of(source.raw) == [(2, text.replace("\t", " ")), (3, "b")]
    write_table(tmp_path / "copy.tsv", source.events.table)
    rows = read_table(tmp_path / "copy.tsv", ()).to_numpy().tolist()
    assert rows == [["2", "n/a", text, "x"], ["3", "0", "b", "n/a"]]


CELL = st.text("a \t\"',", min_size=1, max_size=6).map(lambda text: text.strip() or "a")


@given(st.lists(st.tuples(CELL, CELL), min_size=1, max_size=3))
def test_any_text_survives_a_spreadsheet_and_the_derivative(tmp_path_factory, rows):
    path = tmp_path_factory.getbasetemp() / "any.tsv"
    table = pd.DataFrame([("1", *row) for row in rows], columns=["onset", "a", "b"])
    table.to_csv(path, sep="\t", index=False)
    assert read_table(path, ("onset",)).to_numpy().tolist() == table.to_numpy().tolist()
    write_table(path, table)
    assert read_table(path, ("onset",)).to_numpy().tolist() == table.to_numpy().tolist()


@pytest.mark.parametrize(
    ("column", "cell"),
    [("onset", cell) for cell in ("-inf", "1e400", "1e300", "#REF!")]
    + [("duration", cell) for cell in ("Inf", "-1", "Err:502")],
)
def test_an_impossible_time_of_an_event_is_named_with_its_line(column, cell, tmp_path):
    row = {"onset": 3, "duration": 0, "trial_type": "b"} | {column: cell}
    files = {"task-a_events.tsv": tsv(HEADER, (2, 0, "a"), (), row.values())}
    with pytest.raises(ValueError, match=f"events.tsv has the {column} '{cell}' in line 4"):
        source_of(lay_out(tmp_path, files))


def test_an_onset_of_nan_is_remarked_on(tmp_path):
    table = tsv(HEADER, (-1, 2, "a"), (2, "NA", "b"), ("NaN", 1, "BAD_move"), ("n/a", 0, "c"))
    source = source_of(lay_out(tmp_path, {"task-a_events.tsv": table}))
    assert events_of(source.raw) == [(0, "a"), (2, "b")]
    (caution,) = source.cautions
    assert (
        "task-a_events.tsv have no number for an onset, so their events were not used: 4."
        in caution
    )


class WindowsDate(datetime):
    def astimezone(self, tz=None):
        if self.tzinfo is None:  # It would ask the machine for its zone.
            raise OSError(22, "Invalid argument")
        return super().astimezone(tz)


@pytest.mark.parametrize("text", ["1900-01-01T07:08:09", "1900-01-01T09:08:09+02:00"])
def test_an_early_start_time_needs_no_zone_of_the_machine(text, tmp_path, monkeypatch):
    monkeypatch.setattr("mne_cyclo.study.source.datetime", WindowsDate)
    scans = tsv(("filename", "acq_time"), (f'"eeg/{STEM}_eeg.vhdr"', f'"{text}"'))
    raw = source_of(lay_out(tmp_path, {"sub-01/sub-01_scans.tsv": scans})).raw
    assert raw.info["meas_date"] == datetime(1900, 1, 1, 7, 8, 9, tzinfo=UTC)
