"""Units that MNE does not know, that only channels.tsv states, or that nobody states."""

import edfio
import mne
import numpy as np
import pytest
from helpers import simulated
from study.layouts import NAMES, RUN, lay_out, source_of, tsv

from mne_cyclo import clean_study
from mne_cyclo.io import read_eeg
from mne_cyclo.study.tables import read_table

TRUTH = simulated(duration=24, sfreq=200, n_channels=3, ecg=True).raw.get_data()
MICRO = (1e-6,) * 4
MIXED = (1e-6, 1e-6, 1, 1e-3)


def edf_study(root, written, listed=None, sizes=MICRO, suffix="edf", belt=None):
    """Store the truth in units of these sizes, under the header's bytes and the table's words."""
    signal, file = (edfio.EdfSignal, edfio.Edf)
    if suffix == "bdf":
        signal, file = (edfio.BdfSignal, edfio.Bdf)
    names, types, rows = NAMES, ["EEG"] * 3 + ["ECG"], list(TRUTH / np.c_[list(sizes)])
    if belt is not None:
        names, types, rows = [*names, "belt"], [*types, "RESP"], [*rows, belt]
    signals = [
        signal(row, 200, label=name, physical_dimension=f"unit{index}")
        for index, (name, row) in enumerate(zip(names, rows, strict=True))
    ]
    content = file(signals, annotations=[edfio.EdfAnnotation(1, 0, "go")]).to_bytes()
    for index, unit in enumerate(written):
        content = content.replace(f"unit{index}   ".encode(), unit.ljust(8), 1)
    table = listed and tsv(("name", "type", "units"), *zip(names, types, listed, strict=True))
    lay_out(root, {f"{RUN}_channels.tsv": table} if table else {}, stems=())
    path = root / f"{RUN}_eeg.{suffix}"
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content)
    return path


def assert_true_size(raw):
    np.testing.assert_allclose(raw.get_data(NAMES), TRUTH, atol=1e-3 * TRUTH.std())


@pytest.mark.parametrize(
    "unit", [b"uV", b"\xb5V", b"uv", b"microV", "µV".encode(), b"\xce\xbcV", b"?V", b"uV\0\0"]
)
def test_any_spelling_of_microvolts_is_read(unit, tmp_path):
    path = edf_study(tmp_path, [unit] * 3 + [b"mv"], sizes=(*MICRO[:3], 1e-3))
    assert_true_size(read_eeg(path, preload=False))


@pytest.mark.parametrize("suffix", ["edf", "bdf"])
@pytest.mark.parametrize("written", [[b""] * 4, [b"uV", b"", b"V", b""], [b"n/a"] * 4])
def test_the_table_gives_the_units_that_the_file_lacks(written, suffix, tmp_path):
    edf_study(tmp_path, written, ["µV", "microV", "V", "mV"], MIXED, suffix)
    source = source_of(tmp_path)
    assert_true_size(source.raw)
    assert source.cautions == []
    assert source.raw.preload == (b"" not in written)


@pytest.mark.parametrize(
    ("written", "listed", "used"), [(b"uV", "mV", "recording"), (b"V", "uV", "table")]
)
def test_a_disagreement_is_remarked_on(written, listed, used, tmp_path):
    path = edf_study(tmp_path, [written] * 4, [listed] * 4)
    source = source_of(tmp_path)
    assert_true_size(source.raw)
    (caution,) = source.cautions
    assert path.name in caution
    assert f"channels.tsv says {listed}. The unit of the {used} was used" in caution


@pytest.mark.parametrize("preload", [True, False])
def test_microvolts_without_any_unit_are_known_by_their_size(preload, tmp_path):
    path = edf_study(tmp_path, [b""] * 4, ["n/a"] * 4)
    with pytest.warns(RuntimeWarning, match="eeg.edf gives no unit.*taken for microvolts"):
        assert_true_size(read_eeg(path, preload=preload))
    assert "Neither" in source_of(tmp_path).cautions[0]
    assert_true_size(read_eeg(edf_study(tmp_path, [b""] * 4, sizes=[1] * 4)))


@pytest.mark.parametrize(
    ("written", "sizes", "message"),
    [
        ([b"V"] * 4, MICRO, "impossible"),
        ([b"uV"] * 4, [1] * 4, "impossible"),
        ([b""] * 4, [1e-3] * 4, "may be far too large"),
        ([b"uV"] * 3 + [b""], MICRO, "for ECG, whose"),
    ],
)
def test_a_doubtful_size_is_warned_of(written, sizes, message, tmp_path):
    with pytest.warns(RuntimeWarning, match=message):
        read_eeg(edf_study(tmp_path, written, sizes=sizes))


def test_the_table_gives_a_unit_that_brainvision_misspells(tmp_path):
    table = tsv(("name", "type", "units"), *((name, "EEG", "uV") for name in NAMES))
    raw = mne.io.RawArray(TRUTH, mne.create_info(NAMES, 200, "eeg"), verbose="error")
    header = lay_out(tmp_path, {"task-a_channels.tsv": table}, raw=raw) / f"{RUN}_eeg.vhdr"
    header.write_bytes(header.read_bytes().replace("µV".encode(), b"uv", 2))
    source = source_of(tmp_path)
    assert_true_size(source.raw)
    assert source.cautions == []


def test_a_resampled_derivative_has_the_units_that_its_table_states(tmp_path):
    belt = 50 + np.sin(np.arange(TRUTH.shape[1]) / 200)
    edf_study(tmp_path / "in", [b""] * 5, ["uV", "uV", "V", "mV", "mmHg"], MIXED, belt=belt)
    rows = clean_study(tmp_path / "in", tmp_path / "out", resample=100, verbose="error")
    assert "unit" not in rows["remarks"][0]
    table = read_table(next(tmp_path.glob("out/**/*channels.tsv")), ())
    assert table["units"].tolist() == ["µV"] * 4 + ["mmHg"]
    header = next(tmp_path.glob("out/**/*.vhdr"))
    data = read_eeg(header).get_data()
    assert data[3].std() == pytest.approx(TRUTH[3].std(), rel=0.1)
    assert (data[:3].std(axis=1) < TRUTH[:3].std(axis=1)).all()
    assert data[:3].std(axis=1).min() > 1e-6
    assert data[4].mean() == pytest.approx(50, abs=0.5)
    assert read_eeg(header).info["chs"][4]["unit"] == mne.io.constants.FIFF.FIFF_UNIT_NONE
