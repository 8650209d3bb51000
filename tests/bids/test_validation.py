from eegfmri_app.bids.dataset import find_subjects
from eegfmri_app.bids.validation import validate_dataset
from tests.raw_data import RUN, write, write_bold, write_eeg


def test_a_valid_dataset_has_no_warnings_and_each_fault_adds_one(tmp_path):
    def warnings():
        return validate_dataset(tmp_path, find_subjects(tmp_path))

    write_bold(tmp_path, TaskName="rest")
    write_eeg(tmp_path)
    fields = {"TaskName": "rest", "SamplingFrequency": 500, "EEGReference": "FCz"}
    write(tmp_path / "eeg.json", fields | {"PowerLineFrequency": 50})
    write(tmp_path / "dataset_description.json", {"Name": "x", "BIDSVersion": "1.10.0"})
    write(tmp_path / "sub-01/eeg/notes.txt", "kept by hand")
    write(tmp_path / ".bidsignore", "**/*.txt\n")
    assert warnings() == []

    write(tmp_path / ".bidsignore", "")
    write(tmp_path / "eeg.json", fields)
    write(tmp_path / f"sub-01/func/{RUN}_events.tsv", "onset,trial_type\n1,a\n")
    (tmp_path / "dataset_description.json").unlink()
    assert [warning.partition(":")[0] for warning in warnings()] == [
        "Missing, or not valid JSON",
        "Not a BIDS name, so it may be overlooked",
        "No PowerLineFrequency in the EEG sidecar",
        "Not separated by tabs",
        "No column duration",
    ]
