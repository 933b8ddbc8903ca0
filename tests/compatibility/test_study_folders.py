"""A study folder that an earlier release began is finished by this one."""

import shutil

import pytest
from compatibility.saved_cases import KEPT

from mne_cyclo import clean_study


@pytest.mark.parametrize("archive", sorted(KEPT.glob("study_*.zip")), ids=lambda path: path.stem)
def test_a_study_resumes(archive, tmp_path):
    """In each archive, the first of two runs was cleaned by AAS with 11 beats."""
    shutil.unpack_archive(archive, tmp_path)
    folder = tmp_path / "derivatives" / "mne-cyclo"
    done = {path: path.read_bytes() for path in folder.glob("sub-01/eeg/*")}
    table = clean_study(tmp_path, folder, "aas", n_beats=11)
    assert table["status"].tolist() == ["ok", "ok"]
    assert table["n_beats"].tolist() == [26, 26]
    assert {path: path.read_bytes() for path in folder.glob("sub-01/eeg/*")} == done
    assert "*_beats.*" in (folder / ".bidsignore").read_text().split()
    assert len(list(folder.glob("sub-02/eeg/*_desc-cleaned_eeg.vhdr"))) == 1


def test_a_kept_correction_is_used_again(tmp_path):
    """In this archive, one beat of the first run was moved by hand."""
    shutil.unpack_archive(KEPT / "study_fifth_form.zip", tmp_path)
    shutil.rmtree(tmp_path / "sub-02")
    folder = tmp_path / "derivatives" / "mne-cyclo"
    (path,) = folder.rglob("*_beats.tsv")
    saved = path.read_bytes()
    table = clean_study(tmp_path, folder, "aas", n_beats=11, overwrite=True)
    assert (table["corrected"][0], path.read_bytes()) == ("beats", saved)
    assert "(1 moved)" in next(folder.rglob("*_eeg.json")).read_text("utf-8")
