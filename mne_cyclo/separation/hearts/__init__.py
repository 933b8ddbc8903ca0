"""Hearts that share a few sensors, as mother and foetus do in abdominal leads.

The method is this package's own; see "Several hearts" in docs/methods/extraction.md.

- ``search`` finds the hearts, one at a time, each in what the others leave.
- ``model`` splits the sensors into the hearts' waveforms and a residual. It detects each heart with
  ``known_qrs``, and estimates its ``waveform``.
- ``identity`` tells whether two trains of beats are of one heart.
- ``subtraction`` takes the other hearts out of each source of ``PeriodicBSE``.
"""
