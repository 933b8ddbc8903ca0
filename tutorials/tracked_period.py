"""
A time-varying period from the heart sound itself
=================================================

No two heartbeats are equally long, so an extractor that assumes a fixed period compares the wrong
samples. The complete method of Tsalaile (2008), chapter 6, takes the period of each beat from the
sound, with no ECG. This tutorial runs both of its steps as they were published.

Two sensors hear a simulated heart and lung, with no delays between them. The heart is the louder
source at the first sensor, as the method asks.
"""

import matplotlib.pyplot as plt
import numpy as np

from mne_cyclo import PeriodicBSE, TVARTracker, metrics, simulation

chest = simulation.simulate_chest_sounds(n_sensors=2, random_state=0)

# %%
# Track the peaks
# ---------------
# A Kalman filter follows the coefficients of an autoregressive model of the first sensor. Their
# norm peaks at each heart sound. ``memory=None`` lets them take the published random walk.

tracker = TVARTracker(memory=None, sfreq=chest.sfreq)
norm = tracker.fit_transform(chest.data[0])[0]
beats = tracker.beats_
score = metrics.localization_score(beats.times, chest.beats.times)
print(f"{score.n_matched} of {score.n_true} beats were found, with {score.n_found} detections.")

figure, (top, middle, bottom) = plt.subplots(3, sharex=True, figsize=(9, 6), layout="constrained")
times = np.arange(len(norm)) / chest.sfreq
top.plot(times, chest.data[0], lw=0.5)
top.set(ylabel="Sensor 1", yticks=[])
middle.plot(times, norm, lw=0.5)
middle.plot(beats.times, np.full(len(beats), norm.max()), "v", label="S1")
middle.set(ylabel="Norm of the coefficients")
middle.legend(loc="lower right")
for name, s1 in {"True": chest.beats.times, "Tracked": beats.times}.items():
    bottom.stairs(np.diff(s1), s1, baseline=None, label=name)
bottom.set(xlabel="Time (s)", ylabel="Period (s)")
bottom.legend()

# %%
# Extract the heart
# -----------------
# The extractor pairs each sample with the same phase of later beats. ``refine=False`` stops it at
# the published iteration. Since the mixing is known, the signal-to-interference ratio (SIR) of each
# filter is known too.

rhythms = {
    "Fixed period": {"period": np.median(np.diff(chest.beats.times))},
    "Tracked beats": {"beats": beats},
    "True beats": {"beats": chest.beats},
}
hearts, sirs = {}, {}
for name, rhythm in rhythms.items():
    extractor = PeriodicBSE(**rhythm, refine=False, sfreq=chest.sfreq)
    hearts[name] = extractor.fit_transform(chest.data)[0]
    sirs[name] = metrics.sir(extractor.filters_, chest.mixing, source=0)[0]
    print(f"{name}: SIR of {sirs[name]:.0f} dB.")

figure, axes = plt.subplots(3, sharex=True, figsize=(9, 5), layout="constrained")
for ax, (name, heart) in zip(axes, hearts.items(), strict=True):
    ax.plot(times, heart, lw=0.5)
    ax.set(title=f"{name}: {sirs[name]:.0f} dB", yticks=[])
axes[-1].set_xlabel("Time (s)")
plt.show()

# %%
# ``extractor.remove`` gives the lung sound at each sensor, as in :doc:`two_stethoscopes`, which
# uses this package's defaults for both steps. The :doc:`figures </figures>` have the results for
# real hearts and lungs.
