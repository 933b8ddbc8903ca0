"""
Cleaning EEG-fMRI, with and without an ECG
==========================================

In an MRI scanner each heartbeat moves the electrodes in the magnetic field. This induces the pulse
artifact, or ballistocardiogram (BCG), which is often larger than the EEG. This tutorial removes it
twice: first with the beats from an ECG, and then with the beats found in the EEG alone.
The real recording is from the Open-Source Electrophysiological Toolbox (Sameni).
"""

import mne_cyclo
from mne_cyclo.datasets import scanner_eeg

if scanner_eeg.has_data():
    print("Using a real recording.")
    raw = scanner_eeg.load()
else:
    print("Using a simulation.")
    raw = mne_cyclo.simulation.simulate_scanner_eeg(n_channels=8, ecg=True, random_state=0).raw

# %%
# With an ECG
# -----------
# ``remove_bcg(raw)`` gives the same result in one call. The estimator also keeps what it found,
# such as the beats.

cleaner = mne_cyclo.BCGRemover()
cleaned = cleaner.fit_transform(raw)
mne_cyclo.viz.plot_traces(raw, cleaned, cleaner.beats_)

# %%
# Check the beats in a plot of the heart rate. A missed beat would show as a drop to half the rate,
# and a false one as a spike.

cleaner.beats_.plot()

# %%
# Without an ECG
# --------------
# The call is the same. The beats now mark the artifact's peak and not the R wave.

cleaned_without_ecg = mne_cyclo.BCGRemover().fit_transform(raw.copy().pick("eeg"))
results = {"With the ECG": cleaned, "Without the ECG": cleaned_without_ecg}
mne_cyclo.viz.plot_beat_average(raw, results, cleaner.beats_)

# %%
# What was removed, and what was kept
# -----------------------------------
# The power that is locked to the beats should fall to the chance level, which is 1. Removing the
# EEG too would also lower it. So ``probe`` adds a known response to the recording, and measures
# how much of it survives cleaning.

for name, recording in {"Before": raw, **results}.items():
    power = mne_cyclo.metrics.beat_locked_power(recording, cleaner.beats_)
    print(f"{name}: {power:.1f} times chance")
kept = mne_cyclo.metrics.probe(mne_cyclo.BCGRemover(verbose=False), raw).response_kept
print(f"{kept.value:.1%} of a known response is kept.")

# %%
# When the head turns
# -------------------
# A movement changes the artifact for good. The cleaner finds the moment, and fits each stretch by
# itself. Here the head turns at 25 s, and the heart speeds up from 40 s on.

changes = [
    mne_cyclo.simulation.Change(25, turn=40),
    mne_cyclo.simulation.Change(40, duration=10, heart_rate=85),
]
restless = mne_cyclo.simulation.simulate_scanner_eeg(
    duration=70, changes=changes, random_state=0
).raw
cleaned = cleaner.fit_transform(restless)
mne_cyclo.viz.plot_changes(restless, cleaned, cleaner)
