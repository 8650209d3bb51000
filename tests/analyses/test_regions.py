import numpy as np
import pytest

from eegfmri_app.analyses.regions import Regions, common_regions, regions_in_both
from eegfmri_app.errors import DataError, UnsupportedError

REGIONS = Regions(np.array(list("abcdef")), np.array(["one"] * 6), np.zeros((6, 3)))


def test_a_region_without_sources_or_without_bold_is_left_out_and_named():
    kept, note = regions_in_both(REGIONS, np.arange(6) != 1, np.array([0, 1, 2, 3, 5, -1]))
    assert REGIONS[kept].names.tolist() == list("acdf")
    assert note == "Left out, with no BOLD coverage: b. Left out, with no sources: e."


def test_a_run_with_too_few_regions_is_not_supported():
    with pytest.raises(UnsupportedError, match="only 2 regions"):
        regions_in_both(REGIONS, np.arange(6) < 2, np.arange(6))


def test_a_group_refuses_to_mix_atlases():
    covered = {"sub-1": np.ones(6, bool), "sub-2": np.ones(5, bool)}
    with pytest.raises(DataError, match="one atlas for all"):
        common_regions([REGIONS, REGIONS[np.arange(6) > 0]], covered)
