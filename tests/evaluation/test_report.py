import shutil

import pytest
from helpers import simulated
from playwright.sync_api import sync_playwright

from mne_cyclo import AAS, CSE, BCGRemover, compare, make_report

MARKUP = '<img src=x onerror="document.title=1">'


def text_of(raw, cleaner, **options):
    return " ".join(make_report(raw, cleaner.fit_transform(raw), cleaner, **options).html)


def test_the_methods_paragraph_has_the_settings(cleaner):
    fitted = cleaner()
    text = text_of(simulated(ecg=True).raw, fitted, probe=False)
    assert f"The {len(fitted.beats_)} heartbeats" in text
    assert "detected in the ECG" in text
    assert "heartbeat-evoked potentials" in text
    assert ("No rank was lost" in text) == (cleaner is not CSE)
    assert "near the heart rate" not in text


def test_stimuli_at_the_heart_rate_are_warned_of():
    assert "near the heart rate" in text_of(
        simulated(stimulus_interval=(0.9, 0.9)).raw, AAS(), probe=False
    )


def test_a_recording_with_no_artifact_gets_a_report():
    with pytest.warns(RuntimeWarning, match="No pulse artifact"):
        assert "nothing was removed" in text_of(simulated(artifact_db=None).raw, BCGRemover())


@pytest.mark.parametrize("kind", ["cleaning", "comparison"])
def test_in_a_browser(kind, tmp_path):
    program = next(
        filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None
    )
    if program is None:
        pytest.skip("Chromium is not on the PATH")
    raw = simulated(stimulus_interval=(0.9, 0.9)).raw.copy()
    raw.annotations.rename({"visual": MARKUP})
    if kind == "cleaning":
        cleaner = BCGRemover()
        report = make_report(raw, cleaner.fit_transform(raw), cleaner, events=MARKUP, title=MARKUP)
    else:
        report = compare(raw, {MARKUP: "auto", "$_": "aas"}, MARKUP, n_resamples=20).report(
            title=MARKUP
        )
    report.save(tmp_path / "report.html", open_browser=False)

    requests, errors = [], []
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program)
        page = browser.new_context(offline=True).new_page()
        page.on("request", lambda request: requests.append(request.url))
        page.on("pageerror", lambda error: errors.append(error))
        page.goto((tmp_path / "report.html").as_uri())
        widths = page.eval_on_selector_all("img", "images => images.map(i => i.naturalWidth)")
        text, title = page.inner_text("body"), page.title()
        browser.close()
    assert not errors
    assert [url for url in requests if not url.startswith("data:")] == [
        (tmp_path / "report.html").as_uri()
    ]
    assert len(widths) >= 6
    assert min(widths) > 400
    assert title == MARKUP
    assert f"The '{MARKUP}' events" in text
    assert "Response kept, %" in text
