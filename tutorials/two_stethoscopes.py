"""
A clean lung sound from two chest sensors
=========================================

The complete solution of Tsalaile (2008): find the heartbeats, extract the source that follows them,
and take it out of the sensors. The recording is simulated, and its sensors hear each sound with no
delay, as the method assumes.
"""

import matplotlib.pyplot as plt
import numpy as np

import mne_cyclo

chest = mne_cyclo.simulation.simulate_chest_sounds(n_sensors=2, random_state=0)

# %%
# The beats can come from the sensor over the heart, or from an ECG.

heard = mne_cyclo.TVARTracker(sfreq=chest.sfreq).fit(chest.data[0]).beats_
from_ecg = mne_cyclo.find_beats(chest.ecg, chest.sfreq, source="ecg")

gains = {}
for beats in (from_ecg, heard):
    extractor = mne_cyclo.PeriodicBSE(beats=beats, sfreq=chest.sfreq).fit(chest.data)
    heart, lung = extractor.transform(chest.data)[0], extractor.remove(chest.data)[0]
    before, after = (mne_cyclo.metrics.si_sdr(x, chest.sources[1]) for x in (chest.data[0], lung))
    gains[beats.source] = float(after - before)
    print(f"With beats from the {beats.source}: lung SI-SDR from {before:.0f} to {after:.0f} dB.")

# %%
# The first four seconds.

figure, axes = plt.subplots(3, sharex=True, figsize=(9, 5), layout="constrained")
times = np.arange(4 * int(chest.sfreq)) / chest.sfreq
for ax, signal, name in zip(
    axes, (chest.data[0], heart, lung), ("Sensor 1", "Heart", "Lung"), strict=True
):
    ax.plot(times, signal[: len(times)], lw=0.5)
    ax.set(ylabel=name, yticks=[])
axes[-1].set_xlabel("Time (s)")
plt.show()
