"""The experiment of Makkiabadi et al. (2012), and the speed of ConvolutiveBSS beside AuxIVA."""

import tracemalloc
import warnings
from collections import defaultdict
from functools import partial
from itertools import product

import numpy as np
import pyroomacoustics
from common import seconds, show, start
from recordings import SFREQ, Recordings, data_folder, read_recordings
from scipy import fft, linalg, signal

from mne_cyclo import ConvolutiveBSS
from mne_cyclo.dsp.stft import istft, stft
from mne_cyclo.metrics import si_sdr
from mne_cyclo.simulation.mixing import convolve_sources


def bss_eval_sir(estimates: np.ndarray, sources: np.ndarray, n_taps: int = 512) -> np.ndarray:
    """Return the signal-to-interference ratio in dB of each estimate (row) for each source.

    The definition is that of BSS Eval, by Vincent et al. (2006). It allows a distortion of the
    source by a filter of ``n_taps`` taps.
    """
    size = fft.next_fast_len(sources.shape[1] + n_taps)
    spectra = fft.rfft(sources, size)
    lags = np.arange(n_taps)
    products = fft.irfft(spectra.conj()[:, None] * spectra, size)
    gram = np.block([[each[lags[:, None] - lags] for each in row] for row in products])
    cross = fft.irfft(spectra.conj() * fft.rfft(estimates, size)[:, None], size)[..., :n_taps]

    def projected_energy(rows: slice) -> np.ndarray:
        """Return the energy of the projection of each estimate onto some delayed sources."""
        target = cross.reshape(len(estimates), -1).T[rows]
        return np.sum(target * linalg.lu_solve(linalg.lu_factor(gram[rows, rows]), target), axis=0)

    target_energy = np.array(
        [projected_energy(slice(j * n_taps, (j + 1) * n_taps)) for j in range(2)]
    ).T
    return 10 * np.log10(target_energy / (projected_energy(slice(None))[:, None] - target_energy))


def parra_spence(spectra: np.ndarray, n_blocks: int = 20, n_taps: int = 64) -> np.ndarray:
    """Diagonalise several blocks' cross-spectra with short filters (Parra and Spence 2000)."""
    x = spectra.transpose(1, 2, 0)
    blocks = np.array([b @ b.conj().mT for b in np.array_split(x, n_blocks, axis=2)])
    blocks /= np.sqrt(np.sum(np.abs(blocks) ** 2, axis=(0, 2, 3)))[:, None, None]
    off_diagonal = 1 - np.eye(2)
    demixing = np.tile(np.eye(2, dtype=complex), (len(x), 1, 1))
    best = demixing
    least_cost = np.inf
    gradient = 0
    # Gradient descent. The step grows after a success, and is halved after a failure.
    step = 0.5
    for _ in range(300):
        filtered = demixing @ blocks
        error = filtered @ demixing.conj().mT * off_diagonal
        cost = np.sum(np.abs(error) ** 2)
        if cost < least_cost:
            taps = fft.irfft(np.sum(error @ filtered, axis=0) * off_diagonal, axis=0)
            taps[n_taps:-n_taps] = 0
            gradient = fft.rfft(taps, axis=0)
            best = demixing
            least_cost = cost
            step *= 1.2
        else:
            step /= 2
        demixing = best - step * gradient
    # Scale each source to its image at the first sensor.
    return (np.linalg.inv(best)[:, 0, :, None] * (best @ x)).transpose(2, 0, 1)


