"""scikit-learn's own checks, its pipelines and its searches."""

import warnings

import numpy as np
import pytest
from helpers import ESTIMATORS, epochs_of, simulated
from mne.decoding import CSP, Vectorizer
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.utils.estimator_checks import check_estimator

import mne_cyclo
from mne_cyclo import AAS, CSE, OBS, BCGRemover, find_beats
from mne_cyclo.metrics import CleaningScorer

FEW_COLUMNS = "The check fits a table of a few columns, which here are too few samples of time"
#: The checks that cannot pass, by the reason and the error messages that may cause their failure.
#: test_conventions.py checks the same properties with time as the last axis.
EXPECTED_FAILURES = {
    (FEW_COLUMNS, "transposed|too short|spatial filter|2 to 8 sensors"): """
        dict_unchanged dont_overwrite_parameters estimators_dtypes estimators_fit_returns_self
        estimators_nan_inf estimators_overwrite_params estimators_pickle
        fit2d_1feature fit2d_1sample fit2d_predict1d fit_check_is_fitted fit_idempotent
        fit_score_takes_y pipeline_consistency positive_only_tag_during_fit readonly_memmap_input
        transformer_data_not_an_array transformer_general transformer_n_iter
        transformer_preserve_dtypes array_api_input f_contiguous_array_estimator""",
    ("Rows are channels, which are filtered together", "transposed"): """
        methods_sample_order_invariance methods_subset_invariance""",
    ("Columns are time, and any duration is accepted", "transposed"): """
        n_features_in n_features_in_after_fitting""",
    ("The input is rejected, but with a message about recordings", "Expected a Raw|are empty"): """
        complex_data dtype_object estimator_sparse_array estimator_sparse_matrix
        estimator_sparse_tag estimators_empty_data_messages""",
}


@pytest.mark.parametrize("name", ESTIMATORS)
def test_scikit_learns_checks(name, monkeypatch):
    # The checks take the tag one_d_array to mean "only 1-D", and then fail on their own input.
    monkeypatch.setattr(getattr(mne_cyclo, name), "_takes_one_channel", False)
    causes = {
        f"check_{check}": cause
        for (_, cause), checks in EXPECTED_FAILURES.items()
        for check in checks.split()
    }
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        results = check_estimator(getattr(mne_cyclo, name)(sfreq=1000.0), on_fail=None)
    assert sum(result["status"] == "passed" for result in results) >= 12
    for result in results:
        if result["status"] == "failed":
            error = result["exception"]
            allowed = causes.get(result["check_name"], "")
            texts = f"{error} {error.__cause__} {error.__context__}"
            assert allowed and any(cause in texts for cause in allowed.split("|")), result


def task_hidden_by_the_artifact(amplitude):
    """Return epochs of 1 s and their labels. One class has an added 4 Hz wave.

    The wave has the frequency range and the main topography of a 20 dB pulse artifact, so that a
    classifier cannot filter the artifact out by itself. ``amplitude`` is its RMS over that of the
    EEG.
    """
    simulation = simulated(duration=120, n_channels=4, artifact_db=20)
    eeg = simulation.truth.get_data()
    artifact = simulation.raw.get_data() - eeg
    topography = np.linalg.eigh(artifact @ artifact.T).eigenvectors[:, -1:]
    epochs = epochs_of(find_beats(simulation.raw).annotate(simulation.raw), 1.0)
    labels = np.random.default_rng(0).permutation(len(epochs)) % 2
    wave = topography * np.sin(2 * np.pi * 4 * epochs.times)
    epochs.get_data(copy=False)[labels == 1] += amplitude * eeg.std() / wave.std() * wave
    return epochs.apply_function(lambda x: 1e5 * x), labels


# CSP sees only the variance of an epoch, and so needs a larger wave.
@pytest.mark.parametrize(
    ("features", "amplitude"), [(Vectorizer(), 0.7), (CSP(2), 1.4)], ids=["Vectorizer", "CSP"]
)
@pytest.mark.filterwarnings("ignore:The pulse artifact remains")
def test_only_a_pipeline_with_a_cleaner_solves_the_task(features, amplitude):
    epochs, labels = task_hidden_by_the_artifact(amplitude)
    uncleaned = make_pipeline(features, LogisticRegression(max_iter=1000))
    cleaned = make_pipeline(BCGRemover(), features, LogisticRegression(max_iter=1000))

    def accuracy(pipeline, data):
        return cross_val_score(pipeline, data, labels, cv=3, error_score="raise").mean()

    assert accuracy(uncleaned, epochs.get_data()) < 0.7
    assert accuracy(cleaned, epochs) > 0.8
    assert cleaned.fit(epochs, labels).score(epochs, labels) > 0.8


def test_the_scorer_penalises_lost_signal():
    raw = simulated().raw
    score = CleaningScorer()

    def scaled(gain):
        return FunctionTransformer(lambda inst: gain * inst.get_data())

    assert score(scaled(1), raw) == pytest.approx(0, abs=1e-3)
    assert score(scaled(0.5), raw) == pytest.approx(-6.02, abs=0.01)
    assert score(scaled(0), raw) <= -300
    remover, aas, obs = (score(cls().fit(raw), raw) for cls in (BCGRemover, AAS, OBS))
    assert remover > aas > obs
    assert aas > 3


@pytest.mark.parametrize("duration", [1.0, 15.0])
@pytest.mark.filterwarnings("ignore:The pulse artifact remains")
def test_a_search_finds_neither_too_few_components_nor_too_many(duration):
    raw = simulated(shape="compact").raw
    epochs = epochs_of(find_beats(raw).annotate(raw), duration)
    grid = {"n_components": [1, 2, 9]}
    search = GridSearchCV(CSE(), grid, scoring=CleaningScorer(), cv=2, error_score="raise")
    assert search.fit(epochs).best_params_ == {"n_components": 2}
