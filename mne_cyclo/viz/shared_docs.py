"""The docstring entries that the figures and the evaluation share."""

from .._docs import docstring_filler

shared_docs = docstring_filler(
    before_after="""before : mne.io.Raw | mne.Epochs | ndarray
    The recording before cleaning.
after : mne.io.Raw | mne.Epochs | ndarray | dict
    The cleaned recording, or several by name.""",
    cleaning="""cleaning : Cleaning
    What ``clean_recording(raw, return_details=True)`` returns for a recording with scans.""",
    beats="""beats : Beats | array-like | str
    The beats, in any form that the cleaners accept. ``"auto"`` detects them in ``before``.""",
    response_peak="""response_window : tuple of float
    The start and the end of the interval in which the evoked response peaks, in seconds after
    each event. The default suits the visual P100. Trials are lengthened to hold it.
response_polarity : "auto" | "positive" | "negative"
    The sign of that peak. ``"auto"`` is positive in the default window, and in any other the
    sign of the clearer peak.""",
    sfreq_picks="""sfreq : float | None
    The sampling rate in Hz. Only arrays need it.
picks : str | list | slice | None
    The channels, as in MNE. None selects the good EEG channels.""",
    start_duration="""start : float
    The start of the plot, in seconds from the first sample.
duration : float | None
    The duration of the plot in seconds. None plots to the end of the recording.""",
    movements="""movements : array-like, shape (n_movements, 2)
    Spans in seconds to shade behind the heart rate, such as a cleaner's ``movements_``.""",
    single_axes="""axes : matplotlib.axes.Axes | None
    The axes to draw in. None creates a new figure.""",
    axes_per_version="""axes : list of matplotlib.axes.Axes | None
    One for ``before`` and one for each ``after``. None creates a new figure.""",
    show_returns="""show : bool
    Whether to show the figure.

Returns
-------
matplotlib.figure.Figure
    The figure.""",
)
