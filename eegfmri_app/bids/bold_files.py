"""A BOLD run's files, with its TR and length checked against the image's header."""

import gzip
import logging
import math
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import nibabel as nib

from eegfmri_app.bids import limits
from eegfmri_app.bids.index import BidsFile, Index
from eegfmri_app.bids.numbers import as_number
from eegfmri_app.bids.pairs_file import IMAGE_EXTENSIONS
from eegfmri_app.bids.records import BoldFiles, ImageFile
from eegfmri_app.bids.selection import Filters
from eegfmri_app.bids.text import has_content
from eegfmri_app.errors import DataError, MissingInputError

logger = logging.getLogger(__name__)

_TR_RANGE_S = (0.05, 30.0)
_BEST_GZIP_RATIO = 1032


@dataclass(frozen=True)
class _Header:
    volumes: int
    tr_s: float | None


def group_echoes(files: Sequence[BidsFile]) -> list[tuple[BidsFile, list[BidsFile]]]:
    """Each run, under its first echo's path and without `echo` and `part`, and its echoes."""
    runs: dict[tuple[tuple[str, str], ...], dict[str, BidsFile]] = {}
    for file in files:
        magnitude = file.labels.get("part", "mag") == "mag"
        if file.suffix == "bold" and file.extension in IMAGE_EXTENSIONS and magnitude:
            key = tuple(item for item in file.entities.items() if item[0] not in ("echo", "part"))
            runs.setdefault(key, {}).setdefault(file.labels.get("echo", "").zfill(9), file)
    echoes = {key: [found[echo] for echo in sorted(found)] for key, found in runs.items()}
    return [
        (BidsFile(found[0].path, dict(key), "bold", found[0].extension), found)
        for key, found in echoes.items()
    ]


def describe_bold(
    index: Index, run: BidsFile, echoes: Sequence[BidsFile], filters: Filters
) -> tuple[BoldFiles, str | None]:
    """The run's files, and why it cannot be used, if so."""
    events = index.nearest(echoes[0], "events", ".tsv")
    try:
        images = tuple(ImageFile(echo.path, index.metadata(echo)) for echo in echoes)
        headers = [_read_header(image.path) for image in images if has_content(image.path)]
        if len({header.volumes for header in headers}) > 1:
            counts = ", ".join(str(header.volumes) for header in headers)
            raise DataError(f"The echoes of {run.path} differ in length: {counts} volumes.")
        header = headers[0] if headers else None
        tr_s = _repetition_time(images[0], header)
    except (DataError, MissingInputError) as error:
        bare = tuple(ImageFile(echo.path) for echo in echoes)
        return BoldFiles(run.entities, bare, math.nan, None, events), str(error)
    physio = _physio(index, echoes[0], filters)
    fieldmaps = _fieldmaps(index, run.entities["sub"], images, filters)
    volumes = header.volumes if header else None
    return BoldFiles(run.entities, images, tr_s, volumes, events, physio, fieldmaps), None


def _read_header(path: Path) -> _Header:
    try:
        image = nib.load(path)
        shape, step = image.shape, image.header.get_zooms()[-1]
        unit = {"sec": 1.0, "msec": 1e-3, "usec": 1e-6}.get(image.header.get_xyzt_units()[1], 1.0)
    except Exception as error:  # nibabel, gzip and zlib each have errors of their own
        raise DataError(f"{path} cannot be read as NIfTI ({error}). Copy it again.") from error
    if len(shape) != 4 or shape[3] < 2:
        raise DataError(f"{path} has the shape {shape}, but a BOLD run is a series of 3D volumes.")
    limits.check_limit(path, shape[3], limits.BOLD_VOLUMES, "volumes")
    limits.check_limit(path, math.prod(shape[:3]), limits.BOLD_VOXELS, "voxels in a volume")
    claimed = int(image.dataobj.offset) + math.prod(shape) * image.get_data_dtype().itemsize
    limits.check_size(path, claimed, _unpacked_size(path, claimed))
    return _Header(int(shape[3]), float(step) * unit or None)


