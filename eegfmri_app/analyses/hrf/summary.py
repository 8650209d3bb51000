"""The maps and tables of one fit, in the form that a subject and the group share."""

from dataclasses import dataclass
from typing import Any, TypeAlias

import nibabel as nib
import numpy as np
import pandas as pd
from nibabel.gifti import GiftiDataArray, GiftiImage

from eegfmri_app.analyses.contract import Group, Member
from eegfmri_app.analyses.hrf import outputs
from eegfmri_app.analyses.hrf.settings import Settings
from eegfmri_app.arrays import Floats
from eegfmri_app.bids.writing import write_image, write_table
from eegfmri_app.sources.space import SourceSpace

Key: TypeAlias = tuple[str, str | None]
Maps: TypeAlias = dict[Key, Floats]
"""(sources,) values by statistic and band, NaN where there is none."""

CURVE_STEP = 5
"""Curves are written at every so many samples of the basis."""
PEAK_UNIT = "% BOLD for 1 s at 1 SD of power"
_R2 = "Cross-validated share of the denoised BOLD's variance"
_TRUST = "Cross-validated share of variance beyond what shifted EEG reaches; zero if none"
_WEIGHT = "The band's weight, for z-scored power. The weights have unit norm and carry the sign"
_PEAK = f"Largest excursion of the response, in {PEAK_UNIT}: to one band, or else to all at once"
_MAPS = {
    "r2": f"{_R2}.",
    "r2canonical": f"{_R2}, with the canonical response.",
    "r2sensor": f"{_R2}, with the canonical response and sensor input.",
    "trust": f"{_TRUST}. Read the time to peak and the weights only where this is large.",
    "timetopeak": "Seconds to the response's largest excursion. A group's is weighted by trust.",
    "peak": f"{_PEAK}.",
    "weight": f"{_WEIGHT}. A group's is weighted by trust.",
    "F": "F for leaving the band out. It is not F-distributed: the noise is autocorrelated.",
    "effect": "Group mean of real minus shifted EEG.",
    "variance": "Of the effect, when timings are relabelled within subjects.",
    "z": "The effect over the root of its variance.",
    "p": "Corrected over sources.",
}
_TEST_STATS = ("effect", "variance", "z", "p")
_COLUMNS = {
    "region": "The atlas's name for it.",
    "subjects": "How many have BOLD there.",
    "r2": f"{_R2}.",
    "p": "Of r2 against shifted EEG, corrected over regions.",
    "trust": f"{_TRUST}.",
    "time_to_peak": "Seconds. A group's is weighted by trust.",
    "time_to_peak_low": "Start of its 95% bootstrap interval.",
    "time_to_peak_high": "End of that interval.",
    "time_to_peak_error": "Its standard error over subjects.",
    "peak": f"{_PEAK}.",
    "best_model": "The simplest model that no richer one beats: by a standard error in a subject, "
    "and by a paired t-test in a group.",
    "time": "Seconds after an impulse of band power.",
    "shape": "The response, scaled to a largest excursion of +1. A group's is weighted by trust.",
    "low": "For a subject, the 95% bootstrap interval. For a group, one standard error.",
    "high": "The other end of that interval.",
    "model": "Unless named otherwise, the linearised Hammerstein model with source input.",
    "mse": "Cross-validated mean squared error, in percent squared.",
}
_BAND_COLUMNS = {"weight": f"{_WEIGHT}.", "p": "Of the band's F, corrected over regions and bands."}


@dataclass(frozen=True)
class Summary:
    desc: str | None
    maps: Maps
    regions: pd.DataFrame
    curves: pd.DataFrame
    models: pd.DataFrame


def long_table(names: list[str], key: str, levels: Any, **columns: Floats) -> pd.DataFrame:
    """A row for each region and level, from columns of (levels, regions)."""
    index = pd.MultiIndex.from_product([names, levels], names=["region", key])
    return pd.DataFrame(
        {name: values.T.ravel() for name, values in columns.items()}, index
    ).reset_index()


def by_band(stat: str, values: Floats, settings: Settings) -> Maps:
    return {(stat, band): row for band, row in zip(settings.bands, values, strict=True)}


def band_columns(stat: str, values: Floats, settings: Settings) -> dict[str, Floats]:
    return {f"{stat}_{band}": row for band, row in zip(settings.bands, values, strict=True)}


def as_images(maps: Maps, space: SourceSpace) -> dict[Key, nib.Nifti1Image]:
    """Where there is no value, a map of p is one and any other is zero."""
    elsewhere = np.array([stat == "p" for stat, _ in maps], np.float32)
    stack = space.to_image(np.nan_to_num(np.array(list(maps.values())) - elsewhere[:, None]))
    stack.dataobj[:] += elsewhere
    return dict(zip(maps, nib.four_to_three(stack), strict=True))


def write_summary(
    scope: Member | Group, summary: Summary, space: SourceSpace, settings: Settings
) -> None:
    for (stat, band), image in as_images(summary.maps, space).items():
        output = outputs.TEST_MAP if stat in _TEST_STATS else outputs.MAP
        sidecar: dict[str, Any] = {"Description": _MAPS[stat], "SourceSpace": space.kind}
        sidecar |= {"BandEdges": settings.bands[band]} if band else {"Bands": settings.bands}
        path = scope.path(output, stat=stat, band=band, desc=summary.desc)
        write_image(path, image, sidecar)
    if space.triangles is not None:
        _write_surface(scope, summary, space)
    tables = {
        outputs.REGIONS: summary.regions,
        outputs.CURVES: summary.curves,
        outputs.MODELS: summary.models,
    }
    for output, table in tables.items():
        sidecar = {
            name: {"Description": _COLUMNS.get(name) or _BAND_COLUMNS[name.split("_")[0]]}
            for name in table.columns
        }
        write_table(scope.path(output, desc=summary.desc), table, sidecar)


def _write_surface(scope: Member | Group, summary: Summary, space: SourceSpace) -> None:
    mesh = [
        GiftiDataArray(np.asarray(space.positions_mni, np.float32), "pointset"),
        GiftiDataArray(np.asarray(space.triangles, np.int32), "triangle"),
    ]
    about = {"Description": "Both hemispheres in template millimetres, without the medial wall."}
    write_image(scope.path(outputs.SURFACE), GiftiImage(darrays=mesh), about)
    arrays = [
        GiftiDataArray(values.astype(np.float32), meta={"Name": f"{stat}_{band}" if band else stat})
        for (stat, band), values in summary.maps.items()
    ]
    names = {"Maps": [array.meta["Name"] for array in arrays]}
    path = scope.path(outputs.SURFACE_MAPS, desc=summary.desc)
    write_image(path, GiftiImage(darrays=arrays), names)
