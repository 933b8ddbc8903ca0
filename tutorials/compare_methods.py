"""
Comparing with AAS and OBS by the visual evoked potential
=========================================================

A cleaner should bring back the response that the same person gives outside the scanner. To know
that response exactly, a pulse artifact is added to EEG that has none. The real recording is
EEGLAB's sample (Delorme and Makeig).
"""

import mne

import mne_cyclo
from mne_cyclo.datasets import visual_eeg

if visual_eeg.has_data():
    print("Using real EEG, with a simulated pulse artifact.")
    truth, event = visual_eeg.load().pick("eeg"), "square"
else:
    print("Using a simulation.")
    truth, event = mne_cyclo.simulation.simulate_scanner_eeg(random_state=0).truth, "visual"
raw = mne_cyclo.simulation.add_pulse(truth, random_state=0)

# %%
# The reference is the average with no artifact, in the band in which responses are scored.

filtered = truth.copy().filter(1, 30, verbose=False)
reference = mne.Epochs(filtered, event_id=event, tmin=-0.2, tmax=0.5, verbose=False).average()

result = mne_cyclo.compare(raw, ["aas", "obs", "auto"], event, reference=reference, verbose=False)
result.table[["reference_r", "peak_snr", "snr_gain", "response_kept", "residual"]].round(2)

# %%
# ``reference_r`` is the correlation with the reference, and ``peak_snr`` the P100 over the
# baseline's SD. That SD comes from only 200 ms, so ``snr_gain``, of a known added response, is the
# steadier figure. Neither notices a response that has shrunk: ``response_kept`` does.

mne_cyclo.viz.plot_evoked(raw, {**result.cleaned, "No artifact": truth}, event)

# %%
# The best method lies at the top, near 100%.

result.plot()
