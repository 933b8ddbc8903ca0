"""Simulations and scores that many tests use. The scores owe nothing to the package's own."""

import shutil
from functools import cache

import mne
import numpy as np
import pytest
import soundfile
from playwright.sync_api import sync_playwright
from scipy.signal import butter, fftconvolve, sosfiltfilt

from mne_cyclo.simulation import simulate_chest_sounds, simulate_scanner_eeg

#: The signal-to-error ratio in dB that each cleaner must reach. The usual simulation has -9.
FLOORS = {"BCGRemover": 6.0, "AAS": 1.0, "OBS": 0.5, "CSE": 2.0}
#: Every estimator, and what it takes: EEG, a scan, or so many stethoscopes.
ESTIMATORS = {
    **dict.fromkeys(["AAS", "BCGRemover", "CSE", "ICARemover", "LiveCleaner", "OBS"], "eeg"),
    "GradientRemover": "scan",
    "ScannerCleaner": "scan",
    **dict.fromkeys(["ALE", "HeartSoundFeatures", "SSALocalizer", "TVARTracker"], 1),
    **dict.fromkeys(["ConvolutiveBSS", "CyclicExtractor", "HeartLungSeparator"], 2),
    **dict.fromkeys(["PeriodicBSE", "PeriodicSOBI"], 2),
}


@cache
def simulated(**options):
    """A simulation that tests share, and must not change."""
    return simulate_scanner_eeg(**{"duration": 60, "n_channels": 16, "random_state": 0, **options})


def with_changes(*changes, **options):
    """A simulation whose artifact or heart rate changes on the way."""
    return simulate_scanner_eeg(
        **{"duration": 80, "sfreq": 100, "n_channels": 16, "random_state": 0, **options},
        changes=changes,
    )


def share(through, added):
    """How much of an added signal has come through. A stream may not have put out its end."""
    added = added[..., : through.shape[-1]]
    return np.sum(through * added) / np.sum(added**2)


def band(x, sfreq, low=1, high=30):
    return sosfiltfilt(butter(4, [low, high], "band", fs=sfreq, output="sos"), x)


def decibels(truth, cleaned, where=slice(None), picks="eeg"):
    """The signal-to-error ratio from 1 to 30 Hz."""
    sfreq, names = truth.info["sfreq"], truth.copy().pick(picks).ch_names
    true = truth.get_data(names)
    signal, error = (
        band(np.nan_to_num(x), sfreq)[..., where] for x in (true, cleaned.get_data(names) - true)
    )
    return 10 * np.log10(np.sum(signal**2) / max(np.sum(error**2), 1e-300))


def f1(found, true, tolerance=0.02, delay=None):
    """F1 of beat times, after the best constant delay unless one is given."""
    if not len(found):
        return 0.0
    if delay is None:
        gaps = (found[:, None] - true).ravel()
        gaps = gaps[(gaps > -0.2) & (gaps < 0.8)]
        delay = gaps[np.argmax(np.sum(np.abs(gaps[:, None] - gaps) < tolerance / 2, axis=1))]
        # A beat is not to blame if the delay takes it beyond either end.
        found, true = found[found - delay > true[0] - 0.1], true[true + delay < found[-1] + 0.1]
    hits = np.sum(np.abs(found[:, None] - delay - true).min(0) <= tolerance)
    return 2 * hits / (len(found) + len(true))


def changed(raw, change):
    """A copy whose data a function has changed in place."""
    data = raw.get_data()
    change(data)
    out = raw.copy()
    out[:, :] = data
    return out


def between(raw, start, stop):
    return (raw.times >= start) & (raw.times < stop)


def with_bad_span(raw, onset, duration):
    raw = raw.copy()
    raw.annotations.append(onset + raw.first_time, duration, "BAD_test")
    return raw


def with_volume_markers(raw):
    """A copy that shows that it is from a scanner, as a file does after the gradient step."""
    raw = raw.copy()
    raw.annotations.append(np.arange(1, raw.times[-1], 2.0) + raw.first_time, 0, "Response/R128")
    return raw


def epochs_of(raw, duration, **options):
    events = mne.make_fixed_length_events(raw, duration=duration)
    tmax = duration - 1 / raw.info["sfreq"]
    return mne.Epochs(
        raw, events, **{"tmin": 0, "tmax": tmax, "baseline": None, "preload": True, **options}
    )


def assert_close(actual, wanted, tolerance=1e-5):
    """Equal to within a share of the wanted values' largest."""
    actual, wanted = (x.get_data() if hasattr(x, "get_data") else x for x in (actual, wanted))
    np.testing.assert_allclose(actual, wanted, rtol=0, atol=tolerance * np.nanmax(np.abs(wanted)))


def with_gradient(raw, period=1.50017, first=5.0, n_slices=17, skipped=0):
    """Add a gradient artifact whose clock is not the amplifier's, with a marker a volume."""
    onsets = np.arange(first, raw.times[-1] - 4, period)
    phase = (raw.times - first) * n_slices / period
    rng = np.random.default_rng(0)
    orders = np.arange(1, int(0.35 * raw.info["sfreq"] * period / n_slices))
    wave = sum(np.sqrt(k) * np.sin(2 * np.pi * (k * phase + rng.random())) for k in orders)
    wave *= np.sin(np.pi * phase) ** 2 * between(raw, first, onsets[-1] + period) / wave.std()
    gains = 3e-3 * rng.uniform(0.4, 1, (len(raw.ch_names), 1))
    out = changed(raw, lambda x: np.add(x, gains * wave, out=x))
    out.annotations.append(onsets[skipped:] + raw.first_time, 0, "volume")
    return out


@cache
def chest(**options):
    """Heart and lung sounds that tests share, and must not change."""
    return simulate_chest_sounds(**{"duration": 8, "snr": 0, "random_state": 0, **options})


def as_raw(x, sfreq=4000):
    x = np.atleast_2d(x)
    return mne.io.RawArray(x.copy(), mne.create_info(len(x), sfreq, "misc"))


def snr(estimate, truth):
    """Truth over error in dB, with no freedom of scale."""
    return 10 * np.log10(np.sum(truth**2) / max(np.sum((estimate - truth) ** 2), 1e-300))


def browse(path, script):
    """Open a page offline, and give its text, its title and a script's result."""
    names = ("chromium", "chromium-browser", "google-chrome")
    if (program := next(filter(None, map(shutil.which, names)), None)) is None:
        pytest.skip("Chromium is not on the PATH")
    requests, errors = [], []
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program)
        page = browser.new_context(offline=True).new_page()
        page.on("request", lambda request: requests.append(request.url))
        page.on("pageerror", lambda error: errors.append(error))
        page.goto(path.as_uri())
        seen = page.inner_text("body"), page.title(), page.evaluate(script)
        browser.close()
    assert not errors
    assert [url for url in requests if not url.startswith("data:")] == [path.as_uri()]
    return seen


def manikin_mixture(recordings, lung, seed):
    """Return two sensors, and the heart at the first. It has a murmur, and much rumble."""
    names = ("manikin_heart/M_MSM_RUSB.flac", f"manikin_lung/{lung}.flac")
    sources = band([soundfile.read(recordings / name)[0][:40000] for name in names], 4000, 40, 1500)
    rng = np.random.default_rng(seed)
    paths = rng.normal(size=(2, 2, 30)) * np.exp(-np.arange(30) / 10)
    images = fftconvolve(sources[:, None], paths, axes=2)[..., :40000]
    images /= images.std((1, 2), keepdims=True)
    return images.sum(0) + 0.004 * rng.normal(size=(2, 40000)), images[0, 0]
