"""The group's components in each modality, and their match with known networks."""

from contextlib import ExitStack
from dataclasses import dataclass

import nibabel as nib
import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from eegfmri_app.analyses.contract import Group
from eegfmri_app.analyses.maps import to_image
from eegfmri_app.analyses.networks import figures, outputs, wording
from eegfmri_app.analyses.networks.decompose import Components, group_ica
from eegfmri_app.analyses.networks.matches import (
    Matches,
    dice_table,
    leakage_cautions,
    match_networks,
    match_table,
    results,
)
from eegfmri_app.analyses.networks.moves import Mover
from eegfmri_app.analyses.networks.settings import Settings
from eegfmri_app.analyses.results import ALPHA, show_results, write_results
from eegfmri_app.analyses.stored import open_arrays
from eegfmri_app.analyses.wording import ABREU, described
from eegfmri_app.arrays import Bools, Floats
from eegfmri_app.bids.writing import write_image, write_table
from eegfmri_app.errors import DataError, UnsupportedError
from eegfmri_app.report.section import ReportSection
from eegfmri_app.resources.networks import NetworkTemplates, load_networks
from eegfmri_app.sources.space import SourceSpace
from eegfmri_app.steps.inverse import load_source_space

_LEAST_POINTS = 100
_LEAST_TEMPLATE_POINTS = 5
_ROWS_IN_A_FIGURE = 10


@dataclass(frozen=True)
class _Decomposed:
    components: dict[str, Components]
    mask: Bools
    """The voxels that all subjects cover."""
    wanted: int
    estimate: int
    """The BOLD's dimension."""


def run_group(group: Group, settings: Settings) -> None:
    section = ReportSection("networks", wording.TITLE, references=[ABREU])
    templates, first = load_networks(settings.templates), group.members[0].runs[0]
    space, affine = load_source_space(first, settings.sources.space), first.mask().affine
    found = _decompose(group, settings, len(templates.names), space.n_sources)
    z = {name: components.z for name, components in found.components.items()}
    images = {name: space.to_image(z[name]) for name in ("eeg", "noise")}
    images["bold"] = to_image(z["bold"], found.mask, affine)
    for name, components in found.components.items():
        sidecar = {"Description": outputs.COMPONENTS.holds, "Stability": components.stability}
        write_image(group.path(outputs.COMPONENTS, modality=name), images[name], sidecar)
        section.attention += _cautions(name, components, found.wanted)

    # Both are compared at the sources, where BOLD was measured: EEG has nothing elsewhere.
    sampling = space.sampling_matrix(nib.Nifti1Image(found.mask.astype(np.uint8), affine))
    covered = sampling.sum(axis=1) > 0
    at_sources = z | {"bold": (sampling @ z["bold"].T).T}
    masks = {name: maps[:, covered] > settings.z_threshold for name, maps in at_sources.items()}
    points_mni = space.positions_mni[covered]
    references = _present(templates, points_mni, section)
    mover = Mover(points_mni, space.spacing_mm)
    matches = match_networks(references, masks, mover, group.permutations, group.rng("moves"))

    table = match_table(matches, {name: c.stability for name, c in found.components.items()})
    write_table(group.path(outputs.MATCHES), table, described(wording.MATCH_COLUMNS))
    write_table(group.path(outputs.DICE), dice_table(matches), {"Description": outputs.DICE.holds})
    rows = results(matches, len(group.members))
    write_results("networks", group, rows)
    section.findings += _findings(matches)
    section.attention += leakage_cautions(matches)
    section.methods.append(
        wording.group_methods(
            settings, len(z["bold"]), found.estimate, templates.credit, group.permutations
        )
    )
    _add_maps(section, matches, references, images, space, covered, settings.z_threshold)
    _add_overlaps(section, matches, table)
    show_results(section, [row for row in rows if row.target == "all networks"])
    section.add_text(wording.WHY_THEY_DIFFER)
    section.save(group.out_dir, group.entities)


def _decompose(group: Group, settings: Settings, templates: int, sources: int) -> _Decomposed:
    with ExitStack() as files:
        stored = [open_arrays(member.path(outputs.REDUCED), files) for member in group.members]
        for member, arrays in zip(group.members, stored, strict=True):
            if arrays["mask"].shape != stored[0]["mask"].shape or arrays["eeg"].shape[1] != sources:
                raise DataError(
                    f"{member.name} has other voxels or sources than {group.members[0].name}. Run "
                    "the participant level again, with the same head settings for all."
                )
        mask = np.all([arrays["mask"] for arrays in stored], axis=0)
        if mask.sum() < _LEAST_POINTS:
            raise UnsupportedError(f"the subjects' BOLD masks share only {mask.sum()} voxels")
        estimate = round(np.median([np.median(arrays["dimensions"]) for arrays in stored]))
        wanted = settings.components or max(estimate, templates, 2)
        count, components = min(wanted, settings.subject_components), {}
        for name in wording.NAMES:
            patterns = [a[name][:, mask[a["mask"]]] if name == "bold" else a[name] for a in stored]
            components[name] = group_ica(patterns, count, settings.starts, group.seed)
    return _Decomposed(components, mask, wanted, estimate)


