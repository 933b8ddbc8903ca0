"""What the removal of the gradient artifact has found, in seconds and in words."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._typing import Array
from ..containers.base import join_names
from .blocks import BlockReport
from .checks import find_failures, measure_movement
from .removal import RemovalPlan
from .survey import GIVEN, Survey

BAD_GRADIENT = "BAD_gradient"
NOT_FOUND = "No gradient artifact was found, so nothing is removed."
#: The expected loss may exceed what ``preserve`` allows by this much before the user is warned.
_LOSS_TOLERANCE = 0.025
#: Up to this many seconds of bad spans, their annotations are warning enough. An array has none.
_BRIEF = 0.75


@dataclass(frozen=True)
class GradientFindings:
    """The fitted attributes of ``GradientRemover``, which documents them."""

    artifact_found: bool
    slices_found: bool
    scans: list[dict[str, Any]]
    volumes: Array
    slices: Array
    movement: Array
    marker: str | None
    stray_markers: Array
    missing_markers: Array
    bad_spans: Array
    bad_channels: list[str]
    locked_events: dict[str, float]
    kept: float
    pulse_taken: float
    warnings: list[str]


def gather_findings(
    plan: RemovalPlan, reports: list[BlockReport], clipped: Array, locked_events: dict[str, float]
) -> GradientFindings:
    """Sum up a removal, from the reports on its blocks and the checks that came before it."""
    survey, sfreq, names = plan.survey, plan.container.sfreq, plan.container.ch_names
    bad_spans, failed = find_failures(plan, reports)
    volumes = survey.check.volumes if survey.scans else np.empty(0)
    onsets = np.concatenate([[], *(scan.volume_onsets for scan in survey.scans)])
    nearest = np.searchsorted((onsets[1:] + onsets[:-1]) / 2, volumes)
    findings = GradientFindings(
        artifact_found=bool(survey.scans),
        slices_found=bool(survey.scans) and not survey.is_from_markers,
        scans=[
            {
                "onset": float(scan.onsets[0] / sfreq),
                "duration": float((scan.stop - scan.onsets[0]) / sfreq),
                "n_volumes": int(
                    np.sum(np.isin(nearest, np.flatnonzero(np.isin(onsets, scan.volume_onsets))))
                ),
                "n_slices": scan.n_slices,
                "slice_duration": scan.slice_duration / sfreq,
                "repetition_time": scan.repetition_time / sfreq,
                "is_regular": scan.is_regular,
            }
            for scan in survey.scans
        ],
        volumes=volumes / sfreq,
        slices=np.concatenate([[], *(scan.onsets for scan in survey.scans)]) / sfreq,
        movement=measure_movement(plan, reports)[nearest],
        marker=survey.marker if survey.scans and survey.check.kind else None,
        stray_markers=survey.check.stray / sfreq,
        missing_markers=survey.check.missing / sfreq,
        bad_spans=bad_spans / sfreq,
        bad_channels=[names[row] for row in np.union1d(failed, clipped)],
        locked_events=locked_events,
        kept=1 - float(max((report.loss for report in reports), default=0)),
        pulse_taken=float(max((report.pulse_band_loss for report in reports), default=0)),
        warnings=[],
    )
    return replace(findings, warnings=_warnings(findings, plan))


def _times(times: Array) -> str:
    return join_names((f"{time:.2f}" for time in times), 6) + " s"


def survey_warnings(survey: Survey) -> list[str]:
    """Return what a survey has left in doubt: a waveform, the markers, or the volumes."""
    texts = survey.doubts
    markers = (
        "The given volume times" if survey.marker == GIVEN else f"The {survey.marker!r} markers"
    )
    if survey.marker is not None and survey.check.kind is None:
        texts.append(f"{markers} do not fit the gradient artifact, and were not used.")
    if survey.is_at_odds:
        texts.append(
            f"{markers} are used as they are, but do not fit the gradient artifact. Check that "
            "they are this recording's, in seconds from its first sample."
        )
    if len(survey.check.stray):
        misfit = "the gradient artifact" if survey.scans else "the clock of the others"
        times = _times(survey.check.stray / survey.sfreq)
        texts.append(f"{markers} at {times} do not fit {misfit}, and were not used.")
    if survey.check.is_toggled:
        texts.append(
            f"{markers} come with every other volume of the artifact, as those of a trigger that "
            f"toggles do, and all {len(survey.volumes)} volumes are given. If each marks a volume "
            "that is acquired in two packages, give their times with volumes= (--volumes FILE)."
        )
    unknown = [scan.onsets[0] / survey.sfreq for scan in survey.scans if not scan.has_volumes]
    if unknown and not (survey.marker == GIVEN and survey.check.kind):
        texts.append(
            f"In the scan from {_times(np.array(unknown))}, neither markers nor the artifact show "
            "where the volumes begin. The artifact is removed, but no volumes are given, and so no "
            "regressors for fMRI. Give their times with volumes= (--volumes FILE)."
        )
    return texts


def _warnings(findings: GradientFindings, plan: RemovalPlan) -> list[str]:
    survey, settings = plan.survey, plan.settings
    texts = survey_warnings(survey)
    bad_duration = np.diff(findings.bad_spans).sum()
    if bad_duration > (0 if plan.container.is_array else _BRIEF):
        texts.append(describe_bad_spans(findings.bad_spans))
    if findings.bad_channels:
        texts.append(
            f"The gradient artifact saturates {join_names(findings.bad_channels)}, or keeps "
            "changing there, so that the EEG cannot be recovered. Look at these channels, and mark "
            "them as bad."
        )
    for name, share in findings.locked_events.items():
        texts.append(
            f"The {name!r} events come in step with the volumes. About {share:.0%} of a response "
            "to them survives, since what is the same in every volume cannot be told from the "
            "gradient artifact. If they are the scanner's own markers, name them with marker= "
            "(--volume-marker)."
        )
    # Plain averaging promises nothing beyond what its number of volumes implies.
    least_kept = settings.preserve if settings.method == "auto" else 1 - 1 / settings.n_volumes
    if findings.kept < least_kept - _LOSS_TOLERANCE:
        texts.append(
            f"Only about {findings.kept:.0%} of the EEG's amplitude is kept in the worst band, "
            "because a scan has few slices or its artifact is unsteady."
        )
    return texts


def describe_bad_spans(spans: Array) -> str:
    """Return the warning about the spans, in seconds, that could not be cleaned."""
    return (
        f"The gradient artifact could not be removed from {np.diff(spans).sum():.1f} s, in spans "
        f"that begin at {_times(spans[:, 0])}. In a Raw they are annotated as {BAD_GRADIENT}."
    )


def describe_scans(findings: GradientFindings) -> list[str]:
    """Say in a few sentences which scans were found, and which markers were missing."""
    lines = []
    for scan in findings.scans:
        volumes = f"{scan['n_volumes']} volumes" if scan["n_volumes"] else "unknown volumes"
        if scan["n_volumes"] and scan["n_slices"] > 1:
            volumes += f" of {scan['n_slices']} slices"
        elif not scan["n_volumes"]:
            volumes += ", which repeats"
        timing = "every" if scan["is_regular"] else "gated, about every"
        lines.append(
            f"Removed the gradient artifact of {volumes}, {timing} {scan['repetition_time']:.3f} "
            f"s, from {scan['onset']:.1f} to {scan['onset'] + scan['duration']:.1f} s."
        )
    if len(findings.bad_spans):
        lines.append(f"Marked {np.diff(findings.bad_spans).sum():.1f} s as {BAD_GRADIENT}.")
    if len(findings.missing_markers):
        lines.append(
            f"Volumes without a marker were cleaned like the rest: {len(findings.missing_markers)}"
            f", at {_times(findings.missing_markers)}."
        )
    return lines
