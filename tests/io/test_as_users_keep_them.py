"""Renamed files, skips, old dates and shared folders."""

import os
import shutil
import sys
from datetime import UTC, datetime

import mne
import numpy as np
import pytest
from scipy.io import loadmat, savemat

from mne_cyclo.io import read_eeg, write_eeg
from mne_cyclo.io.companions import recording_files
from mne_cyclo.io.eeg import write_eeg_quietly
from mne_cyclo.io.files import staged

EXTENSIONS = [".fif", ".vhdr", ".edf", ".set"]
FILES = {".vhdr": (".vhdr", ".eeg", ".vmrk"), ".set": (".set", ".fdt")}


def recording(level=1, seconds=10):
    x = 1e-6 * (level + np.sin(np.arange(100 * seconds)) / 2 * np.ones((2, 1)))
    raw = mne.io.RawArray(x, mne.create_info(["Cz", "Pz"], 100, "eeg"))
    return raw.set_annotations(mne.Annotations([level], 0, f"mark{level}"))


def save(header, level):
    """Write a header with its data in a file of their own."""
    write_eeg(header, recording(level))
    if header.suffix == ".set":
        fields = {key: value for key, value in loadmat(header).items() if key[0] != "_"}
        fields["data"].T.astype("<f4").tofile(header.with_suffix(".fdt"))
        savemat(header, fields | {"data": f"{header.stem}.fdt"})


def renamed(folder, extension, stem="né 100%"):
    save(folder / f"Old{extension}", 1)
    for own in FILES[extension]:
        (folder / f"Old{own}").rename(folder / f"{stem}{own}")
    return folder / f"{stem}{extension}"


@pytest.mark.parametrize("extension", FILES)
@pytest.mark.parametrize(("stem", "is_reused"), [("né 100%", False), ("new", True), ("old", False)])
def test_files_that_were_renamed_together_are_read(extension, stem, is_reused, tmp_path):
    header = renamed(tmp_path, extension, stem)
    if is_reused:
        save(tmp_path / f"Old{extension}", 2)
    raw = read_eeg(header, preload=False)
    np.testing.assert_allclose(raw.get_data(), recording().get_data(), rtol=1e-5)
    assert list(raw.annotations.description) == ["mark1"]
    for file, own in zip(recording_files(header), FILES[extension], strict=True):
        assert file.samefile(header.with_suffix(own))
    with pytest.raises(FileExistsError, match="is the input"):
        write_eeg(header, raw, overwrite=True)


@pytest.mark.parametrize("extension", FILES)
def test_data_that_may_be_another_recordings_are_named(extension, tmp_path):
    header, data = renamed(tmp_path, extension, "new"), FILES[extension][1]
    shutil.copy(header.with_suffix(data), tmp_path / f"Old{data}")
    with pytest.raises(ValueError, match=f"names Old{data}, but new{data} lies beside it"):
        read_eeg(header)
    for file in [tmp_path / f"Old{data}", *map(header.with_suffix, FILES[extension][1:])]:
        file.unlink()
    save(tmp_path / f"Old{extension}", 2)
    with pytest.warns(RuntimeWarning, match=f"Old{data}, which belongs to Old{extension}"):
        read_eeg(header)


def test_markers_are_never_lost_or_borrowed_in_silence(tmp_path):
    header = renamed(tmp_path, ".vhdr", "new")
    (tmp_path / "new.vmrk").rename(tmp_path / "NEW.VMRK")
    assert len(read_eeg(header).annotations) == 1
    (tmp_path / "NEW.VMRK").unlink()
    with pytest.warns(RuntimeWarning, match=r"marker file Old\.vmrk of new\.vhdr is missing"):
        read_eeg(header)
    save(tmp_path / "Old.vhdr", 2)
    with pytest.raises(ValueError, match=r"new\.eeg and Old\.vmrk may be of different"):
        read_eeg(header)


def test_a_header_that_alone_was_renamed_is_an_input_with_its_files(tmp_path):
    save(tmp_path / "a.vhdr", 1)
    (tmp_path / "a.eeg").rename(tmp_path / "c.dat")
    header = (tmp_path / "a.vhdr").rename(tmp_path / "b.vhdr")
    header.write_text(header.read_text("utf-8").replace("a.eeg", r"D:\lab\c.dat"), "utf-8")
    raw = read_eeg(header)
    for name in ("a.vhdr", "b.vhdr"):
        with pytest.raises(FileExistsError, match="is the input"):
            write_eeg(tmp_path / name, raw, overwrite=True)


