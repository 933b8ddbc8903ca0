"""Check the results of some tutorials. Building the manual runs all of them."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from scipy.signal import find_peaks


def run_tutorial(name):
    """Run a tutorial, and return its global variables."""
    return runpy.run_path(str(Path(__file__).parents[1] / "tutorials" / f"{name}.py"))


pytestmark = pytest.mark.filterwarnings("ignore:FigureCanvasAgg is non-interactive")


@pytest.mark.parametrize("real", [False, True])
def test_maternal_and_foetal_ecg_have_their_own_heart_rates(real, request, monkeypatch, tmp_path):
    monkeypatch.setenv("MNE_DATA", str(tmp_path))
    if real:
        request.getfixturevalue("samples")
    variables = run_tutorial("foetal_ecg")
    assert list(variables["hearts"]) == ["maternal", "foetal"]
    sfreq = 250
    minutes = 10 / 60
    for source, rate in (("mother", 81), ("foetus", 134)):
        magnitude = np.abs(variables[source])
        period = 60 / rate * sfreq
        peaks = find_peaks(magnitude, height=0.5 * magnitude.max(), distance=0.7 * period)[0]
        assert 60 * sfreq / np.diff(peaks) == pytest.approx(rate, rel=0.12)
        assert len(peaks) == pytest.approx(rate * minutes, abs=1.2)


def test_two_stethoscopes_separate_the_lung_sound():
    gains = run_tutorial("two_stethoscopes")["gains"]
    assert set(gains) == {"ecg", "sound"}
    assert min(gains.values()) > 35


def test_tracked_peaks_extract_the_heart_where_a_fixed_period_fails():
    variables = run_tutorial("tracked_period")
    assert variables["score"].f1 > 90
    assert variables["sirs"]["Tracked beats"] > 30 > variables["sirs"]["Fixed period"]


def test_a_raw_bids_folder_gives_the_true_response_and_a_full_design():
    variables = run_tutorial("study_to_results")
    scan, design = variables["scan"], variables["design"]
    evoked = variables["evoked"].copy().crop(0, 0.3)
    true = [np.interp(evoked.times, scan.response.times, x) for x in scan.response.data]
    assert np.corrcoef(evoked.data.ravel(), np.ravel(true))[0, 1] > 0.6
    assert len(design) == len(scan.volumes)
    assert {"visual", "amplitude", "alpha", "cardiac_sin2", "heart_rate_crf"} <= set(design)
    assert np.linalg.matrix_rank(design) == design.shape[1]


def test_live_cleaning_makes_the_alpha_feedback_truer():
    errors = run_tutorial("neurofeedback")["errors"]
    assert errors["Cleaned live"] < 0.5 * errors["With the pulse"]


def test_responses_survive_in_systole_and_diastole_and_so_does_a_difference():
    variables = run_tutorial("heart_and_brain")
    kept, differences = variables["kept"], variables["differences"]
    assert list(kept.loc["BCGRemover()"]) == pytest.approx([100, 100], abs=5)
    assert kept.drop("BCGRemover()").max(axis=None) < 85
    assert "cannot be told" in " ".join(variables["at_every_beat"].warnings_)
    assert variables["potential_kept"] < 20
    assert list(differences.iloc[0]) == pytest.approx([100, 100], abs=5)
    assert differences["blocks of 45 s"]["AAS()"] < 50 < 85 < differences["trials of 4 s"].min()


def test_a_corrected_beat_loses_its_artifact():
    variables = run_tutorial("correct_a_beat")
    missed, corrected, true = variables["traces"].values()
    assert np.std(corrected - true) < 0.6 * np.std(missed - true)
    assert variables["table"]["corrected"].fillna("").tolist() == ["beats", ""]


def test_murmurs_are_recognised_in_other_people():
    variables = run_tutorial("classify_murmurs")
    assert variables["scores"].mean() > 0.9
    assert len({len(x) for x in variables["recordings"]}) > 12
