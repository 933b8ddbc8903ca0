"""The report, the figures and the probe for a recording with a gradient artifact."""

import re
from functools import cache
from html import unescape

import matplotlib.pyplot as plt
import numpy as np
import pytest
from helpers import between, changed, simulated

from mne_cyclo import (
    AAS,
    GradientRemover,
    ScannerCleaner,
    clean_recording,
    compare,
    make_report,
    viz,
)
from mne_cyclo.evaluation.assessment import assess
from mne_cyclo.evaluation.gradient import cleaning_paragraph
from mne_cyclo.metrics import probe
from mne_cyclo.metrics.excerpt import excerpt_of_cleaning
from mne_cyclo.metrics.response import P100
from mne_cyclo.pipeline import Cleaning
from mne_cyclo.simulation import add_gradient

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")
#: The mean of five volumes takes about a fifth of any signal, which no pulse cleaner does.
LOSSY = GradientRemover(method="aas", n_volumes=5)
#: Seconds in which the chance overlaps of the probe's responses average out to under 2%.
LONG = 120


def scanned(duration=40):
    return simulated(duration=duration, sfreq=1000, n_channels=4, gradient=True)


@cache
def cleaning():
    return clean_recording(scanned().raw, resample=250, return_details=True)


def report_text(details, **options):
    return unescape(" ".join(make_report(details, **options).html))


def response_kept(text):
    return int(re.search(r"kept (\d+)% of its amplitude", text)[1])


def test_the_report_lists_scans_markers_and_warnings():
    raw = scanned().raw.copy()
    markers = np.flatnonzero(raw.annotations.description == "Response/R128")
    raw.annotations.delete(markers[3])
    raw.annotations.append(20.3, 0, "Response/R128")
    details = clean_recording(raw, resample=250, return_details=True)
    text = report_text(details, probe=False)
    assert f"{len(markers)} volumes of 30 slices" in text
    assert "which were ignored</b>: 1, at 20.30 s" in text
    assert "which were cleaned</b>: 1, at 11.00 s" in text
    assert f'alert-warning">{details.gradient.warnings_[0]}' in text
    assert "resampled from 1000 to 250 Hz" in text


def test_the_report_probes_through_gradient_removal():
    lossy = clean_recording(scanned(LONG).raw, resample=250, gradient=LOSSY, return_details=True)
    assert 65 < response_kept(report_text(lossy)) < 85
    assert response_kept(report_text(cleaning())) > 90


@pytest.fixture
def short_blocks(monkeypatch):
    monkeypatch.setattr("mne_cyclo.gradient.blocks._BLOCK_DURATIONS", (40.0, 40.0))
    monkeypatch.setattr("mne_cyclo.evaluation.assessment._PROBED_DURATION", 50.0)


def test_part_of_a_long_recording_is_probed_with_the_given_times(short_blocks):
    simulation = scanned(LONG)
    options = {"beats": simulation.beats, "gradient": LOSSY, "return_details": True}
    text = report_text(clean_recording(simulation.raw, simulation.volumes, 256, **options))
    assert "only the part from 44 to 80 s" in text
    assert 65 < response_kept(text) < 85


@pytest.mark.parametrize("is_refitted", [False, True])
def test_a_part_is_cleaned_again_as_it_was_at_first(is_refitted, short_blocks, monkeypatch):
    monkeypatch.setattr("mne_cyclo.pipeline.steps._MAX_LEAK", 0 if is_refitted else np.inf)
    raw = scanned(LONG).raw.copy().crop(0.3217)
    details = clean_recording(raw, resample=250, return_details=True)
    assert details.is_refitted == is_refitted
    excerpt = excerpt_of_cleaning(details, 50.0)
    ((start, stop),) = np.rint(250 * excerpt.repeated).astype(int)
    assert stop - start > 30 * 250
    scored = np.flatnonzero(excerpt.picked(details.cleaner.ch_names_).recording.good)
    assert (scored[0], scored[-1] + 1) == (start, stop)
    change = excerpt.passed(np.zeros((4, excerpt.steps.with_pulse.n_times), np.float32))
    assert 0 < change[:, start:stop].std() < 0.08 * details.cleaned.get_data().std()


def test_the_reports_probe_agrees_with_one_that_repeats_all_steps_twice():
    twice = probe(ScannerCleaner(resample=250), scanned().raw)
    once = assess(cleaning(), None, P100, probe=True).probed
    assert twice.response_kept.low < once.response_kept.value < twice.response_kept.high
    for band, kept in twice.bands_kept.items():
        assert kept.low < once.bands_kept[band].value < kept.high


def test_events_in_step_with_the_volumes_stand_beside_the_probe():
    raw = scanned().raw.copy()
    raw.annotations.append(scanned().volumes + 0.5, 0, "tone")
    text = report_text(clean_recording(raw, resample=250, return_details=True))
    assert re.search(r"of its amplitude\.[^<]*does not hold for the 'tone' events", text)
    assert "'visual' events" not in text
    for times, is_locked in ((scanned().volumes + 0.5, True), (scanned().stimuli, False)):
        text = report_text(cleaning(), events=times, probe=False)
        assert ("does not hold for the given events" in text) == is_locked


