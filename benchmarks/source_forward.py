"""Accuracy of the forward models in a layered sphere, and their cost in a real head.

    python benchmarks/source_forward.py sphere [--fine-bem]
    python benchmarks/source_forward.py head T1W FOLDER [--voxel-mm 2]

`head` keeps the preprocessed anatomy in FOLDER, and times only what comes after it.
"""

import argparse
import pickle
import resource
import time
from pathlib import Path

import mne
import numpy as np
from numpy.polynomial import legendre
from threadpoolctl import threadpool_limits

from eegfmri_app.arrays import Floats
from eegfmri_app.sources import sphere
from eegfmri_app.sources.bem import solve_bem
from eegfmri_app.sources.fem import fem_lead_field
from eegfmri_app.sources.shells import Shells

RADII_MM = np.array([78.0, 80.0, 86.0, 92.0])
SIGMAS = np.array([0.33, 1.79, 0.01, 0.43])
"""Brain, CSF, skull and scalp, in S/m."""


def sphere_lead_field(electrodes_mm: Floats, sources_mm: Floats, sigmas: Floats = SIGMAS) -> Floats:
    """(electrodes, sources, 3) V/(A·m), from the Legendre series of a current into each."""
    n, radii = np.arange(1.0, 120), RADII_MM / RADII_MM[-1]
    rising, falling = np.ones_like(n), np.zeros_like(n)  # the factors of r^n and r^-(n+1)
    for radius, inner, outer in zip(radii[:-1], sigmas[:-1], sigmas[1:], strict=True):
        up, down = rising * radius**n, falling * radius ** -(n + 1)
        value, slope = up + down, (n * up - (n + 1) * down) * inner / outer
        rising = ((n + 1) * value + slope) / (2 * n + 1) / radius**n
        falling = (n * value - slope) / (2 * n + 1) * radius ** (n + 1)
    outer_m = RADII_MM[-1] / 1000
    series = (2 * n + 1) / (4 * np.pi * sigmas[-1] * outer_m) / (n * rising - (n + 1) * falling)

    def potential(points_mm: Floats) -> Floats:
        powers = (np.linalg.norm(points_mm, axis=1) / RADII_MM[-1]) ** n[:, None]
        terms = np.vstack([np.zeros(len(points_mm)), series[:, None] * powers])
        cosines = sphere.unit(electrodes_mm) @ sphere.unit(points_mm).T
        return legendre.legval(cosines, terms[:, None], tensor=False)

    steps_mm = 1e-3 * np.eye(3)
    slopes = [potential(sources_mm + step) - potential(sources_mm - step) for step in steps_mm]
    return np.stack(slopes, -1) / 2e-6


def sphere_layout(electrodes: int, sources: int) -> tuple[Floats, Floats]:
    """Electrodes over the upper two thirds, and sources that fill the brain to 2 mm of its edge."""
    rng = np.random.default_rng(0)
    turns, heights = 2.39996 * np.arange(electrodes), np.linspace(0.99, -0.35, electrodes)
    across = np.sqrt(1 - heights**2)
    cap = np.column_stack([across * np.cos(turns), across * np.sin(turns), heights])
    depths_mm = (RADII_MM[0] - 2) * rng.random((sources, 1)) ** (1 / 3)
    return RADII_MM[-1] * cap, depths_mm * sphere.unit(rng.standard_normal((sources, 3)))


def fem_in_sphere(element_mm: int, electrodes_mm: Floats, sources_mm: Floats) -> Floats:
    axis = np.arange(-94, 95) + 0.3  # so that the sphere is not centred on a node
    distances_mm = np.sqrt(axis[:, None, None] ** 2 + axis[:, None] ** 2 + axis**2)
    layers = np.searchsorted(RADII_MM, distances_mm)
    conductivity = np.append(SIGMAS, 0).astype(np.float32)[layers]
    brain, first_mm = layers == 0, np.full(3, axis[0])
    return fem_lead_field(
        conductivity, brain, np.zeros_like(brain), first_mm, element_mm, electrodes_mm, sources_mm
    )


