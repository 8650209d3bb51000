"""The whole `--eeg-only` command against MNE on the hybrid study: score, CPU time and memory.

Run: python benchmarks/eeg_command.py [--seeds 1 2] [--long]
It needs the real data (EEGFMRI_TEST_DATA), and 2.5 GB of temporary disk space with --long.
"""

import argparse
import os
import runpy
import shutil
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

import mne
import nibabel as nib
import numpy as np

DATA = Path(os.environ.get("EEGFMRI_TEST_DATA", Path(__file__).resolve().parents[2] / "shared"))
ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
COMMAND = "import sys; from eegfmri_app.cli import main; sys.exit(main())"


@dataclass(frozen=True)
class Cost:
    cpu_s: float
    """Of the process and all its children."""
    memory_gb: float
    """The peak of the largest of them."""


def run(*arguments: object) -> Cost:
    process = subprocess.Popen(
        [sys.executable, "-B", *map(str, arguments)],
        env=os.environ | ONE_THREAD,
        stdout=subprocess.DEVNULL,
    )
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"failed: {arguments}")
    return Cost(usage.ru_utime + usage.ru_stime, usage.ru_maxrss * 1024 / 1e9)


def build(folder: Path, *options: object) -> Path:
    run(DATA / "tools" / "hybrid_study.py", folder, "--clock-ppm", 20, *options)
    return folder


def run_ours(study: Path) -> tuple[Cost, Path]:
    out, work = (study.with_name(f"{study.name}-{name}") for name in ("out", "work"))
    options = ["--eeg-only", "--ignore", "ica", "--nprocs", 1, "-w", work]
    cost = run("-c", COMMAND, study, out, "participant", *options)
    return cost, next(out.glob("sub-*/eeg/*.vhdr"))


def clean_with_mne(study: Path, cleaned: Path) -> None:
    """MNE's gradient removal and PCA-OBS, given the true beats and the artifact's usual delay."""
    raw = mne.io.read_raw_brainvision(next(study.glob("sub-*/eeg/*.vhdr")), preload=True)
    volumes = mne.events_from_annotations(raw, regexp=".*R128")[0]
    mne.preprocessing.remove_fmri_gradient_artifact(raw, volumes, tr_tol=1, copy=False)
    raw.resample(250).filter(0.5, None)
    beats_s = np.load(study / "sourcedata" / "truth.npz")["beats"] + 0.21
    mne.preprocessing.apply_pca_obs(raw, raw.ch_names[:-1], qrs_times=beats_s, copy=False)
    raw.export(cleaned)


def with_flat_ecg(study: Path) -> Path:
    copy = Path(shutil.copytree(study, study.with_name("flat")))
    samples = np.memmap(next(copy.glob("sub-*/eeg/*.eeg")), np.int16, "r+")
    samples.reshape(-1, 65)[:, -1] = 0
    samples.flush()
    return copy


def ten_times_as_long(study: Path) -> Path:
    """The scan repeated end to end, beside a BOLD image that only counts the volumes."""
    copy = Path(shutil.copytree(study, study.with_name("long")))
    path, bold = next(copy.glob("sub-*/eeg/*.eeg")), next(copy.glob("sub-*/func/*_bold.nii.gz"))
    raw = mne.io.read_raw_brainvision(path.with_suffix(".vhdr"))
    markers = mne.events_from_annotations(raw, regexp=".*R128")[0][:, 0]
    length = round((markers[-1] - markers[0]) * len(markers) / (len(markers) - 1))
    samples = np.memmap(next(study.glob("sub-*/eeg/*.eeg")), np.int16, "r").reshape(-1, 65)
    first, last = markers[0], markers[0] + length
    repeats = -(-(10 * len(samples) - (len(samples) - length)) // length)
    with path.open("wb") as file:
        for part in [samples[:first], *[samples[first:last]] * repeats, samples[last:]]:
            part.tofile(file)
    onsets = (markers + length * np.arange(repeats)[:, None]).ravel()
    lines = [f"Mk{n}=Response,R128,{onset + 1},1,0\n" for n, onset in enumerate(onsets, 1)]
    head = path.with_suffix(".vmrk").read_text().partition("\nMk1=")[0]
    path.with_suffix(".vmrk").write_text(head + "\n" + "".join(lines))
    image = nib.load(bold)
    voxels = np.zeros((2, 2, 2, len(onsets)), np.int16)
    nib.Nifti1Image(voxels, image.affine, image.header).to_filename(bold)
    return copy


def show(name: str, study: Path, cost: Cost, cleaned: Path) -> dict[str, float]:
    score_file = runpy.run_path(str(DATA / "tools" / "score_eeg.py"))["score_file"]
    scores = score_file(study / "sourcedata" / "truth.npz", cleaned)
    bands = "  ".join(f"{band} {value:.1f}" for band, value in scores.items())
    print(f"{name:18} {bands} dB  {cost.cpu_s:.1f} s  {cost.memory_gb:.2f} GB", flush=True)
    return scores


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, nargs="*", default=[1, 2], help="beside seed 0")
    parser.add_argument("--long", action="store_true", help="also at ten times the length")
    parser.add_argument("--mne", type=Path, nargs=2, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    mne.set_log_level("ERROR")
    if arguments.mne:
        clean_with_mne(*arguments.mne)
        return 0

    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        study = build(folder / "seed0")
        peer = run(__file__, "--mne", study, folder / "mne.vhdr")
        cost, cleaned = run_ours(study)
        # A child's peak memory starts from its parent's, so all runs come before any scoring.
        rows = [("MNE", study, peer, folder / "mne.vhdr"), ("seed 0", study, cost, cleaned)]
        others = {"flat ECG": with_flat_ecg(study), "1 kHz": build(folder / "k", "--sfreq", 1000)}
        others |= {f"seed {n}": build(folder / f"seed{n}", "--seed", n) for n in arguments.seeds}
        rows += [(name, other, *run_ours(other)) for name, other in others.items()]
        long = run_ours(ten_times_as_long(study))[0] if arguments.long else None
        scores = [show(*row) for row in rows][1:]

    print(f"CPU time against MNE: {cost.cpu_s / peer.cpu_s:.2f}")
    met = cost.cpu_s <= peer.cpu_s / 2 and cost.memory_gb <= 1
    met &= all(bands["1-40"] >= 11 and min(bands.values()) >= 8 for bands in scores)
    if long:
        ratio = long.cpu_s / cost.cpu_s
        print(f"Ten times as long: {long.cpu_s:.1f} s ({ratio:.1f} times), {long.memory_gb:.2f} GB")
        met &= ratio <= 10 and long.memory_gb < 2
    return int(not met)


if __name__ == "__main__":
    sys.exit(main())
