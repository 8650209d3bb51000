"""Where each inverse puts single dipoles, and the alpha rhythm of closed eyes.

    python benchmarks/source_localisation.py

The dipoles are simulated. With "another head" their EEG comes from a five-tissue FEM with a skull
that conducts half as well again, electrodes 3 mm out of place, and sources off the inverse's
points. The inverses always use the template's three-layer BEM.
"""

import os
from pathlib import Path

import mne
import numpy as np
from threadpoolctl import threadpool_limits

from eegfmri_app.arrays import Floats
from eegfmri_app.mri.grids import Volume
from eegfmri_app.resources import conductivity
from eegfmri_app.resources.head import standard_electrodes, template_head
from eegfmri_app.resources.surface import template_cortex, template_grid, template_surface
from eegfmri_app.resources.templates import load_template
from eegfmri_app.settings.sources import HeadSettings, InverseSettings
from eegfmri_app.sources.fem import fem_lead_field
from eegfmri_app.sources.inverse import channel_covariance, make_inverse, signal_basis
from eegfmri_app.sources.power import band_power
from eegfmri_app.sources.shells import SCALP
from eegfmri_app.sources.space import SourceSpace
from eegfmri_app.sources.sphere import unit
from eegfmri_app.sources.tissues import fill_shells
from eegfmri_app.steps.forward import solve_gain
from eegfmri_app.steps.head_template import place_sources

METHODS = ("eloreta", "mne", "lcmv")
SAMPLES = 1000
LOOSE = {"S079": ["P1"]}


def template_gain(names: list[str]) -> tuple[Floats, Floats]:
    """The BEM's lead fields of the grid and of the surface."""
    head = place_sources(template_head(), HeadSettings())
    sigmas = conductivity.conductivities({})
    gain = solve_gain(head, standard_electrodes(names), sigmas, HeadSettings())
    return gain[:, : len(head.grid_mm)], gain[:, len(head.grid_mm) :]


def other_head(names: list[str], count: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """(dipoles, 3) positions on fsaverage5's cortex, and (dipoles, channels) their topographies."""
    cortex = template_cortex(10242)
    unused = ~np.isin(cortex.middle_mm[:, 0], template_surface().positions_mni[:, 0])
    chosen = rng.choice(np.flatnonzero(unused), count, replace=False)
    grey, white = Volume.of(load_template().gm), Volume.of(load_template().wm)
    tissues = fill_shells(template_head(), grey.sample, white.sample)
    moved_mm = standard_electrodes(names) + 3 * unit(rng.standard_normal((len(names), 3)))
    gain = fem_lead_field(
        tissues.mapped(conductivity.conductivities({"skull": 0.015})),
        tissues.mask(conductivity.GREY),
        tissues.mask(conductivity.WHITE),
        tissues.first_voxel_mm,
        3,
        template_head().mesh(SCALP).project(moved_mm),
        cortex.middle_mm[chosen],
    )
    return cortex.middle_mm[chosen], np.einsum("cso,so->sc", gain, cortex.normals[chosen])


def peaks(
    gain: Floats,
    space: SourceSpace,
    method: str,
    topographies: Floats,
    snr: float,
    rng: np.random.Generator,
) -> Floats:
    """(dipoles, 3) the source of most power, for EEG with white noise at this amplitude SNR."""
    settings, channels = InverseSettings(method=method), len(gain)
    basis = signal_basis(np.eye(channels), np.ones(channels, bool))
    found, kernel = [], None
    for topography in topographies:
        data = np.outer(topography / topography.std(), rng.standard_normal(SAMPLES))
        covariance = channel_covariance(data + rng.standard_normal(data.shape) / snr)
        if kernel is None or method == "lcmv":
            kernel = make_inverse(gain, space, covariance, basis, settings).kernel.astype(float)
        weighted = (kernel.reshape(-1, channels) @ covariance).reshape(kernel.shape)
        found.append(np.einsum("soc,soc->s", weighted, kernel).argmax())
    return space.positions_mni[found]


def read_eegbci(path: Path) -> mne.io.BaseRaw:
    raw = mne.io.read_raw_edf(path, preload=True, verbose="ERROR")
    mne.datasets.eegbci.standardize(raw)
    return raw.crop(0, 60, include_tmax=False)


def alpha_rise(folder: Path, subject: str, gain: Floats, space: SourceSpace, method: str) -> Floats:
    """(sources,) alpha power with closed eyes less that with open eyes, by one inverse."""
    raws = [read_eegbci(folder / f"{subject}R0{run}.edf") for run in (1, 2)]
    parts = [raw.filter(1, None, verbose="ERROR").get_data() for raw in raws]
    covariance = channel_covariance(np.hstack(parts))
    basis = signal_basis(covariance, ~np.isin(raws[0].ch_names, LOOSE.get(subject, [])))
    settings = InverseSettings(method=method)
    kernel = make_inverse(gain, space, covariance, basis, settings).kernel
    eyes_open, closed = (
        np.median(band_power(data, 160, [(8, 12)], np.arange(0, 60, 2), 2, kernel)[0], axis=0)
        for data in parts
    )
    return closed - eyes_open


def simulated() -> None:
    rng = np.random.default_rng(0)
    names = mne.channels.make_standard_montage("biosemi64").ch_names
    gains = template_gain(names)
    spaces = template_grid(), template_surface()
    for gain, space in zip(gains, spaces, strict=True):
        chosen = rng.choice(space.n_sources, 500, replace=False)
        moments = rng.standard_normal((500, 3)) if space.normals is None else space.normals[chosen]
        own = np.einsum("cso,so->sc", gain[:, chosen], moments)
        found = peaks(gain, space, "eloreta", own, np.inf, rng)
        exact = np.all(found == space.positions_mni[chosen], axis=1).sum()
        print(f"own head, no noise, {space.kind}: eLORETA finds {exact} of 500 exactly")

    truth_mm, topographies = other_head(names, 100, rng)
    for gain, space in zip(gains, spaces, strict=True):
        for method in METHODS:
            found = peaks(gain, space, method, topographies, 3.0, rng)
            median, worst = np.percentile(np.linalg.norm(found - truth_mm, axis=1), [50, 90])
            print(
                f"another head, SNR 3, {space.kind}, {method}: median error {median:.1f} mm, "
                f"90th percentile {worst:.1f} mm"
            )


def real() -> None:
    folder = Path(os.environ.get("EEGFMRI_TEST_DATA", "../shared")) / "data" / "eegbci"
    if not folder.is_dir():
        print(f"No real EEG in {folder}; set EEGFMRI_TEST_DATA.")
        return
    gain = template_gain(read_eegbci(folder / "S002R01.edf").ch_names)[0]
    for subject in ("S002", "S079"):
        for method in METHODS:
            rise = alpha_rise(folder, subject, gain, template_grid(), method)
            peak_mm = template_grid().positions_mni[rise.argmax()]
            print(f"{subject}, {method}: closing the eyes raises alpha most at MNI {peak_mm}")


if __name__ == "__main__":
    with threadpool_limits(1):
        simulated()
        real()
