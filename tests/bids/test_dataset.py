import gzip
import re

import pytest

from eegfmri_app.bids.dataset import find_subjects
from eegfmri_app.bids.selection import Selection
from eegfmri_app.errors import NotBidsError, NothingSelectedError, UsageError
from tests.raw_data import RUN, folder_for, only_pair, write, write_bold, write_rows


def lay_out(root, bolds, eegs):
    for stem in bolds:
        write_bold(root, f"sub-01_{stem}")
    for stem in eegs:
        write(folder_for(root, f"sub-01_{stem}", "eeg") / f"sub-01_{stem}_eeg.edf", "signal")


def short(path):
    return path and path.name.removeprefix("sub-01_").rpartition("_")[0]


def pairs(root, **selection):
    (subject,) = find_subjects(root, Selection(**selection))
    return {
        (short(pair.bold and pair.bold.path), short(pair.eeg and pair.eeg.path)): pair
        for pair in subject.pairs
    }


@pytest.mark.parametrize(
    "expected",
    [
        [(f"ses-{s}_task-{t}_run-{r}",) * 2 for s in "12" for t in "ab" for r in "12"],
        [("task-a_run-01", "task-a_run-1"), ("task-a_run-10", "task-a_run-010")],
        [("task-a_acq-mb4_dir-AP_run-1", "task-a"), ("task-b", "task-b_acq-cap_run-1")],
        [("task-a_acq-mb4", "task-a_acq-brainamp")],
        [("task-a_acq-x", "task-a_acq-x"), ("task-a_acq-y", "task-a_acq-y")],
        [("task-a", "task-a_acq-inside"), (None, "task-a_acq-outside")],
        [("task-a_run-1", "task-a_run-1"), ("task-a_run-2", None), (None, "task-oddball")],
        [("ses-1_task-a", "ses-1_task-a"), ("ses-2_task-a", None), (None, "ses-3_task-a")],
        [("task-a_acq-x", "task-a_acq-x"), (None, "task-a_acq-y"), ("task-b", None)],
    ],
)
def test_runs_with_one_possible_partner_are_paired(tmp_path, expected):
    lay_out(tmp_path, *(filter(None, side) for side in zip(*expected, strict=True)))
    found = pairs(tmp_path)
    assert set(found) == set(expected)
    assert all(p.problem is None and bool(p.note) == (None in key) for key, p in found.items())


@pytest.mark.parametrize(
    ("proposal", "others"),
    [
        ({"task-a_run-1": "task-a_run-0", "task-a_run-2": "task-a_run-1"}, []),
        ({"task-a_run-1": "task-a", "task-a_run-2": None}, []),
        ({"task-EC": "task-ECON", "task-EO": "task-EOON"}, ["task-ECOFF", "task-EOOFF"]),
        ({"task-workout": "task-workouts"}, []),
        ({"ses-mri_task-a": "ses-eeg_task-a"}, []),
    ],
)
def test_doubtful_runs_are_stopped_with_a_proposal(tmp_path, proposal, others):
    lay_out(tmp_path, proposal, [*filter(None, proposal.values()), *others])
    found = pairs(tmp_path)
    assert {bold: short(p.proposed_eeg) for (bold, _), p in found.items() if bold} == proposal
    for (_, eeg), pair in found.items():
        assert pair.problem is None if eeg in others else "--pairs" in pair.problem


def test_the_pairs_file_overrides_names_and_sets_options(tmp_path):
    lay_out(tmp_path, ["task-a", "task-b", "task-c", "task-d"], ["task-x", "task-c", "task-d"])
    path = write_rows(
        tmp_path / "pairs.tsv",
        ["BOLD", "eeg", "volume_marker", "volume_offset", "exclude"],
        ["sub-01\\func\\sub-01_task-a_bold.nii.gz", "sub-01_task-x_eeg.edf", "007", "-2", "no"],
        ["sub-01/func/sub-01_task-c_bold.nii.gz", "n/a", "", "", "TRUE"],
    )
    (subject,) = find_subjects(tmp_path, Selection(pairs_file=path, volume_marker="R128"))
    found = pairs(tmp_path, pairs_file=path, volume_marker="R128")
    assert set(found) == {("task-a", "task-x"), ("task-b", None), ("task-d", "task-d")}
    options = [(p.volume_marker, p.volume_offset) for p in found.values() if p.eeg]
    assert options == [("007", -2), ("R128", None)]
    assert [(short(p.bold.path), short(p.eeg.path)) for p in subject.excluded] == [("task-c",) * 2]
    assert set(pairs(tmp_path, pairs_file=path, tasks=["a"])) == {("task-a", "task-x")}


