from .evoked import (
    Correlation,
    fisher_z,
    peak_snr,
    reference_correlation,
    topography_correlation,
    trial_correlation,
)
from .indices import distortion_index, inps, mixing_index, periodicity_index, signal_to_error
from .probing import ProbeResult, probe
from .recordings import band_power_kept, beat_locked_power
from .resampling import Estimate

__all__ = [
    "Correlation",
    "Estimate",
    "ProbeResult",
    "band_power_kept",
    "beat_locked_power",
    "distortion_index",
    "fisher_z",
    "inps",
    "mixing_index",
    "peak_snr",
    "periodicity_index",
    "probe",
    "reference_correlation",
    "signal_to_error",
    "topography_correlation",
    "trial_correlation",
]
