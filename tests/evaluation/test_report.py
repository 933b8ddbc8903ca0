"""The content of the HTML reports, and their display in a browser."""

import pytest
from helpers import browse, chest, simulated

from mne_cyclo import AAS, CSE, BCGRemover, SSALocalizer, compare, make_report, make_sound_report
from mne_cyclo.simulation import Change

MARKUP = '<img src=x onerror="document.title=1">'
IMAGE_WIDTHS = "[...document.images].map(image => image.naturalWidth)"


def report_html(raw, cleaner, **options):
    return " ".join(make_report(raw, cleaner.fit_transform(raw), cleaner, **options).html)


def test_the_report_describes_the_beats_and_the_rank(cleaner):
    fitted = cleaner()
    text = report_html(simulated(ecg=True).raw, fitted, probe=False)
    assert f"The {len(fitted.beats_)} heartbeats" in text
    assert "detected in the ECG" in text
    assert "heartbeat-evoked potentials" in text
    assert ("No rank was lost" in text) == (cleaner is not CSE)
    assert "near the heart rate" not in text


def test_the_report_warns_of_stimuli_at_the_heart_rate():
    assert "near the heart rate" in report_html(
        simulated(stimulus_interval=(0.9, 0.9)).raw, AAS(), probe=False
    )


def test_the_report_shows_changes_and_the_cleaners_warnings():
    raw = simulated(duration=90, ecg=True, changes=(Change(30, turn=45), Change(70, gain=0))).raw
    cleaner = BCGRemover()
    with pytest.warns(RuntimeWarning, match="No pulse was found from 70"):
        text = report_html(raw, cleaner, probe=False)
    assert f"changed at {cleaner.changes_[0]:.1f} s (by {cleaner.change_sizes_[0]:.0%})" in text
    assert f'alert-warning">{cleaner.warnings_[0]}' in text
    assert "into 2 stretches" in text
    assert "Over time" in text


def test_a_recording_with_no_artifact_gets_a_report():
    with pytest.warns(RuntimeWarning, match="No pulse artifact"):
        assert "Nothing was removed" in report_html(simulated(artifact_db=None).raw, BCGRemover())


def test_the_comparison_report_has_the_table_and_the_methods_paragraphs():
    result = compare(simulated(duration=30, n_channels=4).raw, ["aas"], "visual", n_resamples=20)
    html = " ".join(result.report().html)
    assert f"{result.table['response_kept']['AAS']:.1f} [" in html
    assert "20 resamples" in html
    assert "Allen et al., 1998" in html


def test_the_sound_report_has_three_players_and_warns_of_clipping():
    html = " ".join(make_sound_report(chest(snr=10).data[0].clip(-3, 3), 4000).html)
    assert html.count("<audio ") == 3
    assert "are clipped" in html


@pytest.mark.parametrize(("seconds", "n_cautions"), [(2.4, 1), (4, 0)])
@pytest.mark.filterwarnings("ignore:Heart sounds are clear|The naming is doubtful")
def test_the_sound_report_doubts_the_quality_where_the_localizer_does(seconds, n_cautions, rng):
    x = chest(snr=10).data[0].copy()
    n_clear = int(4000 * seconds)
    x[n_clear:] = 0.1 * x.std() * rng.normal(size=len(x) - n_clear)
    localizer = SSALocalizer(sfreq=4000).fit(x)
    assert 0 < localizer.quality_ < 0.5
    assert sum("Heart sounds are" in message for message in localizer.warnings_) == n_cautions
    html = " ".join(make_sound_report(x, 4000, localizer=localizer).html)
    assert html.count("Heart sounds are clear") + html.count("are unclear") == n_cautions


@pytest.mark.parametrize("kind", ["cleaning", "comparison"])
def test_a_browser_shows_the_figures_and_escapes_user_text(kind, tmp_path):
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

    text, title, widths = browse(tmp_path / "report.html", IMAGE_WIDTHS)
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
