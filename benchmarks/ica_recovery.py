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
from eegfmri_app.analyses.envelope_ica.group import envelopes_path
from eegfmri_app.analyses.envelope_ica.settings import Settings as EnvelopeSettings
from eegfmri_app.analyses.spectral_ica import outputs as spectral
from eegfmri_app.analyses.spectral_ica.decompose import spectrum_and_map
from eegfmri_app.arrays import Floats, Ints
from eegfmri_app.bids.writing import read_written_table
from eegfmri_app.simulate.aligned import planted, write_aligned_study
from eegfmri_app.simulate.plants.faint_rhythms import FAINT_RHYTHMS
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


def _true_pattern(group: Group, rhythm: Rhythm) -> Floats:
    """The electrode pattern that a perfect time course would give."""
    amplitudes, envelopes = [], []
    for run in all_runs(group):
        with np.load(envelopes_path(run, "electrode")) as stored:
            counted, basis, weights = stored["counted"], stored["basis"], stored["weights"]
        amplitude = planted(run)[f"{rhythm.name}_amplitude"][counted[-run.volumes :]]
        amplitudes.append(amplitude - amplitude.mean())
        envelopes.append(basis[counted] @ weights.reshape(len(weights), -1))
    return np.arctanh(pearson(np.hstack(amplitudes)[None], np.vstack(envelopes).T)[0])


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
    """`pattern_r` compares the Fisher z with that of the planted amplitude itself. `gain_r` and
    `amplitude_r` compare z and amplitude with the size of the scalp gain in the rhythm's band."""
    path = group.path(envelope.COURSES, level=level)
    rows, bands = {}, EnvelopeSettings().bands
    for rhythm, component, r in zip(rhythms, *_match_courses(group, path, rhythms, 1), strict=True):
        band = next(name for name, hz in bands.items() if hz[0] < np.mean(rhythm.band_hz) < hz[1])
        place = {}
        if level == "electrode":
            found = read_written_table(group.path(envelope.ELECTRODE_PATTERNS)).iloc[
                :, 2 + component
            ]
            place["pattern_r"] = np.corrcoef(_true_pattern(group, rhythm), found)[0, 1]
            outputs = envelope.ELECTRODE_PATTERNS, envelope.ELECTRODE_AMPLITUDES
            for name, output in zip(("gain_r", "amplitude_r"), outputs, strict=True):
                table = read_written_table(group.path(output))
                truth, inside = np.zeros(len(table)), (table["band"] == band).to_numpy()
                truth[inside] = _gain(rhythm, inside.sum())
                place[name] = np.corrcoef(truth, table.iloc[:, 2 + component])[0, 1]
        else:
            outputs = envelope.SOURCE_PATTERNS, envelope.SOURCE_AMPLITUDES
            for name, output in zip(("pattern_mm", "amplitude_mm"), outputs, strict=True):
                place[name] = _peak(group.path(output, band=band), component, rhythm.position_mni)[
                    1
                ]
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


def main(folder: Path) -> None:
    from tests.studies import run_analysis

    for name, rhythms in (("usual", RHYTHMS), ("faint", FAINT_RHYTHMS)):
        study = Study(tasks=("blocks" if name == "usual" else "rest",), plants=rhythms)
        runs = write_aligned_study(folder / name, study, cache_dir=folder)
        (group,) = run_analysis("spectral-ica", runs)
        tables = {
            each: spectral_recovery(group, each, rhythms) for each in ("absolute", "relative")
        }
        if name == "usual":
            (group,) = run_analysis("envelope-ica", runs)
            tables |= {
                each: envelope_recovery(group, each, rhythms) for each in ("electrode", "source")
            }
        print(f"The {name} rhythms:\n{pd.concat(tables).round(2).to_string(na_rep='')}", flush=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        main(Path(temporary))
