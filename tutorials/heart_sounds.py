"""
Locating heart sounds, and parting them from the lung's
=======================================================

One stethoscope is enough for both. The real recording is from CirCor DigiScope, made and labelled
by Oliveira et al. (2022). The package's networks have learned from it, so it shows their use and
not their accuracy.
"""

import mne

import mne_cyclo
from mne_cyclo.datasets import circor

if circor.has_data():
    print("Using a real recording.")
    raw = circor.load("49574_TV")
    marks = raw.annotations[raw.annotations.description == "S1"]
    true = marks.onset + marks.duration / 2
else:
    print("Using a simulation.")
    chest = mne_cyclo.simulation.simulate_chest_sounds(murmur="systolic", random_state=0)
    raw = mne.io.RawArray(chest.data, mne.create_info(1, chest.sfreq), verbose=False)
    true = chest.beats.times

# %%
# S1 and S2
# ---------
# For your own file, ``raw = mne_cyclo.read_audio("chest.wav")``.

localizer = mne_cyclo.SSALocalizer().fit(raw)
localizer.plot(raw, start=4, duration=6)
localizer.to_data_frame().head()

# %%
# The first sounds against the labels, within the stretch that has them.

found = localizer.segments_[localizer.labels_ == "S1"].mean(1)
found = found[(found > true[0] - 0.1) & (found < true[-1] + 0.1)]
score = mne_cyclo.metrics.localization_score(found, true)
print(f"F1 is {score.f1:.0f}%, and the centres are {1e3 * score.timing_error:.0f} ms apart.")

# %%
# Heart and lung
# --------------
# There is little breath in this recording, so a simulated wheeze is added. The murmur between S1
# and S2 should stay with the heart. The two parts sum to the mixture. ``write_audio`` saves them,
# and ``make_sound_report`` gives a page that plays them.

lung = mne_cyclo.simulation.simulate_chest_sounds(
    duration=30, wheezes=True, random_state=1
).sources[1]
mixed = raw.copy().apply_function(lambda x: x + 0.7 * x.std() * lung[: len(x)], picks="all")
parts = mne_cyclo.HeartLungSeparator().fit_transform(mixed)
mne_cyclo.viz.plot_spectrograms(mixed, parts, start=4, duration=6)
