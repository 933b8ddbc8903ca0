"""The whole way as one estimator, with each decision made once."""

import warnings
from dataclasses import FrozenInstanceError, replace

import mne
import numpy as np
import pytest
from helpers import assert_close, decibels, simulated
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

from mne_cyclo import (
    AAS,
    CSE,
    BCGRemover,
    GradientRemover,
    ScannerCleaner,
    clean_recording,
    compare,
    make_report,
    read_estimator,
)
from mne_cyclo.evaluation.assessment import assess
from mne_cyclo.gradient import survey as survey_module
from mne_cyclo.metrics import CleaningScorer, probe
from mne_cyclo.metrics.response import ResponsePeak
from mne_cyclo.metrics.scanner_steps import ScannerSteps
from mne_cyclo.rhythm import sources


def scan(duration=40):
    return simulated(duration=duration, sfreq=1000, n_channels=12, gradient=True)


def with_glitch(raw, n_samples):
    """A copy in which some samples from 20 s on are reversed, so that they cannot be cleaned."""
    raw, span = raw.copy(), slice(20_000, 20_000 + n_samples)
    raw[:, span] = raw.get_data()[:, span][:, ::-1]
    return raw


def count_calls(monkeypatch, module, name):
    calls, function = [], getattr(module, name)
    monkeypatch.setattr(module, name, lambda *args: calls.append(name) or function(*args))
    return calls


def test_a_pipeline_gives_what_the_function_gives():
    whole = ScannerCleaner(gradient=GradientRemover(), resample=250, pulse=BCGRemover())
    pipeline = clone(make_pipeline(whole)).set_params(scannercleaner__pulse__preserve=0.9)
    wanted = clean_recording(scan().raw, resample=250, preserve=0.9)
    assert np.array_equal(pipeline.fit_transform(scan().raw).get_data(), wanted.get_data())
    assert not hasattr(pipeline[0].pulse, "beats_")
    assert pipeline[0].settings_["pulse__preserve"] == pipeline[0].pulse_.preserve == 0.9


def test_a_step_that_is_given_by_name_takes_nested_parameters():
    cleaner = ScannerCleaner(gradient="aas").set_params(gradient__n_volumes=9, pulse__preserve=0.9)
    assert (cleaner.gradient.method, cleaner.gradient.n_volumes) == ("aas", 9)
    assert cleaner.set_params(pulse="aas", pulse__n_beats=7).pulse.n_beats == 7
    with pytest.raises(ValueError, match="pulse=False leaves that step out"):
        ScannerCleaner(pulse=False).set_params(pulse__preserve=0.9)


def test_the_scans_and_the_beats_are_found_once_for_both_passes(monkeypatch):
    surveys = count_calls(monkeypatch, survey_module, "weighed_trains")
    searches = count_calls(monkeypatch, sources, "_detect")
    cleaning = ScannerCleaner(gradient="aas", resample=250).clean(scan().raw)
    assert cleaning.is_refitted
    assert (len(surveys), len(searches)) == (1, 1)


def test_decisions_that_are_handed_in_are_not_made_again(monkeypatch):
    raw = scan().raw
    wanted = ScannerCleaner(resample=250).clean(raw)
    survey = GradientRemover().find_scans(raw)
    found = BCGRemover().find_beats(GradientRemover().fit_transform(raw, resample=250))
    np.testing.assert_allclose(survey.volumes, scan().volumes, atol=2e-3)
    with pytest.raises(FrozenInstanceError):
        survey.scans = ()

    monkeypatch.delattr(survey_module, "weighed_trains")
    monkeypatch.delattr(sources, "_detect")
    given = ScannerCleaner(resample=250).clean(raw, survey=survey, beats=found)
    assert np.array_equal(given.cleaned.get_data(), wanted.cleaned.get_data())
    unscanned = ScannerCleaner(pulse=False).clean(raw, survey=replace(survey, scans=()))
    assert np.array_equal(unscanned.cleaned.get_data(), raw.get_data())
    for estimator in (ScannerCleaner(), ScannerCleaner(gradient=False), GradientRemover()):
        with pytest.raises(ValueError, match="survey is of another recording"):
            estimator.fit(raw.copy().crop(1), survey=survey)


