import gzip

import pytest

from eegfmri_app.bids.physio import read_physio
from eegfmri_app.bids.records import ImageFile
from eegfmri_app.errors import DataError

SIDECAR = {"Columns": ["trigger", "Resp", "cardiac"], "SamplingFrequency": 50, "StartTime": -2.5}


def written(folder, text, **changes):
    path = folder / "run_physio.tsv.gz"
    path.write_bytes(gzip.compress(text.encode()))
    return ImageFile(path, SIDECAR | changes)


@pytest.mark.parametrize("header", ["", "trigger\tResp\tcardiac\r\n"])
def test_traces_are_found_by_name_and_gaps_are_bridged(tmp_path, header):
    traces = read_physio(written(tmp_path, header + "0\t1\t7\r\n0\tn/a\t8\r\n1\t3\t9\r\n"))
    assert traces["respiratory"].values.tolist() == [1, 2, 3]
    assert traces["cardiac"].values.tolist() == [7, 8, 9]
    assert (traces["cardiac"].sfreq, traces["cardiac"].start_s) == (50, -2.5)


def test_an_eye_tracker_file_gives_nothing(tmp_path):
    assert read_physio(written(tmp_path, "1\t2\n", Columns=["x_coordinate", "y_coordinate"])) == {}


@pytest.mark.parametrize(
    ("text", "changes", "reason"),
    [
        ("1\t2\n", {}, "has 2 columns"),
        ("", {}, "cannot be read"),
        ("1\t2\t3\n", {"StartTime": "n/a"}, "numbers for SamplingFrequency and StartTime"),
        ("1\t2\t3\n", {"SamplingFrequency": 0.02}, "must be in Hz"),
    ],
)
def test_a_file_that_cannot_be_used_is_named(tmp_path, text, changes, reason):
    with pytest.raises(DataError, match=rf"run_physio\.tsv\.gz .*{reason}"):
        read_physio(written(tmp_path, text, **changes))
