"""Measure how much brain signal a cleaner preserves, by adding a known signal to a recording.

For a cleaner f, a recording x and a test signal s (see ``probe_signal.py``)::

    passed     = (f(x + s) - f(x - s)) / 2      what remains of the test signal
    background = (f(x + s) + f(x - s)) / 2      what remains of the recording

Both are exact for a linear cleaner, and approximate for one that adapts to its input. The method
is this package's own, and ``docs/evaluation.md`` describes it.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np
from mne.io import BaseRaw
from numpy.typing import ArrayLike
from sklearn.base import clone

from .._log import log_level
from .._random import as_generator
from .._typing import Array, Seed
from ..bcg.base import Cleaner
from ..containers.types import Instance, Picks
from ..dsp.resampling import RESAMPLED_PASSBAND
from ..gradient.remover import GradientRemover
from ..pipeline import ScannerCleaner
from ..rhythm.beats import Beats, BeatsLike
from .bootstrap import Estimate, bootstrap, ratio_of_sums
from .cardiac_phase import PhaseProfile, estimate_gain_by_phase
from .excerpt import Excerpt
from .numerics import MIN_POWER_RATIO, TINY
from .picked_eeg import SEGMENT_DURATION, PickedEEG
from .probe_signal import ProbeSignal, make_probe_signal
from .refitting import CleanerLike, RefittingCleaner
from .scanner import span_mask
from .scanner_steps import RawWithSignal, ScannerSteps, run_scanner_steps
from .suppression import EEG_BANDS, band_masks

#: The SNR gain refers to an average of this many trials. Averaging reduces noise but not
#: distortion, so this sets their relative weight. Chosen by judgement, as a small experiment.
_N_AVERAGED_TRIALS = 40
#: Only the scans are probed if they have this many good seconds, enough for several trials. Chosen
#: by judgement.
_MIN_SCANNED = 15.0
#: The rest of the recording's band in Hz, which holds most of an EMG. It is probed if the recording
#: reaches this far, since the gain in a sliver would be mostly chance.
_HIGH_BAND = (EEG_BANDS["gamma"][1], np.inf)
_MIN_HIGH_FREQ = 110.0


@dataclass(frozen=True)
class ProbeResult:
    """How much of a known signal a cleaner preserved.

    Each score is an :class:`Estimate`, with a ``value``, a ``low`` and a ``high``.

    Attributes
    ----------
    response_kept : Estimate
        The fraction of the response's amplitude that was preserved.
    snr_gain : Estimate
        The increase in the SNR of a 40-trial average from 1 to 30 Hz, in dB. Distortion of the
        response counts as noise. So does the recording's own EEG, and a perfect cleaner therefore
        gains only as much as the artifact added to the noise.
    bands_kept : dict of Estimate
        The fraction of the added signal's amplitude that was preserved in each EEG band, and in
        ``high``, which is all above 100 Hz.
    gain_by_phase : dict of PhaseProfile
        The same fraction in each sixth of the cardiac cycle, ``"from 1 to 30 Hz"`` and
        ``"above 30 Hz"``. Its ``spread`` is a false effect of the heart. It is empty with fewer
        than 8 beats.
    """

    response_kept: Estimate
    snr_gain: Estimate
    bands_kept: dict[str, Estimate]
    gain_by_phase: dict[str, PhaseProfile] = field(default_factory=dict)


def probe(
    cleaner: CleanerLike,
    inst: Instance,
    sfreq: float | None = None,
    *,
    response: Array | None = None,
    beats: BeatsLike = "auto",
    picks: Picks = None,
    n_resamples: int = 500,
    random_state: Seed = 0,
    marker: str | ArrayLike | None = None,
    resample: float | None = None,
    gradient: GradientRemover | str | bool | None = None,
) -> ProbeResult:
    """Measure how much brain signal a cleaner preserves, in a recording with no ground truth.

    A test signal of evoked responses at random times and weak broadband noise is added to the
    recording, which is then cleaned. This is repeated with the test signal subtracted. Half the
    difference between the two results is what the cleaner preserved of it. The cleaner is fitted
    anew each time, so the losses caused by overfitting the EEG are included.

    The responses come at random times. One that comes in step with the fMRI volumes is removed with
    the gradient artifact, whatever this measures; a warning names such events. Nor can a probe
    show the loss of activity that is locked to the beats, such as discharges that were taken for
    heartbeats. :func:`band_power_kept` shows how much of the recording itself stays.

    Parameters
    ----------
    cleaner : transformer | callable
        Any object with ``fit_transform``, or a function from the data to the cleaned data. A
        :class:`mne_cyclo.ScannerCleaner` brings its own ``marker``, ``resample`` and ``gradient``.
    inst : mne.io.Raw | mne.Epochs | ndarray
        The recording before cleaning.
    sfreq : float | None
        The sampling rate in Hz. Only arrays need it.
    response : ndarray, shape (n_channels, n_times) | None
        The response to add, in the unit and at the final rate of the data, such as an average
        recorded outside the scanner. None generates several responses of three peaks each, with
        topographies drawn from the covariance of the recording's own EEG.
    beats : Beats | array-like | str
        The beats that define the cardiac phase, in any form that the cleaners accept. They are not
        handed to the cleaner.
    picks : str | list | slice | None
        The channels, as in MNE. None selects the good EEG channels.
    n_resamples : int
        The number of bootstrap resamples :footcite:p:`Efron1979` for the confidence intervals.
    random_state : int | numpy.random.Generator | numpy.random.RandomState | None
        The seed of the test signal and of the resampling.
    marker : str | array-like | None
        For a Raw that still has the gradient artifact: its volume markers, as in
        :func:`mne_cyclo.clean_recording`, or ``"auto"``. The artifact is then removed first, and
        the test signal passes through that step too.
    resample : float | None
        The sampling rate in Hz to which a Raw is reduced before its pulse artifact is removed.
    gradient : bool | "auto" | "aas" | GradientRemover | None
        How to remove the gradient artifact, as in :func:`mne_cyclo.clean_recording`. None removes
        it if ``marker`` or ``resample`` is given.

    Returns
    -------
    ProbeResult
        The preserved fractions of the response, of each band and of each phase, and the SNR gain.

    References
    ----------
    .. footbibliography::

    Examples
    --------
    A function that halves the data preserves half of the response:

    >>> from mne_cyclo.metrics import probe
    >>> from mne_cyclo.simulation import simulate_scanner_eeg
    >>> raw = simulate_scanner_eeg(duration=30, n_channels=4, random_state=0).raw
    >>> result = probe(lambda raw: raw.get_data() / 2, raw)
    >>> round(result.response_kept.value, 2)
    0.5
    """
    if isinstance(cleaner, ScannerCleaner):
        if not (marker is None and resample is None and gradient is None):
            raise ValueError("Set marker, resample and gradient on the ScannerCleaner, not here.")
        whole = clone(cleaner).set_params(sfreq=sfreq or cleaner.sfreq)
        steps: ScannerSteps | None = ScannerSteps.from_cleaning(
            clone(whole).set_params(pulse=False).clean(inst)
        )
    else:
        steps = run_scanner_steps(inst, marker, resample, gradient)
    eeg = (
        PickedEEG(inst, sfreq, picks) if steps is None else PickedEEG(steps.with_pulse, None, picks)
    )
    clean = RefittingCleaner(cleaner, eeg)
    rng = as_generator(random_state)
    if response is not None:
        response = np.atleast_2d(np.asarray(response, float))
    with log_level("error"):
        if steps is None or steps.is_identity:
            return Probe(eeg, response, rng, beats).measure(clean, n_resamples)
        scanner_probe = ScannerProbe(steps, eeg, response, rng, beats)
        if isinstance(cleaner, ScannerCleaner):
            return scanner_probe.measure_all_steps(
                lambda source: whole.clean(source, survey=steps.survey).cleaned, n_resamples
            )
        if isinstance(cleaner, Cleaner):
            return scanner_probe.measure_all_steps(
                partial(steps.repeat, pulse=cleaner), n_resamples
            )
        return scanner_probe.measure(clean, n_resamples)


class Probe:
    """A recording and one test signal, with which any number of cleaners can be measured."""

    def __init__(
        self,
        eeg: PickedEEG,
        response: Array | None,
        rng: np.random.Generator,
        beats: BeatsLike = "auto",
    ) -> None:
        self.eeg = eeg
        self.rng = rng
        with log_level("error"):
            self.beats: Beats = eeg.resolve_beats(beats)
        self.signal: ProbeSignal = make_probe_signal(eeg, self.beats, response, rng)
        #: The bands are measured up to this frequency in Hz.
        self.max_freq = np.inf

    def measure(self, clean: Callable[[Instance], Instance], n_resamples: int) -> ProbeResult:
        """Clean the recording with the test signal added and subtracted, and compare the two."""
        return self._measure(clean, self.signal.data, n_resamples)

    def _measure(
        self, clean: Callable[[Instance], Instance], signal: Array, n_resamples: int
    ) -> ProbeResult:
        """Do so with ``signal``, which is the test signal or what earlier steps have left of it."""
        eeg = self.eeg
        plus = eeg.with_data(clean(self._copy_with(lambda i: eeg.read_channel(i) + signal[i])))
        minus = eeg.with_data(clean(self._copy_with(lambda i: eeg.read_channel(i) - signal[i])))
        return self._score(plus, minus, n_resamples)

    def _score(self, plus: PickedEEG, minus: PickedEEG, n_resamples: int) -> ProbeResult:
        """Compare the results of cleaning with the test signal added and subtracted."""
        eeg = self.eeg

        def half_sum(sign: int, rows: Array) -> Array:
            x, y = (run.recording.source(run.recording.rows[rows]) for run in (plus, minus))
            return (x + sign * y) / 2

        noise_before = self._noise_before
        noise_after = _segment_power(eeg.derived(partial(half_sum, 1)))

        passed = eeg.derived(partial(half_sum, -1))
        added = eeg.derived(lambda rows: self.signal.data[rows].astype(float))
        response_kept, distortion = self._response_kept(passed, n_resamples)

        def snr_gain(counts: Array) -> float:
            before = counts @ noise_before / len(counts) / _N_AVERAGED_TRIALS
            after = counts @ noise_after / len(counts) / _N_AVERAGED_TRIALS
            ratio = response_kept.value**2 * before / (after + distortion + TINY)
            return 10 * np.log10(ratio + MIN_POWER_RATIO)

        return ProbeResult(
            response_kept,
            bootstrap(snr_gain, len(noise_before), n_resamples, self.rng),
            self._bands_kept(passed, added, n_resamples),
            estimate_gain_by_phase(passed, added, self.beats),
        )

    @cached_property
    def _noise_before(self) -> Array:
        return _segment_power(self.eeg)

    def _copy_with(self, make_channel: Callable[[int], Array]) -> Instance:
        """Return a copy of the input in which picked channel i is ``make_channel(i)``.

        It is filled one channel at a time, to avoid temporary copies of the whole recording.
        """
        container = self.eeg.container.new_copy()
        factors = self.eeg.units.factors
        for index, row in enumerate(self.eeg.rows):
            container.write(np.array([row]), make_channel(index)[None] / factors[index])
        return container.result_as_input_type()

    def _response_kept(self, passed: PickedEEG, n_resamples: int) -> tuple[Estimate, float]:
        """Return the gain of the cleaner for the responses, and the power of their distortion."""
        signal = self.signal
        samples = signal.onsets[:, None] + np.arange(signal.responses.shape[2])
        channels = range(len(signal.data))
        passed_trials = np.stack([passed.read_channel(i)[samples] for i in channels], axis=1)
        added_trials = signal.data[:, samples].transpose(1, 0, 2)
        templates = signal.responses[signal.response_indices]

        # Both projections include the added noise, so that a pure rescaling is measured exactly.
        gain = ratio_of_sums(
            np.sum(passed_trials * templates, axis=(1, 2)),
            np.sum(added_trials * templates, axis=(1, 2)),
        )
        kept = bootstrap(gain, len(samples), n_resamples, self.rng)

        # Distortion is the error that repeats in every trial of a response. Subtracting the
        # variance of the mean makes the estimate of its power unbiased.
        errors = passed_trials - kept.value * added_trials
        powers = []
        for index in np.unique(signal.response_indices):
            trials = errors[signal.response_indices == index]
            powers.append(np.mean(trials.mean(0) ** 2 - trials.var(0, ddof=1) / len(trials)))
        return kept, max(0.0, float(np.mean(powers)))

    def _bands_kept(
        self, passed: PickedEEG, added: PickedEEG, n_resamples: int
    ) -> dict[str, Estimate]:
        """Return the gain in each band: the co-spectrum of output and input over input power."""
        cospectrum = np.zeros(())
        power = np.zeros(())
        for index in range(len(self.signal.data)):
            spectra = added.spectra(index)
            cospectrum = cospectrum + (passed.spectra(index) * spectra.conj()).real
            power = power + np.abs(spectra) ** 2

        kept = {}
        freqs = added.all_freqs[added.all_freqs <= self.max_freq]
        bands = EEG_BANDS | {"high": _HIGH_BAND} if freqs[-1] >= _MIN_HIGH_FREQ else EEG_BANDS
        for name, mask in band_masks(freqs, bands).items():
            bins = np.flatnonzero(mask)
            gain = ratio_of_sums(cospectrum[:, bins].sum(1), power[:, bins].sum(1))
            kept[name] = bootstrap(gain, len(power), n_resamples, self.rng)
        return kept


class ScannerProbe(Probe):
    """A probe whose signal also passes through gradient removal and resampling.

    ``eeg`` holds channels of ``steps.with_pulse``. Only the time of the scans is scored, since
    gradient removal leaves the rest as it is.
    """

    def __init__(
        self,
        steps: ScannerSteps,
        eeg: PickedEEG,
        response: Array | None,
        rng: np.random.Generator,
        beats: BeatsLike = "auto",
    ) -> None:
        scanned = PickedEEG(eeg.container, picks=eeg.rows)
        recording = replace(eeg.recording, good=eeg.recording.good & span_mask(eeg, steps.scans))
        scanned.recording = recording if recording.good_duration >= _MIN_SCANNED else eeg.recording
        super().__init__(scanned, response, rng, beats)
        self.steps = steps
        if steps.is_resampled:  # What the user has asked to filter out is no loss.
            self.max_freq = RESAMPLED_PASSBAND * recording.sfreq

    def measure(self, clean: Callable[[Instance], Instance], n_resamples: int) -> ProbeResult:
        """Measure any cleaner. The earlier steps run only once, for all cleaners."""
        plus, minus = (self.eeg.with_data(clean(raw.copy())) for raw in self._with_pulse)
        return self._score(plus, minus, n_resamples)

    def measure_all_steps(
        self, clean: Callable[[RawWithSignal], Instance], n_resamples: int
    ) -> ProbeResult:
        """Measure what cleans the scanner's recording itself, including any second pass."""
        plus, minus = (self.eeg.with_data(clean(self._source(sign))) for sign in (1, -1))
        return self._score(plus, minus, n_resamples)

    def measure_excerpt(self, excerpt: Excerpt, n_resamples: int) -> ProbeResult:
        """Measure all steps of a cleaning, of which those before pulse removal run only once.

        What they pass of the signal is added to their first result, and subtracted from it.
        """
        passed = excerpt.passed(self._in_all_channels(1))[self.eeg.rows]
        passed *= self.eeg.units.factors[:, None]
        found = excerpt.cleaner.find_beats(self.steps.with_pulse, survey=self.steps.survey)

        def clean(raw: Instance) -> Instance:
            return clone(excerpt.cleaner).set_params(copy=False).fit_transform(raw, beats=found)

        return self._measure(clean, passed, n_resamples)

    @cached_property
    def _with_pulse(self) -> list[BaseRaw]:
        with log_level("error"):  # The warnings of these steps have been given.
            return [self.steps.repeat(self._source(sign)) for sign in (1, -1)]

    def _source(self, sign: int) -> RawWithSignal:
        """Return the scanner's recording with the test signal added or subtracted."""
        return self.steps.with_signal(self._in_all_channels(sign))

    def _in_all_channels(self, sign: int) -> Array:
        container = self.eeg.container
        added = np.zeros((len(container.ch_names), container.n_times), np.float32)
        added[self.eeg.rows] = sign * self.signal.data / self.eeg.units.factors[:, None]
        return added


def _segment_power(eeg: PickedEEG) -> Array:
    """Return the band-passed power in each segment of good data, averaged over channels."""
    bandpassed = eeg.bandpassed()
    power = np.einsum("ct,ct->t", bandpassed.data, bandpassed.data)[bandpassed.timeline.good]
    n_segments = max(1, int(len(power) / bandpassed.timeline.sfreq / SEGMENT_DURATION))
    means = np.array([segment.mean() for segment in np.array_split(power, n_segments)])
    return means * bandpassed.scale**2 / len(bandpassed.data)
