import tracemalloc

import numpy as np
import pytest
from helpers import as_raw, assert_close, chest, snr, with_bad_span
from scipy.signal import lfilter, resample_poly

from mne_cyclo import ALE, HeartLungSeparator, SSALocalizer, read_estimator
from mne_cyclo.pcg.drift import without_drift


def separate(x, **options):
    return HeartLungSeparator(**{"sfreq": 4000, **options}).fit_transform(x)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"murmur": "systolic"},
        {"murmur": "diastolic"},
        {"wheezes": True},
        {"crackles": True},
        {"heart_rate": 180},
        {"rhythm": "fibrillation"},
        {"noise": "white"},
    ],
    ids=str,
)
def test_one_sensor_is_separated_by_the_mask(options):
    simulated = chest(**options)
    parts = separate(simulated.data[0])
    assert_close(parts.sum(0), simulated.data[0], 1e-12)
    assert min(map(snr, parts, simulated.images[:, 0])) > 6


def test_a_murmur_stays_with_the_heart():
    simulated = chest(duration=20, murmur="systolic", snr=5)
    times = np.arange(80000)[:, None] / 4000 - simulated.beats.times
    systole = ((times > 0.07) & (times < 0.22)).any(1)
    murmur = simulated.images[0, 0, systole]
    heart = separate(simulated.data[0])[0, systole]
    assert heart @ murmur / (murmur @ murmur) > 0.6


@pytest.mark.parametrize("n_sensors", [1, 2])
@pytest.mark.parametrize("sfreq", [2000, 11025, 48000])
def test_separation_at_other_sampling_rates(sfreq, n_sensors):
    simulated = chest(n_sensors=n_sensors, n_taps=8, duration=6)
    x, truth = (
        resample_poly(y, sfreq, 4000, axis=-1) for y in (simulated.data, simulated.images[:, 0])
    )
    assert min(map(snr, separate(x, sfreq=sfreq), truth)) > (15 if n_sensors > 1 else 8)


@pytest.mark.parametrize("seed", range(3))
def test_the_heart_is_identified_with_several_sensors(seed):
    simulated = chest(n_sensors=2 + seed, n_taps=20, random_state=seed)
    separator = HeartLungSeparator(sfreq=4000)
    parts = separator.fit_transform(simulated.data + 5)
    assert separator.method_ == "convolutive"
    assert_close(parts.sum(0), simulated.data[0] + 5, 1e-12)
    assert snr(parts[0], simulated.images[0, 0]) > 22


def test_the_heart_need_not_be_the_lower_sound():
    simulated = chest()
    lung = lfilter([1], [1, -0.99], resample_poly(simulated.sources[1], 4, 1)[:32000])
    sources = np.array([simulated.sources[0], lung / lung.std()])
    separator = HeartLungSeparator(sfreq=4000)
    assert snr(separator.fit_transform([[1, 1], [0.3, -1]] @ sources)[0], sources[0]) > 20
    assert separator.heart_source_ == 1


@pytest.mark.parametrize(
    ("second", "message"),
    [
        (lambda x, _: x, "mono: channel 1 is the same as 0"),
        (lambda x, _: -0.3 * x, "mono: channel 1 is the same as 0"),
        (lambda x, _: 0 * x, "mono: channel 1 is silent"),
        (lambda x, _: lfilter([0, 0, 1, 0.5], 1, x), "record the same signal"),
        (lambda x, noise: x + 0.01 * noise, "record the same signal"),
        (lambda x, noise: x + 0.2 * noise, "record the same signal"),
        (lambda x, noise: noise, "mono: channel 1 holds only hiss or hum"),
    ],
)
def test_a_second_sensor_that_adds_nothing_is_left_out(second, message, rng):
    x = chest().data[0]
    with pytest.warns(RuntimeWarning, match=message):
        assert np.array_equal(
            separate(np.array([x, second(x, rng.normal(size=len(x)))])), separate(x)
        )


def test_a_silent_first_channel_is_skipped():
    x = chest().data[0]
    with pytest.warns(RuntimeWarning, match="channel 0 is silent"):
        assert np.array_equal(separate(np.array([0 * x, x])), separate(x))
    with pytest.warns(RuntimeWarning, match="quality 0.00"):
        assert not separate(0 * x).any()


