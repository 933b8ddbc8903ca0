"""A run whose files were renamed, or whose markers concern one channel."""

from study.layouts import RUN, lay_out, source_of, tsv

from mne_cyclo.study.digests import source_digests
from mne_cyclo.study.layout import find_runs


def test_the_digests_are_of_the_files_that_are_read(tmp_path):
    lay_out(tmp_path)
    header = tmp_path / f"{RUN}_eeg.vhdr"
    header.with_suffix(".eeg").rename(header.with_name("DATA.dat"))
    header.write_text(
        header.read_text("utf-8").replace(f"{header.stem}.eeg", "data.dat"), encoding="utf-8"
    )
    assert source_of(tmp_path).cautions == []
    digests = source_digests(find_runs(tmp_path, tmp_path / "out")[0])
    assert "sub-01/eeg/data.dat" in map(str.lower, digests)


def test_a_missing_marker_file_is_remarked_on(tmp_path):
    lay_out(tmp_path)
    (tmp_path / f"{RUN}_eeg.vmrk").unlink()
    (caution,) = source_of(tmp_path).cautions
    assert "_eeg.vmrk" in caution
    assert "no markers were read" in caution


def test_a_bad_interval_that_the_table_lists_keeps_its_channel(tmp_path):
    events = tsv(("onset", "duration", "trial_type"), (1, 2, "Bad Interval/Bad Amplitude"))
    lay_out(tmp_path, {f"{RUN}_events.tsv": events})
    with (tmp_path / f"{RUN}_eeg.vmrk").open("a") as file:
        file.write("Mk2=Bad Interval,Bad Amplitude,101,200,3\n")
    assert list(source_of(tmp_path).raw.annotations.ch_names) == [("O1",)]
