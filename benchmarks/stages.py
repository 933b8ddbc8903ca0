"""What each stage and each heuristic of BCGRemover adds, on simulations. About 5 minutes.

One step at a time is switched off by patching the function or the constant behind it. The stages
are run on every scene, and each heuristic on the scenes that it is meant for. With ``--all-scenes``
the heuristics are run on every scene too, and ``--only WORD`` selects steps by name.
"""

import argparse
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field
from functools import cache
from itertools import count
from typing import Any
from unittest.mock import patch

import mne
import numpy as np
from common import start
from scipy.signal import butter, sosfiltfilt

from mne_cyclo import BCGRemover
from mne_cyclo.bcg.remover import bias_correction, model, phase_gain, stretches, template
from mne_cyclo.simulation import Change, Discharges, simulate_scanner_eeg

SEEDS = range(4)
#: The simulation that each scene departs from.
SIMULATION = {"n_channels": 16, "duration": 90}
#: The probe's amplitude relative to the EEG, and the bands in Hz in which it is measured.
PROBE_SIZE = 0.3
BAND_EDGES = (1, 4, 8, 13, 30)
LOOPS = ["CWL1", "CWL2", "CWL3", "CWL4"]
SHARP_WAVES = Discharges(1.3, kind="sharp", amplitude=4e-4)
ABSENCES = Discharges(3.2, amplitude=6e-4, share=0.25)
#: The seconds at which a restless head turns.
TURNS = (15, 25, 45, 60, 75)
#: The height of an electrode's pop in volts, and its time constant in seconds.
POP_SIZE = 3e-3
POP_DECAY = 0.15
#: Seconds that are fitted, and seconds in each piece that is then cleaned, in the scene "pieces".
FIT_DURATION = 60
PIECE_DURATION = 10


@dataclass(frozen=True)
class Scene:
    """Options of ``simulate_scanner_eeg``, and how the recording is changed, cleaned and scored."""

    simulation: dict[str, Any] = field(default_factory=dict)
    #: The SD in seconds of the delay from the given R peaks to the artifact.
    jitter: float | None = None
    #: The amplitude of a slow change in the artifact's size, with its own phase at each electrode.
    gain_drift: float = 0.0
    #: Whether the first electrode pops once. It is then not scored.
    pop: bool = False
    #: Whether the two seconds around each head movement are left out of the score.
    skip_movements: bool = False
    #: Whether the loops record only noise.
    useless_loops: bool = False
    #: Whether the cleaner is fitted to the start of the run, and cleans short pieces of the rest.
    in_pieces: bool = False


SCENES = {
    "typical": Scene(),
    "4 channels": Scene({"n_channels": 4}),
    "2 channels": Scene({"n_channels": 2}),
    "strong": Scene({"artifact_db": 15}),
    "weak": Scene({"artifact_db": -8}),
    "long": Scene({"shape": "long"}),
    "long, 100 a minute": Scene({"shape": "long", "heart_rate": 100}),
    "30 s": Scene({"duration": 30}),
    "electrode drift": Scene(gain_drift=0.15),
    "jitter": Scene(jitter=0.015),
    "movements": Scene({"n_movements": 3}),
    "between movements": Scene({"n_movements": 3}, skip_movements=True),
    "discharges": Scene({"artifact_db": -5, "ecg": True, "discharges": SHARP_WAVES}),
    "seizures": Scene({"ecg": True, "discharges": ABSENCES}),
    "restless": Scene({"ecg": True, "changes": [Change(time, turn=25) for time in TURNS]}),
    "pop": Scene(pop=True),
    "loops": Scene({"n_movements": 3, "n_references": 4}),
    "useless loops": Scene({"n_references": 4}, useless_loops=True),
    "pieces": Scene({"ecg": True}, in_pieces=True),
}
STAGE_SCENES = ("typical", "4 channels", "strong", "weak", "30 s", "jitter", "movements")

Switch = Callable[[], AbstractContextManager[Any]]


