"""
Pipelines, grid search and saved estimators
===========================================

The cleaners are scikit-learn transformers, so in cross-validation they are fitted to the training
epochs only. The real recording is the sample data of EEGLAB :footcite:p:`DelormeMakeig2004`.
"""

import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import mne
import numpy as np
from mne.decoding import Vectorizer
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import mne_cyclo
from mne_cyclo.datasets import visual_eeg

mne.set_log_level("warning")
if visual_eeg.has_data():
    print("Using real EEG, with a simulated pulse artifact.")
    truth = visual_eeg.load().pick("eeg")
    event = "square"
else:
    print("Using a simulation.")
    truth = mne_cyclo.simulation.simulate_scanner_eeg(random_state=0).truth
    event = "visual"
raw = mne_cyclo.simulation.add_pulse(truth, random_state=0)

# %%
# Decoding with and without a cleaner
# -----------------------------------
# An epoch of 1 s is too short for beat detection, so the beats are annotated on the Raw first. The
# task is to distinguish epochs centred on a stimulus from control epochs centred 0.55 s earlier.

raw = mne_cyclo.find_beats(raw.filter(1, 30)).annotate(raw)
stimuli, _ = mne.events_from_annotations(raw, {event: 1})
controls = stimuli.copy()
controls[:, 0] -= round(0.55 * raw.info["sfreq"])
controls[:, 2] = 0
events = np.unique(np.vstack([stimuli, controls]), axis=0)
epochs = mne.Epochs(raw, events, tmin=-0.5, tmax=0.5, baseline=None, preload=True)
labels = epochs.events[:, 2]

decoder = Vectorizer(), StandardScaler(), LogisticRegression(C=0.01)
for name, pipeline, data in (
    ("Uncleaned", make_pipeline(*decoder), epochs.get_data()),
    ("Cleaned", make_pipeline(mne_cyclo.BCGRemover(), *decoder), epochs),
):
    accuracy = cross_val_score(pipeline, data, labels, cv=3).mean()
    print(f"{name}: {accuracy:.0%} correct")

# %%
# Tuning a cleaner
# ----------------
# ``CleaningScorer`` needs neither ground truth nor labels. It adds a known signal to the data,
# rewards the gain in its SNR, and penalises any loss of its amplitude.

n_components = [1, 2, 4, 6, 10]
scorer = mne_cyclo.metrics.CleaningScorer()
cse = mne_cyclo.CSE(verbose="error")  # too few components would warn that the pulse remains
search = GridSearchCV(cse, {"n_components": n_components}, scoring=scorer, cv=2)
search.fit(mne.make_fixed_length_epochs(raw, duration=20, preload=True))

_, ax = plt.subplots(figsize=(7, 3), layout="constrained")
ax.plot(n_components, search.cv_results_["mean_test_score"], "o-")
ax.set(xlabel="Components removed", ylabel="Score (dB)", title=f"Best: {search.best_params_}")
plt.show()

# %%
# Saving the fitted cleaner
# -------------------------

with tempfile.TemporaryDirectory() as folder:
    path = Path(folder, "cleaner.cyclo")
    search.best_estimator_.save(path)
    print(mne_cyclo.read_estimator(path))

# %%
# References
# ----------
# .. footbibliography::
