import edfio
import mne
import numpy as np
import pytest
from helpers import assert_close, simulated, with_bad_span

from mne_cyclo import find_beats
from mne_cyclo.containers import wrap
from mne_cyclo.io import read_eeg, write_eeg
from mne_cyclo.io.eeg import explaining_damage


@pytest.mark.parametrize("meas_date", [None, 1.7e9])
@pytest.mark.parametrize("extension", [".fif", ".fif.gz", ".vhdr", ".edf", ".set"])
@pytest.mark.filterwarnings("ignore:Estimated head radius")
def test_data_beats_and_bad_spans_survive(extension, meas_date, tmp_path):
    raw = simulated(ecg=True).raw.copy().set_meas_date(meas_date).crop(10)
    raw = with_bad_span(find_beats(raw).annotate(raw), 5, 2)
    (folder := tmp_path / "Zoë's données").mkdir()
    write_eeg(folder / f"run 1 é{extension}", raw)
    reloaded = read_eeg(folder / f"run 1 é{extension}")
    assert reloaded.ch_names == raw.ch_names
    assert_close(reloaded, raw, 1e-4)
    assert np.allclose(find_beats(reloaded).times, find_beats(raw).times, atol=0.0041)
    assert np.array_equal(wrap(reloaded).recording.good, wrap(raw).recording.good)
    assert not list(folder.glob(".*"))


@pytest.mark.parametrize(("name", "is_loaded"), [("a.fif", False), ("a.fif.gz", True)])
def test_only_a_file_that_suits_pieces_stays_on_disk(name, is_loaded, tmp_path):
    write_eeg(tmp_path / name, simulated().raw)
    assert read_eeg(tmp_path / name).preload
    assert read_eeg(tmp_path / name, preload=False).preload == is_loaded


def test_an_edf_file_with_mixed_rates_is_loaded(tmp_path):
    signals = [
        edfio.EdfSignal(np.sin(np.arange(10 * n)), n, label=str(n), physical_dimension="uV")
        for n in (200, 50)
    ]
    edfio.Edf(signals).write(tmp_path / "a.edf")
    assert read_eeg(tmp_path / "a.edf", preload=False).preload


def test_damage_that_shows_during_the_work_names_the_file(tmp_path):
    write_eeg(path := tmp_path / "a.fif", simulated().raw)
    raw = read_eeg(path, preload=False)
    with pytest.raises(KeyError), explaining_damage(raw, path):
        raise KeyError("The file is not at fault.")
    path.write_bytes(path.read_bytes()[:100_000])
    with pytest.raises(ValueError, match=r"a\.fif cannot be read"), explaining_damage(raw, path):
        raw.get_data()


def test_annotations_just_beyond_the_end_are_exported(tmp_path):
    raw = simulated().raw.copy()
    raw.annotations.append([59.0, 60.001], [1.003, 0], ["BAD_gradient", "last"])
    write_eeg(tmp_path / "a.vhdr", raw)
    names = set(read_eeg(tmp_path / "a.vhdr").annotations.description)
    assert {"BAD_gradient", "last"} <= names


def test_overwriting_needs_the_flag_and_never_replaces_the_input(tmp_path):
    raw = simulated().raw
    (tmp_path / "a.eeg").write_text("mine")
    with pytest.raises(FileExistsError, match=r"a\.eeg exists"):
        write_eeg(tmp_path / "a.vhdr", raw)
    assert (tmp_path / "a.eeg").read_text() == "mine"
    write_eeg(tmp_path / "a.vhdr", raw, overwrite=True)
    with pytest.raises(FileExistsError, match="is the input"):
        write_eeg(tmp_path / "a.vhdr", read_eeg(tmp_path / "a.vhdr"), overwrite=True)


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    def fail(self, path, **_):
        path.write_text("half")
        raise OSError("disk full")

    (path := tmp_path / "a_raw.fif").write_text("old")
    monkeypatch.setattr(mne.io.RawArray, "save", fail)
    with pytest.raises(OSError, match="disk full"):
        write_eeg(path, simulated().raw, overwrite=True)
    assert [(p.name, p.read_text()) for p in tmp_path.iterdir()] == [("a_raw.fif", "old")]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", ["a.fif", "a.vhdr", "a.edf", "a.set", "a.docx"])
def test_a_file_that_is_not_a_recording_raises(name, tmp_path):
    (tmp_path / name).write_text("not a recording")
    with pytest.raises(ValueError, match=f"{name} cannot be read"):
        read_eeg(tmp_path / name)