def constants(module: str, **values: object) -> Switch:
    """Return a switch that replaces some names in a module of ``mne_cyclo.bcg.remover``."""
    return lambda: patch.multiple(f"mne_cyclo.bcg.remover.{module}", **values)


def equal_weights(_: np.ndarray, good: np.ndarray, __: float) -> np.ndarray:
    """Stand in for ``outlier_weights``, with full weight on every good sample."""
    return good.astype(np.float32)


def no_correction(*args: Any) -> tuple[np.ndarray, np.ndarray]:
    """Stand in for ``fit_bias_correction``: correct nothing."""
    return np.zeros_like(args[0]), np.zeros(len(args[0]))


def own_topographies(_: np.ndarray, csd: np.ndarray, dewhitening: np.ndarray) -> list[np.ndarray]:
    """Stand in for ``_eeg_weightings``, with each band's own topographies alone."""
    own = csd @ (dewhitening.T @ dewhitening)
    return [own / np.einsum("fcc->f", own).real[:, None, None]]


def without_error_csd() -> AbstractContextManager[Any]:
    """Estimate the EEG's cross-spectrum from the residual alone, in a scene of low rank."""
    csd = model.posterior_csd
    passes = count(1)

    def only_in_last_pass(regressors: Any, *args: Any) -> np.ndarray:
        is_last = next(passes) % model._N_PASSES_AT_LOW_RANK == 0  # noqa: SLF001
        return is_last * csd(regressors, *args)

    return patch.object(model, "posterior_csd", only_in_last_pass)


def template_alone() -> AbstractContextManager[Any]:
    """Discard what stages 3 to 5 estimate."""
    estimate = model.WhitenedResidual.estimate_artifact
    return patch.object(model.WhitenedResidual, "estimate_artifact", lambda *a: 0 * estimate(*a))


STAGES: dict[str, Switch] = {
    "template alone": template_alone,
    "no beat-to-beat variation": constants("variation", _PRUNING_THRESHOLD=np.inf),
    "no Wiener filter": constants("wiener", _MIN_RATIO=np.inf),
    "no evening over the cycle": constants(
        "preservation", fit_phase_gains=lambda *_, **__: phase_gain.NO_PHASE_GAINS
    ),
    "no bias correction": constants(
        "preservation", fit_bias_correction=no_correction, _MAX_ATTEMPTS=1
    ),
}
#: Each smaller step, how to switch it off, and the scenes that it is meant for.
HEURISTICS: dict[str, tuple[Switch, tuple[str, ...]]] = {
    "alignment of single beats": (
        lambda: patch.object(stretches, "realign", lambda _, peaks: (peaks, 0.0)),
        ("jitter",),
    ),
    "beats beyond the edges": (
        lambda: patch.object(stretches, "with_edge_beats", lambda _, peaks: peaks),
        ("pieces",),
    ),
    "outlier weights": (
        constants("template", outlier_weights=equal_weights),
        ("between movements",),
    ),
    "weights of each component": (constants("template", _LOUDNESS_LIMIT=1e9), ("discharges",)),
    "covariance of the quiet time": (
        constants("template", quiet_weights=lambda x, good, _: good.astype(np.float32)),
        ("seizures",),
    ),
    "borrowing between stretches": (
        constants("sharing", _predict=lambda target, _: np.zeros_like(target)),
        ("restless",),
    ),
    "adaptive template length": (
        constants("template", _artifact_extent=lambda *_: (0, 0)),
        ("long",),
    ),
    "prior of the template": (constants("template", _PRIOR_SCALE=1e4), ("weak",)),
    "spectral shrinkage": (constants("template", _NOISE_SUBTRACTION=0), ("weak",)),
    "shrinkage to the fitted template": (
        lambda: patch.object(template.Template, "shrunk_towards", lambda self, *_: self),
        ("pieces",),
    ),
    "regression on references": (
        constants("model", predict_from_references=lambda *_: np.float32(0)),
        ("loops",),
    ),
    "shrinkage of that regression": (constants("references", _CHANCE_MARGIN=0), ("useless loops",)),
    "electrode gains": (constants("regressors", _N_ELECTRODES=0), ("electrode drift",)),
    "free waveforms": (constants("regressors", _N_FREE_COMPONENTS=0), ("4 channels", "2 channels")),
    "groups of rates": (constants("variation", _RATE_EDGES=()), ("between movements",)),
    "further passes": (
        constants("model", _N_PASSES=1, _N_PASSES_AT_LOW_RANK=1),
        ("4 channels",),
    ),
    "gains' uncertainty in the CSD": (without_error_csd, ("4 channels",)),
    "smoothing of the CSD": (
        constants("bands", _POOLING_WIDTH=0.01, _POOLING_QUALITY=np.inf),
        ("30 s",),
    ),
    "emphasis on quiet phases": (constants("model", _QUIET_EMPHASIS=0), ("typical",)),
    "boost of the ratios": (
        constants("wiener", _RATIO_BOOST=1),
        ("typical", "movements"),
    ),
    "limit on the variation": (constants("wiener", _MAX_VARIATION=1e9), ("weak",)),
    "limit on all that is filtered": (constants("wiener", _MAX_TOTAL_VARIATION=1e9), ("weak",)),
    "assumed variation": (constants("wiener", _ASSUMED_VARIATION=0), ("long, 100 a minute",)),
    "least evidence for a slope": (constants("wiener", _MIN_EVIDENCE=1e-9), ("weak",)),
    "leakage through beat times": (
        constants("model", add_timing_uncertainty=lambda posterior, *_: posterior),
        ("2 channels",),
    ),
    "allowance for overfitting": (constants("preservation", _MAX_OVERFIT=0), ("30 s",)),
    "broadband topographies": (
        lambda: patch.object(bias_correction, "_eeg_weightings", own_topographies),
        ("strong",),
    ),
    "weakening of the Wiener filter": (constants("preservation", _MAX_ATTEMPTS=1), ("strong",)),
}