def test_probe_and_compare_run_through_gradient_removal():
    raw = scanned(LONG).raw
    kept = probe(lambda raw: raw, raw, gradient=LOSSY, resample=100)
    assert kept.response_kept.value == pytest.approx(0.8, abs=0.07)
    assert kept.bands_kept["gamma"].value == pytest.approx(0.8, abs=0.07)
    assert probe(AAS(), raw, gradient=LOSSY).response_kept.value == pytest.approx(0.8, abs=0.07)
    result = compare(raw, ["aas"], gradient=LOSSY, resample=250, n_resamples=0)
    assert result.table["response_kept"]["uncleaned"] == pytest.approx(80, abs=7)
    assert result.cleaned["AAS"].info["sfreq"] == 250
    with pytest.raises(ValueError, match="still in the data"):
        compare(raw, ["aas"])


def test_the_residue_shows_a_known_tone_in_its_own_volume():
    details = cleaning()
    times = details.cleaned.times
    tone = 40e-6 * np.sqrt(2) * np.sin(2 * np.pi * 75 * times) * between(details.cleaned, 11, 13)
    noisy = changed(details.cleaned, lambda x: np.add(x, tone, out=x))
    spoilt = Cleaning(details.source, details.with_pulse, noisy, details.gradient, details.cleaner)
    volumes, scanner_off = viz.plot_volume_residue(spoilt).axes[0].lines
    assert volumes.get_ydata()[3] == pytest.approx(40, rel=0.05)
    assert np.median(volumes.get_ydata()) == pytest.approx(scanner_off.get_ydata()[0], rel=0.2)


def test_the_spectra_and_the_traces_are_those_of_the_data():
    lines = {line.get_label(): line for line in viz.plot_gradient_spectra(cleaning()).axes[0].lines}
    spectrum = scanned().raw.compute_psd(fmin=1, fmax=100, tmin=5, tmax=37, n_fft=2000)
    recorded = lines["Scanning, as recorded"].get_ydata().sum()
    assert recorded == pytest.approx(1e12 * spectrum.get_data().mean(0).sum(), rel=0.15)
    assert lines["Scanning, cleaned"].get_ydata().sum() < recorded / 20
    name = scanned().raw.ch_names[1]
    figure = viz.plot_gradient_traces(cleaning(), start=10, duration=1, channel=name)
    x = 1e6 * scanned().raw.get_data(name, 10_000, 11_000)[0]
    np.testing.assert_allclose(figure.axes[0].lines[0].get_ydata(), x - np.median(x))


def test_a_head_movement_is_the_peak_of_its_figure():
    raw = add_gradient(scanned().without_gradient, movements=[21], marker=None, random_state=0)
    ax = plt.subplots()[1]
    viz.plot_head_movement(clean_recording(raw, resample=250, return_details=True), axes=ax)
    times, change = ax.lines[0].get_data()
    assert times[np.nanargmax(change)] == pytest.approx(21, abs=2)


@pytest.mark.parametrize("case", ["never off", "one channel", "few volumes", "NaN", "no pulse"])
def test_unusual_recordings_get_a_report_and_a_figure(case):
    options = {"artifact_db": None} if case == "no pulse" else {}
    eeg = simulated(duration=30, sfreq=1000, n_channels=1 + 2 * (case != "one channel"), **options)
    scans = {"never off": {"start": -0.7, "n_volumes": 17}, "few volumes": {"n_volumes": 3}}
    raw = add_gradient(eeg.raw, random_state=0, **scans.get(case, {}))
    if case == "NaN":
        raw[:, 6000:6500] = np.nan
        raw.annotations.append(5.9, 0.7, "BAD_gap")
    details = clean_recording(raw, resample=125, return_details=True)
    text = report_text(details)
    assert ("no time with the scanner off" in text) == (case == "never off")
    assert "nan µV" not in text
    assert response_kept(text) > 50
    assert len(viz.plot_scanner_cleaning(details).axes) == 8


def test_the_methods_paragraph_describes_the_steps_that_ran():
    details = cleaning()
    text = cleaning_paragraph(details)
    for phrase in ("sub-sample phase", "low rank", "Niazy et al.", "16 volumes in one scan"):
        assert phrase in text
    assert ("estimated again" in text) == details.is_refitted
    text = cleaning_paragraph(clean_recording(scanned().raw, gradient=LOSSY, return_details=True))
    assert "up to 5 neighbouring volumes" in text
    assert "Niazy" not in text
    assert "resampled" not in text


def test_wrong_arguments_say_what_to_pass():
    with pytest.raises(TypeError, match="return_details=True"):
        make_report(scanned().raw)
    with pytest.raises(TypeError, match="Pass it alone"):
        make_report(cleaning(), cleaning().cleaned)
    with pytest.raises(ValueError, match="No gradient artifact"):
        viz.plot_volume_residue(clean_recording(simulated().raw, return_details=True))
