"""What a subject hands on to the group."""

from dataclasses import dataclass, fields
from pathlib import Path
from typing import TypeVar

import numpy as np

from eegfmri_app.analyses.hrf.sourcewise import SourceFits
from eegfmri_app.analyses.stored import read_arrays
from eegfmri_app.arrays import Bools, Floats
from eegfmri_app.bids.writing import write_arrays


@dataclass(frozen=True)
class RegionFits:
    """Regions are the last axis. Timings are the real one and then the shifts."""

    explained: Floats
    """(timings, regions)"""
    trust: Floats
    shape: Floats
    """(times, regions)"""
    time_to_peak_s: Floats
    band_peaks: Floats
    """(bands, regions)"""
    weights: Floats
    """(bands, regions)"""
    rivals_explained: Floats
    """(rivals, regions)"""
    variance: Floats
    """Of the held-out BOLD, in percent squared."""


@dataclass(frozen=True)
class SubjectFits:
    """At all sources of the space and all regions of the atlas: NaN where there is no BOLD."""

    sources: SourceFits
    regions: RegionFits
    region_names: tuple[str, ...]


Fits = TypeVar("Fits", SourceFits, RegionFits)


def spread(values: Floats, present: Bools) -> Floats:
    """From values at the places that are `present` to values at all, with NaN at the others."""
    everywhere = np.full((*values.shape[:-1], len(present)), np.nan, np.float32)
    everywhere[..., present] = values
    return everywhere


def spread_out(fits: Fits, present: Bools) -> Fits:
    return type(fits)(**{name: spread(values, present) for name, values in vars(fits).items()})


def save_fits(path: Path, fits: SubjectFits, positions_mni: Floats, bands: list[str]) -> None:
    arrays = {f"source_{name}": values for name, values in vars(fits.sources).items()}
    arrays |= {f"region_{name}": values for name, values in vars(fits.regions).items()}
    arrays |= {"region_names": np.array(fits.region_names), "positions_mni": positions_mni}
    description = "Places are the last axis. A first axis of timings has the real one first."
    write_arrays(path, arrays, {"Description": description, "Bands": bands})


def load_fits(path: Path) -> SubjectFits:
    def read(kind: type[Fits], prefix: str) -> Fits:
        names = (f"{prefix}_{field.name}" for field in fields(kind))
        return kind(*read_arrays(path, *names).values())

    region_names = tuple(read_arrays(path, "region_names")["region_names"].tolist())
    return SubjectFits(read(SourceFits, "source"), read(RegionFits, "region"), region_names)
