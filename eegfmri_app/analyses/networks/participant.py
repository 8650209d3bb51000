"""A subject's BOLD and source strength, reduced to what the group's ICA needs."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from eegfmri_app.analyses.bold import load_bold, shared_mask
from eegfmri_app.analyses.contract import Member
from eegfmri_app.analyses.networks import decompose, outputs, wording
from eegfmri_app.analyses.networks.settings import Settings
from eegfmri_app.analyses.runs import each_run
from eegfmri_app.analyses.strength import strength_by_second
from eegfmri_app.analyses.wording import ABREU
from eegfmri_app.arrays import Bools, Floats
from eegfmri_app.bids.writing import write_arrays
from eegfmri_app.errors import UnsupportedError
from eegfmri_app.mri.denoise import denoise
from eegfmri_app.report.section import ReportSection
from eegfmri_app.run import AlignedRun
from eegfmri_app.steps.inverse import describe_inverse, load_inverse

_LEAST_SECONDS = 30


@dataclass(frozen=True)
class _Reduced:
    name: str
    patterns: dict[str, Floats]
    """(components, points) for `bold`, `eeg` and `noise`."""
    volumes: int
    seconds: int
    dimension: int


def run_participant(member: Member, settings: Settings) -> None:
    section = ReportSection("networks", wording.TITLE, references=[ABREU])
    mask = shared_mask(member.runs)
    done = each_run(member.runs, lambda run: _run(member, run, mask, settings, section), section)
    runs = [reduced for _, reduced in done]
    # Subjects count alike in the group, and their runs by length.
    shares = np.array([run.volumes for run in runs]) / sum(run.volumes for run in runs)
    arrays = {"mask": mask, "dimensions": np.array([run.dimension for run in runs])}
    for name in wording.NAMES:
        parts = [
            run.patterns[name] * s for run, s in zip(runs, np.sqrt(shares).tolist(), strict=True)
        ]
        arrays[name] = decompose.leading(np.vstack(parts), settings.subject_components).astype("f2")
    sidecar = {"Description": outputs.REDUCED.holds, "BandEdges": settings.band_hz}
    write_arrays(member.path(outputs.REDUCED), arrays, sidecar)
    rows = [(run.name, run.volumes, run.seconds, run.dimension) for run in runs]
    section.add_table(
        pd.DataFrame(rows, columns=["run", "BOLD volumes", "EEG seconds", "BOLD dimension"]),
        "What each run gives to the group's networks, and its estimated number of components.",
    )
    section.save(member.out_dir, member.entities)


def _run(
    member: Member, run: AlignedRun, mask: Bools, settings: Settings, section: ReportSection
) -> _Reduced:
    rng, count = member.rng(run.name), settings.subject_components
    bold = load_bold(run, settings.denoise, mask)
    series = decompose.standardised(denoise(bold.series, bold.nuisance, bold.usable), bold.usable)
    dimension = decompose.estimate_dimension(
        series, decompose.independent_points(series, mask, rng)
    )
    eeg = run.eeg()
    inverse = load_inverse(run, eeg, settings.sources)
    strength = strength_by_second(eeg, inverse, settings.band_hz, rng)
    if (seconds := int(strength.usable.sum())) < _LEAST_SECONDS:
        raise UnsupportedError(
            f"{seconds} s of its EEG are usable, and {_LEAST_SECONDS} are needed"
        )
    patterns = {"bold": decompose.leading(series, count)}
    for name, values in (("eeg", strength.values), ("noise", strength.noise)):
        patterns[name] = decompose.leading(decompose.relative(values, strength.usable), count)
    section.methods += [
        describe_inverse(settings.sources, inverse.space),
        bold.description,
        wording.participant_methods(settings),
    ]
    return _Reduced(run.name, patterns, int(bold.usable.sum()), seconds, dimension)
