"""Planted responses through both levels of `hrf`, from simulated scalp EEG and BOLD images.

Run: OMP_NUM_THREADS=1 python benchmarks/hrf_study.py [--tr 0.65 --volumes 600]
"""

import argparse
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd

from eegfmri_app.analyses.hrf import outputs
from eegfmri_app.analyses.hrf.group import run_group
from eegfmri_app.analyses.hrf.participant import run_participant
from eegfmri_app.analyses.hrf.settings import Settings
from eegfmri_app.analyses.members import as_groups, as_members
from eegfmri_app.bids.writing import recording_outputs
from eegfmri_app.simulate.aligned import write_aligned_study
from eegfmri_app.simulate.plants.responses import RESPONDERS
from eegfmri_app.simulate.study import Study


def recover(out_dir: Path, study: Study) -> bool:
    settings, members = Settings(), []
    runs = write_aligned_study(out_dir, study)
    start = time.process_time()
    for member in as_members(runs, seed=0, permutations=199):
        with recording_outputs() as files:
            run_participant(member, settings)
        members.append(replace(member, files=tuple(files)))
    subjects_s = time.process_time() - start
    (group,) = as_groups(members, seed=0, permutations=999)
    run_group(group, settings)
    group_s = time.process_time() - start - subjects_s
    print(f"{subjects_s / len(members):.0f} CPU s for each subject, {group_s:.0f} for the group")

    surface = nib.load(group.path(outputs.SURFACE_MAPS, desc=None))
    maps = {array.meta["Name"]: array.data for array in surface.darrays}
    points_mni = nib.load(group.path(outputs.SURFACE)).darrays[0].data
    passed, away_mm = True, np.full(len(points_mni), np.inf)
    for plant in RESPONDERS:
        distances_mm = np.linalg.norm(points_mni - plant.position_mni, axis=1)
        away_mm = np.minimum(away_mm, distances_mm)
        best = np.nanargmax(maps["trust"] * (distances_mm < 20))
        cosine = np.dot([maps[f"weight_{band}"][best] for band in settings.bands], plant.weights)
        print(
            f"Planted {plant.peak_s:g} s: found {maps['timetopeak'][best]:.2f} s, cosine of the "
            f"weights {cosine:.3f}, R² {maps['r2'][best]:.2f}, p {maps['p'][best]:.3f}"
        )
        passed &= abs(maps["timetopeak"][best] - plant.peak_s) <= 1 and cosine > 0.95
    found = maps["p"] < 0.05
    print(f"{found.sum()} sources pass, {np.sum(found & (away_mm > 40))} over 40 mm from a plant")
    regions = pd.read_csv(group.path(outputs.REGIONS, desc=None), sep="\t")
    print(regions[regions["p"] < 0.05][["region", "r2", "time_to_peak", "best_model"]].round(2))
    return passed


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--subjects", type=int, default=4)
    parser.add_argument("--tr", type=float, default=2.0)
    parser.add_argument("--volumes", type=int, default=300)
    parser.add_argument("--keep", type=Path, help="a folder in which to leave the outputs")
    given = parser.parse_args()
    design = Study(given.subjects, given.volumes, given.tr, ("rest",), plants=RESPONDERS)
    with tempfile.TemporaryDirectory() as scratch:
        raise SystemExit(not recover(given.keep or Path(scratch), design))
