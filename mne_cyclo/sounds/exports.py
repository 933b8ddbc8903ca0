"""The heart sounds that ``SSALocalizer`` has found, as text, annotations, tables and labels."""

from typing import TYPE_CHECKING, Any

import mne
import numpy as np
from sklearn.utils.validation import check_is_fitted

from .._typing import Array
from ..containers import wrap_raw
from ..pcg import cycles
from ..rhythm.beats import DOUBTFUL_BELOW, Beats, checked_times

if TYPE_CHECKING:
    from pandas import DataFrame


class SoundExportsMixin:
    """The methods of ``SSALocalizer`` that only present what its ``fit`` has stored."""

    segments_: Array
    labels_: Array
    confidence_: Array
    amplitudes_: Array
    quality_: float
    beats_: Beats
    settings_: dict[str, Any]

    def summary(self) -> str:
        """Summarise the result in one line.

        Returns
        -------
        str
            The numbers of sounds, the heart rate and the quality.
        """
        check_is_fitted(self)
        if not len(self.labels_):
            return "no heart sounds"
        rate = f"{self.beats_.rate:.0f} beats a minute, " if len(self.beats_) > 1 else ""
        return (
            f"{np.sum(self.labels_ == 'S1')} S1 and {np.sum(self.labels_ == 'S2')} S2 "
            f"({np.sum(self.confidence_ < DOUBTFUL_BELOW)} doubtful), {rate}"
            f"clear in {self.quality_:.0%} of the recording"
        )

    def to_annotations(self) -> mne.Annotations:
        """Return the sounds as annotations named S1 and S2, for ``Raw.set_annotations``.

        Returns
        -------
        mne.Annotations
            Their onsets count from the first sample. To keep the existing annotations of a Raw,
            use :meth:`annotate`.
        """
        check_is_fitted(self)
        onsets, offsets = self.segments_.T
        return mne.Annotations(onsets, offsets - onsets, self.labels_.tolist())

    def annotate(self, raw: mne.io.BaseRaw) -> mne.io.BaseRaw:
        """Return a copy of a Raw with the sounds added to its annotations.

        Parameters
        ----------
        raw : mne.io.Raw
            The recording that was fitted.

        Returns
        -------
        mne.io.Raw
            The annotated copy.
        """
        check_is_fitted(self)
        container = wrap_raw(raw, "Annotating")
        checked_times(self.beats_, container, any_rate=True)  # raises for a different recording
        for label in ("S1", "S2"):
            onsets, offsets = self.segments_[self.labels_ == label].T
            container.annotate(label, onsets, offsets - onsets)
        return container.raw

    def to_data_frame(self) -> "DataFrame":
        """Return the sounds as a table.

        Returns
        -------
        pandas.DataFrame
            The columns ``onset`` and ``duration`` in seconds, ``label`` and ``confidence``.
        """
        from pandas import DataFrame

        check_is_fitted(self)
        onsets, offsets = self.segments_.T
        columns = {"label": self.labels_, "confidence": self.confidence_}
        return DataFrame({"onset": onsets, "duration": offsets - onsets, **columns})

    def to_beat_table(self) -> "DataFrame":
        """Return a table with a row for each beat, from its S1 to the next.

        Returns
        -------
        pandas.DataFrame
            In seconds: the ``onset`` of S1, ``s1_duration``, ``systole`` from the end of S1 to
            ``s2_onset``, ``s2_duration``, and ``diastole`` up to the next S1. Then ``heart_rate``
            in beats a minute, ``s1_amplitude`` and ``s2_amplitude`` as in ``amplitudes_``, and the
            ``confidence`` of S1. What needs a sound that was not found is NaN.
        """
        from pandas import DataFrame

        check_is_fitted(self)
        is_first = self.labels_ == "S1"
        measures = cycles.beat_measures(self.segments_, is_first, self.amplitudes_)
        return DataFrame({**measures, "confidence": self.confidence_[is_first]})

    def to_state_table(self) -> "DataFrame":
        """Return the four states of the cardiac cycle as a table.

        Returns
        -------
        pandas.DataFrame
            The columns ``onset`` and ``duration`` in seconds, and ``state``: ``"S1"``,
            ``"systole"``, ``"S2"`` or ``"diastole"``. Time without heart sounds has no row.
        """
        from pandas import DataFrame

        check_is_fitted(self)
        spans, states = cycles.state_spans(self.segments_, self.labels_ == "S1")
        onsets, offsets = spans.T
        names = np.array(cycles.STATES)[states]
        return DataFrame({"onset": onsets, "duration": offsets - onsets, "state": names})

    def to_state_labels(self) -> Array:
        """Return the state of each sample of the fitted recording.

        Returns
        -------
        ndarray of int, shape (n_times,)
            1 in S1, 2 in systole, 3 in S2, 4 in diastole, and 0 elsewhere, as in CirCor DigiScope.
        """
        check_is_fitted(self)
        sfreq = self.settings_["sfreq"]
        spans, states = cycles.state_spans(self.segments_, self.labels_ == "S1")
        labels = np.zeros(round(self.beats_.duration * sfreq), np.int8)
        for (start, stop), state in zip(np.rint(spans * sfreq).astype(int), states, strict=True):
            labels[start:stop] = state + 1
        return labels
