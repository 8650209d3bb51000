"""The group's first steps: the decompositions, then each subject's BOLD signatures."""

import pickle
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from eegfmri_app.analyses import components
from eegfmri_app.analyses.bold import shared_mask
from eegfmri_app.analyses.components import WHOLE, Courses, all_runs
from eegfmri_app.analyses.contract import Group, Member
from eegfmri_app.analyses.electrodes import common_electrodes, electrode_indices
from eegfmri_app.analyses.envelope_ica import outputs
from eegfmri_app.analyses.envelope_ica.decompose import Decomposition, decompose
from eegfmri_app.analyses.envelope_ica.overlap import SubjectSeries
from eegfmri_app.analyses.envelope_ica.series import Envelopes
from eegfmri_app.analyses.envelope_ica.settings import Level, Settings
from eegfmri_app.analyses.maps import to_image
from eegfmri_app.analyses.signatures import DenoisedRun, Model, Signatures, fit_member
from eegfmri_app.analyses.stored import read_arrays
from eegfmri_app.errors import UnsupportedError
from eegfmri_app.run import AlignedRun
from eegfmri_app.stats.three_hrf import amplitude
from eegfmri_app.steps.inverse import load_source_space

_SERIES = "series.npz"


@dataclass(frozen=True)
class Decomposed:
    """A decomposition that lies in the work directory."""

    group: str
    level: Level
    part: str
    members: tuple[str, ...]
    runs: tuple[str, ...]
    electrodes: tuple[str, ...]
    """Empty at sources."""
    file: Path

    @property
    def name(self) -> str:
        return f"{self.level} {self.part}"

    def load(self) -> Decomposition:
        return pickle.loads(self.file.read_bytes())

    def courses(self, runs: list[AlignedRun] | tuple[AlignedRun, ...]) -> list[Courses]:
        values = dict(zip(self.runs, self.load().courses, strict=True))
        return [
            Courses(
                values[run.name],
                **read_arrays(envelopes_path(run, self.level), "usable", "centres_s"),
            )
            for run in runs
        ]


def envelopes_path(run: AlignedRun, level: Level) -> Path:
    return outputs.ENVELOPES.path(run.out_dir, run.entities, level=level)


def decompose_part(
    group: Group, level: Level, part: str, settings: Settings, scratch: Path
) -> Decomposed:
    """Decompose the whole group or one half, on the electrodes or sources that all members have."""
    members = [group.members[index] for index in components.group_parts(group)[part]]
    runs = [run for member in members for run in member.runs]
    caps, electrodes = {}, []
    if level == "electrode":
        for run in all_runs(group):
            caps[run.name] = read_arrays(envelopes_path(run, level), "electrodes")[
                "electrodes"
            ].tolist()
        electrodes = common_electrodes(caps)
    else:
        _require_same_sources(all_runs(group), settings)

    def load(index: int) -> Envelopes:
        stored = read_arrays(
            envelopes_path(runs[index], level), "basis", "weights", "counted", "spread"
        )
        if electrodes:
            picks = electrode_indices(caps[runs[index].name], electrodes)
            stored |= {name: stored[name][..., picks] for name in ("weights", "spread")}
        return Envelopes(**stored)

    found = decompose(load, [run.tr_s for run in runs], settings, group.seed)
    file = scratch / "decomposition.pickle"
    file.write_bytes(pickle.dumps(found))
    names = tuple(member.name for member in members), tuple(run.name for run in runs)
    return Decomposed(group.name, level, part, *names, tuple(electrodes), file)


def _require_same_sources(runs: list[AlignedRun], settings: Settings) -> None:
    first = load_source_space(runs[0], settings.sources.space).positions_mni
    for run in runs[1:]:
        own = load_source_space(run, settings.sources.space).positions_mni
        if own.shape != first.shape or not np.allclose(own, first, atol=0.1):
            raise UnsupportedError(
                f"{run.name} has {len(own)} sources and {runs[0].name} has {len(first)}, at other "
                "places. Run the participant level with the same `head` settings for everyone."
            )


def fit_subject(
    member: Member, decomposed: list[Decomposed], model: Model, settings: Settings, scratch: Path
) -> Signatures:
    """H maps for every decomposition that the subject is in, from one reading of their BOLD."""
    own = [each for each in decomposed if member.name in each.members]
    courses = [each.courses(member.runs) for each in own]
    ends = np.cumsum([each[0].values.shape[1] for each in courses])
    columns = {
        each.name: slice(start, end)
        for each, start, end in zip(own, [0, *ends[:-1]], ends, strict=True)
    }
    joined = [
        Courses(np.hstack([each.values for each in run]), run[0].usable, run[0].centres_s)
        for run in zip(*courses, strict=True)
    ]

    at_sources: list[DenoisedRun] = []
    source_columns = columns.get(f"source {WHOLE}")
    if source_columns is not None:
        mask = shared_mask(member.runs)
        space = load_source_space(member.runs[0], settings.sources.space)
        grid = to_image(np.ones(mask.sum()), mask, member.runs[0].mask().affine)
        sampler = space.sampling_matrix(grid).T

    def keep(run: DenoisedRun) -> None:
        series = run.series @ sampler
        spread = np.sqrt(np.mean(series**2, axis=0))
        at_sources.append(DenoisedRun(series / np.where(spread > 0, spread, 1), run.regressors))

    fit = fit_member(member, joined, model, None if source_columns is None else keep)
    signatures = Signatures.start(member, fit, scratch)
    for adjusted, each in fit.fits.items():
        maps = amplitude(each.correlations())
        for name, rows in columns.items():
            signatures.save(name, adjusted, maps[rows])
    if at_sources:
        np.savez(
            scratch / _SERIES,
            bold=np.concatenate([run.series for run in at_sources]),
            regressors=np.concatenate([run.regressors[:, source_columns, 0] for run in at_sources]),
            signatures=np.nan_to_num(maps[source_columns]) @ sampler,
        )
    return signatures


def source_series(subject: Signatures) -> SubjectSeries:
    """What `fit_subject` kept at the sources, from the fit that tests coupling."""
    with np.load(subject.folder / _SERIES) as stored:
        return SubjectSeries(**stored)
