"""
Maternal and foetal ECG from eight leads, with no beats given
=============================================================

Electrodes on a pregnant woman's abdomen and chest record her own ECG and, far more weakly, that of
the foetus. The two hearts beat at different rates, which is enough to separate them
:footcite:p:`TsalaileEtAl2009`.

The real recording is the DaISy foetal ECG :footcite:p:`DeLathauwerEtAl2000`. If it has not been
downloaded, a simulation takes its place.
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
    ecgs = []
    for rate in (81, 134):
        simulated = mne_cyclo.simulation.simulate_scanner_eeg(
            duration=10, heart_rate=rate, variability=0.02, ecg=True, random_state=rate
        )
        ecgs.append(simulated.raw.get_data("ecg")[0])
    rng = np.random.default_rng(0)
    mixing = rng.normal(size=(8, 2)) * [1, 0.2]  # the foetal ECG is 14 dB weaker
    leads = mixing @ ecgs + 5e-6 * rng.normal(size=(8, 2500))
leads = mne.filter.filter_data(leads, sfreq, 2, 80, method="iir", verbose=False)

# %%
# Extract two sources. Each gets its own rhythm, the mother's first. ``source_labels_`` names
# them, and ``source_beats_`` holds their beats. If there were no second heart, ``fit`` would warn.

extractor = mne_cyclo.PeriodicBSE(n_sources=2, sfreq=sfreq)
mother, foetus = extractor.fit_transform(leads)
hearts = dict(zip(extractor.source_labels_, extractor.source_beats_, strict=True))
for label, beats in hearts.items():
    print(f"The {label} heart beats {beats.rate:.0f} times a minute.")

# %%
# Plot the first lead, and each source with its beats.

figure, axes = plt.subplots(3, sharex=True, figsize=(9, 5), layout="constrained")
signals = {"Lead 1": leads[0], "Mother": mother, "Foetus": foetus}
for ax, (name, signal) in zip(axes, signals.items(), strict=True):
    ax.plot(np.arange(len(signal)) / sfreq, signal, lw=0.8)
    ax.set(ylabel=name, yticks=[])
for ax, beats in zip(axes[1:], extractor.source_beats_, strict=True):
    ax.plot(beats.times, np.full(len(beats), ax.get_ylim()[1]), "v", ms=4)
axes[-1].set_xlabel("Time (s)")
plt.show()

# %%
# Two leads
# ---------
# A real mother's ECG spans three dimensions, so with few leads no spatial filter cancels it. Her
# repeating waveform is then subtracted beat by beat. The simulated ECG has one dimension, and needs
# only the filter. Either way, ``remove`` gives the leads without her.

two_leads = leads[:2]
from_two = mne_cyclo.PeriodicBSE(n_sources=2, sfreq=sfreq).fit(two_leads)
print(f"Waveforms are subtracted: {from_two.subtracts_waveforms_}.")

_, ax = plt.subplots(figsize=(9, 2.5), layout="constrained")
times = np.arange(two_leads.shape[1]) / sfreq
ax.plot(times, two_leads[0], color="0.7", lw=0.8, label="Lead 1")
ax.plot(times, from_two.remove(two_leads, 0)[0], lw=0.8, label="Without the mother")
ax.set(xlabel="Time (s)", yticks=[])
ax.legend()
plt.show()

# %%
# The heart-rate trace
# --------------------
# The period of a heart varies from beat to beat. ``PeriodicBSE`` therefore pairs each phase of a
# cycle with the same phase of later cycles, whatever their length. ``to_rate_trace`` gives the rate
# as a Raw at 4 Hz, with ``BAD_`` spans where beats are lost. Here those are only the two ends.

_, ax = plt.subplots(figsize=(9, 2.5), layout="constrained")
for label, beats in hearts.items():
    trace = beats.to_rate_trace()
    ax.plot(trace.times, trace.get_data(reject_by_annotation="NaN")[0], label=label)
ax.set(xlabel="Time (s)", ylabel="Beats a minute")
ax.legend()
plt.show()

# %%
# References
# ----------
# .. footbibliography::
