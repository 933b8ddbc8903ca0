"""``BCGRemover``, this package's own method. docs/methods/bcg-remover.md gives its equations.

``estimator`` holds the public class, and ``model`` runs the stages in their order:

1. ``template``: the mean artifact.
2. ``references``: regression on motion sensors.
3. ``variation``: each beat's gains on the ``regressors``.
4. ``wiener``: the phase-dependent Wiener filter, which ``movements`` extends to head movements.
5. ``bias_correction``: adding back the EEG that leaked into the other stages.

``changes`` finds where the artifact changes, ``stretches`` divides the recording there, so that
each part gets a model, and ``suitability`` chooses among those models in another recording.

``bands`` holds the frequency bands that they share, and ``state`` the format of a saved model.
"""
