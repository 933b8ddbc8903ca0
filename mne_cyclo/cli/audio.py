"""The commands ``localize`` and ``separate``, for a stethoscope recording or a folder of them."""

from argparse import Namespace

from .._checks import check_number
from ..study.audio import AudioBatch, LocalizationBatch, SeparationBatch
from .messages import print_message
from .progress import show_progress


def localize(args: Namespace) -> None:
    """Write the times of the heart sounds in a file, or in each file of a folder."""
    check_number("--min-confidence", args.min_confidence, 0, 1)
    batch = LocalizationBatch(
        args.file,
        args.output,
        beats=args.beats,
        min_confidence=args.min_confidence,
        per_beat=args.per_beat,
        report=args.report,
        overwrite=args.overwrite,
    )
    _run(batch, args.quiet)


def separate(args: Namespace) -> None:
    """Write the heart sound and the lung sound of a file, or of each file of a folder."""
    batch = SeparationBatch(args.file, args.output, report=args.report, overwrite=args.overwrite)
    _run(batch, args.quiet)


def _run(batch: AudioBatch, quiet: bool) -> None:
    """Process each file under a progress bar, and print its summary, error and warnings."""
    failed = []
    with show_progress(len(batch.files), quiet) as progress:
        for path in batch.files:
            progress.start(path.name)
            outcome = batch.process(path)
            if outcome.failed:
                print_message("error", outcome.text)
                failed.append(path.name)
            else:
                progress.summary.append(outcome.text)
            for message in outcome.warnings:
                print_message("warning", f"{path.name}: {message}")
        if len(failed) < len(batch.files):
            progress.summary.append(f"Wrote {', '.join(map(str, batch.finish()))}")
    if failed:
        raise ValueError(f"{len(failed)} of {len(batch.files)} files failed: {', '.join(failed)}")
