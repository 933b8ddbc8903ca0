"""The table of a folder of audio, its report, and resuming."""

import shutil
import sys
from pathlib import Path

import pandas as pd
import pytest
import soundfile
from helpers import browse, chest

from mne_cyclo import HeartLungSeparator, SSALocalizer, read_audio
from mne_cyclo.cli.main import main
from mne_cyclo.evaluation import sounds
from mne_cyclo.study import audio_folder
from mne_cyclo.study.audio_records import Records

COMMANDS = {
    "separate": ["separate", "audio", "-o", "out"],
    "localize": ["localize", "audio", "-o", "out", "--per-beat"],
    "joint": ["localize", "audio", "-o", "out/all.tsv", "--per-beat"],
}
each_command = pytest.mark.parametrize("command", COMMANDS.values(), ids=COMMANDS)
SEPARATE, LOCALIZE, JOINT = COMMANDS.values()


def record(name, start=0):
    x = 0.05 * chest(snr=10).data[0, 1000 * start :][:12000]
    with Path("audio", name).open("wb") as file:
        soundfile.write(file, x, 4000, format=Path(name).suffix[1:])


@pytest.fixture(autouse=True)
def analysed(tmp_path, monkeypatch):
    """Make a folder of two recordings, and give the names of those that are read from then on."""
    monkeypatch.chdir(tmp_path)
    Path("audio").mkdir()
    Path("out").mkdir()
    record("a.wav")
    record("b.wav", 1)
    names = []
    monkeypatch.setattr(
        audio_folder, "read_audio", lambda path: names.append(path.name) or read_audio(path)
    )
    return names


def results():
    return {
        path.as_posix(): soundfile.read(path)[0].tobytes()
        if path.suffix == ".wav"
        else path.read_bytes()
        for path in Path("out").rglob("*")
        if path.is_file() and ".mne-cyclo" not in path.parts
    }


def uninterrupted(command):
    shutil.rmtree("out")
    Path("out").mkdir()
    main(command)
    return results()


def table(folder="out"):
    names = ("separation.tsv", "localization.tsv", "all_summary.tsv")
    (path,) = (Path(folder, name) for name in names if Path(folder, name).exists())
    return pd.read_csv(path, sep="\t", index_col="file")


def interrupt(command, name):
    """Press Ctrl-C when a file's outputs are in place, and its record is not."""
    write = Records.write

    def write_unless_interrupted(self, key, value):
        if key == name:
            raise KeyboardInterrupt
        write(self, key, value)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Records, "write", write_unless_interrupted)
        assert main(command) == 130


@pytest.mark.parametrize(
    ("command", "estimator"), [(SEPARATE, HeartLungSeparator), (LOCALIZE, SSALocalizer)]
)
def test_the_table_has_qualities_warnings_and_failures(command, estimator, rng):
    soundfile.write("audio/b.wav", 0.1 * rng.normal(size=12000), 4000)
    Path("audio/c.wav").write_text("notes")
    assert main(command) == 1
    with pytest.warns(RuntimeWarning):
        fitted = [estimator().fit(read_audio(f"audio/{name}.wav")) for name in "ab"]
    rows = table()
    assert rows["status"].to_dict() == {"a.wav": "ok", "b.wav": "doubtful", "c.wav": "failed"}
    assert rows["quality"].tolist()[:2] == pytest.approx([f.quality_ for f in fitted], abs=1e-4)
    assert rows["remarks"]["b.wav"] == " ".join(fitted[1].warnings_)
    assert rows["remarks"]["c.wav"].startswith("c.wav holds text")


@each_command
def test_resuming_does_what_is_missing_and_gives_the_same_results(command, analysed):
    Path("audio/c.wav").write_text("notes")
    interrupt(command, "b")
    assert table()["status"].tolist() == ["ok", "waiting", "waiting"]
    assert main(command) == 1
    record("c.wav", 2)
    record("0.wav", 3)
    assert main(command) == 0
    next(
        path
        for path in Path("out").rglob("*")
        if path.match("a/lung.wav") or path.match("a_beats.tsv")
    ).unlink()
    assert main(command) == 0
    assert main(command) == 0
    assert [name[0] for name in analysed] == list("ab" + "bc" + "0c" + "a")
    assert results() == uninterrupted(command)


@each_command
def test_a_changed_recording_fails_until_its_results_may_be_replaced(command):
    main(command)
    before = {name: content for name, content in results().items() if "/b" in name}
    record("b.wav", 2)
    assert main(command) == 1
    assert "has changed" in table()["remarks"]["b.wav"]
    assert before.items() < results().items()
    assert b"b.wav" not in results().get("out/all.tsv", b"")
    assert main([*command, "--overwrite"]) == 0
    assert results() == uninterrupted(command)


