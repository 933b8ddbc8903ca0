"""The command ``clean`` for a BIDS data set."""

from argparse import Namespace

from ..study import clean_study
from ..study.layout import REPORT_FILE, SUMMARY_FILE
from .eeg import cleaner_options
from .messages import with_flags


def clean(args: Namespace) -> None:
    """Clean every run, and list the doubtful ones. Raise an error if any run failed."""
    if args.report is not None or args.figure is not None:
        raise ValueError(
            "Each run of a study gets its own report. Leave out --report and --figure."
        )
    if args.volumes is not None:
        raise ValueError("--volumes belongs to one run. For a study, use --volume-marker.")
    table = clean_study(
        args.file,
        args.output,
        args.method,
        volume_marker=args.volume_marker,
        gradient=not args.no_gradient,
        on_gradient=args.on_gradient,
        resample=args.resample,
        event=args.event,
        response_window=args.response_window,
        n_jobs=args.jobs,
        scheduler=args.scheduler,
        keep_names=args.keep_names,
        bads=args.bads,
        again=args.again,
        overwrite=args.overwrite,
        verbose="warning" if args.quiet else "info",
        **cleaner_options(args),
    )
    counts = table["status"].value_counts()
    if not args.quiet:
        for row in table[table["n_scans"].fillna(0) > 0].itertuples():
            scans = "1 scan" if row.n_scans == 1 else f"{row.n_scans} scans"
            volumes = f"{row.n_volumes} volumes in {scans}"
            print(f"{row.run}: removed the gradient artifact of {volumes}.")
        for row in table.dropna(subset="corrected").itertuples():
            print(f"{row.run}: used the corrected {row.corrected}.")
        for row in table[table["status"] == "doubtful"].itertuples():
            print(f"{row.run} is doubtful. {with_flags(row.remarks)}")
        summary = ", ".join(f"{counts.get(key, 0)} {key}" for key in ("ok", "doubtful", "failed"))
        if "skipped" in counts:
            summary += f", {counts['skipped']} skipped"
        print(f"{summary}. See {args.output / SUMMARY_FILE} and {args.output / REPORT_FILE}")
    if "failed" in counts:
        raise ValueError(
            f"{counts['failed']} of {len(table)} runs failed. Correct them, and run the command "
            "again."
        )
