import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from mne_cyclo import read_beats
from mne_cyclo.io.volumes import read_volumes

TIMES = np.round(np.cumsum(np.random.default_rng(0).uniform(0.7, 1.1, 30)), 3)


@settings(max_examples=200, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    separator=st.sampled_from([None, ",", ";", "\t"]),
    comma=st.booleans(),
    header=st.booleans(),
    title=st.booleans(),
    newline=st.sampled_from(["\n", "\r\n"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "windows-1252"]),
)
def test_any_separator_header_and_encoding_is_read(
    separator, comma, header, title, newline, encoding, tmp_path
):
    cells = [f"{time:.3f}".replace(".", "," if comma else ".") for time in TIMES]
    if separator is None:
        lines = ["time"] * header + cells
    else:
        quote = '"' * (comma and separator == ",")
        lines = [separator.join(["beat", "time", "kind"])] * header
        lines += [separator.join([str(n), quote + c + quote, "N"]) for n, c in enumerate(cells)]
    text = newline.join(["Schläge of subject 7"] * title + lines) + newline
    (tmp_path / "beats.csv").write_bytes(text.encode(encoding))
    assert np.array_equal(read_beats(tmp_path / "beats.csv").times, TIMES)


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (np.rint(TIMES * 250).astype(int), "samples or milliseconds"),
        (TIMES * 1000, "samples or milliseconds"),
        (np.diff(TIMES), "not the intervals"),
        (range(1, 20), "only counts"),
        (["n;time", "1;", *(f"{n};{t}" for n, t in enumerate(TIMES, 2))], "no time in line 2"),
        (["time;amp", "?;3", *(f"{t};3" for t in TIMES)], "no time in line 2"),
        (["n;rr", "-;s", *(f"{n};{t}" for n, t in enumerate(TIMES))], "rates or intervals"),
        (["n,time", *(f"{n},{t}" for n, t in enumerate(TIMES)), "End"], "no time in line 32"),
        (["n;time", *(f"{n + n // 9};{1000 * t}" for n, t in enumerate(TIMES))], "milliseconds"),
        (["time"], "holds no beat times"),
        ([*TIMES[:9], "n/a", *TIMES[9:]], "no time in line 10, but 'n/a'"),
        ([f"{t};{2 * t}" for t in TIMES], "which column"),
        ([f"{t};{t + 0.1}" for t in TIMES], "which column.*0, 1.*column="),
        (["offset;start", *(f"{t + 0.1};{1000 * t}" for t in TIMES)], "samples or milliseconds"),
        (["offset (s)", *TIMES], "which column.*offset"),
        ([f"{n},{100 + 250 * n}" for n in range(4)], "'3,850' may be one number or two"),
        (["beat,sample", "1,100", "2,350"], "samples or milliseconds"),
    ],
)
def test_errors_name_the_cause(lines, message, tmp_path):
    (tmp_path / "beats.txt").write_text("\n".join(map(str, lines)))
    with pytest.raises(ValueError, match=message):
        read_beats(tmp_path / "beats.txt")


def test_a_column_can_be_named(tmp_path):
    (tmp_path / "b.txt").write_text("a;b\n" + "\n".join(f"{2 * t};{t}" for t in TIMES))
    assert np.array_equal(read_beats(tmp_path / "b.txt", column="b").times, TIMES)


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("a;b", lambda n, time: f"{round(250 * time)};{time}"),
        ("onset;offset", lambda n, time: f"{time};{time + 0.1}"),
        ("offset (s);start (s)", lambda n, time: f"{time + 0.1};{time}"),
        ("offset;R", lambda n, time: f"{time + 0.1};{time}"),
        ("latency;time", lambda n, time: f"{time + 9};{time}"),
        ("", lambda n, time: f"{n} {time}"),
    ],
    ids=[
        "by unit",
        "first of two",
        "not the end",
        "only not the end",
        "by heading",
        "not the counter",
    ],
)
def test_the_column_of_times_is_inferred(header, row, tmp_path):
    lines = [header, *(row(n, time) for n, time in enumerate(TIMES))]
    (tmp_path / "beats.txt").write_text("\n".join(lines))
    assert np.array_equal(read_beats(tmp_path / "beats.txt").times, TIMES)


VOLUMES = np.arange(0, 26, 2.0)


def write_events(folder, kinds, heading="trial_type", **options):
    """Write a table in which each kind of event has its own times."""
    rows = sorted((time, 0, kind) for kind, times in kinds.items() for time in times)
    table = pd.DataFrame(rows, columns=["onset", "duration", heading])
    table.to_csv(folder / "events.txt", index=False, **{"sep": "\t"} | options)
    return folder / "events.txt"


