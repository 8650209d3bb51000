"""CPU time and peak memory of the MRI side on a real subject, and with ten times the volumes.

Each step runs in a new process, so its imports count.
Run: OMP_NUM_THREADS=1 python benchmarks/mri_scale.py FOLDER
"""

import argparse
import multiprocessing
import resource
import sys
from collections.abc import Callable
from itertools import islice
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np
from mri_real import BOLD, TR_S, real_anatomy, run_files

from eegfmri_app.resources.templates import DEFAULT_SPACE
from eegfmri_app.settings.mri import MriSettings
from eegfmri_app.steps.bold import preprocess_bold
from eegfmri_app.steps.confounds import compute_confounds


def with_usage(step: Callable[..., Any], *arguments: Any) -> tuple[Any, float, float]:
    result = step(*arguments)
    usage = resource.getrusage(resource.RUSAGE_SELF)
    return result, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1e6


def measured(name: str, step: Callable[..., Any], *arguments: Any) -> tuple[Any, float, float]:
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        result, cpu_s, peak_gb = pool.apply(with_usage, (step, *arguments))
    print(
        f"{name}: {cpu_s:.0f} CPU s, {peak_gb:.2f} GB", getattr(result, "quality", ""), flush=True
    )
    return result, cpu_s, peak_gb


def lengthen(path: Path, times: int) -> None:
    """The real run forwards and backwards in turn, so that the head never jumps."""
    image = nib.load(BOLD)
    data = np.asarray(image.dataobj.get_unscaled())
    parts = islice([data, data[..., ::-1]] * times, times)
    nib.Nifti1Image(np.concatenate(list(parts), axis=3), image.affine).to_filename(path)


def main(folder: Path) -> bool:
    folder.mkdir(parents=True, exist_ok=True)
    anatomy, anatomy_s, peak_gb = measured("anatomy", real_anatomy, folder, True)
    measured("(writing the long run)", lengthen, folder / "long.nii.gz", 10)
    totals_s = []
    for path, out_dir in ((BOLD, folder), (folder / "long.nii.gz", folder / "long")):
        # The real sidecar has no slice times; with these the correction is paid for too.
        files = run_files(path, SliceTiming=(np.arange(35) * TR_S / 35).tolist())
        shared = (MriSettings(), [], 0, out_dir)
        bold, bold_s, bold_gb = measured(
            f"BOLD, {files.volumes} volumes",
            preprocess_bold,
            files,
            anatomy,
            DEFAULT_SPACE,
            *shared,
        )
        _, confounds_s, confounds_gb = measured(
            "confounds", compute_confounds, files, bold, anatomy, None, None, *shared
        )
        totals_s.append(bold_s + confounds_s)
        peak_gb = max(peak_gb, bold_gb, confounds_gb)
    whole_s, growth = anatomy_s + totals_s[0], totals_s[1] / totals_s[0]
    print(f"whole MRI side: {whole_s:.0f} CPU s on one core (goal: 180 s on two)")
    print(
        f"ten times the volumes: {growth:.1f} times the time (goal: 10), {peak_gb:.2f} GB (goal: 3)"
    )
    return whole_s < 180 and growth < 10 and peak_gb < 3


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="for outputs; needs about 1 GB")
    sys.exit(not main(parser.parse_args().folder))
