"""The heart sounds that ``SSALocalizer`` has found, as text, annotations, tables and labels."""

from collections.abc import Callable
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
    #: The times at which each good span, and each epoch or run, begins.
    _span_onsets: Array
    _run_onsets: Array
    _is_epoched: bool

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
            The columns ``onset`` and ``duration`` in seconds, ``label`` and ``confidence``. A
            further column says where a row is from, counted from 0: ``epoch`` for epochs, ``run``
            for a Raw of several runs, and ``recording`` for a list. Onsets count from the first
            sample of their recording, with its epochs or runs laid end to end.
        """
        return self._table(SoundExportsMixin._sound_columns)

    def to_beat_table(self) -> "DataFrame":
        """Return a table with a row for each beat, from its S1 to the next.

        Returns
        -------
        pandas.DataFrame
            In seconds: the ``onset`` of S1, ``s1_duration``, ``systole`` from the end of S1 to
            ``s2_onset``, ``s2_duration``, and ``diastole`` up to the next S1. Then ``heart_rate``
            in beats a minute, ``s1_amplitude`` and ``s2_amplitude`` as in ``amplitudes_``, and the
            ``confidence`` of S1. What needs a sound that was not found is NaN, and so is what
            would reach into another epoch or run, or across a ``BAD_`` span.
            Epochs, runs and lists of recordings add a column, as in :meth:`to_data_frame`.
        """
        return self._table(SoundExportsMixin._beat_columns)

    def to_state_table(self) -> "DataFrame":
        """Return the four states of the cardiac cycle as a table.

        Returns
        -------
        pandas.DataFrame
            The columns ``onset`` and ``duration`` in seconds, and ``state``: ``"S1"``,
            ``"systole"``, ``"S2"`` or ``"diastole"``. Time without heart sounds has no row.
            Epochs, runs and lists of recordings add a column, as in :meth:`to_data_frame`.
        """
        return self._table(SoundExportsMixin._state_columns)

    def to_state_labels(self) -> Array:
        """Return the state of each sample of the fitted recording.

        Returns
        -------
        ndarray of int, shape (n_times,)
            1 in S1, 2 in systole, 3 in S2, 4 in diastole, and 0 elsewhere, as in CirCor DigiScope.
        """
        check_is_fitted(self)
        sfreq = self.settings_["sfreq"]
        spans, states = self._state_spans()
        labels = np.zeros(round(self.beats_.duration * sfreq), np.int8)
        for (start, stop), state in zip(np.rint(spans * sfreq).astype(int), states, strict=True):
            labels[start:stop] = state + 1
        return labels

    def _state_spans(self) -> tuple[Array, Array]:
        return cycles.state_spans(self.segments_, self.labels_ == "S1", self._span_onsets)

    def _sound_columns(self) -> dict[str, Array]:
        onsets, offsets = self.segments_.T
        columns = {"label": self.labels_, "confidence": self.confidence_}
        return {"onset": onsets, "duration": offsets - onsets, **columns}

    def _beat_columns(self) -> dict[str, Array]:
        is_first = self.labels_ == "S1"
        beats = cycles.beat_measures(self.segments_, is_first, self.amplitudes_, self._span_onsets)
        return {**beats, "confidence": self.confidence_[is_first]}

    def _state_columns(self) -> dict[str, Array]:
        spans, states = self._state_spans()
        onsets, offsets = spans.T
        names = np.array(cycles.STATES)[states]
        return {"onset": onsets, "duration": offsets - onsets, "state": names}

    def _table(self, columns_of: Callable[[Any], dict[str, Array]]) -> "DataFrame":
        """Return a table of all that was fitted, with the origin of each row if there are many."""
        from pandas import DataFrame

        check_is_fitted(self)
        localizers = getattr(self, "estimators_", [self])
        is_epoched = any(each._is_epoched for each in localizers)  # noqa: SLF001
        run_onsets = [each._run_onsets for each in localizers]  # noqa: SLF001
        parts = [columns_of(each) for each in localizers]
        has_runs = is_epoched or max(map(len, run_onsets)) > 1
        for index, (part, onsets) in enumerate(zip(parts, run_onsets, strict=True)):
            if hasattr(self, "estimators_"):
                part["recording"] = np.full(len(part["onset"]), index)
            if has_runs:
                runs = np.searchsorted(onsets, part["onset"], "right") - 1
                part["epoch" if is_epoched else "run"] = runs
        return DataFrame({key: np.concatenate([part[key] for part in parts]) for key in parts[0]})
