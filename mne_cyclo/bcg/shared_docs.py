"""The docstring entries that all pulse-artifact cleaners share."""

from .._docs import docstring_filler

shared_docs = docstring_filler(
    beats="""beats : str | Beats | array-like
    The source of the heartbeats. ``"auto"`` uses ``heartbeat`` annotations or BrainVision
    Analyzer's R peaks if there are any, else the ECG, else a finger pulse, else the EEG itself, in
    which a rhythm must show the signs of a pulse artifact.
    ``"any-rhythm"`` insists on one that does not. A string may also name any other ``source`` of
    :func:`find_beats`, a channel, which is then not cleaned, or the annotations that mark the
    beats. A :class:`Beats`, a log from :func:`read_physio`, or times in seconds from the first
    sample, are valid only for the recording that is fitted with them.""",
    delay="""delay : float | "auto"
    The time from a beat to the centre of its window, in seconds. The published value is 0.21 s
    after the R peak. ``"auto"`` measures the delay in each recording, so the beats may mark any
    point of the cardiac cycle.""",
    max_freq="""max_freq : float | None
    The artifact is estimated up to at least this frequency, in Hz, on decimated data. Frequencies
    above the decimated band are left unchanged. None uses the whole band, which is slower.""",
    options="""picks : str | list | slice | None
    The channels to clean, as in MNE. None picks the EEG, or else the MEG, or else the EMG. Bad
    channels and ECGs are never cleaned.
sfreq : float | None
    The sampling rate in Hz. It is needed for arrays only.
output : "same" | "array"
    Whether to return the type of the input, or an array of its data.
copy : bool
    If False, ``transform`` overwrites its input, which saves the memory of a copy.
on_gradient : "raise" | "warn" | "ignore"
    What to do if the scanner's gradient artifact is still in the data.
n_jobs : int | None
    The number of threads. None means 2 for :class:`BCGRemover` and 1 for the others, and -1 all.
verbose : bool | str | int | None
    The log level, as in MNE.""",
    attributes="""beats_ : Beats
    The beats of the fitted data. It is empty if none were found.
artifact_found_ : bool
    Whether a pulse artifact was found in the fitted data. If False, ``fit`` warns, ``transform``
    returns the data unchanged, and ``get_artifact`` returns zeros. All attributes are still set.
warnings_ : list of str
    The warnings about the fitted data. An ordinary recording has none. ``transform`` gives the same
    kinds of warning about its own data.
suspect_spans_ : ndarray, shape (n_spans, 2)
    The start and stop, in seconds, of each stretch of the fitted data in which no pulse was found,
    or in which the pulse remains.
movements_ : ndarray, shape (n_movements, 2)
    The start and stop, in seconds, of each span of the fitted data in which most cleaned channels
    are far louder than usual. These are jerks of the head, but large brain activity such as a
    seizure can be listed too. They stay in the data, and are not annotated.
odd_channels_ : dict
    The channels that are far out of line with the others and are not marked as bad, each with
    ``"flat"``, ``"large"`` or ``"noisy"``. They are cleaned all the same, and a warning names them.
ch_names_ : list of str
    The channels that are cleaned.
settings_ : dict
    The parameters, with each ``"auto"`` replaced by the value chosen, and the package's
    ``version``. A value that depends on the artifact stays ``"auto"`` if none was found.""",
)
