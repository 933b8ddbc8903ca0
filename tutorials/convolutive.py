"""
Two stethoscopes: convolutive separation
========================================

Sound reaches each sensor by several paths, so no weighted sum of the sensors cancels a source. Here
each path is a random filter of 30 taps. The real heart sound is from CirCor DigiScope (Oliveira
et al. 2022).
"""

import matplotlib.pyplot as plt
import numpy as np

import mne_cyclo
from mne_cyclo.datasets import circor
from mne_cyclo.metrics import si_sdr

chest = mne_cyclo.simulation.simulate_chest_sounds(duration=15, wheezes=True, random_state=0)
sfreq, (heart, lung) = chest.sfreq, chest.sources
if circor.has_data():
    print("Using a real heart sound with a murmur, and a simulated lung sound.")
    heart = circor.load("49574_TV").get_data()[0, : len(lung)]
    heart = (heart - heart.mean()) / heart.std()
else:
    print("Using a simulation.")
truth = mne_cyclo.simulation.mix_sounds(heart, lung, n_sensors=2, n_taps=30, random_state=0)
x = truth.sum(0) + 0.003 * np.random.default_rng(0).normal(size=truth.shape[1:])

# %%
# ``HeartLungSeparator`` uses both sensors, and calls the source that beats the heart.

separator = mne_cyclo.HeartLungSeparator(sfreq=sfreq)
parts = separator.fit_transform(x)
alone = mne_cyclo.HeartLungSeparator(sfreq=sfreq).fit_transform(x[0])
for name, each in (("One sensor", alone), ("Two sensors", parts)):
    scores = si_sdr(each, truth[:, 0])
    print(f"{name}: SI-SDR {scores[0]:.0f} dB for the heart, and {scores[1]:.0f} dB for the lung.")
mne_cyclo.viz.plot_spectrograms(x, parts, sfreq, duration=6)

# %%
# Inside
# ------
# Its ``ConvolutiveBSS`` has the taps, and the cost at each iteration. The cost rises for a moment
# where the taps are fitted anew. A filter that both sensors share counts as part of the source, so
# these are not the taps that mixed.

bss = separator.convolutive_
_, (left, right) = plt.subplots(1, 2, figsize=(9, 3), layout="constrained")
lags = 1e3 * np.arange(bss.mixing_.shape[2]) / bss.mixing_sfreq_
left.plot(lags, bss.mixing_[:, separator.heart_source_].T, ".-", label=["Sensor 1", "Sensor 2"])
left.set(xlabel="Lag (ms)", title="The heart's paths")
left.legend()
right.semilogy(range(1, bss.n_iter_ + 1), bss.costs_, ".-")
right.set(xlabel="Iteration", title="Leakage, where chance is about 1")
plt.show()
