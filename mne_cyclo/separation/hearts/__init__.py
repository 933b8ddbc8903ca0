"""Hearts that share a few sensors, as mother and foetus do in abdominal leads.

The method is this package's own; see "Several hearts" in docs/methods/extraction.md.

- ``search`` finds the hearts, one at a time, each in what the others leave.
- ``faint_foetus`` offers it trains of spikes, where no waveform can be learned.
- ``model`` splits the sensors into the hearts' waveforms and a residual. It detects each heart with
  ``known_qrs``, and estimates its ``waveform``.
- ``identity`` tells whether two trains of beats are of one heart.
- ``naming`` tells which rhythms are hearts, and which of those is the mother's.
- ``subtraction`` takes the other hearts out of each source of ``PeriodicBSE``.
"""
