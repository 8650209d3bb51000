"""The lead field of a run: its electrodes on a head, against both source spaces."""

from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path

import mne
import numpy as np
import pandas as pd

from eegfmri_app.arrays import Floats
from eegfmri_app.bids.naming import Entities, stem
from eegfmri_app.bids.outputs import eeg as eeg_outputs
from eegfmri_app.bids.outputs import sources as outputs
from eegfmri_app.bids.writing import read_written_table, write_arrays, write_table
from eegfmri_app.eeg.channels import electrode_positions
from eegfmri_app.errors import DataError
from eegfmri_app.report.sources import forward_section
from eegfmri_app.resources import conductivity, surface
from eegfmri_app.resources.head import template_head
from eegfmri_app.run import AlignedRun
from eegfmri_app.settings.sources import HeadSettings
from eegfmri_app.sources.bem import LAYERS, solve_bem
from eegfmri_app.sources.electrodes import Electrodes, Montage, place_electrodes
from eegfmri_app.sources.head import Head, places_of
from eegfmri_app.steps.forward_cache import cached
from eegfmri_app.steps.head_files import HeadModel, load_head
from eegfmri_app.steps.head_template import place_sources
from eegfmri_app.steps.inverse import SPACE_ARRAYS
from eegfmri_app.steps.records import CleanEeg


@dataclass(frozen=True)
class Forward:
    files: tuple[Path, ...]
    quality: dict[str, float | str]
    flags: tuple[str, ...]


@dataclass(frozen=True)
class _Solved:
    head: Head
    model_name: str
    sigmas: dict[str, float]
    montage: Montage
    electrodes: Electrodes
    gain: Floats


def compute_forward(
    entities: Entities,
    eeg: CleanEeg,
    model: HeadModel,
    settings: HeadSettings,
    out_dir: Path,
    cache_dir: Path | None = None,
) -> Forward:
    """Write the lead fields of the EEG with these `entities`, and their report section.

    Runs that share a head, a montage and a `cache_dir` are solved once.
    """
    montage = _montage(eeg.info, eeg.positions_measured, stem(entities))
    head = load_head(model)
    solved = _solve(head, model.name, model.conductivities, montage, settings, cache_dir)
    interpolated = _interpolated(eeg_outputs.CHANNELS.path(out_dir, entities))
    files = _write(solved, settings, out_dir, entities, interpolated)
    section = forward_section(head, montage, solved.electrodes, settings.lowest_electrode_mm)
    if interpolated:
        section.add_text(f"Also left out, as they were interpolated: {', '.join(interpolated)}.")
    section.save(out_dir, entities)
    quality = model.quality | {"electrode_fit_mm": round(solved.electrodes.error_mm, 2)}
    return Forward(files, quality, (*model.flags, *section.attention))


def write_template_leadfield(
    run: AlignedRun, settings: HeadSettings | None = None, cache_dir: Path | None = None
) -> tuple[Path, ...]:
    """The template BEM's lead fields for the run, with no head step and no report.

    A process solves each montage once; `cache_dir` shares that between processes.
    """
    settings = settings or HeadSettings()
    montage = _montage(run.info(), run.positions_measured, run.name)
    sigmas = {name: conductivity.conductivities(settings.conductivities)[name] for name in LAYERS}
    head = _template(settings.model_dump_json())
    solved = _solve(head, "template", sigmas, montage, settings, cache_dir)
    return _write(solved, settings, run.out_dir, run.eeg_entities, [])


def solve_gain(
    head: Head, electrodes_mm: Floats, sigmas: dict[str, float], settings: HeadSettings
) -> Floats:
    """(electrodes, grid sources and then the surface's, 3) V/(A·m), in the average reference."""
    if head.tissues is None:
        bem = solve_bem(head.shells, [sigmas[name] for name in LAYERS], settings.bem_vertices)
        gain = bem.lead_field(electrodes_mm, head.sources_mm)
    else:
        from eegfmri_app.sources.fem import fem_lead_field

        gain = fem_lead_field(
            head.tissues.mapped(sigmas),
            head.tissues.mask(conductivity.GREY),
            head.tissues.mask(conductivity.WHITE),
            head.tissues.first_voxel_mm,
            settings.fem_voxel_mm,
            electrodes_mm,
            head.sources_mm,
        )
    return (gain - gain.mean(0)).astype(np.float32)