@dataclass(frozen=True)
class Trial:
    """One simulated recording, the way to clean it, and the part of it that is scored."""

    raw: mne.io.BaseRaw
    truth: mne.io.BaseRaw
    clean: Callable[[mne.io.BaseRaw], mne.io.BaseRaw]
    channels: slice
    samples: np.ndarray


@cache
def make_trial(name: str, seed: int) -> Trial:
    """Simulate a scene."""
    scene = SCENES[name]
    sim = simulate_scanner_eeg(random_state=seed, **(SIMULATION | scene.simulation))
    rng = np.random.default_rng(seed)
    raw = sim.raw
    data = raw.get_data()
    options: dict[str, Any] = {"references": LOOPS if LOOPS[0] in raw.ch_names else None}
    options["beats"] = "auto" if "ecg" in raw else "any-rhythm"
    if scene.jitter is not None:
        times = sim.beats.times + rng.normal(0, scene.jitter, len(sim.beats))
        options["beats"] = times.clip(0, raw.times[-1])
    if scene.gain_drift:
        phases = 2 * np.pi * (raw.times / raw.duration + rng.random((len(data), 1)))
        data += scene.gain_drift * np.sin(phases) * (data - sim.truth.get_data())
    if scene.pop:
        since = raw.times - rng.uniform(1, raw.times[-1] - 1)
        data[0, since > 0] += POP_SIZE * np.exp(-since[since > 0] / POP_DECAY)
    if scene.useless_loops:
        data[-len(LOOPS) :] = 1e-5 * rng.normal(size=(len(LOOPS), raw.n_times))
    raw[:, :] = data
    samples = np.ones(raw.n_times, bool)
    if scene.skip_movements:
        samples = np.abs(raw.times[:, None] - sim.movements).min(1) > 1

    def clean(raw: mne.io.BaseRaw) -> mne.io.BaseRaw:
        if not scene.in_pieces:
            return BCGRemover(**options).fit_transform(raw)
        fitted = BCGRemover().fit(sim.raw.copy().crop(0, FIT_DURATION))
        length = round(PIECE_DURATION * raw.info["sfreq"])
        pieces = np.split(raw.get_data(), range(length, raw.n_times, length), axis=1)
        cleaned = [fitted.transform(mne.io.RawArray(x, raw.info)).get_data() for x in pieces]
        return mne.io.RawArray(np.hstack(cleaned), raw.info)

    truth = sim.truth
    if scene.in_pieces:
        raw, truth = (x.copy().crop(FIT_DURATION) for x in (raw, truth))
        samples = samples[: raw.n_times]
    channels = slice(1 if scene.pop else 0, None)
    return Trial(raw, truth, clean, channels, samples)


