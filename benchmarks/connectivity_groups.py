"""The group level of networks, states and connectome at full size, with default settings.

What the participant level would store is simulated directly, for three 10-minute runs a subject.
The connectome's shifts and scrambles belong to the participant level. They are computed for one
subject, whose runs the others reuse with their shifts rolled, and their time is given too.

Run: OMP_NUM_THREADS=1 python benchmarks/connectivity_groups.py
"""

import argparse
import resource
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import nibabel as nib
import numpy as np
from scipy.spatial.distance import cdist

from eegfmri_app.analyses import registry
from eegfmri_app.analyses.connectome import dynamics, participant
from eegfmri_app.analyses.connectome.outputs import COUPLING
from eegfmri_app.analyses.contract import Group, Member
from eegfmri_app.analyses.members import as_groups, as_members
from eegfmri_app.analyses.networks.outputs import REDUCED
from eegfmri_app.analyses.regions import Regions
from eegfmri_app.analyses.states.outputs import SERIES
from eegfmri_app.bids.writing import write_arrays
from eegfmri_app.resources.atlases import load_atlas
from eegfmri_app.run import AlignedRun
from eegfmri_app.settings.atlas import AtlasSettings
from eegfmri_app.simulate.aligned import write_aligned_study
from eegfmri_app.simulate.plants.connectivity_series import TR_S, region_run
from eegfmri_app.simulate.study import Study
from eegfmri_app.steps.inverse import load_source_space

RUNS, VOLUMES, REGIONS, NETWORKS = 3, 300, 68, 40
GOAL_CPU_S, GOAL_GB = 2 * 30 * 60, 4
rng = np.random.default_rng(0)


def regions() -> dict:
    return vars(Regions.of(load_atlas(AtlasSettings()))) | {"covered": np.ones(REGIONS, bool)}


def store_states(members: list[Member]) -> list[list[Path]]:
    def store(run: AlignedRun) -> Path:
        made, noise = (
            region_run(kind, VOLUMES, REGIONS, rng) for kind in ("coupled", "stationary")
        )
        arrays = {"bold": made.bold, "bold_usable": made.bold_usable, "eeg": made.strength}
        arrays |= {"noise": noise.strength, "eeg_usable": made.strength_usable}
        return write_arrays(SERIES.path(run.out_dir, run.entities), arrays | regions(), {})

    return [[store(run) for run in member.runs] for member in members]


def store_connectome(members: list[Member]) -> list[list[Path]]:
    settings, stored, spent_s = registry.settings_class("connectome")(), [], 0.0
    for _ in range(RUNS):
        made = region_run("coupled", VOLUMES, REGIONS, rng, len(settings.bands))
        series, start = (
            participant.RunSeries(made.coherence, made.bold, made.usable),
            time.process_time(),
        )
        windows = participant.usable_windows(made.usable, TR_S, settings)
        stored.append(participant.run_arrays(series, windows, settings, rng))
        spent_s += time.process_time() - start
    print(f"connectome, shifts and scrambles: {spent_s:.1f} s of CPU for each subject", flush=True)

    def store(run: AlignedRun, arrays: dict) -> Path:
        rolled = {
            m: np.roll(arrays[m], rng.integers(settings.shifts), 1) for m in dynamics.MEASURES
        }
        arrays = arrays | rolled | regions() | {"leakage": arrays["eeg"][::-1]}
        return write_arrays(COUPLING.path(run.out_dir, run.entities), arrays, {})

    return [list(map(store, member.runs, stored)) for member in members]


def store_networks(members: list[Member]) -> list[list[Path]]:
    run, count = members[0].runs[0], registry.settings_class("networks")().subject_components
    mask = np.asarray(run.mask().dataobj) > 0
    voxels_mni = nib.affines.apply_affine(run.mask().affine, np.argwhere(mask))
    sources_mni = load_source_space(run).positions_mni
    centres = rng.choice(sources_mni, NETWORKS)
    points = {"bold": voxels_mni, "eeg": sources_mni, "noise": sources_mni}
    maps = {
        n: np.exp(-cdist(centres, p, "sqeuclidean") / 450, dtype="f4") for n, p in points.items()
    }

    def store(member: Member) -> Path:
        arrays = {"mask": mask, "dimensions": np.array([NETWORKS])}
        for name, each in maps.items():
            mixed = rng.standard_normal((count, NETWORKS), np.float32) @ each
            arrays[name] = (mixed + rng.standard_normal(mixed.shape, np.float32)).astype("f2")
        return write_arrays(member.path(REDUCED), arrays, {})

    return [[store(member)] for member in members]


def timed(name: str, group: Group) -> float:
    (job,) = registry.load(name).group([group], registry.settings_class(name)())
    start = time.process_time()
    job.step(**job.arguments)
    return time.process_time() - start


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--subjects", type=int, default=26)
    parser.add_argument("--permutations", type=int, default=999)
    parser.add_argument("--cache", type=Path, help="a folder in which lead fields are kept")
    asked = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        study = Study(subjects=1, volumes=20, tasks=("rest",), plants=())
        (model,) = write_aligned_study(Path(folder), study, 3, asked.cache)
        runs = [
            replace(model, volumes=VOLUMES, entities={"sub": f"{s}", "task": "rest", "run": f"{r}"})
            for s in range(asked.subjects)
            for r in range(RUNS)
        ]
        members, total_s = as_members(runs, 0, asked.permutations), 0.0
        steps = {"connectome": store_connectome, "networks": store_networks, "states": store_states}
        for name, store in steps.items():
            written = zip(members, store(members), strict=True)
            done = [replace(member, files=tuple(files)) for member, files in written]
            total_s += (spent_s := timed(name, *as_groups(done, 0, asked.permutations)))
            peak_gb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
            print(f"{name}: {spent_s:.0f} s of CPU, peak so far {peak_gb:.2f} GB", flush=True)
    print(f"all three: {total_s / 60:.1f} minutes of CPU on one thread")
    raise SystemExit(0 if total_s < GOAL_CPU_S and peak_gb < GOAL_GB else "A goal was missed.")
