"""Beat detection with a matched filter whose template is learned from the data. Internal.

The method is this package's own. ``docs/methods/beats.md`` describes it in the same seven steps:

1. ``prewhitening.py``: make the signals white across channels and frequencies.
2. ``initial_template.py``: guess the waveform that repeats.
3. ``matched_filter.py``: correlate the signals with a template (Turin 1960).
4. ``peak_train.py``: choose the beats among the peaks of that correlation (Ellis 2007).
5. ``validation.py``: accept the template only if it finds a heart rhythm in held-out data.
6. ``refinement.py``: time each beat to a fraction of a sample (Knapp and Carter 1976).
7. ``following.py``: where the waveform has changed, learn another template. ``excerpts.py``,
   ``concordance.py`` and ``loud_spans.py`` serve it.

``search.py`` runs steps 2 to 6 on prewhitened signals, and is the file to read first. Three files
apply the steps to a recording:

- ``ecg.py`` detects R peaks, asks ``loose_lead.py`` about them, and adds ventricular beats.
- ``eeg.py`` detects pulse artifacts, and asks ``cardiac.py`` whether a rhythm is the heart's.
- ``fusion.py`` chooses between the two, and fills gaps in the ECG from the EEG.

``finger.py`` detects the beats of a finger pulse, with step 4 alone.

``prepared.py`` caches the decimated and the prewhitened EEG, which the cleaners use too.

The *height* of a beat is the output of the matched filter there, in standard deviations (SDs) of
the background. A constant that is called *empirical* was chosen by trial and judgement: no paper
or derivation gives its value.
"""