BOLD, EEG = "sub-01_task-a_bold.nii.gz", "sub-01_task-a_eeg.edf"


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([["bold", "eeg", "volume_ofset"], [BOLD, EEG, 1]], "Did you mean 'volume_offset'"),
        ([["bold", "eeg", "volume_offset"], [BOLD, EEG, 0.5]], "line 2.*whole number"),
        ([["bold", "eeg", "exclude"], [BOLD, EEG, "maybe"]], "true or false"),
        ([["bold", "eeg"], [BOLD, "sub-01_task-aa_eeg.edf"]], f"Did you mean '{EEG}'"),
        ([["bold", "eeg"], [BOLD, "../../elsewhere.edf"]], "not a file of one of"),
        ([["bold", "eeg"], [BOLD, EEG], ["n/a", EEG]], "lines 2 and 3"),
        ([["bold", "eeg"], ["sub-02_task-a_bold.nii.gz", EEG]], "different subjects"),
        ([[BOLD, EEG]], "needs a header"),
    ],
)
def test_a_faulty_pairs_file_is_a_usage_error(tmp_path, rows, message):
    lay_out(tmp_path, ["task-a"], ["task-a"])
    write_bold(tmp_path, "sub-02_task-a")
    with pytest.raises(UsageError, match=message):
        find_subjects(tmp_path, Selection(pairs_file=write_rows(tmp_path / "pairs.tsv", *rows)))


def test_flags_select_runs_and_keep_the_anatomy_of_other_visits(tmp_path):
    stems = [f"ses-{visit}_task-{task}" for visit in ("01", "02") for task in "ab"]
    lay_out(tmp_path, stems, stems)
    write_bold(tmp_path, "sub-02_task-a")
    t1w = write(tmp_path / "sub-01/ses-01/anat/sub-01_ses-01_T1w.nii.gz", "image")
    write(tmp_path / "sub-01/ses-02/func/._sub-01_ses-02_task-b_run-2_bold.nii.gz", "resource fork")
    chosen = {"participants": ["sub-01"], "sessions": ["ses-02"], "tasks": ["b"]}
    assert set(pairs(tmp_path, **chosen)) == {("ses-02_task-b",) * 2}
    assert [file.path for file in find_subjects(tmp_path, Selection(**chosen))[0].t1w] == [t1w]
    with pytest.raises(NothingSelectedError, match="Its tasks: a, b"):
        find_subjects(tmp_path, Selection(tasks=["c"]))
    with pytest.raises(NothingSelectedError, match="Did you mean '01'"):
        find_subjects(tmp_path, Selection(participants=["001"]))
    with pytest.raises(NotBidsError):
        find_subjects(tmp_path / "sub-01")


def test_a_filter_takes_partners_along_and_settles_rivals(tmp_path):
    bolds = ["task-a_run-1", "task-a_run-2", "task-b_dir-AP", "task-b_dir-PA"]
    lay_out(tmp_path, bolds, ["task-a_run-1", "task-a_run-2", "task-b"])
    path = write(tmp_path / "f.json", {"bold": {"run": [1, None], "direction": ["AP", None]}})
    found = pairs(tmp_path, filter_file=path)
    assert set(found) == {("task-a_run-1",) * 2, ("task-b_dir-AP", "task-b")}
    with pytest.raises(UsageError, match="Did you mean 'session'"):
        pairs(tmp_path, filter_file=write(path, {"bold": {"sesion": "1"}}))


