"""The inverse of an aligned run, from the lead field that the participant level stored."""

import zipfile
from pathlib import Path
from typing import Literal, TypeAlias

import numpy as np

from eegfmri_app.arrays import Floats
from eegfmri_app.bids.naming import Output
from eegfmri_app.bids.outputs import sources as outputs
from eegfmri_app.bids.writing import write_image
from eegfmri_app.errors import DataError
from eegfmri_app.run import AlignedEeg, AlignedRun
from eegfmri_app.settings.sources import InverseSettings
from eegfmri_app.sources.inverse import Inverse, channel_covariance, make_inverse, signal_basis
from eegfmri_app.sources.power import TRANSITION_HZ
from eegfmri_app.sources.space import SourceSpace

Kind: TypeAlias = Literal["grid", "surface"]
SPACE_ARRAYS = ("positions_mni", "normals", "triangles", "columns_mni")
_METHODS = {
    "eloreta": "eLORETA (SNR {snr:g})",
    "mne": "a depth-weighted minimum norm (SNR {snr:g}, exponent {depth_exponent:g}, "
    "limit {depth_limit:g})",
    "lcmv": "an LCMV beamformer of unit noise gain (diagonal loading {lcmv_loading:g})",
}


def load_inverse(run: AlignedRun, eeg: AlignedEeg, settings: InverseSettings) -> Inverse:
    """For `eeg = run.eeg()`. Its good samples give the beamformer's covariance."""
    stored = _read(run, settings.space, ("names", "used", "gain"))
    if list(stored["names"]) != eeg.info.ch_names:
        raise DataError(
            f"{_path(run, settings.space)} is for other channels than the cleaned EEG has. "
            f"Run the participant level again for sub-{run.entities['sub']}."
        )
    covariance = channel_covariance(eeg.data, eeg.good)
    basis = signal_basis(covariance, stored["used"], eeg.rank)
    space = load_source_space(run, settings.space)
    return make_inverse(stored["gain"], space, covariance, basis, settings)


def load_source_space(run: AlignedRun, kind: Kind = "grid") -> SourceSpace:
    stored = _read(run, kind, ("spacing_mm", *SPACE_ARRAYS))
    return SourceSpace(kind, spacing_mm=float(stored.pop("spacing_mm")), **stored)


def describe_inverse(settings: InverseSettings, space: SourceSpace) -> str:
    """A sentence for a report's methods."""
    method = _METHODS[settings.method].format(**settings.model_dump())
    where = (
        f"points of a {space.spacing_mm:g} mm grid in grey matter"
        if space.kind == "grid"
        else "vertices of the cortex, normal to it"
    )
    return f"Sources were estimated by {method} at {space.n_sources} {where}."


def write_band_power(
    output: Output,
    run: AlignedRun,
    inverse: Inverse,
    band: str,
    band_hz: tuple[float, float],
    values: Floats,
    measure: Literal["power", "envelope"] = "power",
) -> Path:
    """Write (volumes, sources), from the first BOLD volume on, as `band_power_output` names it."""
    if len(values) != run.volumes:
        raise ValueError(f"{run.name} has {run.volumes} volumes, but there are {len(values)} rows")
    image = inverse.space.to_image(np.nan_to_num(values))
    image.header.set_zooms((*image.header.get_zooms()[:3], run.tr_s))
    sidecar = {
        "Description": f"Mean {measure} of the band's analytic signal during each BOLD volume.",
        "Units": f"({inverse.unit})²" if measure == "power" else inverse.unit,
        "BandEdges": band_hz,
        "TransitionWidth": TRANSITION_HZ,
        "RepetitionTime": run.tr_s,
        "Inverse": inverse.method,
        "SourceSpace": inverse.space.kind,
        "UnusableVolumes": np.flatnonzero(~run.volume_table()["eeg_usable"].to_numpy(bool)),
    }
    path = output.path(run.out_dir, run.entities, space=run.space, band=band)
    return write_image(path, image, sidecar)


def _path(run: AlignedRun, kind: Kind) -> Path:
    return outputs.LEAD_FIELD.path(run.out_dir, run.eeg_entities, kind=kind)


def _read(run: AlignedRun, kind: Kind, names: tuple[str, ...]) -> dict[str, Floats]:
    path = _path(run, kind)
    try:
        with path.open("rb") as file, np.load(file) as stored:
            return {name: stored[name] for name in names if name in stored}
    except (OSError, ValueError, EOFError, zipfile.BadZipFile) as error:
        raise DataError(
            f"The lead field {path} cannot be read ({error}). Run the participant level again "
            f"for sub-{run.entities['sub']}, with an analysis that uses sources."
        ) from error
