"""
Pipelines, grid search and saved estimators
===========================================

The cleaners are scikit-learn transformers. Inside cross-validation they learn from the training
epochs alone. The real recording is EEGLAB's sample (Delorme and Makeig).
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
    truth, event = visual_eeg.load().pick("eeg"), "square"
else:
    print("Using a simulation.")
    truth, event = mne_cyclo.simulation.simulate_scanner_eeg(random_state=0).truth, "visual"
raw = mne_cyclo.simulation.add_pulse(truth, random_state=0)

# %%
# An epoch of 1 s is too short to find beats in, so they are annotated on the Raw first. The task
# is to tell the time after a stimulus from the time before it.

raw = mne_cyclo.find_beats(raw.filter(1, 30)).annotate(raw)
after, _ = mne.events_from_annotations(raw, {event: 1})
before = after - [round(0.55 * raw.info["sfreq"]), 0, 1]
events = np.unique(np.vstack([after, before]), axis=0)
epochs = mne.Epochs(raw, events, tmin=-0.5, tmax=0.5, baseline=None, preload=True)
labels = epochs.events[:, 2]

decoder = Vectorizer(), StandardScaler(), LogisticRegression(C=0.01)
for name, pipeline, data in (
    ("Uncleaned", make_pipeline(*decoder), epochs.get_data()),
    ("Cleaned", make_pipeline(mne_cyclo.BCGRemover(), *decoder), epochs),
):
    print(f"{name}: {cross_val_score(pipeline, data, labels, cv=3).mean():.0%} right")

# %%
# Tuning a cleaner
# ----------------
# ``CleaningScorer`` needs no truth and no labels. It rewards what is removed, and charges for
# what is lost of a known signal.

counts = [1, 2, 4, 6, 10]
scorer = mne_cyclo.metrics.CleaningScorer()
search = GridSearchCV(mne_cyclo.CSE(), {"n_components": counts}, scoring=scorer, cv=2)
search.fit(mne.make_fixed_length_epochs(raw, duration=20, preload=True))

_, ax = plt.subplots(figsize=(7, 3), layout="constrained")
ax.plot(counts, search.cv_results_["mean_test_score"], "o-")
ax.set(xlabel="Components removed", ylabel="Score (dB)", title=f"Best: {search.best_params_}")
plt.show()

# %%
# Keeping it
# ----------

with tempfile.TemporaryDirectory() as folder:
    search.best_estimator_.save(Path(folder, "cleaner.cyclo"))
    print(mne_cyclo.read_estimator(Path(folder, "cleaner.cyclo")))
