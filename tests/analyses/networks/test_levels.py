"""Both levels, from simulated EEG and BOLD images."""

import nibabel as nib
import numpy as np
import pytest

from eegfmri_app.analyses.networks import outputs
from eegfmri_app.analyses.networks.settings import Settings
from eegfmri_app.bids.writing import read_written_table
from eegfmri_app.simulate.plants.connectivity import NETWORKS
from tests.analyses.switching import results_of, switching_runs
from tests.studies import run_analysis


@pytest.fixture(scope="module")
def group(built_once, leadfields):
    runs = switching_runs(built_once, leadfields)[:3]
    return run_analysis("networks", runs, Settings(components=len(NETWORKS)), permutations=499)[0]


def test_the_planted_networks_and_no_others_come_back_in_the_bold(group):
    matches = read_written_table(group.path(outputs.MATCHES)).set_index("template")
    assert set(matches.index[matches["bold_dice"] > 0.5]) == set(NETWORKS)
    assert results_of(group, "networks").loc[("mean-bold-templates", "all networks"), "p"] < 0.01
    maps = nib.load(group.path(outputs.COMPONENTS, modality="bold"))
    visual = maps.get_fdata()[..., int(matches.loc["visual", "bold_component"]) - 1]
    cuneus = nib.affines.apply_affine(np.linalg.inv(maps.affine), [-6, -82, 20]).round()
    assert visual[tuple(cuneus.astype(int))] > 6


_BLURRED = pytest.mark.xfail(strict=True, reason="Dice is 0.34: leakage blurs two small patches.")


@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=[_BLURRED] * (n == "frontoparietal")) for n in NETWORKS]
)
def test_each_comes_back_in_the_eeg_where_it_is_in_the_bold(group, name):
    matches = read_written_table(group.path(outputs.MATCHES)).set_index("template")
    assert matches.loc[name, "eeg_bold_dice"] > 0.35


def test_they_match_the_eegs_better_than_chance_and_than_leakage_alone(group):
    matches = read_written_table(group.path(outputs.MATCHES)).set_index("template")
    planted = matches.loc[list(NETWORKS)]
    assert (planted["eeg_bold_component"] == planted["eeg_component"]).all()
    assert (planted["eeg_bold_dice"] > planted["noise_bold_dice"] + 0.1).all()
    assert results_of(group, "networks").loc[("mean-eeg-bold", "all networks"), "p"] < 0.05
