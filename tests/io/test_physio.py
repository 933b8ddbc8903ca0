"""Reading the scanner's logs of the heart."""

import json

import numpy as np
import pytest
from pulse_waves import write_bids_log

from mne_cyclo import read_physio

SIGNAL = np.arange(1000.0) % 97
NAME = "sub-01_task-a_recording-cardiac_physio.tsv.gz"


def test_bids_counts_from_the_first_volume_or_from_the_eeg(tmp_path):
    columns = {"respiratory": -SIGNAL, "cardiac": SIGNAL}
    log = read_physio(write_bids_log(tmp_path / "func" / NAME, columns, 50, -2.5))
    np.testing.assert_array_equal(log.signals, [SIGNAL])
    assert (log.sfreq, log.volumes.tolist(), log.eeg_start) == (50, [2.5], None)
    log = read_physio(write_bids_log(tmp_path / "eeg" / NAME, columns, 50, 1.5))
    assert (len(log.volumes), log.eeg_start) == (0, -1.5)


@pytest.mark.parametrize(("width", "on", "off"), [(1, 1, 0), (90, 1, 0), (3, 0, 5)])
def test_triggers_are_the_volumes(tmp_path, width, on, off):
    samples = np.arange(1000)
    trigger = np.where((samples >= 200) & (samples % 100 < width), on, off)
    path = write_bids_log(tmp_path / NAME, {"cardiac": SIGNAL, "trigger": trigger}, 50, -4)
    np.testing.assert_array_equal(read_physio(path).volumes, np.arange(4, 20, 2))


def test_inherited_sidecars_a_header_and_missing_samples(tmp_path):
    (tmp_path / "dataset_description.json").write_text("{}")
    general = {"SamplingFrequency": 100, "StartTime": 0, "Columns": ["cardiac"]}
    (tmp_path / "recording-cardiac_physio.json").write_text(json.dumps(general))
    (tmp_path / "task-b_physio.json").write_text('{"SamplingFrequency": 1}')
    folder = tmp_path / "sub-01/func"
    folder.mkdir(parents=True)
    (folder / "sub-01_task-a_physio.json").write_text('{"StartTime": -3}')
    path = folder / NAME.removesuffix(".gz")
    path.write_text("cardiac\n1\nn/a\n3\n")
    log = read_physio(path)
    np.testing.assert_array_equal(log.signals, [[1, np.nan, 3]])
    assert (log.sfreq, log.volumes.tolist()) == (100, [3])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"StartTime": None}, "a number StartTime"),
        ({"SamplingFrequency": "fast"}, "a number SamplingFrequency"),
        ({"SamplingFrequency": 0.02}, "at least 25 Hz"),
        ({"Columns": "cardiac"}, "a list of names"),
        ({"Columns": ["respiratory"]}, "no cardiac column"),
        ({"Columns": ["cardiac", "trigger"]}, "has 1 columns"),
    ],
)
def test_a_wrong_sidecar_is_named(tmp_path, change, message):
    path = write_bids_log(tmp_path / NAME, {"cardiac": SIGNAL}, 50, 0)
    sidecar = next(tmp_path.glob("*.json"))
    sidecar.write_text(json.dumps(json.loads(sidecar.read_text()) | change))
    with pytest.raises(ValueError, match=message) as caught:
        read_physio(path)
    assert NAME in str(caught.value)


def test_a_truncated_log_is_named(tmp_path):
    path = write_bids_log(tmp_path / NAME, {"cardiac": SIGNAL}, 50, 0)
    path.write_bytes(path.read_bytes()[:-40])
    with pytest.raises(ValueError, match=f"{NAME} is damaged"):
        read_physio(path)


@pytest.mark.parametrize("name", ["a.puls", "a_PULS.log", "SCANPHYSLOG1.log", "a.ecg", "PPGData_1"])
def test_other_content_is_refused_with_a_cure(tmp_path, name):
    (tmp_path / name).write_text("1 2 3\n4 5 6\n")
    with pytest.raises(ValueError, match=f"{name} is not .* BIDS"):
        read_physio(tmp_path / name)


def test_cmrr_across_midnight_with_a_trigger_row_and_a_hole(tmp_path):
    day = 86400 * 400
    ticks = (day - 1000 + 2 * np.arange(1000)) % day
    rows = [f"  {tick}  PULS  {value:.0f} " for tick, value in zip(ticks, SIGNAL, strict=True)]
    del rows[600:700]
    rows.insert(10, f"  {ticks[9] + 1}  PULS  2048  PULS_TRIGGER")
    header = "LogDataType = PULS\nSampleTime  = 2\n\nACQ_TIME_TICS  CHANNEL  VALUE  SIGNAL\n\n"
    (tmp_path / "a_PULS.log").write_text(header + "\n".join(rows), newline="\r\n")
    slices = [
        f"  {volume}  {index}  {ticks[100 + 300 * volume + index]}  0  0"
        for volume in range(3)
        for index in (5, 0)
    ]
    (tmp_path / "a_Info.log").write_text("NumSlices = 2\n" + "\n".join(slices) + "\nLastTime = 9")
    log = read_physio(tmp_path / "a_PULS.log")
    np.testing.assert_array_equal(log.signals[0, :600], SIGNAL[:600])
    np.testing.assert_array_equal(log.signals[0, 700:], SIGNAL[700:])
    assert np.isnan(log.signals[0, 650])
    assert (log.sfreq, log.volumes.tolist()) == (200, [0.5, 2, 3.5])


def test_siemens_without_its_marks_and_remarks(tmp_path):
    values = [f"{value:.0f}" for value in SIGNAL]
    values.insert(50, "5000")
    (tmp_path / "a.puls").write_text(
        f"1 2 40 280 5002 LOGVERSION 102 6002 {' '.join(values)} 5003\nECG  Freq Per: 0 0\n"
        "LogStartMDHTime:  47000000\nLogStopMDHTime:   47020000\n6003\n"
    )
    log = read_physio(tmp_path / "a.puls")
    np.testing.assert_array_equal(log.signals, [SIGNAL])
    assert log.sfreq == 50


def test_philips_by_the_names_of_its_columns(tmp_path):
    rows = [f"0 0  1 2  {value:.0f} 7  0 0 0 000A" for value in SIGNAL]
    header = "## A site, Release r5\n# v1raw v2raw  v1 v2  ppu resp  gx gy gz mark\n"
    (tmp_path / "SCANPHYSLOG1.log").write_text(header + "\n".join(rows))
    log = read_physio(tmp_path / "SCANPHYSLOG1.log")
    np.testing.assert_array_equal(log.signals, [np.ones(1000), np.full(1000, 2), SIGNAL])
