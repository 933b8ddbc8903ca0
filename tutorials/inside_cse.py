"""
Looking inside CSE
==================

Cyclostationary source extraction (Ghaderi 2010) finds the mixtures of channels whose power rises
and falls with the heartbeat, and takes them out. The real recording is EEGLAB's sample (Delorme
and Makeig).
"""

import matplotlib.pyplot as plt

import mne_cyclo
from mne_cyclo.datasets import visual_eeg

if visual_eeg.has_data():
    print("Using real EEG, with a simulated pulse artifact.")
    truth = visual_eeg.load().pick("eeg")
else:
    print("Using a simulation.")
    truth = mne_cyclo.simulation.simulate_scanner_eeg(random_state=0).truth
raw = mne_cyclo.simulation.add_pulse(truth, random_state=0)

cse = mne_cyclo.CSE().fit(raw)
print(f"The cycle is {cse.cycle_freq_:.2f} Hz. {cse.n_components_} components are removed.")

# %%
# Each component has a topography, and a score: its squared signal's power at the cycle frequency
# and two harmonics. The artifact ends where the scores level off.

cse.plot_components(raw.info)

_, ax = plt.subplots(figsize=(7, 3), layout="constrained")
ranks = range(1, len(cse.scores_) + 1)
ax.bar(ranks, cse.scores_, color=["C3" if n <= cse.n_components_ else "0.6" for n in ranks])
ax.set(xlabel="Component (red ones are removed)", ylabel="Score", yscale="log", xticks=ranks)
plt.show()

# %%
# Each component that goes takes the EEG in its direction along. So more is not better.

counts, eeg = [1, 2, 4, 6, 9, 12, 16], truth.copy().filter(1, 30, verbose=False).get_data()
scores = []
for count in counts:
    cleaned = mne_cyclo.CSE(n_components=count, verbose=False).fit_transform(raw)
    in_band = cleaned.filter(1, 30, verbose=False).get_data()
    scores.append(mne_cyclo.metrics.signal_to_error(in_band, eeg))

_, ax = plt.subplots(figsize=(7, 3), layout="constrained")
ax.plot(counts, scores, "o-")
ax.axvline(cse.n_components_, color="C3", label="The automatic choice")
ax.set(xlabel="Components removed", ylabel="EEG over error (dB)")
ax.legend()
plt.show()
