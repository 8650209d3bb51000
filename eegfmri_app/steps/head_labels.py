"""Head models from label images that other programs made."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from eegfmri_app.arrays import Bools, Floats
from eegfmri_app.bids.tables import read_table
from eegfmri_app.errors import DataError, MissingInputError, UsageError
from eegfmri_app.mri import itk
from eegfmri_app.mri.anatomy import Target, find_affine
from eegfmri_app.mri.grids import Volume, box
from eegfmri_app.mri.warps import Mapping
from eegfmri_app.resources import conductivity
from eegfmri_app.resources.templates import DEFAULT_SPACE, load_target
from eegfmri_app.settings.sources import HeadSettings
from eegfmri_app.sources.shells import SCALP, Shells
from eegfmri_app.sources.tissues import Tissues, tabulate
from eegfmri_app.steps.forward_cache import cached
from eegfmri_app.steps.images import blaming, read_volume

LEAST_BRAIN_DICE = 0.8
_MARGIN_MM = 20.0
_LARGEST_LABEL = 65535
_MOST_BONE_S_PER_M = 0.1


@dataclass(frozen=True)
class LabelTable:
    names: dict[int, str]
    conductivities: dict[str, float]
    """S/m of every known tissue, with the table's and the settings' in place of the defaults."""


def read_label_table(settings: HeadSettings) -> LabelTable:
    if isinstance(settings.label_table, str):
        names = conductivity.LABEL_TABLES[settings.label_table]
        return LabelTable(names, conductivity.conductivities(settings.conductivities))
    path = settings.label_table
    if not path.is_file():
        raise MissingInputError(
            f"The setting label_table is {path}, which is not a file. Give "
            f"{', '.join(conductivity.LABEL_TABLES)}, or the path of a TSV file."
        )
    try:
        table = read_table(path, ("index", "tissue"), ("conductivity",))
    except DataError as error:
        raise UsageError(str(error)) from error
    indices = pd.to_numeric(table["index"], errors="coerce")
    if not (indices.between(0, _LARGEST_LABEL) & (indices % 1 == 0) & ~indices.duplicated()).all():
        raise UsageError(
            f"{path}: the column index needs a different whole number from 0 to "
            f"{_LARGEST_LABEL} in each row, found {table['index'].tolist()[:20]}."
        )
    tissues = table["tissue"].astype(str).str.strip().str.lower().str.replace("gray", "grey")
    own = _own_conductivities(path, tissues, table.get("conductivity"))
    values = conductivity.conductivities(own | settings.conductivities, tuple(own))
    if lacking := sorted(set(tissues.fillna("n/a")) - set(values)):
        raise UsageError(
            f"{path} gives no conductivity for {', '.join(lacking)}. Add one in S/m, or use a "
            f"tissue that has a default: {', '.join(sorted(values))}."
        )
    if not tissues.isin(conductivity.GREY).any():
        raise UsageError(f"{path} has no tissue named grey, and the sources must lie in it.")
    if (tissues[indices == 0] != "air").any():
        raise UsageError(f"{path} gives a tissue to the label 0, which is air. Number it from 1.")
    names = dict(zip(indices.astype(int), tissues, strict=True))
    return LabelTable({index: name for index, name in names.items() if index}, values)


def read_labels(path: Path, table: LabelTable) -> Volume:
    """The image, once it is clear that the table explains all its labels."""
    labels = read_volume(path)
    found = np.unique(labels.data)
    if unknown := [value for value in found.tolist() if value and value not in table.names]:
        shown = ", ".join(f"{value:g}" for value in unknown[:8])
        raise DataError(
            f"{path} holds values that the table of labels lacks ({shown}). Give the setting "
            "label_table a TSV file with a row for each label, or mend the image."
        )
    return labels


def resample_labels(
    labels: Volume, table: LabelTable, guide: Shells, to_labels: Callable[[Floats], Floats]
) -> Tissues:
    """The labels around the guide's head, whose points `to_labels` carries into their world."""
    scalp_mm = guide.mesh(SCALP).vertices_mm
    extent_mm = np.array([scalp_mm.min(0) - _MARGIN_MM, scalp_mm.max(0) + _MARGIN_MM])
    return tabulate(lambda points: labels.sample(to_labels(points), 0), extent_mm, table.names)