def measure_trial(trial: Trial) -> tuple[float, float]:
    """Return the signal-to-error ratio from 1 to 30 Hz in dB, and the worst band kept in %.

    A probe, the time-reversed EEG, is added to the recording and then subtracted from it. Half the
    difference of the two cleaned recordings is what was kept of it, with the effect of refitting.
    """
    sfreq = trial.raw.info["sfreq"]
    truth = trial.truth.get_data("eeg")
    probe = PROBE_SIZE * truth[:, ::-1]

    def cleaned_with(added: np.ndarray) -> np.ndarray:
        data = trial.raw.get_data()
        data[: len(added)] += added
        return trial.clean(mne.io.RawArray(data, trial.raw.info)).get_data("eeg")

    def scored(x: np.ndarray) -> np.ndarray:
        return sosfiltfilt(band_pass, x[trial.channels])[:, trial.samples]

    band_pass = butter(4, (1, 30), "band", fs=sfreq, output="sos")
    plus = cleaned_with(probe)
    minus = cleaned_with(-probe)
    errors = [scored(plus - probe - truth), scored(minus + probe - truth)]
    ratio = 10 * np.log10(np.mean(scored(truth) ** 2) / np.mean(np.square(errors)))

    sent = np.fft.rfft(probe)
    received = np.fft.rfft((plus - minus) / 2)
    freqs = np.fft.rfftfreq(probe.shape[1], 1 / sfreq)
    cross = np.histogram(freqs, BAND_EDGES, weights=(received * sent.conj()).real.sum(0))[0]
    power = np.histogram(freqs, BAND_EDGES, weights=np.sum(np.abs(sent) ** 2, axis=0))[0]
    return ratio, 100 * np.min(cross / power)


@cache
def measure(scene: str, switch: Switch = nullcontext) -> np.ndarray:
    """Return the means of ``measure_trial`` over the seeds, with one step switched off."""
    with switch():
        return np.mean([measure_trial(make_trial(scene, seed)) for seed in SEEDS], axis=0)


def print_row(*cells: str) -> None:
    """Print one row of a Markdown table."""
    print(f"| {' | '.join(cells)} |", flush=True)


def main() -> None:
    """Print the tables."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--all-scenes", action="store_true")
    parser.add_argument("--only", default="", metavar="WORD")
    arguments = parser.parse_args()
    start()

    if stages := {name: switch for name, switch in STAGES.items() if arguments.only in name}:
        print()
        print_row("dB / %", "all stages", *stages)
        print("|---|" + "--:|" * (1 + len(stages)))
        for scene in STAGE_SCENES:
            results = [measure(scene), *(measure(scene, switch) for switch in stages.values())]
            print_row(scene, *(f"{ratio:z.1f} / {kept:.0f}" for ratio, kept in results))

    print()
    print_row("Step", "Scene", "With it, dB / %", "Change without it, dB", "Change, points")
    print("|---|---|--:|--:|--:|")
    for name, (switch, scenes) in HEURISTICS.items():
        if arguments.only not in name:
            continue
        for scene in SCENES if arguments.all_scenes else scenes:
            ratio, kept = measure(scene)
            changes = measure(scene, switch) - measure(scene)
            with_it = f"{ratio:z.1f} / {kept:.1f}"
            print_row(name, scene, with_it, f"{changes[0]:+z.2f}", f"{changes[1]:+z.1f}")


if __name__ == "__main__":
    main()
