"""The simulated group that the tests of networks, states and connectome share."""

import pickle
import shutil
from dataclasses import replace

from eegfmri_app.analyses.results import TESTS
from eegfmri_app.bids.naming import Output
from eegfmri_app.bids.writing import read_written_table
from eegfmri_app.report.section import load_sections
from eegfmri_app.simulate.aligned import write_aligned_study
from eegfmri_app.simulate.plants.connectivity import SwitchingNetworks
from eegfmri_app.simulate.study import Study


def switching_runs(built_once, leadfields):
    """Six subjects at rest. Each analysis writes only to its own folders."""

    def build(folder):
        study = Study(subjects=6, volumes=220, tasks=("rest",), plants=(SwitchingNetworks(),))
        runs = write_aligned_study(folder, study, cache_dir=leadfields)
        (folder / "runs.pickle").write_bytes(pickle.dumps(runs))

    return pickle.loads((built_once("switching", build) / "runs.pickle").read_bytes())


def elsewhere(runs, out_dir):
    """The runs with a new output folder, which holds only their lead fields."""
    for run in runs:
        folder = f"sub-{run.entities['sub']}/head"
        shutil.copytree(run.out_dir / folder, out_dir / folder, dirs_exist_ok=True)
    return [replace(run, out_dir=out_dir) for run in runs]


def results_of(group, analysis):
    """`tests.tsv`, indexed by test and target."""
    table = read_written_table(group.path(Output(analysis, TESTS.name, "")))
    return table.set_index(["test", "target"]).sort_index()


def section_of(folder, topic):
    return next(section for section in load_sections(folder) if section["topic"] == topic)
