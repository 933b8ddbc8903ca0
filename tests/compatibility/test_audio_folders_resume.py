"""Results of a folder of audio that an earlier release began are finished by this one."""

import shutil

import pandas as pd
import pytest
from compatibility.saved_cases import KEPT

from mne_cyclo import read_audio
from mne_cyclo.cli.main import main
from mne_cyclo.study import audio_folder


@pytest.mark.parametrize(
    ("command", "tables"),
    [
        ("separate audio -o parts", ["parts/separation.tsv"]),
        ("localize audio -o all.tsv --per-beat", ["all.tsv", "all_summary.tsv"]),
    ],
)
def test_a_folder_of_audio_resumes(command, tables, tmp_path, monkeypatch):
    """Commit 44ffdc4 made the archive by these commands, from one simulated recording, a.wav."""
    shutil.unpack_archive(KEPT / "audio_first_form.zip", tmp_path)
    monkeypatch.chdir(tmp_path)
    before = {name: pd.read_csv(name, sep="\t") for name in tables}
    shutil.copy("audio/a.wav", "audio/b.wav")
    read = []
    monkeypatch.setattr(
        audio_folder, "read_audio", lambda path: read.append(path.name) or read_audio(path)
    )
    assert main(command.split()) == 0
    assert read == ["b.wav"]
    assert not list(tmp_path.rglob("*_edited_*"))
    for name, old in before.items():
        new = pd.read_csv(name, sep="\t")
        assert set(new["file"]) == {"a.wav", "b.wav"}
        pd.testing.assert_frame_equal(new.loc[old.index, old.columns], old, check_dtype=False)
