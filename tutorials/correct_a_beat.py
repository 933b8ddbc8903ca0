"""
Correct a beat
==============

Each run of a study has a table of its beats. Edit it and repeat the call, and that run alone is
cleaned again. This needs the ``bids`` extra.

The study here has two simulated subjects, whose R peaks were marked by another program. In the
first subject, that program has missed one.
"""

import json
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import mne
import mne_bids
import numpy as np

import mne_cyclo
from mne_cyclo.simulation import simulate_scanner_eeg

mne.set_log_level("error")
folder = tempfile.TemporaryDirectory()
root = Path(folder.name)
scans = {
    subject: simulate_scanner_eeg(duration=40, n_channels=4, ecg=True, random_state=int(subject))
    for subject in ("01", "02")
}
for subject, scan in scans.items():
    marked = np.delete(scan.beats.times, [20] if subject == "01" else [])
    raw = mne_cyclo.Beats(marked).annotate(scan.raw)
    path = mne_bids.BIDSPath(subject, task="rest", datatype="eeg", root=root)
    mne_bids.write_raw_bids(raw, path, format="BrainVision", allow_preload=True, verbose="error")

# %%
# Look
# ----
#
# The missed beat shows as a dip to half the heart rate. The run's report has the same plot.

derivatives = root / "derivatives" / "mne-cyclo"
mne_cyclo.clean_study(root, derivatives, "aas")
stem = derivatives / "sub-01" / "eeg" / "sub-01_task-rest_desc-cleaned"
before = mne_cyclo.io.read_eeg(f"{stem}_eeg.vhdr")
beats = mne_cyclo.read_beats(f"{stem}_beats.tsv")
beats.plot()

# %%
# Correct
# -------
#
# The R peak is the largest value of the ECG in the middle of the longest interval. Add its time at
# the end of the table, as you would in a text editor or a spreadsheet. The onset is all it needs.

gap = np.diff(beats.times).argmax()
middle = beats.times[gap : gap + 2].mean()
ecg, times = before.get_data("ecg", tmin=middle - 0.1, tmax=middle + 0.1, return_times=True)
onset = times[ecg.argmax()]
with Path(f"{stem}_beats.tsv").open("a") as file:
    file.write(f"{onset:.3f}\n")

# %%
# Run again
# ---------
#
# The same call cleans the first subject again, and leaves the second. The table stays as you saved
# it, now and whenever the run is cleaned again.

table = mne_cyclo.clean_study(root, derivatives, "aas")
table[["run", "status", "n_beats", "corrected"]]

# %%
# The artifact of that beat is now gone, and the methods paragraph tells of the correction.

print(json.loads(Path(f"{stem}_eeg.json").read_text("utf-8"))["Description"])
after = mne_cyclo.io.read_eeg(f"{stem}_eeg.vhdr")
span = {"picks": [0], "tmin": onset - 1, "tmax": onset + 1.5, "units": "uV", "return_times": True}
traces = {}
_, ax = plt.subplots(figsize=(8, 3), layout="constrained")
for label, raw in {"Missed": before, "Corrected": after, "True EEG": scans["01"].truth}.items():
    (traces[label],), times = raw.get_data(**span)
    ax.plot(times, traces[label], label=label, linewidth=1)
ax.set(xlabel="Time (s)", ylabel=f"{after.ch_names[0]} (µV)")
ax.legend()
folder.cleanup()