@settings(max_examples=40, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    beat=st.sampled_from(["heartbeat", "Beat", "R peak", "QRS", "S1", "Pulse Artifact/R"]),
    other=st.sampled_from(["R128", "S2", "volume", "n/a", "BAD_beat", "R", 7]),
    heading=st.sampled_from(["trial_type", "value", "Description", "what"]),
    sep=st.sampled_from(",;\t"),
    header=st.booleans(),
)
def test_only_the_heartbeats_among_events_are_read(beat, other, heading, sep, header, tmp_path):
    path = write_events(tmp_path, {beat: TIMES, other: VOLUMES}, heading, sep=sep, header=header)
    assert np.array_equal(read_beats(path).times, TIMES)


@pytest.mark.parametrize("header", [True, False])
@pytest.mark.parametrize(
    ("beat", "other", "event"),
    [(5, 128, 5), (5.0, 128.0, "5"), ("S  1", "R128", "S  1"), ("QRS", "heartbeat", "QRS")],
)
def test_an_unclear_kind_must_be_named(beat, other, event, header, tmp_path):
    path = write_events(tmp_path, {beat: TIMES, other: VOLUMES}, "value", header=header)
    with pytest.raises(ValueError, match=r"several kinds.*\(30\).*\(13\).*event="):
        read_beats(path)
    with pytest.raises(ValueError, match=r"no event 'tone'.*\(30\)"):
        read_beats(path, event="tone")
    assert np.array_equal(read_beats(path, event=event).times, TIMES)


@pytest.mark.parametrize(
    ("usual", "rare", "event"),
    [("N", "V", None), ("heartbeat", "ectopic", None), ("a", "b", ["a", "b"])],
)
def test_all_classes_of_beats_are_read(usual, rare, event, tmp_path):
    path = write_events(tmp_path, {usual: TIMES[3:], rare: TIMES[:3]})
    assert np.array_equal(read_beats(path, event=event).times, TIMES)


@pytest.mark.parametrize(
    ("kind", "times"), [("volume", TIMES), ("S  1", TIMES), ("R128", VOLUMES), ("x", VOLUMES / 2.5)]
)
def test_volumes_and_stimuli_are_refused_unless_named(kind, times, tmp_path):
    path = write_events(tmp_path, {kind: times})
    with pytest.raises(ValueError, match=r"(not|unlike) heartbeats"):
        read_beats(path)
    assert np.array_equal(read_beats(path, event=kind).times, times)


@pytest.mark.parametrize("column", [None, 0])
@pytest.mark.parametrize(
    ("heading", "values"),
    [
        ("Heart rate (bpm)", 60 + TIMES),
        ("RR", [0.6, 0.9, 1.2]),
        ("", [71.5, 64.2, 68.8, 75.1, 66.0]),
        ("time", [812, 809, 815, 811, 818, 806]),
        ("", np.linspace(90, 60, 41)),
    ],
)
def test_rates_and_intervals_are_never_times(heading, values, column, tmp_path):
    (tmp_path / "b.txt").write_text("\n".join(map(str, [heading, *values])))
    with pytest.raises(ValueError, match="cumulative sum"):
        read_beats(tmp_path / "b.txt", column=column)


def test_times_are_sorted_and_count_once(tmp_path):
    np.savetxt(tmp_path / "b.txt", np.random.default_rng(0).permutation([*TIMES, TIMES[4]]))
    assert np.array_equal(read_beats(tmp_path / "b.txt").times, TIMES)


@pytest.mark.parametrize("times", [TIMES, np.arange(30.0), TIMES[:1]])
def test_the_quality_of_saved_beats_is_kept(times, tmp_path):
    quality = np.linspace(0.2, 1, len(times))
    table = pd.DataFrame({"onset": times, "duration": 0, "trial_type": "heartbeat"})
    table = table.assign(sample=(250 * times).astype(int), quality=quality)
    table.to_csv(tmp_path / "beats.tsv", sep="\t", index=False)
    beats = read_beats(tmp_path / "beats.tsv")
    assert np.array_equal(beats.times, times)
    assert np.array_equal(beats.quality, quality)


def test_the_column_called_onset_wins_over_other_onsets(tmp_path):
    rows = "".join(f"{0.9 * n + 0.4:.1f}\t{0.9 * n:.1f}\n" for n in range(5))
    (tmp_path / "beats.tsv").write_text(f"s2_onset\tonset\n{rows}")
    assert read_beats(tmp_path / "beats.tsv").times.tolist() == [0, 0.9, 1.8, 2.7, 3.6]


def saved_rows(times):
    header = ["onset", "duration", "trial_type", "sample", "quality"]
    return [header, *([t, 0.0, "heartbeat", round(250 * t), 0.75] for t in times)]


def write_rows(path, rows, separator="\t", decimal="."):
    lines = (separator.join(map(str, row)).replace(".", decimal) for row in rows)
    path.write_text("\n".join(lines), "utf-8")
    return path


