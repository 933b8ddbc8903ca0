"""
Mother and foetus from eight leads, with no beats given
=======================================================

Electrodes on a pregnant woman's abdomen and chest see her own heart, and far more weakly that of
the foetus. The two keep different time, and that is enough to part them.

The real recording is the DaISy foetal ECG (De Lathauwer).
"""

import matplotlib.pyplot as plt
import mne
import numpy as np

import mne_cyclo
from mne_cyclo.datasets import foetal_ecg

sfreq = 250.0
if foetal_ecg.has_data():
    print("Using the DaISy recording.")
    leads = foetal_ecg.load().get_data()
else:
    print("Using a simulation.")
    simulate, rng = mne_cyclo.simulation.simulate_scanner_eeg, np.random.default_rng(0)
    hearts = [
        simulate(
            duration=10, heart_rate=rate, variability=0.02, ecg=True, random_state=rate
        ).raw.get_data("ecg")[0]
        for rate in (81, 134)
    ]
    leads = rng.normal(size=(8, 2)) * [1, 0.1] @ hearts + 5e-6 * rng.normal(size=(8, 2500))
leads = mne.filter.filter_data(leads, sfreq, 2, 80, method="iir", verbose=False)

# %%
# Ask for two sources. Each gets a rhythm of its own, the stronger first.

extractor = mne_cyclo.PeriodicBSE(n_sources=2, sfreq=sfreq)
mother, foetus = extractor.fit_transform(leads)
print(f"Mother: {extractor.beats_[0].rate:.0f} a minute. Foetus: {extractor.beats_[1].rate:.0f}.")

# %%
# Each source comes with the beats by which it was extracted.

figure, axes = plt.subplots(3, sharex=True, figsize=(9, 5), layout="constrained")
for ax, signal, name in zip(
    axes, (leads[0], mother, foetus), ("Lead 1", "Mother", "Foetus"), strict=True
):
    ax.plot(np.arange(len(signal)) / sfreq, signal, lw=0.8)
    ax.set(ylabel=name, yticks=[])
for ax, beats in zip(axes[1:], extractor.beats_, strict=True):
    ax.plot(beats.times, np.full(len(beats), ax.get_ylim()[1]), "v", ms=4)
axes[-1].set_xlabel("Time (s)")
plt.show()

# %%
# Time-varying periods
# --------------------
# No heart keeps a fixed period. ``PeriodicBSE`` therefore pairs each phase of a cycle with the same
# phase of later cycles, however long they last. Give ``period=`` for a fixed one.

_, ax = plt.subplots(figsize=(9, 2.5), layout="constrained")
for beats, name in zip(extractor.beats_, ("Mother", "Foetus"), strict=True):
    ax.plot(beats.times[1:], np.diff(beats.times), "o-", label=name)
ax.set(xlabel="Time (s)", ylabel="Period (s)")
ax.legend()
plt.show()
