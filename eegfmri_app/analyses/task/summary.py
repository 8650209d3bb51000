"""What both levels of `task` report: the maps, and how far sources and BOLD agree."""

from typing import TypeAlias

import nibabel as nib
import numpy as np
import pandas as pd
from scipy import ndimage

from eegfmri_app.analyses.contract import Group, Member
from eegfmri_app.analyses.task import outputs
from eegfmri_app.analyses.task.settings import ALL_TYPES, BROADBAND, Settings
from eegfmri_app.analyses.wording import ABREU, CORRECTED, listed, place, rises_or_falls
from eegfmri_app.arrays import Bools, Floats
from eegfmri_app.bids.writing import write_table
from eegfmri_app.report.brain import map_rows, peak_mni
from eegfmri_app.report.section import ReportSection
from eegfmri_app.stats.matching import dice

Key: TypeAlias = tuple[str, str | None]
"""Contrast and band; BOLD has no band."""
Maps: TypeAlias = dict[Key, nib.Nifti1Image]

_PLACE = "Source maps are cut through the largest change in power; z spreads much further."
_OVERLAP_COLUMNS = {
    "dice": {"Description": "Of the thresholded maps, whatever their signs, at the sources."},
    "r": {"Description": "Correlation of the unthresholded z maps, at the sources."},
}


def new_section(settings: Settings) -> ReportSection:
    low, high = settings.strength_hz
    smoothing_mm = settings.denoise.resolved().smoothing_fwhm_mm
    return ReportSection(
        "task",
        "The task in BOLD and in EEG sources",
        methods=[
            "Each trial type was modelled as a boxcar (Abreu et al. 2020): convolved with the "
            f"canonical response for the BOLD (smoothed by {smoothing_mm:g} mm), and as it is for "
            f"the logarithms of {low:g}–{high:g} Hz source strength in each second and of source "
            "band power in each volume. The GLMs were prewhitened for AR(1) plus white noise."
        ],
        references=[ABREU],
    )


def signal_name(band: str | None) -> str:
    return {None: "BOLD", BROADBAND: "source strength"}.get(band, f"{band} source power")


def show_maps(section: ReportSection, z_maps: Maps, solid: Maps, rule: str) -> None:
    """Every signal for all types together; BOLD and source strength for the other contrasts."""
    overall = [key for key in z_maps if key[0] == ALL_TYPES]
    others = [key for key in z_maps if key[0] != ALL_TYPES and key[1] in (None, BROADBAND)]
    for keys, caption in ((overall, "All trial types against baseline"), (others, "Each contrast")):
        if titles := {f"{key[0]}: {signal_name(key[1])}": key for key in keys}:
            maps, strong = ({t: each[key] for t, key in titles.items()} for each in (z_maps, solid))
            section.add_figure(map_rows(maps, "z", solid=strong), f"{caption}. {rule} {_PLACE}")


def within(image: nib.Nifti1Image, inside: Bools) -> nib.Nifti1Image:
    return nib.Nifti1Image(image.get_fdata() * inside, image.affine)


def describe_peaks(z_maps: Maps, solid: Maps, rule: str) -> list[str]:
    """For BOLD and the clearest band. `solid` peaks where the change lies, which for sources is
    not where z does: z stays level for centimetres around a clear source."""
    found = [key for key in z_maps if key[0] == ALL_TYPES and solid[key].get_fdata().any()]
    found.sort(key=lambda key: (key[1] is not None, -np.abs(z_maps[key].get_fdata()).max()))
    changes = []
    for key in found[: 1 + ((ALL_TYPES, None) in found)]:
        z = z_maps[key].get_fdata().flat[np.abs(solid[key].get_fdata()).argmax()]
        at = place(peak_mni(solid[key]))
        changes.append(f"{signal_name(key[1])} {rises_or_falls(z)} most at {at}")
    if not changes:
        return [f"No change with the task as a whole was found in BOLD or in EEG sources ({rule})."]
    return [f"During the task, {', and '.join(changes)} ({rule})."]


def describe_contrasts(signal: str, passing: list[str]) -> str:
    """`passing` are targets: a contrast's label, and for sources a band after it."""
    if not (labels := list(dict.fromkeys(target.split()[0] for target in passing))):
        return f"No contrast was shown to change {signal}."
    return f"These contrasts change {signal} ({CORRECTED}): {listed(labels)}."


def write_overlap(scope: Member | Group, section: ReportSection, z_maps: Maps, solid: Maps) -> None:
    rows = []
    for (contrast, band), z in z_maps.items():
        if band is None or (contrast, None) not in z_maps:
            continue
        points_mni = nib.affines.apply_affine(z.affine, np.argwhere(z.get_fdata() != 0))
        bold, sources = _at(z_maps[contrast, None], points_mni), _at(z, points_mni)
        points_mni, sources, bold = (each[bold != 0] for each in (points_mni, sources, bold))
        strong = np.array([_at(solid[contrast, each], points_mni) != 0 for each in (None, band)])
        overlap = dice(strong[:1], strong[1:]).item() if strong.any() else np.nan
        r = np.corrcoef(bold, sources)[0, 1] if len(bold) > 2 else np.nan
        rows.append((contrast, band, overlap, r))
    table = pd.DataFrame(rows, columns=["contrast", "band", *_OVERLAP_COLUMNS])
    write_table(scope.path(outputs.OVERLAP), table, _OVERLAP_COLUMNS)
    section.add_table(
        table[(table["contrast"] == ALL_TYPES) | (table["band"] == BROADBAND)],
        "Overlap of each source map with the BOLD map: Dice of the solid parts, and correlation "
        "of the whole maps. These describe, and are no test: smooth maps overlap by chance.",
    )


def _at(image: nib.Nifti1Image, points_mni: Floats) -> Floats:
    voxels = nib.affines.apply_affine(np.linalg.inv(image.affine), points_mni)
    return ndimage.map_coordinates(image.get_fdata(), voxels.T, order=0)