def assert_same(back, raw):
    np.testing.assert_allclose(back.get_data(), raw.get_data(), rtol=1e-4)
    assert list(back.annotations.description) == list(raw.annotations.description)
    onsets = [each.annotations.onset - each.first_time for each in (back, raw)]
    np.testing.assert_allclose(*onsets, atol=1e-5)
    np.testing.assert_allclose(back.annotations.duration, raw.annotations.duration, atol=1e-5)


@pytest.mark.parametrize("extension", EXTENSIONS)
@pytest.mark.parametrize("date", [None, 1.7e9])
def test_skips_come_back_once_with_their_samples(extension, date, tmp_path):
    raw = recording(3).set_meas_date(date)
    raw.annotations.append([0, 5, 9], [1, 2, 1], ["BAD_ACQ_SKIP"] * 3)
    joined = mne.concatenate_raws([raw.copy().crop(2), raw.copy()])
    for number, each in enumerate([raw, raw.copy().crop(2), raw.copy().crop(0.37), joined]):
        write_eeg_quietly(path := tmp_path / f"{number}{extension}", each)
        assert_same(read_eeg(path), each)


@pytest.mark.parametrize("date", [None, 1.7e9])
@pytest.mark.parametrize("start", [0, 2])
def test_a_true_skip_is_annotated_once(date, start, tmp_path):
    raw = recording(3).set_meas_date(date)
    raw.annotations.append([5, 6, 8], 1, ["BAD_ACQ_SKIP"] * 3)
    raw.crop(start).save(tmp_path / "a_raw.fif")
    raw[:, 100 * (5 - start) : 100 * (7 - start)] = raw[
        :, 100 * (8 - start) : 100 * (9 - start)
    ] = 0
    back = read_eeg(tmp_path / "a_raw.fif", preload=False)
    assert_same(back, raw)
    write_eeg(tmp_path / "b_raw.fif", back)
    assert_same(read_eeg(tmp_path / "b_raw.fif"), raw)


class WindowsTime(datetime):
    """As on Windows, whatever needs the system's clock fails before 1970."""

    @classmethod
    def fromtimestamp(cls, seconds, tz=None):
        if seconds < 0:
            raise OSError(22, "Invalid argument")
        return super().fromtimestamp(seconds, tz)

    def timestamp(self):
        if self.year < 1970 and self.tzinfo is None:
            raise OSError(22, "Invalid argument")
        return super().timestamp()

    def astimezone(self, tz=None):
        if self.year < 1970 and None in (tz, self.tzinfo):
            raise OSError(22, "Invalid argument")
        return super().astimezone(tz)


class _AnyDate(type):
    def __instancecheck__(cls, value):
        return isinstance(value, datetime)


@pytest.mark.parametrize("extension", EXTENSIONS)
@pytest.mark.parametrize("year", [1900, 1925, 2090])
def test_any_date_is_written_as_on_windows(extension, year, tmp_path, monkeypatch):
    windows = _AnyDate("datetime", (WindowsTime,), {})
    for name, module in list(sys.modules.items()):
        is_used = name.partition(".")[0] in ("mne", "mne_cyclo", "pybv", "edfio", "eeglabio")
        if is_used and vars(module).get("datetime") is datetime:
            monkeypatch.setattr(module, "datetime", windows)
    raw = recording(3).set_meas_date(windows(year, 1, 1, 9, 30, 0, 250, tzinfo=UTC)).crop(2)
    losses = write_eeg_quietly(tmp_path / f"a{extension}", raw)
    back = read_eeg(tmp_path / f"a{extension}")
    assert_same(back, raw)
    is_outside = extension == ".edf" or (extension == ".fif" and year != 1925)
    assert ["start time" in loss for loss in losses] == [True] * is_outside
    if extension != ".edf":
        assert (back.info["meas_date"] - raw.info["meas_date"]).seconds + back.first_time == 2


def test_results_are_staged_in_a_folder_like_any_other(tmp_path):
    # Python makes a folder private on Windows if it is asked for the mode 0o700.
    old_mask = os.umask(0o002)
    try:
        (tmp_path / "usual").mkdir()
        with staged(tmp_path / "a.txt", overwrite=False) as temporary:
            temporary.write_text("result")
            assert temporary.parent.stat().st_mode == (tmp_path / "usual").stat().st_mode
    finally:
        os.umask(old_mask)
