"""The group code on real static connectomes from two sites (Wirsich et al. 2024)."""

import re

import numpy as np
import pytest

from eegfmri_app.analyses.connectome import group as level
from eegfmri_app.analyses.connectome import outputs, studies
from eegfmri_app.analyses.connectome.analysis import ANALYSIS
from eegfmri_app.analyses.connectome.settings import Settings
from eegfmri_app.analyses.connectome.static import Connectomes
from eegfmri_app.analyses.contract import Group
from eegfmri_app.analyses.regions import Regions
from eegfmri_app.bids.writing import read_written_table, write_table
from eegfmri_app.errors import MissingInputError, UsageError
from eegfmri_app.report.section import ReportSection
from eegfmri_app.resources.atlases import load_atlas
from eegfmri_app.settings.atlas import AtlasSettings

SITES = ("64Ch3T", "256Ch3T")


@pytest.fixture(scope="module")
def sites(shared_data, tmp_path_factory):
    """Each site's group, with its tables written."""
    groups, regions = {}, Regions.of(load_atlas(AtlasSettings()))
    for site in SITES:
        with np.load(shared_data / "data" / "connectomes" / f"{site}.npz") as stored:
            subjects = list(map(Connectomes, stored["fmri"], stored["eeg"].swapaxes(0, 1)))
        group = Group(tmp_path_factory.mktemp(site), {"task": "rest"}, "MNI", 0, 99, ())
        edges = level.describe_static(group, ReportSection("", ""), regions, subjects, Settings())
        write_table(group.path(outputs.EDGES), edges, None)
        groups[site] = group
    return groups


@pytest.mark.parametrize("site", SITES)
def test_the_published_correlations_come_back(shared_data, sites, site):
    source = (shared_data / "data" / "connectomes" / "SOURCE.txt").read_text()
    line = re.search(rf"^{site}\.npz.*\n(.*)", source, re.MULTILINE)[1]
    published = {band: float(r) for band, r in re.findall(r"(\w+) (0\.\d+)", line)}
    table = read_written_table(sites[site].path(outputs.SIMILARITY)).set_index("band")
    assert table["r"].to_dict() == pytest.approx(published, abs=1e-4)
    assert (table["r_low"] < table["r"]).all() and (table["r"] < table["r_high"]).all()


def test_two_sites_agree_and_edges_are_matched_by_name(sites):
    first, second = sites.values()
    ours = read_written_table(first.path(outputs.EDGES))
    path = studies.find_table(second.out_dir, {"task": "other"})
    theirs = read_written_table(path)
    level.describe_studies(first, ReportSection("", ""), ours, studies.read_other(path, ours))
    table = read_written_table(first.path(outputs.STUDIES)).set_index("band")
    assert table.loc["alpha", "eeg"] == pytest.approx(ours["eeg_alpha"].corr(theirs["eeg_alpha"]))
    assert (table[["bold", "eeg"]] > 0.4).all(axis=None)

    fewer = theirs[theirs["region_1"] != "left cuneus"]
    turned = fewer.rename(columns={"region_1": "region_2", "region_2": "region_1"})[::-1]
    other = studies.read_other(write_table(second.out_dir / "turned.tsv", turned, None), ours)
    row = studies.compare_studies(ours, other).iloc[0]
    assert (row["edges"], row["bold"]) == (
        len(fewer),
        pytest.approx(ours["bold"].corr(fewer["bold"])),
    )


def test_a_study_is_not_compared_with_itself(sites):
    group = sites[SITES[0]]
    with pytest.raises(UsageError, match="own table"):
        ANALYSIS.group([group], Settings(compare_with=group.out_dir))


def test_a_study_that_cannot_be_compared_says_why(sites, tmp_path):
    ours = read_written_table(sites[SITES[0]].path(outputs.EDGES))
    with pytest.raises(MissingInputError, match="holds 0 tables"):
        studies.find_table(tmp_path, {"task": "rest"})
    renamed = write_table(tmp_path / "a.tsv", ours.assign(region_1="x" + ours["region_1"]), None)
    with pytest.raises(UsageError, match="same atlas"):
        studies.read_other(renamed, ours)
    with pytest.raises(UsageError, match="no table of edges"):
        studies.read_other(write_table(tmp_path / "b.tsv", ours[["bold"]], None), ours)
