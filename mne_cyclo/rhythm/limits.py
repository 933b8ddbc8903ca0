"""The lowest sampling rate and the shortest duration at which heartbeats can be found."""

from ..containers.recording import Recording

#: The lowest sampling rate in Hz. It keeps the band of pulse detection, up to 24 Hz.
MIN_SFREQ = 60.0
#: That for a finger pulse alone, whose band ends below 10 Hz.
MIN_FINGER_SFREQ = 25.0
#: The least good data in seconds. Each half in the validation then spans the longest beat interval.
MIN_DURATION = 5.0
#: The shortest epoch in seconds. Chosen by judgement: shorter ones may hold no beat interval.
MIN_EPOCH_DURATION = 3.0


def check_sampling_rate(recording: Recording, lowest: float = MIN_SFREQ) -> None:
    """Raise an error if the sampling rate is too low to resolve a heartbeat."""
    if recording.sfreq < lowest:
        raise ValueError(
            f"The sampling rate is {recording.sfreq:g} Hz, but at least {lowest:g} Hz is "
            "needed. Check sfreq, or downsample after this step."
        )


def check_beats_can_be_found(recording: Recording, lowest: float = MIN_SFREQ) -> None:
    """Raise an error if the data are sampled too slowly, or are too short, to find beats in."""
    check_sampling_rate(recording, lowest)
    if recording.epoch_duration is not None and recording.epoch_duration < MIN_EPOCH_DURATION:
        raise ValueError(
            f"Epochs of {recording.epoch_duration:.2g} s are too short to find beats in; "
            f"{MIN_EPOCH_DURATION:g} s are needed. Clean the Raw first, or annotate it before "
            "epoching: raw = mne_cyclo.find_beats(raw).annotate(raw)."
        )
    recording.check_good_duration(MIN_DURATION, "Finding beats")
