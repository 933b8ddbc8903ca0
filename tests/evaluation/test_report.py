import pytest
from helpers import browse, chest, simulated

from mne_cyclo import AAS, CSE, BCGRemover, compare, make_report, make_sound_report

MARKUP = '<img src=x onerror="document.title=1">'
WIDTHS = "[...document.images].map(image => image.naturalWidth)"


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

    text, title, widths = browse(tmp_path / "report.html", WIDTHS)
    assert len(widths) >= 6
    assert min(widths) > 400
    assert title == MARKUP
    assert f"The '{MARKUP}' events" in text
    assert "Response kept, %" in text


def test_the_sounds_play_in_a_browser(tmp_path):
    x = chest(snr=10).data[0].clip(-3, 3)
    make_sound_report(x, 4000, title=MARKUP).save(tmp_path / "report.html", open_browser=False)
    script = """Promise.all([...document.querySelectorAll('audio')].map(player =>
        player.readyState ? player.duration : new Promise((done, fail) => {
            player.onloadedmetadata = () => done(player.duration); player.onerror = fail })))"""
    text, title, durations = browse(tmp_path / "report.html", script)
    assert durations == pytest.approx([8, 8, 8], abs=0.01)
    assert title == MARKUP
    assert "clipped" in text
    assert f"{len(chest().beats)} S1" in text