def _cautions(name: str, components: Components, wanted: int) -> list[str]:
    cautions = []
    if name != "noise" and len(components.z) < wanted:
        cautions.append(
            f"The {wording.NAMES[name]} has {len(components.z)} components, not {wanted}: its "
            "rank, or subject_components, allows no more."
        )
    if name != "noise" and not components.converged:
        cautions.append(f"Not every start of the {wording.NAMES[name]}'s ICA converged.")
    return cautions


def _present(
    templates: NetworkTemplates, points_mni: Floats, section: ReportSection
) -> dict[str, Bools]:
    """The templates that have sources with BOLD, as (points,) masks."""
    masks = dict(zip(templates.names, templates.at(points_mni), strict=True))
    absent = [name for name, mask in masks.items() if mask.sum() < _LEAST_TEMPLATE_POINTS]
    if len(absent) == len(masks) or len(points_mni) < _LEAST_POINTS:
        raise UnsupportedError(
            f"{len(points_mni)} sources have BOLD in all subjects, too few to hold any template"
        )
    if absent:
        section.attention.append(f"Left out, with no sources or no BOLD: {', '.join(absent)}.")
    return {name: mask for name, mask in masks.items() if name not in absent}


def _findings(matches: Matches) -> list[str]:
    def told(name: str, what: str) -> str:
        overlap = matches.overlaps[name]
        more = "more" if overlap.mean_p < ALPHA else "not clearly more"
        numbers = f"mean Dice {overlap.dice.mean():.2f}, p = {overlap.mean_p:.2g}"
        if name != "bold":
            noise = matches.overlaps[name.replace("eeg", "noise")]
            numbers += f"; leakage alone gives {noise.dice.mean():.2f}"
        return f"{what} {more} than by chance ({numbers})."

    return [
        told("bold", "The BOLD's networks overlap the templates"),
        told("eeg_bold", "The EEG's networks overlap the BOLD's"),
        told("eeg", "They overlap the templates"),
    ]


def _add_maps(
    section: ReportSection,
    matches: Matches,
    references: dict[str, Bools],
    images: dict[str, nib.Nifti1Image],
    space: SourceSpace,
    covered: Bools,
    threshold: float,
) -> None:
    rows = []
    for number, (template, mask) in enumerate(references.items()):
        everywhere = np.zeros(space.n_sources)
        everywhere[covered] = mask
        panels: list[figures.Panel] = [(template, space.to_image(everywhere))]
        for name, shown in wording.NAMES.items():
            overlap = matches.overlaps[name]
            if (partner := overlap.partners[number]) < 0:
                panels.append((f"{shown}: no overlap", None))
            else:
                dice, p = overlap.dice[number], overlap.p_family[number]
                title = f"{shown} {partner + 1}, Dice {dice:.2f}, p = {p:.2g}"
                panels.append((title, images[name].slicer[..., partner]))
        rows.append((_densest(space.positions_mni[everywhere > 0]), panels))
    for first in range(0, len(rows), _ROWS_IN_A_FIGURE):
        section.add_figure(
            figures.side_by_side(rows[first : first + _ROWS_IN_A_FIGURE], threshold),
            f"Each template, and the components matched to it, at Z > {threshold:g}. Every "
            "template gets the best one left, so a map with a large p need not be that network.",
        )
    section.add_text(wording.LEAKAGE)


def _densest(points_mni: Floats) -> Floats:
    """The point with most others near it: a network's mean may lie between its parts."""
    return points_mni[
        KDTree(points_mni).query_ball_point(points_mni, 18, return_length=True).argmax()
    ]


def _add_overlaps(section: ReportSection, matches: Matches, table: pd.DataFrame) -> None:
    overlaps = matches.overlaps
    panels = {
        "with the template": {shown: overlaps[name] for name, shown in wording.NAMES.items()},
        "with the template's BOLD component": {
            wording.NAMES[name]: overlaps[f"{name}_bold"] for name in ("eeg", "noise")
        },
    }
    section.add_figure(
        figures.against_chance(panels, matches.names),
        "Dots are the matched Dice. Bars span the middle 90% for randomly moved maps.",
    )
    shown = table.filter(regex=r"^template$|^(bold|eeg|eeg_bold)_(dice|p|stability)$|^noise.*dice")
    section.add_table(shown, "Each network. p is corrected over networks.")
