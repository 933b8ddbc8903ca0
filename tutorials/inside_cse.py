"""
Looking inside CSE
==================

Cyclostationary source extraction (CSE) :footcite:p:`Ghaderi2010` finds the spatial components whose
power rises and falls with the heartbeat, and removes them. This tutorial shows those components,
and what happens when too few or too many are removed.

A simulated pulse artifact is added to clean EEG, so that the right answer is known. The EEG is the
sample recording of EEGLAB :footcite:p:`DelormeMakeig2004` if it has been downloaded, and otherwise
a simulation.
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
print(f"The cycle frequency is {cse.cycle_freq_:.2f} Hz.")
print(f"{cse.n_components_} components are removed.")

# %%
# Each component has a topography and a score. The score measures how strongly the component follows
# the cardiac cycle. The components of the artifact come first, and the scores level off where those
# of the EEG begin.

cse.plot_components(raw.info)

_, ax = plt.subplots(figsize=(7, 3), layout="constrained")
ranks = range(1, len(cse.scores_) + 1)
ax.bar(ranks, cse.scores_, color=["C3" if n <= cse.n_components_ else "0.6" for n in ranks])
ax.set(xlabel="Component (red ones are removed)", ylabel="Score", yscale="log", xticks=ranks)
plt.show()

# %%
# Removing a component also removes the EEG that it contains. So the signal-to-error ratio rises
# with the number of components only until the artifact is gone, and then falls.

true_eeg = truth.copy().filter(1, 30, verbose=False).get_data()
counts = [1, 2, 4, 6, 9, 12, 16]
ratios = []
for count in counts:
    # Too few components would give a warning that the pulse remains.
    cleaned = mne_cyclo.CSE(n_components=count, verbose="error").fit_transform(raw)
    cleaned_eeg = cleaned.filter(1, 30, verbose=False).get_data()
    ratios.append(mne_cyclo.metrics.signal_to_error(cleaned_eeg, true_eeg))

_, ax = plt.subplots(figsize=(7, 3), layout="constrained")
ax.plot(counts, ratios, "o-")
ax.axvline(cse.n_components_, color="C3", label="The automatic choice")
ax.set(xlabel="Components removed", ylabel="Signal-to-error ratio (dB)")
ax.legend()
plt.show()

# %%
# References
# ----------
# .. footbibliography::
