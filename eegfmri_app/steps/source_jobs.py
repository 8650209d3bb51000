"""The jobs that make a subject's head model and each run's lead fields."""

from pathlib import Path

from eegfmri_app.bids.naming import Entities, stem
from eegfmri_app.errors import MissingInputError, UsageError
from eegfmri_app.jobs import Job, Maybe
from eegfmri_app.settings.sources import HeadSettings
from eegfmri_app.steps.forward import compute_forward
from eegfmri_app.steps.head import HeadInputs, build_head
from eegfmri_app.steps.head_labels import read_label_table

_FEM_GB = {2: 1.4, 3: 1.0, 4: 0.9}
_BEM_GB = {642: 0.7, 2562: 2.4}


def check_head_settings(settings: HeadSettings, subjects: int = 1) -> None:
    """Raise at the start for what would otherwise fail in each of the `subjects`."""
    read_label_table(settings)
    if settings.label_template and not settings.label_template.is_file():
        raise MissingInputError(
            f"The setting label_template names {settings.label_template}, which is not a file."
        )
    if settings.label_image and subjects > 1 and "{subject}" not in str(settings.label_image):
        raise UsageError(
            f"The setting label_image is {settings.label_image} for all {subjects} subjects. "
            "Put {subject} in the path, or give one head for all as label_template."
        )


def head_job(
    label: str,
    anatomy: Job | None,
    settings: HeadSettings,
    out_dir: Path,
    fmriprep_root: Path | None = None,
    cache_dir: Path | None = None,
) -> Job:
    """Gives a `HeadModel`. A template head does not wait for the anatomy."""
    arguments = {
        "label": label,
        "anatomy": Maybe(anatomy) if anatomy and settings.model != "template" else None,
        "inputs": HeadInputs.find(label, settings, fmriprep_root),
        "settings": settings,
        "out_dir": out_dir,
        "cache_dir": cache_dir,
    }
    labelled = settings.label_image or settings.label_template
    return Job(f"sub-{label} head model", build_head, arguments, 2.0 if labelled else 1.2)


def forward_job(
    entities: Entities,
    eeg: Job,
    head: Job,
    settings: HeadSettings,
    out_dir: Path,
    cache_dir: Path | None = None,
) -> Job:
    """Gives a `Forward`. `entities` are the EEG's, and the job `eeg` gives its `CleanEeg`."""
    arguments = {
        "entities": entities,
        "eeg": eeg,
        "model": head,
        "settings": settings,
        "out_dir": out_dir,
        "cache_dir": cache_dir,
    }
    fem_gb = 0 if settings.solver == "bem" else _FEM_GB[settings.fem_voxel_mm]
    bem_gb = 0 if settings.solver == "fem" else _BEM_GB[settings.bem_vertices]
    return Job(f"{stem(entities)} lead field", compute_forward, arguments, max(fem_gb, bem_gb))