def test_echoes_field_maps_and_physiology_join_their_run(tmp_path):
    for echo in (10, 2):
        write_bold(tmp_path, f"{RUN}_echo-{echo}_part-mag", EchoTime=echo / 100)
    write_bold(tmp_path, f"{RUN}_echo-2_part-phase")
    write(tmp_path / f"sub-01/func/{RUN}_recording-breath_physio.tsv.gz", "samples")
    write(tmp_path / "physio.json", {"StartTime": -3})
    for name in ("phasediff", "magnitude1", "acq-other_phasediff"):
        write(tmp_path / f"sub-01/fmap/sub-01_{name}.nii.gz", "image")
    meant = {"IntendedFor": [f"bids::sub-01/func/{RUN}_echo-2_part-mag_bold.nii.gz"]}
    write(tmp_path / "sub-01/fmap/sub-01_phasediff.json", meant)
    write(tmp_path / "sub-01/fmap/sub-01_acq-other_phasediff.json", {"IntendedFor": []})
    bold = only_pair(tmp_path).bold
    assert bold.entities == {"sub": "01", "task": "rest"}
    assert [echo.metadata["EchoTime"] for echo in bold.echoes] == [0.02, 0.1]
    assert [file.metadata for file in bold.physio] == [{"StartTime": -3}]
    assert [file.path.name[7:-7] for file in bold.fieldmaps] == ["magnitude1", "phasediff"]


@pytest.mark.parametrize(
    ("sidecar", "message"),
    [
        ("{", "not valid JSON"),
        ({}, "no RepetitionTime"),
        ({"RepetitionTime": 2000}, "RepetitionTime of 2000.*in seconds"),
        ({"VolumeTiming": [0, 3]}, "evenly spaced"),
    ],
)
def test_a_faulty_sidecar_stops_its_own_run_only(tmp_path, sidecar, message):
    lay_out(tmp_path, ["task-a", "task-b"], ["task-a", "task-b"])
    write(tmp_path / "sub-01/func/sub-01_task-a_bold.json", sidecar)
    faulty, sound = pairs(tmp_path).values()
    assert sound.problem is None and sound.bold.volumes == 20
    assert re.search(message, faulty.problem)


@pytest.mark.parametrize("extension", [".nii", ".nii.gz"])
def test_an_image_that_is_cut_short_is_refused(tmp_path, extension):
    lay_out(tmp_path, [], ["task-rest"])
    path = write_bold(tmp_path, volumes=200, extension=extension)
    path.write_bytes(path.read_bytes()[:-900])
    assert "its header claims 25,952" in only_pair(tmp_path).problem


def test_an_image_packed_in_several_gzip_members_is_accepted(tmp_path):
    lay_out(tmp_path, [], ["task-rest"])
    path = write_bold(tmp_path)
    plain = gzip.decompress(path.read_bytes())
    path.write_bytes(gzip.compress(plain[:1000]) + gzip.compress(plain[1000:]))
    assert only_pair(tmp_path).problem is None


def test_a_faulty_run_without_eeg_is_only_unpaired(tmp_path):
    write_bold(tmp_path, RepetitionTime="unknown")
    assert only_pair(tmp_path).problem is None


def test_files_without_content_are_listed(tmp_path):
    lay_out(tmp_path, ["task-a"], [])
    pointer = write(tmp_path / "sub-01/eeg/sub-01_task-a_eeg.edf", "/annex/objects/MD5E-s9--ab.edf")
    assert only_pair(tmp_path).missing == (pointer,)


def test_a_label_that_matches_nothing_is_named_though_the_others_match(tmp_path, caplog):
    lay_out(tmp_path, ["task-a_run-1"], ["task-a_run-1"])
    write(tmp_path / "sub-01/anat/sub-01_acq-fast_T1w.nii", "image")
    sound = write(tmp_path / "sound.json", {"bold": {"run": [1, None]}, "t1w": {"acq": "Fast"}})
    pairs(tmp_path, tasks=["task-A"], filter_file=sound)
    assert caplog.text == ""
    misspelt = write(tmp_path / "misspelt.json", {"t1w": {"acq": "fsat"}})
    pairs(tmp_path, tasks=["a", "rets"], filter_file=misspelt)
    assert "task-rets" in caplog.text and "acq-fsat" in caplog.text