def errors(found: Floats, exact: Floats) -> tuple[Floats, Floats]:
    """(sources, 3) each: RDM (0 to 2), and the ratio of magnitudes, in the average reference."""
    found, exact = found - found.mean(0), exact - exact.mean(0)
    ours, theirs = np.linalg.norm(found, axis=0), np.linalg.norm(exact, axis=0)
    return np.linalg.norm(found / ours - exact / theirs, axis=0), ours / theirs


def in_sphere(fine_bem: bool) -> None:
    electrodes_mm, sources_mm = sphere_layout(64, 1000)
    shallow = np.linalg.norm(sources_mm, axis=1) > 0.9 * RADII_MM[0]

    def show(name: str, found: Floats, exact: Floats, start_s: float) -> None:
        rdm, magnitude = errors(found, exact)
        print(
            f"{name}: median RDM {np.median(rdm):.3f} (outer tenth {np.median(rdm[shallow]):.3f}, "
            f"95th percentile {np.percentile(rdm, 95):.3f}), magnitude {np.median(magnitude):.2f}, "
            f"{time.process_time() - start_s:.0f} CPU s, peak so far {peak_gb():.1f} GB"
        )

    exact = sphere_lead_field(electrodes_mm, sources_mm)
    for element_mm in (4, 3, 2):
        start_s = time.process_time()
        found = fem_in_sphere(element_mm, electrodes_mm, sources_mm)
        show(f"FEM {element_mm} mm", found, exact, start_s)
    exact = sphere_lead_field(electrodes_mm, sources_mm, SIGMAS[[0, 0, 2, 3]])
    shells = Shells(np.zeros(3), RADII_MM[1:, None] * np.ones(sphere.DIRECTIONS))
    for vertices in (642, 2562) if fine_bem else (642,):
        start_s = time.process_time()
        found = solve_bem(shells, SIGMAS[[0, 2, 3]], vertices).lead_field(electrodes_mm, sources_mm)
        show(f"BEM {vertices} vertices, no CSF", found, exact, start_s)


def in_head(t1w: Path, folder: Path, voxel_mm: int) -> None:
    from eegfmri_app.bids.records import ImageFile
    from eegfmri_app.resources.templates import DEFAULT_SPACE
    from eegfmri_app.settings.sources import HeadSettings
    from eegfmri_app.steps.anatomy import preprocess_anatomy
    from eegfmri_app.steps.forward import compute_forward
    from eegfmri_app.steps.head import HeadInputs, build_head
    from eegfmri_app.steps.records import CleanEeg

    kept = folder / "anatomy.pickle"
    if not kept.exists():
        anatomy = preprocess_anatomy("01", [ImageFile(t1w)], DEFAULT_SPACE, 0, folder)
        kept.write_bytes(pickle.dumps(anatomy))
    settings = HeadSettings(model="individual", fem_voxel_mm=voxel_mm)
    inputs, start_s = HeadInputs.find("01", settings, None), time.process_time()
    model = build_head("01", pickle.loads(kept.read_bytes()), inputs, settings, folder)
    head_s = time.process_time() - start_s
    montage = mne.channels.make_standard_montage("biosemi64")
    info = mne.create_info(montage.ch_names, 250.0, "eeg").set_montage(montage)
    eeg = CleanEeg(Path(), info, False, 63, np.empty((0, 2)), np.empty(0))
    forward = compute_forward({"sub": "01", "task": "rest"}, eeg, model, settings, folder)
    forward_s = time.process_time() - start_s - head_s
    print(f"head {head_s:.0f} CPU s, lead field {forward_s:.0f} CPU s, peak {peak_gb():.1f} GB")
    print(forward.quality)


def peak_gb() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parts = parser.add_subparsers(dest="part", required=True)
    parts.add_parser("sphere").add_argument("--fine-bem", action="store_true")
    head = parts.add_parser("head")
    head.add_argument("t1w", type=Path)
    head.add_argument("folder", type=Path)
    head.add_argument("--voxel-mm", type=int, default=3)
    given = parser.parse_args()
    with threadpool_limits(1):
        if given.part == "sphere":
            in_sphere(given.fine_bem)
        else:
            in_head(given.t1w, given.folder, given.voxel_mm)
