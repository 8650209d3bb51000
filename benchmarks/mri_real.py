"""The real T1w and BOLD run that the MRI benchmarks share."""

import json
import os
import pickle
from pathlib import Path

from eegfmri_app.bids.records import BoldFiles, ImageFile
from eegfmri_app.resources.templates import DEFAULT_SPACE
from eegfmri_app.steps.anatomy import preprocess_anatomy
from eegfmri_app.steps.images import count_volumes
from eegfmri_app.steps.records import Anatomy

DATA = Path(os.environ.get("EEGFMRI_TEST_DATA", Path(__file__).parents[2] / "shared")) / "data"
SUBJECT = DATA / "studyforrest" / "sub-02"
T1W = SUBJECT / "anat" / "sub-02_T1w.nii.gz"
BOLD = SUBJECT / "func" / "sub-02_task-oneback_run-1_bold.nii.gz"
TR_S = 2.0


def run_files(path: Path, fieldmaps: tuple[ImageFile, ...] = (), **sidecar: object) -> BoldFiles:
    """An image with the real run's sidecar, and any additions to it."""
    metadata = json.loads(BOLD.with_name(BOLD.name.replace(".nii.gz", ".json")).read_text())
    echoes = (ImageFile(path, metadata | sidecar),)
    entities = {"sub": "02", "task": "oneback"}
    return BoldFiles(entities, echoes, TR_S, count_volumes(path), fieldmaps=fieldmaps)


def real_anatomy(folder: Path, afresh: bool = False) -> Anatomy:
    """Kept in `folder`, since it takes a minute."""
    stored = folder / "anatomy.pickle"
    if afresh or not stored.exists():
        anatomy = preprocess_anatomy("02", [ImageFile(T1W)], DEFAULT_SPACE, 0, folder)
        stored.write_bytes(pickle.dumps(anatomy))
    return pickle.loads(stored.read_bytes())
