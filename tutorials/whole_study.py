"""
A whole study
=============

One call cleans every EEG run of a BIDS data set, and flags those to look at. This needs the
``bids`` extra. The study here is small, and made on the spot: two stretches of a recording from
inside a scanner (Sameni), and one that has no artifact.
"""

import tempfile
from pathlib import Path

import mne
import mne_bids

import mne_cyclo
from mne_cyclo.datasets import scanner_eeg

mne.set_log_level("error")
simulation = mne_cyclo.simulation.simulate_scanner_eeg(n_channels=4, random_state=0)
if scanner_eeg.has_data():
    print("Using a real recording for the first two runs.")
    raw = scanner_eeg.load()
else:
    print("Using a simulation.")
    raw = simulation.raw

folder = tempfile.TemporaryDirectory()
root = Path(folder.name)
for number, (source, start) in enumerate([(raw, 0), (raw, 59), (simulation.truth, 0)], 1):
    path = mne_bids.BIDSPath(f"{number:02}", task="rest", datatype="eeg", root=root)
    run = source.copy().crop(start, start + 59)
    mne_bids.write_raw_bids(run, path, format="BrainVision", allow_preload=True, verbose="error")

# %%
# In a shell this is ``mne-cyclo clean ROOT -o ROOT/derivatives/mne-cyclo``. Add ``n_jobs=4`` or
# ``--jobs 4`` to clean several runs at once. If it is stopped, the same call goes on from there.

derivatives = root / "derivatives" / "mne-cyclo"
table = mne_cyclo.clean_study(root, derivatives)
table[["status", "heart_rate", "residual_before", "residual", "response_kept", "remarks"]]

# %%
# Each run has its sidecars, with the settings and the version, and a report.

mne_bids.print_dir_tree(derivatives / "sub-01")

# %%
# The result is read as any BIDS data set is.

path = mne_bids.BIDSPath("01", task="rest", datatype="eeg", root=root)
before = mne_bids.read_raw_bids(path)
after = mne_bids.read_raw_bids(path.copy().update(root=derivatives, description="cleaned"))
mne_cyclo.viz.plot_spectra(before, after)
folder.cleanup()