@pytest.mark.parametrize("gradient", ["auto", "aas"])
def test_a_saved_cleaner_repeats_its_fit_and_cleans_another_run(gradient, tmp_path):
    sim = scan(80)
    first, second = sim.raw.copy().crop(0, 40), sim.raw.copy().crop(40)
    cleaner = ScannerCleaner(gradient=gradient, resample=250, verbose="error")
    wanted = cleaner.fit_transform(first)
    cleaner.save(tmp_path / "whole.cyclo")
    twin = read_estimator(tmp_path / "whole.cyclo")
    assert np.array_equal(twin.gradient_.volumes_, cleaner.volumes_)
    assert_close(twin.transform(first), wanted)
    truth = sim.truth.copy().crop(40).resample(250)
    assert decibels(truth, twin.transform(second)) > 3
    assert np.array_equal(twin.pulse_.beats_.times, cleaner.pulse_.beats_.times)


def test_a_search_over_runs_prefers_removing_the_gradient_artifact_well():
    runs = [scan(80).raw.copy().crop(start, start + 39.9) for start in (0, 40)]
    cleaner = ScannerCleaner(resample=250, pulse=AAS(), on_gradient="ignore", verbose="error")
    lossy = GradientRemover(method="aas", n_volumes=3)
    search = GridSearchCV(
        cleaner, {"gradient": [False, lossy, True]}, scoring=CleaningScorer(), cv=2
    ).fit(runs)
    left_in, averaged, modelled = search.cv_results_["mean_test_score"]
    assert left_in < averaged < modelled - 1
    assert [run.n_times for run in search.transform(runs)] == [9975, 9975]


def test_a_second_pass_repeats_no_line_of_the_log(log):
    assert ScannerCleaner(gradient="aas", resample=250).clean(scan().raw).is_refitted
    beginnings = [line[:20] for line in log().splitlines()]
    assert len(set(beginnings)) == len(beginnings) > 2


def test_a_warning_is_given_once_and_is_kept_at_any_log_level():
    raw = with_glitch(scan().raw, 1500)
    cleaner = ScannerCleaner(gradient="aas", resample=250)
    with pytest.warns(RuntimeWarning) as caught:
        cleaning = cleaner.clean(raw)
    messages = [str(warning.message) for warning in caught]
    assert cleaning.is_refitted
    assert sum("could not be removed" in message for message in messages) == 1
    assert messages == list(cleaning.warnings)
    assert cleaner.set_params(verbose="error").fit(raw).warnings_ == messages
    annotations = cleaning.cleaned.annotations
    marked = annotations.duration[annotations.description == "BAD_gradient"]
    np.testing.assert_allclose(marked, np.diff(cleaning.gradient.bad_spans_).ravel())


def test_an_error_does_not_swallow_the_warnings_before_it():
    raw = with_glitch(scan().raw, 1500)
    with (
        pytest.warns(RuntimeWarning, match="could not be removed"),
        pytest.raises(ValueError, match="no 'heartbeat' annotations"),
    ):
        ScannerCleaner(pulse=AAS(beats="annotations")).fit(raw)


def test_an_array_is_warned_of_a_span_that_a_raw_only_has_annotated():
    raw = with_glitch(scan().raw, 100)
    cleaner = ScannerCleaner(resample=250, pulse=False)
    assert "BAD_gradient" in cleaner.fit_transform(raw).annotations.description
    with pytest.warns(RuntimeWarning, match="could not be removed"):
        cleaner.set_params(output="array").transform(raw)