def test_a_removed_recording_leaves_the_tables_and_keeps_its_outputs(capsys):
    main(JOINT)
    Path("audio/a.wav").unlink()
    assert main(JOINT) == 0
    assert {*table().index, *pd.read_csv("out/all.tsv", sep="\t")["file"]} == {"b.wav"}
    assert "leave out: a_beats.tsv, a_labels.txt" in capsys.readouterr().err
    assert Path("out/all_labels/a_labels.txt").is_file()


def test_other_settings_are_never_mixed_in(analysed, capsys):
    main(JOINT)
    before = results()
    strict = [*JOINT, "--min-confidence", "0.99"]
    assert main(strict) == 1
    assert "other settings: --min-confidence 0.0" in capsys.readouterr().err
    assert results() == before
    interrupt([*strict, "--overwrite"], "b")
    assert main(strict) == 1
    assert "Add --overwrite to finish" in capsys.readouterr().err
    analysed.clear()
    assert main([*strict, "--overwrite"]) == 0
    assert analysed == ["b.wav"]
    assert before != results() == uninterrupted(strict)


def test_tables_of_beats_are_added_beside_edited_labels():
    main(LOCALIZE[:-1])
    Path("out/a_labels.txt").write_text("mine")
    assert main(LOCALIZE) == 0
    assert results() == uninterrupted(LOCALIZE) | {"out/a_labels.txt": b"mine"}


def test_results_without_records_are_taken_over_only_if_they_are_the_same():
    for name in "ab":
        main(["separate", "audio/a.wav", "-o", f"out/{name}"])
    before = results()
    assert main(SEPARATE) == 1
    assert table()["status"].tolist() == ["ok", "failed"]
    assert "b/heart.wav exists, and differs" in table()["remarks"]["b.wav"]
    assert before.items() < results().items()


def test_a_table_from_a_spreadsheet_is_kept_and_one_of_another_origin_is_refused(analysed):
    Path("out/all.tsv").write_text("mine")
    assert (main(JOINT), results(), analysed) == (1, {"out/all.tsv": b"mine"}, [])
    Path("out/all.tsv").unlink()
    main(JOINT)
    table().assign(notes="é").to_csv("out/all_summary.tsv", sep=";", decimal=",", encoding="utf-16")
    saved = {"out/all_summary_edited_1.tsv": Path("out/all_summary.tsv").read_bytes()}
    record("c.wav", 2)
    assert main(JOINT) == 0
    assert results() == uninterrupted(JOINT) | saved


@pytest.mark.parametrize("command", ["separate", "localize"])
def test_outputs_in_the_input_folder_collide_with_nothing(command, analysed):
    Path("audio/b.wav").rename("audio/a_beats.wav")
    record("a_beats.flac", 2)
    record("localization.wav", 3)
    arguments = [command, "audio", "-o", "audio", *(["--per-beat"] * (command == "localize"))]
    assert main(arguments) == main(arguments) == 0
    assert len(analysed) == table("audio")["output"].nunique() == 4


def test_a_second_command_is_locked_out(capsys):
    with Records(Path("out"), "separation").locked():
        assert main(SEPARATE) == 1
    assert "Another command is writing into out" in capsys.readouterr().err
    assert not results()


def test_the_tables_and_the_report_are_written_if_every_file_fails():
    for name in "ab":
        Path(f"audio/{name}.wav").write_bytes(b"")
    assert main([*JOINT, "--report", "r.html"]) == 1
    assert table()["status"].tolist() == ["failed", "failed"]
    assert Path("out/all.tsv").read_text() == "file\tonset\tduration\tlabel\tconfidence\n"
    assert "0 ok, 0 doubtful, 2 failed" in Path("r.html").read_text("utf-8")


@pytest.mark.skipif(sys.platform != "linux", reason="Other systems forbid these names")
def test_the_report_opens_with_the_table_and_names_stay_text(monkeypatch, analysed, rng):
    monkeypatch.setattr(sounds, "_MAX_SHOWN_FILES", 1)
    markup = '=<img src=x onerror="document.title=1"> é.wav'
    soundfile.write("audio/b.wav", 0.1 * rng.normal(size=12000), 4000)
    Path("audio/b.wav").rename(f"audio/{markup}")
    Path("audio/z\t\udce9.wav").write_text("notes")
    command = [*SEPARATE, "--report", "out/r.html"]
    interrupt(command, "a")
    assert main(command) == 1
    assert table().index.tolist() == [f"'{markup}", "a.wav", "z\t\\xe9.wav"]
    analysed.clear()
    assert main(command) == 1
    assert len(analysed) == 1  # Only the failed file is tried again, and the report stays.

    script = """[[...document.querySelector('#content table, #content audio, #content img').rows]
        .map(row => [...row.cells].slice(0, 2).map(cell => cell.innerText)),
        document.querySelectorAll('audio').length]"""
    text, title, (rows, n_players) = browse(Path("out/r.html").resolve(), script)
    assert rows[1][1] == "failed"
    assert rows[2:] == [[markup, "doubtful"], ["a.wav", "ok"]]
    assert (title, n_players) == ("Heart and lung sounds: audio", 3)
    assert "holds text" in text
    assert text.count(markup) > 1
