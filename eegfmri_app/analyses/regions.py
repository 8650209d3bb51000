"""Region series of a run, and which regions a group can use."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import nibabel as nib
import numpy as np
import pandas as pd

from eegfmri_app.analyses.bold import load_bold
from eegfmri_app.arrays import Bools, Floats, Ints
from eegfmri_app.errors import DataError, UnsupportedError
from eegfmri_app.mri.denoise import denoise, denoise_filled, filter_terms
from eegfmri_app.resources.atlases import Atlas
from eegfmri_app.run import AlignedRun
from eegfmri_app.settings.mri import DenoiseSettings
from eegfmri_app.stats.edges import edge_ends
from eegfmri_app.stats.regions import region_means, region_sizes
from eegfmri_app.stats.stimulus import task_adjustment

LEAST_COVERAGE = 0.25
"""A region with a smaller share of its voxels in a run's BOLD mask is left out."""
LEAST_REGIONS = 4


@dataclass(frozen=True)
class Regions:
    """What the group level needs of an atlas. Subjects store it, so no atlas file is needed."""

    names: Any
    """(regions,) array of text, as are the networks."""
    networks: Any
    centroids_mni: Floats

    @classmethod
    def of(cls, atlas: Atlas) -> "Regions":
        return cls(np.array(atlas.regions), np.array(atlas.networks), atlas.centroids_mni)

    @classmethod
    def stored(cls, arrays: Mapping[str, Any]) -> "Regions":
        """From an `.npz` file to which `vars(regions)` was written."""
        return cls(arrays["names"], arrays["networks"], arrays["centroids_mni"])

    def __len__(self) -> int:
        return len(self.names)

    def __getitem__(self, kept: Bools) -> "Regions":
        return Regions(self.names[kept], self.networks[kept], self.centroids_mni[kept])

    def edge_table(self) -> pd.DataFrame:
        """A row for each edge, with the region and network at each end."""
        first, second = edge_ends(len(self))
        return pd.DataFrame(
            {
                "region_1": self.names[first],
                "region_2": self.names[second],
                "network_1": self.networks[first],
                "network_2": self.networks[second],
            }
        )


@dataclass(frozen=True)
class BoldRegions:
    series: Floats
    """(volumes, regions) denoised; zero in censored volumes and in regions that are not covered."""
    adjusted: Floats | None
    """The same with the stimulus model removed too; None for a run without events."""
    stimulus: Floats | None
    """(volumes, terms) that model, with its derivatives."""
    usable: Bools
    covered: Bools
    """(regions,)"""
    description: str


def bold_regions(run: AlignedRun, atlas: Atlas, settings: DenoiseSettings) -> BoldRegions:
    bold, count = load_bold(run, settings), len(atlas.regions)
    # No reach here: voxels beside a region are white matter or CSF.
    voxels_mni = nib.affines.apply_affine(bold.affine, np.indices(bold.mask.shape).reshape(3, -1).T)
    everywhere = replace(atlas, reach_mm=0.0).labels_at(voxels_mni)
    alive = np.isfinite(bold.series).all(axis=0) & (np.ptp(bold.series, axis=0) > 0)
    labels = np.where(alive, everywhere[bold.mask.ravel()], -1)
    sizes = region_sizes(labels, count)
    covered = (sizes > 0) & (sizes >= LEAST_COVERAGE * region_sizes(everywhere, count))
    means = region_means(bold.series, labels, count) * covered
    events, strategy = run.events(), settings.resolved()
    stopped = filter_terms(run.volumes, run.tr_s, strategy.high_pass_hz, strategy.low_pass_hz)

    def without(nuisance: Floats) -> Floats:
        if not strategy.low_pass_hz:
            return denoise(means, nuisance, bold.usable)
        stop_band, confounds = np.split(nuisance, [1 + stopped.shape[1]], axis=1)
        return denoise_filled(means, stop_band, confounds, bold.usable)

    series, stimulus, adjusted = without(bold.nuisance), None, None
    if events is not None:
        stimulus = task_adjustment(events, run.bold_times_s)
        adjusted = without(np.hstack([bold.nuisance, stimulus]))
    return BoldRegions(series, adjusted, stimulus, bold.usable, covered, bold.description)


def regions_in_both(
    regions: Regions, bold_covered: Bools, source_labels: Ints
) -> tuple[Bools, str]:
    """(regions,) those with BOLD and with sources, and a sentence on the others, if any."""
    has_sources = region_sizes(source_labels, len(regions)) > 0
    lacking = {"no BOLD coverage": ~bold_covered, "no sources": ~has_sources}
    note = " ".join(
        f"Left out, with {what}: {', '.join(regions.names[which])}."
        for what, which in lacking.items()
        if which.any()
    )
    return _enough(bold_covered & has_sources, note), note


def common_regions(atlases: Sequence[Regions], covered: Mapping[str, Bools]) -> tuple[Bools, str]:
    """(regions,) those that every named run covers, and a sentence on the others, if any."""
    if any(not np.array_equal(atlas.names, atlases[0].names) for atlas in atlases):
        raise DataError(
            "The subjects were run with atlases whose regions differ. "
            "Run the participant level again, with one atlas for all."
        )
    runs, have = np.array(list(covered)), np.array(list(covered.values()))
    kept = have.all(axis=0)
    lost = []
    for name, lacks in zip(atlases[0].names[~kept], ~have.T[~kept], strict=True):
        where = ", ".join(runs[lacks]) if lacks.sum() <= 3 else f"{lacks.sum()} runs"
        lost.append(f"{name} ({where})")
    note = f"Left out for want of sources or BOLD coverage: {'; '.join(lost)}." if lost else ""
    return _enough(np.asarray(kept), note), note


def _enough(kept: Bools, note: str) -> Bools:
    if kept.sum() < LEAST_REGIONS:
        raise UnsupportedError(
            f"only {kept.sum()} regions have both sources and BOLD, and {LEAST_REGIONS} are "
            f"needed. {note}"
        )
    return kept
