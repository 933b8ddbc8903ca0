"""
Cross-validating a classifier of murmurs by person
==================================================

A corpus is a list of recordings of any lengths. ``HeartSoundFeatures`` turns each into a row of
named features, so the whole way from audio to a decision is one scikit-learn Pipeline. The
recordings here are simulated, and far easier than :ref:`real ones <murmur-figures>`.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GroupKFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import mne_cyclo

# %%
# A corpus
# --------
# Twelve people have two recordings each, and every other person has a systolic murmur. For your own
# files, use ``recordings = [mne_cyclo.read_audio(path) for path in paths]``, with no ``sfreq``.

rng = np.random.default_rng(0)
recordings, has_murmur, people = [], [], []
for person in range(12):
    murmur = "systolic" if person % 2 else None
    chest = mne_cyclo.simulation.simulate_chest_sounds(
        duration=10, heart_rate=rng.uniform(65, 110), snr=10, murmur=murmur, random_state=person
    )
    recordings += np.split(chest.data[0], [rng.integers(16000, 24000)])
    has_murmur += 2 * [murmur is not None]
    people += 2 * [person]

# %%
# Folds by person
# ---------------
# Two recordings of one heart are alike, so a classifier that has seen one can recognise the other.
# ``GroupKFold`` keeps each person on one side of the split. A recording with no clear heart has NaN
# for its features, which the imputer fills in.

pipeline = make_pipeline(
    mne_cyclo.HeartSoundFeatures(sfreq=4000),
    SimpleImputer(),
    StandardScaler(),
    LogisticRegression(),
)
scores = cross_val_score(
    pipeline, recordings, has_murmur, groups=people, cv=GroupKFold(3), scoring="roc_auc"
)
print(f"The area under the ROC curve is {scores.mean():.2f}.")

# %%
# What the classifier sees
# ------------------------
# The features learn nothing, so for a large corpus you may compute the table once, and
# cross-validate on that. A murmur raises the power in systole. Breath raises that in diastole too.

features = mne_cyclo.HeartSoundFeatures(sfreq=4000).set_output(transform="pandas")
table = features.fit_transform(recordings)

_, ax = plt.subplots(figsize=(5, 4), layout="constrained")
for name, rows in table.groupby(np.where(has_murmur, "Murmur", "No murmur")):
    ax.scatter(rows["diastole_power_100_200"], rows["systole_power_100_200"], label=name)
ax.set(xlabel="Diastole (dB)", ylabel="Systole (dB)", title="Power from 100 to 200 Hz")
ax.legend()
plt.show()
