"""Realignment of planted movements against antspyx's, on the same volumes of a real head.

Run: OMP_NUM_THREADS=1 python benchmarks/mri_realign.py
"""

import argparse
import os
import sys
import tempfile
import time
from itertools import islice

import nibabel as nib
import numpy as np
from mri_real import BOLD

from eegfmri_app.arrays import Floats
from eegfmri_app.mri import itk
from eegfmri_app.mri.grids import Volume
from eegfmri_app.mri.realign import Realigner, make_reference, rigid_matrix, rigid_parameters
from eegfmri_app.steps.images import open_image, volumes_of

MM_AND_DEGREES = np.array([1, 1, 1, *[180 / np.pi] * 3])


def planted(count: int) -> tuple[Volume, list[Floats], Floats, Floats]:
    """A reference, moved copies with the run's noise, their movements, and the centre."""
    early = list(islice(volumes_of(BOLD), 20))
    whole = make_reference(early, open_image(BOLD).affine)
    noise_sd = np.std(np.diff(early, axis=0), axis=0) / np.sqrt(2)
    # The outer slices are held back, so that real tissue moves into the view.
    inner = Volume(
        whole.data[:, :, 3:-3], whole.affine @ nib.affines.from_matvec(np.eye(3), [0, 0, 3])
    )
    centre = Realigner(inner).centre
    rng = np.random.default_rng(0)
    movements = rng.uniform(-3, 3, (count, 6)) / MM_AND_DEGREES
    volumes = []
    for movement in movements:
        noisy = whole.holding(whole.data + noise_sd * rng.standard_normal(noise_sd.shape))
        volumes.append(noisy.moved(rigid_matrix(movement, centre)).on(inner, 5, extend=True).data)
    return inner, volumes, movements, centre


def by_ants(reference: Volume, volumes: list[Floats]) -> tuple[Floats, float]:
    fixed = itk.as_itk(reference)
    import ants

    direction = np.eye(4)
    direction[:3, :3] = fixed.direction
    series = ants.from_numpy(
        np.stack(volumes, axis=-1), (*fixed.origin, 0), (*fixed.spacing, 1), direction
    )
    with tempfile.TemporaryDirectory() as folder:
        start = time.process_time()
        found = ants.motion_correction(series, fixed, outprefix=folder + os.sep)
        spent_s = time.process_time() - start
        flip, matrices = np.diag([-1.0, -1, 1, 1]), []
        for (file,) in found["motion_parameters"]:
            step = ants.read_transform(file)
            ends = np.array([step.apply_to_point(point) for point in 100 * np.eye(4, 3)])
            matrices.append(
                flip @ nib.affines.from_matvec((ends[:3] - ends[3]).T / 100, ends[3]) @ flip
            )
    return np.array(matrices), spent_s


def main(count: int) -> bool:
    reference, volumes, movements, centre = planted(count)
    start = time.process_time()
    ours = Realigner(reference).track(volumes)
    ours_s = time.process_time() - start
    theirs, theirs_s = by_ants(reference, volumes)
    worst = {}
    for name, matrices, spent_s in (("ours", ours, ours_s), ("antspyx", theirs, theirs_s)):
        errors = np.abs(rigid_parameters(matrices, centre) - movements) * MM_AND_DEGREES
        worst[name] = errors.max()
        print(
            f"{name}: worst error {errors[:, :3].max():.3f} mm and {errors[:, 3:].max():.3f} "
            f"degrees, {spent_s / count:.3f} CPU s a volume"
        )
    print(f"{theirs_s / ours_s:.0f} times as fast (goal: 20, within 0.1 mm and 0.1 degrees)")
    return worst["ours"] < 0.1 and theirs_s > 20 * ours_s


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--volumes", type=int, default=12)
    sys.exit(not main(parser.parse_args().volumes))
