"""``BCGRemover``, this package's own method. docs/methods/bcg-remover.md gives its equations.

``estimator`` holds the public class, and ``model`` runs the stages in their order:

1. ``template``: the mean artifact.
2. ``references``: regression on motion sensors.
3. ``variation``: each beat's gains on the ``regressors``.
4. ``wiener``: the phase-dependent Wiener filter, which ``movements`` extends to head movements.
5. ``bias_correction``: adding back the EEG that leaked into the other stages, as far as
   ``preservation`` asks.

``changes`` finds where the artifact changes, ``stretches`` divides the recording there, so that
each part gets a model, and ``suitability`` chooses among those models in another recording.

``bands`` holds the frequency bands that they share, ``residual`` the data that the last three
work on, and ``state`` the fitted model and the format in which it is saved.
"""