def check_labels(path: Path, tissues: Tissues, brain: Volume, white: Volume) -> float:
    """The Dice of the labelled brain with the mask `brain`. Raises if the two do not match."""
    grid = brain.at(3.0)
    found = tissues.at(grid.points())

    def labelled(names: tuple[str, ...]) -> Bools:
        return np.isin(found, [index for index, name in tissues.names.items() if name in names])

    ours, theirs = grid.data.ravel() > 0.5, labelled(conductivity.GREY + conductivity.WHITE)
    dice = 2 * np.sum(ours & theirs) / (ours.sum() + theirs.sum())
    if dice < LEAST_BRAIN_DICE:
        raise DataError(
            f"The grey and white matter of {path} overlap the brain with a Dice of {dice:.2f} "
            f"({LEAST_BRAIN_DICE} is needed). Check its header and the setting label_table."
        )
    deep = white.averaged_on(grid).data.ravel() > 0.9
    if labelled(conductivity.WHITE).any() and labelled(conductivity.GREY)[deep].mean() > 0.5:
        raise DataError(
            f"What the table of labels calls grey matter in {path} lies in the white matter. "
            "Check the setting label_table."
        )
    return float(dice)


def check_cover(path: Path, tissues: Tissues, shells: Shells, table: LabelTable) -> None:
    """Raise unless rays through the top of the head meet a skull, and then no gap."""
    scalp_mm = shells.mesh(SCALP, 642).vertices_mm
    top_mm = scalp_mm[scalp_mm[:, 2] > shells.centre_mm[2] + 30]
    shares = np.linspace(0.6, 0.97, 60)[:, None, None]
    sigmas = np.zeros(max(tissues.names) + 1)
    sigmas[list(tissues.names)] = [table.conductivities[name] for name in tissues.names.values()]
    met = sigmas[tissues.at(shells.centre_mm + shares * (top_mm - shells.centre_mm))]
    whole = np.mean((met.min(0) > 0) & (met.min(0) < _MOST_BONE_S_PER_M))
    if whole < 0.5:
        raise DataError(
            f"In {path}, an unbroken path through bone leads from the brain to only {whole:.0%} "
            "of the top of the head. The labels must cover the skull and scalp, with no gaps. "
            "Check the image and the setting label_table."
        )


def register_labels(
    path: Path, labels: Volume, table: LabelTable, cache_dir: Path | None
) -> Mapping:
    """From the template's world to that of a labelled head, by its grey and white matter."""
    target = Target.of(load_target(DEFAULT_SPACE))
    grid = target.coarse
    like_t1w = np.zeros(max(table.names) + 1, np.float32)
    for index, name in table.names.items():
        like_t1w[index] = 0.65 * (name in conductivity.GREY) + (name in conductivity.WHITE)

    def shifts() -> Floats:
        fine = labels.on(box(labels.corners, 1.0), order=0)
        head = fine.holding(like_t1w[fine.data.astype(int)])
        with blaming(path):
            if not head.data.any():
                raise DataError("it has no voxel that the table calls grey or white matter")
            affine = find_affine(head, target, seed=0)
            mapping = itk.deform(grid, target.with_rim(grid), head, affine, (30, 12), 0, 1.0)
        return (mapping(grid.points()) - grid.points()).reshape(*grid.data.shape, 3)

    inputs = str(path.resolve()), path.stat().st_size, path.stat().st_mtime_ns, table.names
    return Mapping.from_shifts(cached(cache_dir, inputs, shifts), grid.affine)


def _own_conductivities(
    path: Path, tissues: pd.Series, column: pd.Series | None
) -> dict[str, float]:
    own: dict[str, float] = {}
    if column is None:
        return own
    given = column.notna()
    numbers = pd.to_numeric(column[given], errors="coerce")
    for tissue, text, value in zip(tissues[given], column[given], numbers, strict=True):
        if not 0 <= value <= 100 or own.setdefault(tissue, float(value)) != value:
            raise UsageError(
                f"{path} gives {tissue} the conductivity {text}. Each tissue needs one value, "
                "in S/m from 0 to 100; labels that differ need different tissue names."
            )
    return own