@pytest.mark.parametrize("rest", [[], [""] * 4, ["n/a"] * 4, [0], [0, "heartbeat"]])
@pytest.mark.parametrize(("separator", "decimal"), ["\t.", "\t,", ";,", ",."])
@pytest.mark.parametrize(("n_beats", "added"), [(30, [7]), (8, [5, 1]), (30, [25, 19, 11, 9, 2])])
def test_rows_that_a_person_added_are_beats(n_beats, added, separator, decimal, rest, tmp_path):
    times = TIMES[:n_beats]
    rows = saved_rows(np.delete(times, added)) + [[time, *rest] for time in times[added]]
    beats = read_beats(write_rows(tmp_path / "beats.tsv", rows, separator, decimal))
    assert np.array_equal(beats.times, times)
    assert np.flatnonzero(beats.quality == 1).tolist() == sorted(added)


@pytest.mark.parametrize("rows", [[[3, 0, "volume", 750, 1], [4.2]], [[4.2, 0, "#REF!", 1050, 1]]])
def test_a_row_of_unclear_kind_is_not_dropped_in_silence(rows, tmp_path):
    path = write_rows(tmp_path / "beats.tsv", saved_rows(TIMES) + rows)
    with pytest.warns(RuntimeWarning, match=f"beats.tsv name no kind.*: {31 + len(rows)}"):
        assert np.array_equal(read_beats(path).times, TIMES)


FAILED = "#VALUE! #N/A #REF! #DIV/0! #NAME? Err:502 #WERT! #NV #¡VALOR! #### inf -inf nan 1e400"


@pytest.mark.parametrize("cell", [*FAILED.split(), "1.234.567"])
def test_a_failed_number_is_no_heading_and_no_comment(cell, tmp_path):
    for header, width, row in [(0, 1, 0), (1, 1, 0), (0, 3, 0), (1, 5, 0), (1, 5, 9), (0, 1, 29)]:
        rows = [cells[:width] for cells in saved_rows(TIMES)[1 - header :]]
        rows[header + row][0] = cell
        with pytest.raises(ValueError, match=f"b.tsv has no time in line {header + row + 1},") as e:
            read_beats(write_rows(tmp_path / "b.tsv", rows))
        assert cell in str(e.value)


def test_comments_are_passed_over(tmp_path):
    rows = [["########"], ["# R peaks!"], ["time"], *([time] for time in TIMES), ["#end"]]
    assert np.array_equal(read_beats(write_rows(tmp_path / "b.txt", rows)).times, TIMES)


@pytest.mark.parametrize("event", [None, "R", "Pulse Artifact/R"])
@pytest.mark.parametrize("name", ["a.vmrk", "a.Markers"])
def test_markers_of_brainvision_are_beats(name, event, tmp_path):
    markers = [("New Segment", "", 1), *(("Response", "R128", 1000 * t + 1) for t in VOLUMES)]
    markers += [("Pulse Artifact", "R", 1000 * time + 1) for time in TIMES]
    files = {
        "a.vmrk": ["Brain Vision Data Exchange Marker File, Version 2.0", "[Marker Infos]"],
        "a.Markers": [
            "Sampling rate: 1000Hz, SamplingInterval: 1ms",
            "Type, Description, Position, Length, Channel",
        ],
        "a.vhdr": [
            "Brain Vision Data Exchange Header File Version 2.0",
            "[Common Infos]",
            "SamplingInterval=1000",
        ],
    }
    for number, (kind, text, position) in enumerate(markers, 1):
        files["a.vmrk"].append(f"Mk{number}={kind},{text},{position:.0f},1,0")
        files["a.Markers"].append(f"{kind}, {text}, {position:.0f}, 1, All")
    for file, lines in files.items():
        (tmp_path / file).write_text("\n".join(lines) + "\n", newline="\r\n")
    np.testing.assert_allclose(read_beats(tmp_path / name, event=event).times, TIMES)
    with pytest.raises(ValueError, match=r"no event 'Q'.*'Pulse Artifact/R' \(30\)"):
        read_beats(tmp_path / name, event="Q")
    (tmp_path / "a.vhdr").unlink()
    with pytest.raises(FileNotFoundError, match=r"needs a\.vhdr"):
        read_beats(tmp_path / "a.vmrk")


def test_volumes_may_be_added_and_a_failed_one_is_named(tmp_path):
    rows = [["onset", "duration", "trial_type"], *([time, 2, "volume"] for time in VOLUMES[1:])]
    path = write_rows(tmp_path / "v.tsv", [*rows, [0.0]], decimal=",")
    assert sorted(read_volumes(path)) == list(VOLUMES)
    for cell in FAILED.split():
        with pytest.raises(ValueError, match=r"Line 1 of .*v\.tsv has no time"):
            read_volumes(write_rows(path, [[cell], *VOLUMES[:, None]]))


@pytest.mark.parametrize("separator", ["\t", " ", ";"])
def test_the_row_numbers_that_r_writes_are_no_times(separator, tmp_path):
    rows = [['"onset"', '"trial_type"', '"note"']]
    rows += [[f'"{n}"', time, '"heartbeat"', '"n/a"'] for n, time in enumerate(TIMES, 1)]
    rows[3][3] = '"a ""b""\tc"'
    assert np.array_equal(read_beats(write_rows(tmp_path / "b.txt", rows, separator)).times, TIMES)
