"""Analysis of the phonocardiogram (PCG), the recording of heart sounds, on arrays. Internal.

The estimators in ``mne_cyclo.sounds`` call these modules:

- ``SSALocalizer`` calls ``localization``. Its default method is ``segmentation``, which chains
  ``ssa``, ``features``, ``network`` and ``hsmm``. Its threshold method is ``ssa_threshold``.
- ``TVARTracker`` calls ``tvar_segmentation``, whose filters are in ``tvar``.
- ``HeartLungSeparator`` calls ``mask`` and ``similar_beats`` for one sensor,
  ``source_identification`` and ``drift`` for several, and ``separation_quality`` and
  ``output_errors`` for both.
"""
