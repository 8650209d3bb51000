"""Finding a run's and a subject's files among fMRIPrep's outputs."""

import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

from eegfmri_app.bids.naming import Entities, sidecar_of, stem
from eegfmri_app.errors import MissingInputError

_ADULT_MNI = re.compile(r"MNI(152\w*|305|Colin27)")
_PREFERRED = ("MNI152NLin2009aSym", "MNI152NLin2009cAsym", "MNI152NLin6Asym")
# What a derivative's name adds to its raw run's, or drops from it.
_NOT_OF_THE_RUN = {"space", "res", "desc", "cohort", "echo", "part"}
_BOLD = "*_desc-preproc_bold.nii*"


@dataclass(frozen=True)
class FmriprepRun:
    bold: Path
    sidecar: Path | None
    mask: Path
    confounds: Path


@dataclass(frozen=True)
class FmriprepAnatomy:
    t1w: Path
    mask: Path
    tissues: Path | None
    to_template: Path


def find_root(path: Path) -> Path:
    """The folder that holds `sub-*`. Before version 21 that was a subfolder, `fmriprep`."""
    for root in (path, path / "fmriprep"):
        if any(folder.is_dir() for folder in root.glob("sub-*")):
            return root
    raise MissingInputError(
        f"{path} holds no sub-* folders. Give --derivatives fmriprep= fMRIPrep's output folder."
    )


def choose_space(root: Path, requested: str | None = None) -> str:
    """`requested` if it is there, else the MNI space in which the most runs are."""
    runs = {
        (names.get("space", "native"), stem(_of_the_run(names)))
        for pattern in (f"sub-*/func/{_BOLD}", f"sub-*/ses-*/func/{_BOLD}")
        for names in map(_names, _files(root, pattern))
    }
    counts = Counter(space for space, _ in runs)
    usable = [s for s in sorted(counts) if _ADULT_MNI.fullmatch(s) and requested in (None, s)]
    if not usable:
        raise MissingInputError(
            f"{root} has no *_desc-preproc_bold.nii.gz in {requested or 'an adult MNI space'} "
            f"(found: {', '.join(sorted(counts)) or 'none in any space'}). Run fMRIPrep with "
            f"--level full --output-spaces {requested or 'MNI152NLin2009cAsym'}"
            f"{', or leave out --output-space' if requested else ''}."
        )
    rank = {space: index for index, space in enumerate(_PREFERRED)}
    return min(usable, key=lambda space: (-counts[space], rank.get(space, len(rank))))


def find_run(root: Path, entities: Entities, space: str) -> FmriprepRun:
    """The files of a raw run, or an error that names each one that is missing."""
    folder = root.joinpath(*(f"{k}-{entities[k]}" for k in ("sub", "ses") if k in entities), "func")

    def of_run(pattern: str) -> list[Path]:
        wanted = _of_the_run(entities)
        return [path for path in _files(folder, pattern) if _of_the_run(_names(path)) == wanted]

    images = [path for path in of_run(_BOLD) if _names(path).get("space") == space]
    # Combined echoes before single ones; then the resolution nearest to our own.
    images.sort(key=lambda path: ("echo" in _names(path), _resolution_rank(path)))
    masks = [
        path for path in of_run("*_desc-brain_mask.nii*") if _names(path).get("space") == space
    ]
    tables = of_run("*_desc-confounds_timeseries.tsv") + of_run("*_desc-confounds_regressors.tsv")
    missing = _missing(
        {
            f"{stem(entities)}_space-{space}_desc-preproc_bold.nii.gz": images,
            f"{stem(entities)}_space-{space}_desc-brain_mask.nii.gz": masks,
            f"{stem(entities)}_desc-confounds_timeseries.tsv": tables,
        }
    )
    if missing:
        raise MissingInputError(
            f"fMRIPrep's outputs in {folder} lack {missing}. Run fMRIPrep on this run with "
            "--level full, fetch the files, or leave out --derivatives."
        )
    mask = min(masks, key=lambda path: _names(path).get("res") != _names(images[0]).get("res"))
    sidecar = sidecar_of(images[0])
    return FmriprepRun(images[0], sidecar if sidecar.is_file() else None, mask, tables[0])


def find_anatomy(root: Path, label: str, space: str) -> FmriprepAnatomy:
    """A subject's anatomy, or an error that names what is missing. Of several visits, the first."""
    subject = root / f"sub-{label}"
    problems = []
    for folder in [subject / "anat", *sorted(subject.glob("ses-*/anat"))]:
        t1w, masks, tissues = (
            [path for path in _files(folder, pattern) if "space" not in _names(path)]
            for pattern in ("*_desc-preproc_T1w.nii*", "*_desc-brain_mask.nii*", "*_dseg.nii*")
        )
        name = f"*_from-T1w_to-{space}_mode-image_xfm.h5"
        transforms = _files(folder, name)
        missing = _missing(
            {"*_desc-preproc_T1w.nii.gz": t1w, "*_desc-brain_mask.nii.gz": masks, name: transforms}
        )
        if not missing:
            plain = [path for path in tissues if "desc" not in _names(path) and path.is_file()]
            return FmriprepAnatomy(t1w[0], masks[0], next(iter(plain), None), transforms[0])
        # Relative, because this goes into a report that may be shared.
        where = folder.relative_to(root)
        problems.append((not t1w, f"fMRIPrep's outputs in {where} lack {missing}."))
    raise MissingInputError(min(problems)[1])


def _files(folder: Path, pattern: str) -> list[Path]:
    return sorted(path for path in folder.glob(pattern) if not path.name.startswith("."))


def _names(path: Path) -> Entities:
    return dict(re.findall(r"([a-z]+)-([A-Za-z0-9+]+)_", path.name))


def _of_the_run(names: Entities) -> Entities:
    # fMRIPrep drops the zeros of run-01 in some versions.
    kept = {key: label for key, label in names.items() if key not in _NOT_OF_THE_RUN}
    return kept | ({"run": kept["run"].lstrip("0")} if "run" in kept else {})


def _resolution_rank(path: Path) -> tuple[bool, int]:
    label = _names(path).get("res", "native").lstrip("0")
    order = ("3", "2", "native", "1")
    return not path.is_file(), order.index(label) if label in order else len(order)


def _missing(wanted: dict[str, list[Path]]) -> str:
    lacking = [
        f"{found[0].name} (a link without content)" if found else name
        for name, found in wanted.items()
        if not found or not found[0].is_file()
    ]
    return ", ".join(lacking)
