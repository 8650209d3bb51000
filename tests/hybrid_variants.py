"""The hybrid study as untidy datasets have it, and its score against the true EEG."""

import importlib.util
import re
import shutil

import edfio
import mne
import numpy as np

from eegfmri_app.bids.dataset import find_subjects
from eegfmri_app.settings.eeg import EegSettings
from eegfmri_app.steps.eeg import clean_eeg
from eegfmri_app.steps.timing import time_volumes


def _markers(change):
    """`change(samples, samples in a TR)` gives the new samples of each `Type,Description`."""

    def apply(vhdr):
        path = vhdr.with_suffix(".vmrk")
        text = path.read_text("utf-8")
        samples = [int(sample) for sample in re.findall(r"Response,R128,(\d+)", text)]
        changed = change(samples, round(np.median(np.diff(samples))))
        rows = sorted((sample, name) for name, found in changed.items() for sample in found)
        lines = [f"Mk{i}={name},{sample},1,0\n" for i, (sample, name) in enumerate(rows, 1)]
        path.write_text(text.partition("\nMk1=")[0] + "\n" + "".join(lines), "utf-8")

    return apply


def _bare_names(vhdr):
    next(vhdr.parent.glob("*_channels.tsv")).unlink()
    text = re.sub(r"(?m)^(Ch\d+=)([^,]+)", lambda m: m[1] + m[2].upper(), vhdr.read_text("utf-8"))
    vhdr.write_text(text.replace("=ECG,", "=EKG,"), "utf-8")


def _flat_ecg(vhdr):
    data = vhdr.with_suffix(".eeg")
    samples = np.fromfile(data, "<i2").reshape(-1, 65)
    samples[:, -1] = 0
    data.unlink()  # it is a link to the tidy study's
    samples.tofile(data)


def _as_edf(vhdr):
    raw = mne.io.read_raw_brainvision(vhdr, verbose="ERROR")
    samples = np.fromfile(vhdr.with_suffix(".eeg"), "<i2").reshape(-1, 65).T
    scale = {"physical_dimension": "uV", "physical_range": (-16384, 16383.5)}
    signals = [
        edfio.EdfSignal(0.5 * row, raw.info["sfreq"], label=name, **scale)
        for name, row in zip(raw.ch_names, samples, strict=True)
    ]
    notes = [edfio.EdfAnnotation(onset_s, None, "TREV") for onset_s in raw.annotations.onset]
    edfio.Edf(signals, annotations=notes).write(vhdr.with_suffix(".edf"))
    for extension in (".vhdr", ".vmrk", ".eeg"):
        vhdr.with_suffix(extension).unlink()


R128 = "Response,R128"
VARIANTS = {
    "tidy": lambda vhdr: None,
    "renamed, with a decoy at the TR": _markers(
        lambda at, tr: {"Stimulus,S 77": at, "Stimulus,S 47": range(1, at[-1] + 4 * tr, tr)}
    ),
    "two markers lost": _markers(lambda at, tr: {R128: at[:11] + at[12:30] + at[31:]}),
    "one extra at the end": _markers(lambda at, tr: {R128: [*at, at[-1] + tr]}),
    "only the first kept": _markers(lambda at, tr: {R128: at[:1]}),
    "no markers": _markers(lambda at, tr: {"SyncStatus,Sync On": range(1, at[-1], tr)}),
    "no channels.tsv, upper case, EKG": _bare_names,
    "flat ECG": _flat_ecg,
    "EDF": _as_edf,
}


def linked_copy(study, root):
    """A copy in which the large files are links."""

    def copy(source, target):
        if source.endswith((".eeg", ".gz", ".npz")):
            (root / target).symlink_to(source)
        else:
            shutil.copyfile(source, target)

    shutil.copytree(study, root, copy_function=copy)
    for folder in (root, *filter(lambda path: path.is_dir(), root.rglob("*"))):
        folder.chmod(0o755)
    return next(root.glob("sub-*/eeg/*.vhdr"))


def clean(root, out_dir):
    (pair,) = find_subjects(root)[0].pairs
    timing = time_volumes(pair, out_dir)
    return clean_eeg(pair, timing, EegSettings(), ("ica",), 0, out_dir)


def score_db(shared_data, study, cleaned):
    """Signal over error between 1 and 40 Hz."""
    spec = importlib.util.spec_from_file_location("score", shared_data / "tools" / "score_eeg.py")
    spec.loader.exec_module(scorer := importlib.util.module_from_spec(spec))
    with mne.use_log_level("ERROR"):
        return scorer.score_file(study / "sourcedata" / "truth.npz", cleaned.path)["1-40"]


def score_variant(name, shared_data, study, folder):
    VARIANTS[name](linked_copy(study, folder / "raw"))
    return score_db(shared_data, study, clean(folder / "raw", folder / "out"))