@pytest.mark.parametrize(
    ("own", "chosen", "outcome"),
    [
        ("raise", None, "warn"),
        ("ignore", None, "ignore"),
        ("ignore", "raise", "raise"),
        ("raise", "ignore", "ignore"),
    ],
)
def test_on_gradient_checks_what_a_removal_has_left(own, chosen, outcome):
    cleaner = ScannerCleaner(
        gradient=GradientRemover(picks=[0]), pulse=AAS(on_gradient=own), on_gradient=chosen
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        if outcome == "raise":
            with pytest.raises(ValueError, match="still in the data"):
                cleaner.fit(scan().raw)
        else:
            cleaner.fit(scan().raw)
            assert cleaner.gradient_.artifact_found_
            assert ("still in the data" in " ".join(cleaner.warnings_)) == (outcome == "warn")


@pytest.mark.parametrize(("name", "marker"), [("Response/R128", "auto"), ("pulse", "pulse")])
def test_without_a_removal_the_markers_give_the_volumes(name, marker):
    raw = simulated().raw.copy().crop(1)
    raw.annotations.append(np.arange(2.0, 50, 2) + raw.first_time, 0, name)
    cleaner = ScannerCleaner(gradient=False, pulse=False, marker=marker)
    assert cleaner.fit_transform(raw) is not raw
    np.testing.assert_allclose(cleaner.volumes_, np.arange(2.0, 50, 2))


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"gradient": "fastr"}, ValueError, "gradient, unless it is a GradientRemover"),
        ({"pulse": GradientRemover()}, TypeError, "pulse must be a cleaner"),
        ({"pulse": AAS(copy=False)}, ValueError, "cannot be set for the AAS"),
        ({"pulse": AAS(n_beats=0)}, ValueError, "n_beats must be"),
        ({"on_gradient": "off"}, ValueError, "on_gradient must be"),
    ],
)
def test_bad_settings_are_refused_before_there_are_data(options, error, message):
    with pytest.raises(error, match=message):
        ScannerCleaner(**options).check_settings()


def test_a_report_needs_the_pulse_step():
    with pytest.raises(ValueError, match="without pulse=False"):
        make_report(ScannerCleaner(pulse=False).clean(scan().raw))


def test_the_probe_takes_the_steps_from_the_estimator():
    options = {"n_resamples": 0}
    whole = probe(ScannerCleaner(resample=250, pulse=AAS()), scan().raw, **options)
    assert (
        whole.response_kept.value
        == probe(AAS(), scan().raw, resample=250, **options).response_kept.value
    )


@pytest.mark.parametrize("preload", [True, False])
def test_a_wrapped_signal_is_cleaned_as_if_it_were_in_the_file(preload, tmp_path):
    scan().raw.save(tmp_path / "scan_raw.fif", fmt="double")
    raw = mne.io.read_raw(tmp_path / "scan_raw.fif", preload=preload)
    before = raw.get_data()
    signal = 1e-5 * np.random.default_rng(0).normal(size=before.shape)
    cleaner = ScannerCleaner(pulse=False)
    steps = ScannerSteps.from_cleaning(cleaner.clean(raw))
    summed = mne.io.RawArray(before + signal, raw.info)
    wanted = cleaner.clean(summed, survey=steps.survey).cleaned
    assert_close(steps.repeat(steps.with_signal(signal)), wanted, 1e-9)
    assert np.array_equal(raw.get_data(), before)


@pytest.mark.parametrize("resample", [None, 100])
def test_the_report_probes_with_the_beats_that_were_used(resample):
    raw = simulated(ecg=True).raw.copy().rename_channels({"ECG": "X1"})
    raw.set_channel_types({"X1": "eeg"}, on_unit_change="ignore")
    cleanings = (
        ScannerCleaner(pulse=CSE(beats="X1"), resample=resample, verbose="error").clean(raw),
        ScannerCleaner(pulse=CSE(), resample=resample, verbose="error").clean(raw, beats="X1"),
    )
    own, handed_in = (
        assess(cleaning, None, ResponsePeak(), probe=True).scores["CSE"]["response_kept"].value
        for cleaning in cleanings
    )
    assert own == pytest.approx(handed_in)
    assert own < 99


def test_compare_does_not_pass_over_the_gradient_step_of_a_whole_cleaner():
    with pytest.raises(TypeError, match="a ScannerCleaner cannot be among"):
        compare(scan().raw, [ScannerCleaner(gradient="aas")], resample=250)


def test_a_remover_that_works_in_place_leaves_the_recording_alone():
    raw = scan().raw.copy()
    cleaned = clean_recording(raw, method="aas", gradient=GradientRemover(copy=False))
    assert np.array_equal(raw.get_data(), scan().raw.get_data())
    assert decibels(scan().truth, cleaned) > 0


def test_settings_that_are_changed_after_the_fit_are_followed_or_refused():
    cleaner = ScannerCleaner(resample=250, pulse="aas").fit(scan().raw)
    with pytest.raises(ValueError, match="still in the data"):
        cleaner.set_params(gradient=False).transform(scan().raw)
    with pytest.raises(ValueError, match="Fit again"):
        cleaner.set_params(gradient=True, pulse=False).transform(scan().raw)
