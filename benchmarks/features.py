"""HeartSoundFeatures on CirCor: its timing against the labels, and a classifier of murmurs.

CirCor DigiScope was recorded and labelled by Oliveira et al. (2022). The timing is scored on people
whom the networks have not seen. The murmurs are labelled only in the networks' training folder.
"""

from pathlib import Path

import numpy as np
import pandas as pd
from common import show, start
from recordings import S1, S2, SFREQ, LabelledRecording, data_folder, read_labelled, split_paths
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import recall_score, roc_auc_score
from sklearn.model_selection import GroupKFold, cross_val_predict
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from mne_cyclo import HeartSoundFeatures, read_audio

#: The error that counts as close, in each feature's unit. Chosen by judgement.
TOLERANCES = {"heart_rate": 5, "systole": 0.03, "diastole": 0.03}
#: The folds of the cross-validation.
N_FOLDS = 5


def labelled_timing(recording: LabelledRecording) -> list[float]:
    """Return the median rate, systole and diastole of the whole cycles in the labels."""
    table = recording.table
    cycles = np.array(
        [
            table[i : i + 5, 0]
            for i in range(len(table) - 4)
            if table[i : i + 5, 2].tolist() == [S1, 2, S2, 4, S1]
        ]
    )
    _, systole, _, diastole = np.diff(cycles).T
    return np.median([60 / (cycles[:, -1] - cycles[:, 0]), systole, diastole], axis=1).tolist()


def timing(data: Path) -> None:
    """Print the errors of the rate, systole and diastole, of whole files against their labels."""
    recordings = [read_labelled(path) for path in sorted(data.glob("circor/*.flac"))]
    truth = pd.DataFrame(map(labelled_timing, recordings), columns=list(TOLERANCES))
    features = HeartSoundFeatures(sfreq=SFREQ).set_output(transform="pandas")
    errors = features.fit_transform([each.x for each in recordings])[list(TOLERANCES)] - truth
    scores = {
        "median error": errors.median(),
        "median absolute error": errors.abs().median(),
        "close, %": 100 * (errors.abs() <= pd.Series(TOLERANCES)).mean(),
        "NaN": errors.isna().sum(),
    }
    show(f"{len(errors)} files", pd.DataFrame(scores).T.to_dict(), decimals=3)


def murmurs(data: Path) -> None:
    """Print how well a logistic regression finds murmurs, with folds by person."""
    labels = pd.read_csv(data / "train/circor.tsv", sep="\t")
    numbers = labels["file"].str.extract(r"(\d+)")[0].astype(int)
    people = np.fmin(numbers, labels["same_person_as"])
    y = labels["murmur_heard_here"]
    is_unseen = labels["file"].isin([path.stem for path in split_paths(data)[1]["child heart"]])
    recordings = [read_audio(data / f"train/circor/{name}.flac") for name in labels["file"]]
    print(f"\n{len(y)} files of {people.nunique()} people, {y.sum()} with a murmur.")
    print(f"The networks have not seen {is_unseen.sum()}, {y[is_unseen].sum()} with a murmur.")
    classifier = make_pipeline(
        SimpleImputer(),
        StandardScaler(),
        LogisticRegression(class_weight="balanced", max_iter=1000),
    )
    # The features learn nothing from other recordings, so they need not be computed in each fold.
    table = HeartSoundFeatures().fit_transform(recordings)
    print(f"{np.isnan(table[:, 0]).sum()} files have no features.")
    odds = cross_val_predict(
        classifier, table, y, groups=people, cv=GroupKFold(N_FOLDS), method="decision_function"
    )
    scores = {
        name: {
            "AUC": roc_auc_score(y[chosen], odds[chosen]),
            "sensitivity": recall_score(y[chosen], odds[chosen] > 0),
            "specificity": recall_score(y[chosen], odds[chosen] > 0, pos_label=0),
        }
        for name, chosen in (("All", np.ones(len(y), bool)), ("Unseen by the networks", is_unseen))
    }
    show("Murmurs", scores, decimals=2)


if __name__ == "__main__":
    folder = data_folder(__doc__)
    start()
    timing(folder)
    murmurs(folder)
