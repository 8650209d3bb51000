"""How well the two group decompositions find the rhythms that are planted in a simulated group.

Run: OMP_NUM_THREADS=1 python -m benchmarks.ica_recovery
"""

import tempfile
from collections.abc import Sequence
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd

from eegfmri_app.analyses.components import all_runs
from eegfmri_app.analyses.contract import Group
from eegfmri_app.analyses.envelope_ica import outputs as envelope
from eegfmri_app.analyses.envelope_ica.settings import Settings as EnvelopeSettings
from eegfmri_app.analyses.spectral_ica import outputs as spectral
from eegfmri_app.analyses.spectral_ica.decompose import spectrum_and_map
from eegfmri_app.arrays import Floats, Ints
from eegfmri_app.bids.writing import read_written_table
from eegfmri_app.simulate.aligned import planted, write_aligned_study
from eegfmri_app.simulate.plants.rhythms import RHYTHMS, Rhythm
from eegfmri_app.simulate.scalp import scalp_patterns
from eegfmri_app.simulate.study import Study
from eegfmri_app.stats.matching import match, pearson


def _match_courses(
    group: Group, path: Path, rhythms: Sequence[Rhythm], exponent: int
) -> tuple[Ints, Floats]:
    """Each rhythm's component, and its signed r with the planted amplitude to the `exponent`."""
    table, truths, courses = read_written_table(path), [], []
    for run in all_runs(group):
        own, truth = table[(table["recording"] == run.name) & table["usable"]], planted(run)
        volumes_s = (np.arange(run.volumes) + 0.5) * run.tr_s
        series = [np.interp(own["time"], volumes_s, truth[f"{r.name}_amplitude"]) for r in rhythms]
        powers = np.array(series) ** exponent
        truths.append((powers - powers.mean(axis=1, keepdims=True)) / powers.std(axis=1)[:, None])
        courses.append(own.filter(regex=r"^ic\d").to_numpy().T)
    paired = match(pearson(np.hstack(truths), np.hstack(courses)), absolute=True)
    return paired.columns, paired.similarity


def _gain(rhythm: Rhythm, channels: int) -> Floats:
    return np.abs(scalp_patterns(np.array([rhythm.position_mni]), None, channels)[:, 0])


def _peak(path: Path, component: int, planted_mni: Sequence[float]) -> tuple[float, float]:
    """A map's largest value in size, and how far that is from the planted place, in mm."""
    image = nib.load(path)
    volume = np.asarray(image.dataobj[..., component])
    voxel = np.unravel_index(np.abs(volume).argmax(), volume.shape)
    distance_mm = np.linalg.norm(nib.affines.apply_affine(image.affine, voxel) - planted_mni)
    return float(volume[voxel]), float(distance_mm)


def _bold(path: Path, component: int, rhythm: Rhythm) -> dict[str, float]:
    value, distance_mm = _peak(path, component, rhythm.bold_mni or rhythm.position_mni)
    return {"bold_mm": distance_mm, "right_sign": value * rhythm.bold_percent > 0}


def envelope_recovery(group: Group, level: str, rhythms: Sequence[Rhythm]) -> pd.DataFrame:
    """The planted electrode pattern is the size of the rhythm's scalp gain in its band, else 0."""
    path = group.path(envelope.COURSES, level=level)
    rows, bands = {}, EnvelopeSettings().bands
    for rhythm, component, r in zip(rhythms, *_match_courses(group, path, rhythms, 1), strict=True):
        band = next(name for name, hz in bands.items() if hz[0] < np.mean(rhythm.band_hz) < hz[1])
        if level == "electrode":
            table = read_written_table(group.path(envelope.ELECTRODE_PATTERNS))
            truth, inside = np.zeros(len(table)), (table["band"] == band).to_numpy()
            truth[inside] = _gain(rhythm, inside.sum())
            place = {"pattern_r": np.corrcoef(truth, table.iloc[:, 2 + component])[0, 1]}
        else:
            patterns = group.path(envelope.SOURCE_PATTERNS, band=band)
            place = {"source_mm": _peak(patterns, component, rhythm.position_mni)[1]}
        bold = _bold(group.path(envelope.SIGNATURES, stat="effect", desc=level), component, rhythm)
        rows[rhythm.name] = {"component": component, "course_r": r, **place, **bold}
    return pd.DataFrame.from_dict(rows, orient="index")


def spectral_recovery(group: Group, power: str, rhythms: Sequence[Rhythm]) -> pd.DataFrame:
    """The planted scalp map and time course are the squares of the rhythm's gain and amplitude."""
    table, rows = read_written_table(group.path(spectral.PATTERNS, power=power)), {}
    channels, path = table["electrode"].nunique(), group.path(spectral.COURSES, power=power)
    for rhythm, component, r in zip(rhythms, *_match_courses(group, path, rhythms, 2), strict=True):
        pattern = table.iloc[:, 2 + component].to_numpy().reshape(channels, -1)
        spectrum, scalp_map = spectrum_and_map(pattern)
        rows[rhythm.name] = {
            "component": component,
            "course_r": r,
            "pattern_r": np.corrcoef(_gain(rhythm, channels) ** 2, scalp_map)[0, 1],
            "peak_hz": table["frequency"][spectrum.argmax()],
            **_bold(group.path(spectral.SIGNATURES, stat="effect", desc=power), component, rhythm),
        }
    return pd.DataFrame.from_dict(rows, orient="index")


def report(group: Group) -> None:
    tables = {
        **{name: envelope_recovery(group, name, RHYTHMS) for name in ("electrode", "source")},
        **{name: spectral_recovery(group, name, RHYTHMS) for name in ("absolute", "relative")},
    }
    print(pd.concat(tables).round(2).to_string())


if __name__ == "__main__":
    from tests.studies import run_analysis

    with tempfile.TemporaryDirectory() as folder:
        runs = write_aligned_study(Path(folder), Study())
        run_analysis("envelope-ica", runs)
        report(run_analysis("spectral-ica", runs)[0])