@pytest.mark.parametrize("n_sensors", [1, 2])
def test_bad_spans_do_not_affect_the_rest(n_sensors):
    simulated = chest(n_sensors=n_sensors)
    raw = with_bad_span(as_raw(simulated.data), 3, 1)
    raw[:, 12000:16000] = np.nan
    out = HeartLungSeparator().fit_transform(raw)
    assert out.ch_names == ["Heart", "Lung"]
    good = np.isfinite(out.get_data()[1])
    assert good.sum() == 28000
    assert snr(out.get_data()[0, good], simulated.images[0, 0, good]) > 10


@pytest.mark.parametrize("estimator", [ALE, SSALocalizer, HeartLungSeparator])
def test_an_hour_of_audio_needs_under_a_gigabyte(estimator):
    x = np.tile(chest().data, 45)  # a tenth of an hour
    estimator(sfreq=4000).fit_transform(x[:, :32000])
    tracemalloc.start()
    estimator(sfreq=4000).fit_transform(x)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert 10 * (peak + x.nbytes) < 1e9


def test_long_mixing_filters_fall_back_to_the_mask():
    simulated = chest(n_sensors=2, n_taps=600)
    with pytest.warns(RuntimeWarning) as caught:
        parts = separate(simulated.data)
    assert "do not separate the sounds" in str(caught[-1].message)
    assert np.array_equal(parts, separate(simulated.data[0]))


@pytest.mark.filterwarnings("ignore:The separation is doubtful")
def test_the_quality_follows_the_true_error():
    qualities, true_shares = [], []
    for ratio_db in (-15, -10, 0, 10):
        simulated = chest(noise="white", snr=ratio_db)
        separator = HeartLungSeparator(sfreq=4000)
        heart = separator.fit_transform(simulated.data)[0]
        qualities.append(separator.quality_)
        true_shares.append(1 - np.var(heart - simulated.images[0, 0]) / heart.var())
    assert np.all(np.diff(qualities) > 0)
    np.testing.assert_allclose(qualities, np.clip(true_shares, 0, 1), atol=0.15)


def test_a_lung_alone_gives_one_warning_which_is_saved(tmp_path):
    separator = HeartLungSeparator(sfreq=4000)
    with pytest.warns(RuntimeWarning, match="separation is doubtful") as caught:
        separator.fit_transform(chest().sources[1])
    assert separator.warnings_ == [str(warning.message) for warning in caught]
    assert separator.quality_ < 0.5
    separator.save(tmp_path / "x.cyclo")
    saved = read_estimator(tmp_path / "x.cyclo")
    assert (saved.quality_, saved.warnings_) == (separator.quality_, separator.warnings_)
    assert separator.fit(chest().data).warnings_ == []


@pytest.mark.parametrize("n_sensors", [1, 2])
def test_transform_warns_of_a_doubt_that_is_new(n_sensors):
    simulated = chest(n_sensors=n_sensors)
    separator = HeartLungSeparator(sfreq=4000).fit(simulated.data)
    assert separator.quality_ > 0.9
    with pytest.warns(RuntimeWarning, match="separation is doubtful"):
        separator.transform(simulated.images[1])
    assert separator.warnings_ == []


def test_the_quality_of_long_audio_is_not_that_of_its_start(rng):
    x = np.r_[chest(duration=30).data[0], rng.normal(size=600000)]
    with pytest.warns(RuntimeWarning, match="separation is doubtful"):
        assert HeartLungSeparator(sfreq=4000).fit(x).quality_ < 0.5


def test_the_drift_of_several_sensors_goes_to_the_lung():
    simulated = chest(n_sensors=2, n_taps=20)
    times = np.arange(32000) / 4000
    x = simulated.data + 5 * simulated.data.std() * np.sin([3 * times, 5 * times + 1])
    separator = HeartLungSeparator(sfreq=4000)
    assert snr(separator.fit_transform(x)[0], simulated.images[0, 0]) > 22
    assert separator.method_ == "convolutive"


def test_a_heart_sound_at_an_end_is_not_taken_for_drift():
    heart = chest().sources[0]
    heart = heart[np.abs(heart[:8000]).argmax() :]
    assert np.array_equal(without_drift(heart, 4000), heart)


def test_forced_unmixing_warns_where_the_mask_is_better():
    simulated = chest(n_sensors=2, n_taps=600)
    separator = HeartLungSeparator(method="convolutive", sfreq=4000)
    with pytest.warns(RuntimeWarning):
        heart = separator.fit_transform(simulated.data)[0]
    assert "method='mask' is likely to do better" in separator.warnings_[0]
    truth = simulated.images[0, 0]
    assert snr(heart, truth) < snr(separate(simulated.data[0])[0], truth)
