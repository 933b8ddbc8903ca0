"""
A clean lung sound from two chest sensors
=========================================

Detect the heartbeats, extract the source that repeats with them, and subtract it from the sensors.
The recording is simulated as an instantaneous mixture, with no delays between the sensors, as the
method assumes. :doc:`tracked_period` runs the same steps as Tsalaile (2008) published them.
"""

import matplotlib.pyplot as plt
import numpy as np

import mne_cyclo

chest = mne_cyclo.simulation.simulate_chest_sounds(n_sensors=2, random_state=0)

# %%
# The beats can come from the sensor over the heart, or from an ECG.

from_sound = mne_cyclo.TVARTracker(sfreq=chest.sfreq).fit(chest.data[0]).beats_
from_ecg = mne_cyclo.find_beats(chest.ecg, chest.sfreq, source="ecg")

gains = {}
for beats in (from_ecg, from_sound):
    extractor = mne_cyclo.PeriodicBSE(beats=beats, sfreq=chest.sfreq).fit(chest.data)
    heart = extractor.transform(chest.data)[0]
    lung = extractor.remove(chest.data)[0]
    before = mne_cyclo.metrics.si_sdr(chest.data[0], chest.sources[1])
    after = mne_cyclo.metrics.si_sdr(lung, chest.sources[1])
    gains[beats.source] = float(after - before)
    print(f"With beats from the {beats.source}: lung SI-SDR from {before:.0f} to {after:.0f} dB.")

# %%
# Plot the first four seconds of the first sensor and of the two estimates.

figure, axes = plt.subplots(3, sharex=True, figsize=(9, 5), layout="constrained")
times = np.arange(4 * int(chest.sfreq)) / chest.sfreq
signals = {"Sensor 1": chest.data[0], "Heart": heart, "Lung": lung}
for ax, (name, signal) in zip(axes, signals.items(), strict=True):
    ax.plot(times, signal[: len(times)], lw=0.5)
    ax.set(ylabel=name, yticks=[])
axes[-1].set_xlabel("Time (s)")
plt.show()