@lru_cache(2)
def _template(settings_json: str) -> Head:
    return place_sources(template_head(), HeadSettings.model_validate_json(settings_json))


def _montage(info: mne.Info, measured: bool, name: str) -> Montage:
    positions = electrode_positions(info)
    lost = ~np.isfinite(positions).all(1) | ~positions.any(1)
    if lost.any():
        raise DataError(
            f"{name}: the electrodes {', '.join(np.array(info.ch_names)[lost])} have no position. "
            "Add them to electrodes.tsv, or give them another type than EEG in channels.tsv."
        )
    stored = info.get_montage().get_positions()
    fiducials = [stored[key] for key in ("nasion", "lpa", "rpa")]
    if any(point is None for point in fiducials):
        # MNE's head frame has its axes through the fiducials, so only their distances are lost.
        fiducials = np.abs(positions[:, 0]).max() * np.array([[0, 1.3, 0], [-1, 0, 0], [1, 0, 0]])
    return Montage(tuple(info.ch_names), positions, np.array(fiducials), measured)


def _interpolated(channels_tsv: Path) -> list[str]:
    """They add nothing, and their error against the lead field makes a beamformer cancel."""
    if not channels_tsv.is_file():
        return []
    table = read_written_table(channels_tsv, text_columns=("name",))
    return table["name"][(table["status"] == "bad") & (table["type"] == "EEG")].tolist()


def _solve(
    head: Head,
    model_name: str,
    sigmas: dict[str, float],
    montage: Montage,
    settings: HeadSettings,
    cache_dir: Path | None,
) -> _Solved:
    standard_mm = places_of(montage.names, head.places)
    electrodes = place_electrodes(
        montage, head.shells, head.fiducials_mm, standard_mm, settings.lowest_electrode_mm
    )
    if not electrodes.used.any():
        raise DataError(
            f"No electrode lies higher than {settings.lowest_electrode_mm:g} mm over the plane of "
            "the nasion and ears. Check electrodes.tsv, and the setting lowest_electrode_mm."
        )
    positions_mm = electrodes.positions_mm
    fineness = settings.bem_vertices if head.tissues is None else settings.fem_voxel_mm
    inputs = head.digest(), positions_mm.round(2).tolist(), sorted(sigmas.items()), fineness
    gain = cached(cache_dir, inputs, lambda: solve_gain(head, positions_mm, sigmas, settings))
    return _Solved(head, model_name, sigmas, montage, electrodes, gain)


def _write(
    solved: _Solved,
    settings: HeadSettings,
    out_dir: Path,
    entities: Entities,
    interpolated: list[str],
) -> tuple[Path, ...]:
    head, electrodes, names = solved.head, solved.electrodes, solved.montage.names
    used = electrodes.used & ~np.isin(names, interpolated)
    cortex = surface.template_surface(settings.surface_vertices)
    spaces = (
        surface.template_grid(settings.grid_spacing_mm),
        replace(cortex, normals=head.normals, columns_mni=head.columns_mni),
    )
    sidecar = {
        "HeadModel": solved.model_name,
        "Solver": "BEM" if head.tissues is None else "FEM",
        "Conductivities": solved.sigmas,
        "Units": "V/(A·m)",
        "Reference": "average",
    }
    files = []
    parts = np.split(solved.gain, [len(head.grid_mm)], axis=1)
    for space, part in zip(spaces, parts, strict=True):
        arrays = {key: getattr(space, key) for key in ("spacing_mm", *SPACE_ARRAYS)}
        arrays = {key: array for key, array in arrays.items() if array is not None}
        arrays |= {"names": np.array(names), "used": used, "gain": part}
        path = outputs.LEAD_FIELD.path(out_dir, entities, kind=space.kind)
        files.append(write_arrays(path, arrays, sidecar))
    table = pd.DataFrame(electrodes.positions_mm.round(2), columns=["x", "y", "z"])
    table.insert(0, "name", names)
    table = table.assign(distance=electrodes.distances_mm.round(2), used=used)
    columns = {
        "distance": {"Description": "From the scalp after the fit.", "Units": "mm"},
        "used": {"Description": "False on the cheeks and neck, and if interpolated."},
        "Frame": f"RAS, in mm, of the {solved.model_name} head's geometry.",
    }
    path = outputs.ELECTRODES.path(out_dir, entities)
    return (*files, write_table(path, table, columns))