def _unpacked_size(path: Path, claimed: int) -> int:
    """Trust gzip's own record of the size where it agrees with the header; else count."""
    size = path.stat().st_size
    if path.suffix.lower() != ".gz" or claimed > _BEST_GZIP_RATIO * size:
        return size
    with path.open("rb") as file:
        file.seek(-4, 2)
        if int.from_bytes(file.read(4), "little") == claimed % 2**32:
            return claimed
    counted = 0
    try:
        with gzip.open(path) as unpacked:
            while counted < claimed and (block := unpacked.read1(2**22)):
                counted += len(block)
    except (EOFError, OSError, zlib.error):
        pass
    return counted


def _repetition_time(image: ImageFile, header: _Header | None) -> float:
    written = image.metadata.get("RepetitionTime")
    in_header = header.tr_s if header else None
    low, high = _TR_RANGE_S
    if written is None and "VolumeTiming" in image.metadata:
        raise DataError(f"{image.path} has VolumeTiming; only evenly spaced volumes are supported.")
    # Converters that do not know the TR leave 1 in the header.
    if written is None and in_header and in_header != 1 and low <= in_header <= high:
        logger.warning("%s has no RepetitionTime; its header says %g s.", image.path, in_header)
        return round(in_header, 6)
    tr_s = as_number(written)
    if tr_s is None or not low <= tr_s <= high:
        found = "no RepetitionTime" if written is None else f"a RepetitionTime of {written!r:.40}"
        raise DataError(f"The sidecars of {image.path} give {found}. Set it, in seconds.")
    if in_header and in_header != 1 and not math.isclose(in_header, tr_s, rel_tol=0.005):
        logger.warning(
            "%s: the header's TR is %g s; the sidecar's, %g s, is used.",
            image.path,
            in_header,
            tr_s,
        )
    return tr_s


def with_metadata(index: Index, files: Sequence[BidsFile]) -> list[ImageFile]:
    """Files that a run can do without: one whose sidecar is unreadable gets none, and a warning."""
    found = []
    for file in files:
        try:
            found.append(ImageFile(file.path, index.metadata(file)))
        except (DataError, MissingInputError) as error:
            logger.warning("%s Going on without it.", error)
            found.append(ImageFile(file.path))
    return found


def _physio(index: Index, echo: BidsFile, filters: Filters) -> tuple[ImageFile, ...]:
    paths = index.inherited(echo, "physio", ".tsv.gz", ignore=("recording",))
    files = [file for file in index.in_folder(echo.path.parent) if file.path in paths]
    wanted = [file for file in files if filters.allow("physio", file) and _usable(file.path)]
    return tuple(with_metadata(index, wanted))


def _usable(path: Path) -> bool:
    if not (present := has_content(path)):
        logger.warning("%s has not been downloaded, and is not used.", path)
    return present


def _listed(value: Any) -> list[str]:
    return [str(item) for item in (value if isinstance(value, list) else [value]) if item]


def _fieldmaps(
    index: Index, subject: str, echoes: Sequence[ImageFile], filters: Filters
) -> tuple[ImageFile, ...]:
    """The field maps that `B0FieldSource` or `IntendedFor` ties to the run, with their sets."""
    files = [
        file
        for file in index.files(subject, "fmap")
        if file.extension in IMAGE_EXTENSIONS and filters.allow("fmap", file)
    ]
    maps = list(zip(files, with_metadata(index, files), strict=True))
    sources = set(_listed(echoes[0].metadata.get("B0FieldSource")))
    names = {echo.path.name.partition(".")[0] for echo in echoes}
    identified = [
        file
        for file, image in maps
        if sources & set(_listed(image.metadata.get("B0FieldIdentifier")))
    ]
    # An identifier need be unique only within a visit.
    same_visit = [f for f in identified if f.path.parents[1] == echoes[0].path.parents[1]]
    meant = same_visit or identified
    meant = meant or [
        file
        for file, image in maps
        for target in _listed(image.metadata.get("IntendedFor"))
        if Path(target.replace("\\", "/")).name.partition(".")[0] in names
    ]
    sets = [file.labels for file in meant if file.suffix != "epi"]
    return tuple(
        image
        for file, image in maps
        if (file in meant or (file.suffix != "epi" and file.labels in sets)) and _usable(file.path)
    )
