"""How often the tests of networks, states and connectome fire on simulated studies with no effect.

Run: OMP_NUM_THREADS=1 python benchmarks/connectivity_nulls.py {networks,states,connectome}
"""

import argparse
import time
from collections import defaultdict

import numpy as np
from scipy.spatial.distance import cdist

from eegfmri_app.analyses.connectome import participant
from eegfmri_app.analyses.connectome import summary as connectome
from eegfmri_app.analyses.connectome.settings import Settings as ConnectomeSettings
from eegfmri_app.analyses.networks import overlap
from eegfmri_app.analyses.networks.moves import Mover
from eegfmri_app.analyses.regions import Regions
from eegfmri_app.analyses.results import Result
from eegfmri_app.analyses.states import summary as states
from eegfmri_app.analyses.states.runs import StateRun
from eegfmri_app.analyses.states.settings import Settings as StatesSettings
from eegfmri_app.analyses.states.windowing import Series
from eegfmri_app.resources.networks import load_networks
from eegfmri_app.resources.templates import load_template
from eegfmri_app.settings.atlas import TemplateSettings
from eegfmri_app.simulate.plants.connectivity_series import TR_S, Kind, region_run
from eegfmri_app.sources.space import grey_matter_grid

SUBJECTS, VOLUMES, REGIONS = 6, 200, 15


def least_p(results: list[Result]) -> dict[str, float]:
    tests = dict.fromkeys(row.test for row in results)
    return {test: min(row.p_family for row in results if row.test == test) for test in tests}


def connectome_study(kind: Kind, rng: np.random.Generator) -> dict[str, float]:
    settings = ConnectomeSettings(bands={"a": (4, 8), "b": (8, 12)}, scrambles=1, shifts=20)
    subjects = []
    while len(subjects) < SUBJECTS:
        run = region_run(kind, VOLUMES, REGIONS, rng, bands=2)
        if run.usable.mean() > 0.9:
            series = participant.RunSeries(run.coherence, run.bold, run.usable)
            windows = participant.usable_windows(run.usable, TR_S, settings)
            arrays = participant.run_arrays(series, windows, settings, rng)
            subjects.append([arrays | {"covered": np.ones(REGIONS, bool)}])
    names = np.arange(REGIONS).astype(str)
    regions = Regions(names, names[np.arange(REGIONS) % 5], np.zeros((REGIONS, 3)))
    tester = connectome.Tester(subjects, regions, np.ones(REGIONS, bool), settings, 199, rng)
    return least_p(tester.summarise().results)


def states_study(kind: Kind, rng: np.random.Generator) -> dict[str, float]:
    settings = StatesSettings(
        other_windows_s=(), counts=(3, 5), penalties=(0.3, 0.1), surrogates=20, paper_surrogates=21
    )
    subjects = []
    for _ in range(SUBJECTS):
        run = region_run(kind, VOLUMES, REGIONS, rng)
        eeg = Series(run.strength, run.strength_usable, 1.0, 0.5)
        bold = Series(run.bold, run.bold_usable, TR_S, TR_S / 2)
        subjects.append([StateRun("run", {"bold": bold, "eeg": eeg, "noise": eeg})])
    tester = states.Tester(subjects, settings, 199, rng)
    if kind == "stationary":
        return least_p(tester.summarise().results)
    return least_p(tester.timing(adjust=True)[0])


class RandomMaps:
    """Twenty maps of one to three smooth blobs at random places, half of them on both sides."""

    def __init__(self) -> None:
        self.points = grey_matter_grid(load_template().gm, 8.0, 0.5).positions_mni
        self.mover = Mover(self.points, 8.0)
        self.templates = load_networks(TemplateSettings()).at(self.points)

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        distances = []
        for _ in range(count):
            centres = rng.choice(self.points, rng.integers(1, 4))
            mirrored = centres * [rng.choice([-1, 1]), 1, 1]
            distances.append(cdist(np.vstack([centres, mirrored]), self.points).min(axis=0))
        return distances < np.quantile(distances, 0.08, axis=1, keepdims=True)

    def study(self, kind: str, rng: np.random.Generator) -> dict[str, float]:
        references = self.templates if kind == "templates" else self.draw(7, rng)
        found = overlap.overlap_test(references, self.draw(20, rng), self.mover, 41, rng)
        paper = overlap.paper_p(found.dice, found.all_pairs)
        return {"mean": found.mean_p, "each network": found.p_family.min(), "paper": paper}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("analysis", choices=["networks", "states", "connectome"])
    parser.add_argument("--studies", type=int, default=100)
    parser.add_argument("--kinds", nargs="+", help="which simulations; `coupled` shows power")
    asked = parser.parse_args()
    if asked.analysis == "networks":
        study, kinds = RandomMaps().study, ["templates", "random"]
    else:
        study = states_study if asked.analysis == "states" else connectome_study
        kinds = ["stationary", "independent"]
    for kind in asked.kinds or kinds:
        start, fired = time.process_time(), defaultdict(list)
        for seed in range(asked.studies):
            for test, p in study(kind, np.random.default_rng(seed)).items():
                fired[test].append(p < 0.05)
        print(f"{kind}: {asked.studies} studies, {time.process_time() - start:.0f} s of CPU")
        for test, each in fired.items():
            print(f"  {test:24} {np.mean(each):4.0%}")