def run_on_stft(method: partial, x: np.ndarray, sfreq: float) -> np.ndarray:
    """Run a frequency-domain method on an STFT of 64 ms frames that overlap by 75%."""
    size = round(0.064 * sfreq)
    np.random.seed(0)  # noqa: NPY002 (ILRMA draws from the global generator)
    separated = method(stft(x, size, size // 4).transpose(1, 2, 0))
    return istft(separated.transpose(2, 0, 1), size // 4, x.shape[1])


def convolutive_bss(x: np.ndarray, sfreq: float) -> np.ndarray:
    """Return the images at the first sensor, as ConvolutiveBSS estimates them."""
    return ConvolutiveBSS(sfreq=sfreq).fit(x).get_images(x)[:, 0]


def split_bands(x: np.ndarray, sfreq: float) -> np.ndarray:
    """Return the first sensor below and above 150 Hz, the top of the heart sounds' main band."""
    filters = (signal.butter(4, 150, kind, fs=sfreq, output="sos") for kind in ("low", "high"))
    return np.array([signal.sosfiltfilt(sos, x[0]) for sos in filters])


#: The settings of ConvolutiveBSS for each row of the published solver.
ALS_SETTINGS = {
    "als, from that": {},
    "als, orthogonal profiles": {"orthogonalize": True},
    "als, as published": {"orthogonalize": True, "init": "random"},
}
METHODS = {
    "ConvolutiveBSS": convolutive_bss,
    "two bands of one sensor": split_bands,
    "AuxIVA": partial(run_on_stft, partial(pyroomacoustics.bss.auxiva, n_iter=50)),
    "ILRMA": partial(run_on_stft, partial(pyroomacoustics.bss.ilrma, n_iter=50)),
    "Parra-Spence": partial(run_on_stft, parra_spence),
}


def make_mixtures(
    recordings: Recordings, kind: str, factor: int, decay: float = 0
) -> list[tuple[np.ndarray, ...]]:
    """Return 10 mixtures through 30 random taps, each with its first sensor's images and sources.

    The sounds are upsampled by ``factor``, the taps fall by ``decay`` nepers each, and the sensors
    have noise at -50 dB.
    """
    rng = np.random.default_rng(0)
    cases = []
    pairs = list(product(*recordings.sounds[kind]))
    for index in rng.choice(len(pairs), 10, replace=False):
        sources = signal.resample_poly(pairs[index], factor, 1, axis=1)
        images = convolve_sources(
            sources, rng.normal(size=(2, 2, 30)) * np.exp(-decay * np.arange(30))
        )
        images /= images[:, :1].std(2, keepdims=True)
        x = images.sum(0)
        cases.append((x + 0.003 * x.std() * rng.normal(size=x.shape), images[:, 0], sources))
    return cases


def score(
    estimates: np.ndarray, estimated_images: np.ndarray, sources: np.ndarray, images: np.ndarray
) -> list[float]:
    """Return the SIR of the heart and of the lung, and the mean SI-SDR of their images, in dB."""
    sir = bss_eval_sir(estimates, sources)
    order = max(([0, 1], [1, 0]), key=lambda order: sir[order].trace())
    return [*sir[order].diagonal(), si_sdr(estimated_images[order], images).mean()]


def separation_quality(recordings: Recordings) -> None:
    """Repeat the experiment at 8 kHz. SI-SDR is against the images, so it counts distortion.

    As in the paper, the SIR of ALS is that of its sources P D. Its cost is the residual's share of
    the power.
    """
    rows = defaultdict(dict)
    for kind in ("diaphragm", "manikin"):
        scores = defaultdict(list)
        for x, images, sources in make_mixtures(recordings, kind, 2):
            for name, method in METHODS.items():
                estimates = method(x, 2 * SFREQ)
                scores[name].append([*score(estimates, estimates, sources, images), np.nan])
            for name, settings in ALS_SETTINGS.items():
                bss = ConvolutiveBSS(method="als", sfreq=2 * SFREQ, random_state=0, **settings)
                quality = score(bss.fit_transform(x), bss.get_images(x)[:, 0], sources, images)
                scores[name].append([*quality, 10 * np.log10(bss.costs_[-1])])
        for name, each in scores.items():
            columns = (f"{kind}, {c}" for c in ("heart SIR", "lung SIR", "SI-SDR", "cost"))
            rows[name] |= dict(zip(columns, np.mean(each, 0), strict=True))
    show("Mean of 10, dB", rows)


def published_fit_by_sensors(recordings: Recordings) -> None:
    """Run ALS as published on 4 s without noise, for the paper's 50 iterations.

    The paper does not say how many sensors it has. With more than two, the samples outnumber the
    unknowns.
    """
    hearts, lungs = recordings.sounds["diaphragm"]
    rows = {}
    for n_sensors in (2, 4):
        scores = []
        for seed in range(6):
            pair = np.array([hearts[seed], lungs[seed]])[:, : 4 * SFREQ]
            sources = signal.resample_poly(pair, 2, 1, axis=1)
            taps = np.random.default_rng([1, seed]).normal(size=(2, n_sensors, 30))
            images = convolve_sources(sources, taps)
            x = images.sum(0)
            bss = ConvolutiveBSS(method="als", sfreq=2 * SFREQ, random_state=seed)
            bss.set_params(max_iter=50, tol=0, **ALS_SETTINGS["als, as published"])
            sirs = score(bss.fit_transform(x), bss.get_images(x)[:, 0], sources, images[:, 0])[:2]
            scores.append([*sirs, 10 * np.log10(bss.costs_[-1])])
        means = zip(("heart SIR", "lung SIR", "cost"), np.mean(scores, 0), strict=True)
        rows[f"{n_sensors} sensors"] = dict(means)
    show("ALS as published, mean of 6, dB", rows)


def speed(recordings: Recordings) -> None:
    """Time fitting and separating at 4 kHz."""
    names = ("ConvolutiveBSS", "AuxIVA")
    rows = {}
    for envelope, decay in (("even", 0), ("decaying", 0.1)):
        cases = [
            x
            for kind in ("diaphragm", "manikin")
            for x, *_ in make_mixtures(recordings, kind, 1, decay)
        ]
        times = [seconds({n: partial(METHODS[n], x, SFREQ) for n in names}, 3) for x in cases]
        rows[f"10 s, {envelope} taps: seconds"] = {
            n: np.mean([each[n] for each in times]) for n in names
        }
    for minutes in (1, 10):
        x = np.tile(cases[0], 6 * minutes)
        tasks = {name: partial(METHODS[name], x, SFREQ) for name in names}
        rows[f"{minutes} min: seconds"] = seconds(tasks, 1)
        rows[f"{minutes} min: MB"] = {}
        for name, task in tasks.items():
            tracemalloc.start()
            task()
            rows[f"{minutes} min: MB"][name] = tracemalloc.get_traced_memory()[1] / 1e6
            tracemalloc.stop()
    show("Two sensors", rows, 2)


if __name__ == "__main__":
    recordings = read_recordings(data_folder(__doc__))
    start()
    warnings.simplefilter("ignore")
    speed(recordings)
    separation_quality(recordings)
    published_fit_by_sensors(recordings)
