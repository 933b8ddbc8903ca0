"""
Cleaning EEG-fMRI, with and without an ECG
==========================================

In a scanner each heartbeat moves the electrodes, and leaves an artifact that is larger than the
EEG. Here it is removed twice: with the beats from an ECG, and with the beats from the EEG alone.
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
# ``remove_bcg(raw)`` would do. The estimator also keeps what it found.

cleaner = mne_cyclo.BCGRemover()
cleaned = cleaner.fit_transform(raw)
mne_cyclo.viz.plot_traces(raw, cleaned, cleaner.beats_)

# %%
# A missed beat would show as a drop to half the rate, and a false one as a spike.

cleaner.beats_.plot()

# %%
# Without one
# -----------
# The call is the same. The beats now mark the artifact's peak and not the R wave.

blind = mne_cyclo.BCGRemover()
cleaned_blind = blind.fit_transform(raw.copy().pick("eeg"))
both = {"With the ECG": cleaned, "Without": cleaned_blind}
mne_cyclo.viz.plot_beat_average(raw, both, cleaner.beats_)

# %%
# What went, and what stayed
# --------------------------
# Power that is locked to the beats should fall to chance, which is 1. An output of zeros would
# manage that too, so a known response is added to the recording to see how much comes through.

for name, each in {"Before": raw, **both}.items():
    print(f"{name}: {mne_cyclo.metrics.beat_locked_power(each, cleaner.beats_):.1f} times chance")
kept = mne_cyclo.metrics.probe(mne_cyclo.BCGRemover(verbose=False), raw).response_kept
print(f"A known response comes through at {kept.value:.1%}.")
