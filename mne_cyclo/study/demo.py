"""The demo: a simulated scanner file, its results, and how far they are from the truth."""

from pathlib import Path

from ..io.eeg import write_eeg
from ..io.files import check_target
from ..metrics.indices import signal_to_error
from ..metrics.response import ResponsePeak
from ..pipeline import ScannerCleaner
from ..simulation.scanner import simulate_scanner_eeg
from .one_file import ResultPaths, StartStep, write_results

_FOLDER = "mne-cyclo-demo"
#: The rates in Hz at which the recording is simulated, and to which it is resampled. The first is
#: half the usual one, which halves the time.
_SFREQ = 2500.0
_RESAMPLE = 250.0


def run_demo(folder: Path | None, overwrite: bool, start_step: StartStep) -> list[str]:
    """Write a simulation and its results into a folder, by default a new one. Return a summary."""
    folder = folder or _new_folder(overwrite)
    folder.mkdir(parents=True, exist_ok=True)
    source, recording, figure, report = (
        folder / name
        for name in ("simulated_raw.fif", "cleaned_raw.fif", "before_after.png", "report.html")
    )
    for path in (source, recording, figure, report):
        check_target(path, overwrite)

    start_step("Simulating")
    simulation = simulate_scanner_eeg(sfreq=_SFREQ, gradient=True, random_state=0)
    write_eeg(source, simulation.raw, overwrite=overwrite)
    start_step("Cleaning")
    cleaning = ScannerCleaner(resample=_RESAMPLE).clean(simulation.raw)
    paths = ResultPaths(recording, figure, report, overwrite)
    *lines, files = write_results(
        cleaning, paths, source.name, "visual", ResponsePeak(), start_step
    )

    resampler = ScannerCleaner(gradient=False, resample=_RESAMPLE, pulse=False, output="array")
    truth = resampler.fit_transform(simulation.truth)
    before = signal_to_error(simulation.raw.get_data(), simulation.truth.get_data())
    between = signal_to_error(cleaning.with_pulse.get_data(), truth)
    after = signal_to_error(cleaning.cleaned.get_data(), truth)
    errors = (
        f"Signal-to-error ratio: {before:.1f} dB as recorded, {between:.1f} dB without the "
        f"gradient artifact, {after:.1f} dB without both."
    )
    return [*lines, errors, files]


def _new_folder(overwrite: bool) -> Path:
    """Return the first of mne-cyclo-demo, mne-cyclo-demo-2 and so on that may be written."""
    folder = Path(_FOLDER)
    number = 1
    while folder.exists() and not overwrite:
        number += 1
        folder = Path(f"{_FOLDER}-{number}")
    return folder
