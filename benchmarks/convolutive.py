"""The experiment of Makkiabadi et al. (2012), and the speed of ConvolutiveBSS beside AuxIVA."""

import tracemalloc
import warnings
from collections import defaultdict
from functools import partial

import numpy as np
import pyroomacoustics
from common import seconds, show, start
from recordings import SFREQ, Fold, folds
from scipy import fft, linalg, signal

from mne_cyclo import ConvolutiveBSS
from mne_cyclo.dsp.stft import istft, stft
from mne_cyclo.metrics import si_sdr
from mne_cyclo.simulation.mixing import through


def bss_eval_sir(estimates: np.ndarray, sources: np.ndarray, n_taps: int = 512) -> np.ndarray:
    """Give the SIR in dB of each estimate for each source, which may be filtered (Vincent 2006)."""
    size = fft.next_fast_len(sources.shape[1] + n_taps)
    spectra, lags = fft.rfft(sources, size), np.arange(n_taps)
    products = fft.irfft(spectra.conj()[:, None] * spectra, size)
    gram = np.block([[each[lags[:, None] - lags] for each in row] for row in products])
    cross = fft.irfft(spectra.conj() * fft.rfft(estimates, size)[:, None], size)[..., :n_taps]

    def explained(rows: slice) -> np.ndarray:
        target = cross.reshape(len(estimates), -1).T[rows]
        return np.sum(target * linalg.lu_solve(linalg.lu_factor(gram[rows, rows]), target), axis=0)

    own = np.array([explained(slice(j * n_taps, (j + 1) * n_taps)) for j in range(2)]).T
    return 10 * np.log10(own / (explained(slice(None))[:, None] - own))


def parra_spence(spectra: np.ndarray, n_blocks: int = 20, n_taps: int = 64) -> np.ndarray:
    """Diagonalise several blocks' cross-spectra with short filters (Parra and Spence 2000)."""
    x = spectra.transpose(1, 2, 0)
    blocks = np.array([b @ b.conj().mT for b in np.array_split(x, n_blocks, axis=2)])
    blocks /= np.sqrt(np.sum(np.abs(blocks) ** 2, axis=(0, 2, 3)))[:, None, None]
    off, demix, step = 1 - np.eye(2), np.tile(np.eye(2, dtype=complex), (len(x), 1, 1)), 0.5
    least, slope, best = np.inf, 0, demix
    for _ in range(300):
        heard = demix @ blocks
        error = heard @ demix.conj().mT * off
        if (cost := np.sum(np.abs(error) ** 2)) < least:
            taps = fft.irfft(np.sum(error @ heard, axis=0) * off, axis=0)
            taps[n_taps:-n_taps] = 0
            least, best, slope, step = cost, demix, fft.rfft(taps, axis=0), 1.2 * step
        else:
            step /= 2
        demix = best - step * slope
    return (np.linalg.inv(best)[:, 0, :, None] * (best @ x)).transpose(2, 0, 1)


def by_frames(method: partial, x: np.ndarray, sfreq: float) -> np.ndarray:
    """Run a peer on frames of 64 ms that overlap by three quarters."""
    size = round(0.064 * sfreq)
    np.random.seed(0)  # noqa: NPY002 (ILRMA draws from the global generator)
    parted = method(stft(x, size, size // 4).transpose(1, 2, 0))
    return istft(parted.transpose(2, 0, 1), size // 4, x.shape[1])


def ours(x: np.ndarray, sfreq: float, **options: object) -> np.ndarray:
    """Give the images at the first sensor."""
    return ConvolutiveBSS(sfreq=sfreq, random_state=0, **options).fit(x).get_images(x)[:, 0]


METHODS = {
    "ConvolutiveBSS": ours,
    "als, from that": partial(ours, solver="als"),
    "als, orthogonal profiles": partial(ours, solver="als", orthogonalize=True),
    "als, as published": partial(ours, solver="als", orthogonalize=True, init="random"),
    "AuxIVA": partial(by_frames, partial(pyroomacoustics.bss.auxiva, n_iter=50)),
    "ILRMA": partial(by_frames, partial(pyroomacoustics.bss.ilrma, n_iter=50)),
    "Parra-Spence": partial(by_frames, parra_spence),
}


def mixtures(
    all_folds: list[Fold], kind: str, factor: int, decay: float = 0
) -> list[tuple[np.ndarray, ...]]:
    """Give 10 mixtures through 30 random taps, with noise at -50 dB, their images and sources."""
    rng, found = np.random.default_rng(0), []
    hearts, lungs = (
        rng.permutation([x for f in all_folds for x in f.sounds[kind][j]]) for j in range(2)
    )
    for pair in np.stack([hearts[:10], lungs[:10]], 1):
        sources = signal.resample_poly(pair, factor, 1, axis=1)
        images = through(sources, rng.normal(size=(2, 2, 30)) * np.exp(-decay * np.arange(30)))
        images /= images[:, :1].std(2, keepdims=True)
        x = images.sum(0)
        found.append((x + 0.003 * x.std() * rng.normal(size=x.shape), images[:, 0], sources))
    return found


def paper(all_folds: list[Fold]) -> None:
    """Separate at 8 kHz. SI-SDR is against the images, so it also counts distortion."""
    rows = defaultdict(dict)
    for kind in ("human", "manikin"):
        scores = defaultdict(list)
        for x, images, sources in mixtures(all_folds, kind, 2):
            for name, method in METHODS.items():
                sir = bss_eval_sir(parts := method(x, 2 * SFREQ), sources)
                order = max(([0, 1], [1, 0]), key=lambda order: sir[order].trace())
                scores[name].append([*sir[order].diagonal(), si_sdr(parts[order], images).mean()])
        for name, each in scores.items():
            columns = (f"{kind}, {column}" for column in ("heart SIR", "lung SIR", "SI-SDR"))
            rows[name] |= dict(zip(columns, np.mean(each, 0), strict=True))
    show("Mean of 10, dB", rows)


def speed(all_folds: list[Fold]) -> None:
    """Time fitting and separating at 4 kHz."""
    names, rows = ("ConvolutiveBSS", "AuxIVA"), {}
    for paths, decay in (("even", 0), ("decaying", 0.1)):
        cases = [
            x for kind in ("human", "manikin") for x, *_ in mixtures(all_folds, kind, 1, decay)
        ]
        times = [seconds({n: partial(METHODS[n], x, SFREQ) for n in names}, 3) for x in cases]
        rows[f"10 s, {paths} taps: seconds"] = {
            n: np.mean([each[n] for each in times]) for n in names
        }
    for minutes in (1, 10):
        x = np.tile(cases[0], 6 * minutes)
        tasks = {name: partial(METHODS[name], x, SFREQ) for name in names}
        rows[f"{minutes} min: seconds"], rows[f"{minutes} min: MB"] = seconds(tasks, 1), {}
        for name, task in tasks.items():
            tracemalloc.start()
            task()
            rows[f"{minutes} min: MB"][name] = tracemalloc.get_traced_memory()[1] / 1e6
            tracemalloc.stop()
    show("Two sensors", rows, 2)


if __name__ == "__main__":
    everything = folds(__doc__)
    start()
    warnings.simplefilter("ignore")
    speed(everything)
    paper(everything)
