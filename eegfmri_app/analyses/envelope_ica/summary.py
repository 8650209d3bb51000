"""The group's last steps: order the components, test them, and write tables, maps and reports."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from eegfmri_app.analyses import components, signature_maps
from eegfmri_app.analyses.components import all_runs
from eegfmri_app.analyses.contract import Group
from eegfmri_app.analyses.electrodes import fewer_electrodes
from eegfmri_app.analyses.envelope_ica import figures, outputs
from eegfmri_app.analyses.envelope_ica.comparisons import Comparisons
from eegfmri_app.analyses.envelope_ica.decompose import Decomposition
from eegfmri_app.analyses.envelope_ica.group import Decomposed
from eegfmri_app.analyses.envelope_ica.halves_step import between_halves
from eegfmri_app.analyses.envelope_ica.outputs import NAME
from eegfmri_app.analyses.envelope_ica.overlap_step import with_bold
from eegfmri_app.analyses.envelope_ica.patterns import write_patterns
from eegfmri_app.analyses.envelope_ica.scanner_off import show_matches
from eegfmri_app.analyses.envelope_ica.settings import Settings
from eegfmri_app.analyses.results import Result, show_results, write_results
from eegfmri_app.analyses.signature_maps import Cohort, GroupSignatures
from eegfmri_app.analyses.signatures import Signatures
from eegfmri_app.arrays import Floats, Ints
from eegfmri_app.bids.writing import write_table
from eegfmri_app.report.section import ReportSection
from eegfmri_app.stats import halves

_COLUMNS = components.COLUMNS | {
    "band": "The band that holds most of its pattern's sum of squares.",
    "peak_electrode": "Where its amplitude in that band is largest.",
    **dict.fromkeys("xyz", "MNI coordinate, in mm, where its amplitude in that band is largest."),
    "tree_distance": "The height at which its counterparts join in the tree of EEG-fMRI patterns.",
    "reproduced": "Whether that, and 1 - reproducibility, are under the setting `tree_distance`.",
    "spatial_similarity": "|r| of its pattern with its BOLD signature, over bands.",
    "temporal_similarity": "Mean r of its convolved time course with a subject's BOLD, weighted by "
    "the other subjects' signature.",
}
_REFERENCE = (
    "Jiricek S et al. (2025). Spatial (mis)match between EEG and fMRI signal patterns revealed by "
    "spatio-spectral source-space EEG decomposition. Front. Neurosci. 19:1549172."
)


@dataclass(frozen=True)
class LevelSummary:
    level: str
    results: list[Result]


def summarise_level(
    group: Group,
    whole: Decomposed,
    decomposed: list[Decomposed],
    subjects: list[Signatures],
    scanner_off: list[Decomposed | None],
    settings: Settings,
) -> LevelSummary:
    """All outputs of one group at electrodes or at sources. `subjects` is empty without BOLD."""
    level, found = whole.level, whole.load()
    section = ReportSection(f"{NAME} {level}", f"Envelope ICA at {level}s")
    _describe(section, group, whole, found, settings)
    # Shares the section's opening lists, but its figures come after the components' own.
    later = replace(section, blocks=[])
    cohort = Cohort.of(group, subjects)
    compare = Comparisons(group, level, settings, cohort, later) if cohort else None
    again = between_halves(compare, decomposed, found.quality) if compare else None
    table = pd.DataFrame({"reproducibility": np.full(len(found.quality), np.nan)})
    table = (table if again is None else again).assign(stability=found.quality)
    order = halves.by_reproducibility(table["reproducibility"].to_numpy(), found.quality)
    patterns, table = found.patterns[order], table.iloc[order].reset_index(drop=True)
    results: list[Result] = []
    main, overlap = None, {}
    if compare:
        if level == "source":
            overlap = with_bold(compare, patterns, order, ranked=again is not None)
        main, results = _write_signatures(group, whole, compare.cohort, order, settings)
        results += compare.results

    table = write_patterns(group, whole, patterns, found.amplitudes[order], settings).join(table)
    table = table.assign(**_write_courses(group, whole, order, settings), **overlap)
    table["bold_p"], table["bold_p_family"] = (main.p, main.p_family) if main else (np.nan, np.nan)
    sidecar = {column: {"Description": _COLUMNS[column]} for column in table}
    write_table(group.path(outputs.COMPONENTS, level=level), table, sidecar)

    section.attention += components.cautions(table, f"at {level}s")
    if main:
        section.findings[:0] = signature_maps.describe_links(
            main, figures.labels(table), f"at {level}s"
        )
    tiles = figures.Tiles(group, whole, settings)
    shown = found.relative_amplitudes[order] if level == "source" else patterns
    figures.add_cards(section, table, tiles.of(shown), list(settings.bands), main, level)
    section.blocks += later.blocks
    show_matches(section, group, whole, patterns, [off for off in scanner_off if off], settings)
    show_results(section, results)
    section.save(group.out_dir, group.entities)
    return LevelSummary(level, results)


def _describe(
    section: ReportSection,
    group: Group,
    whole: Decomposed,
    found: Decomposition,
    settings: Settings,
) -> None:
    count, _, points = found.patterns.shape
    section.add_text(
        f"{count} components hold {found.explained:.0%} of the variance of {len(settings.bands)} "
        f"bands at {points} {whole.level}s, in {len(whole.runs)} runs of {len(whole.members)} "
        "subjects. They are in order of split-half reproducibility where it is known, else of "
        "stability."
    )
    section.methods.append(f"At {whole.level}s, {count} components were estimated.")
    if count < settings.components:
        section.attention.append(
            f"At {whole.level}s there are {count} components, not {settings.components}: the "
            f"filtered envelopes hold only {found.independent_values} independent values in time, "
            f"at {points} {whole.level}s."
        )
    if not found.converged:
        section.attention.append(
            f"PCA or most starts of ICA at {whole.level}s did not converge. Trust only components "
            "that are stable and reproducible, or ask for fewer."
        )
    if whole.electrodes:
        section.attention += fewer_electrodes(all_runs(group), whole.electrodes)


def _write_signatures(
    group: Group, whole: Decomposed, cohort: Cohort, order: Ints, settings: Settings
) -> tuple[GroupSignatures, list[Result]]:
    """Returns the signatures that test coupling, and the tests of all fits."""
    description = (
        "effect is the mean of H: a voxel's multiple correlation with the three regressors, signed "
        "by the canonical one."
    )
    fits = signature_maps.write_signatures(
        group,
        signature_maps.Maps(whole.name, whole.level, "t", description, outputs.SIGNATURES),
        group.path(outputs.CLUSTERS, level=whole.level),
        cohort,
        order,
        settings.cluster_forming_p,
    )
    name = f"BOLD signature at {whole.level}s"
    return fits[-1], [result for fit in fits for result in fit.results(name, len(fits) > 1)]


def _write_courses(
    group: Group, whole: Decomposed, order: Ints, settings: Settings
) -> dict[str, Floats]:
    """Returns their correlations with the artifacts."""
    runs = all_runs(group)
    courses = [own.reordered(order) for own in whole.courses(runs)]
    path = group.path(outputs.COURSES, level=whole.level)
    write_table(path, components.courses_table(runs, courses), components.COURSES_SIDECAR)
    return components.artifact_correlations(runs, courses, settings.envelope_band_hz)


def finish(
    group: Group, levels: list[LevelSummary], subjects: list[Signatures], settings: Settings
) -> None:
    """`tests.tsv`, and the part of the report that both levels share."""
    write_results(NAME, group, [result for each in levels for result in each.results])
    section = ReportSection(NAME, "Envelope ICA", references=[_REFERENCE])
    section.add_text(
        "Which patterns of EEG power, over bands and places, rise and fall together, and where "
        "does the BOLD follow each of them?"
    )
    signature_maps.note_subjects(section, group, subjects)
    if len(group.members) < halves.LEAST_SUBJECTS:
        section.attention.append(
            f"The split-half comparisons were left out: they need {halves.LEAST_SUBJECTS} subjects."
        )
    for level in sorted(set(settings.levels) - {each.level for each in levels}):
        section.attention.append(f"There are no results at {level}s; the log gives the reason.")
    if len(trs_s := sorted({run.tr_s for run in all_runs(group)})) > 1:
        section.attention.append(
            f"The TRs differ ({trs_s[0]:g} to {trs_s[-1]:g} s). Each second counts the same in the "
            "decomposition, and each run's regressors are on its own clock."
        )
    section.methods.append(
        "The subjects' envelopes were joined in time, reduced by PCA and unmixed by "
        f"Infomax ICA ({settings.density} density) from {settings.starts} starts, which "
        "ICASSO clustered (Jiricek et al., 2025). Each time course was convolved with the "
        "canonical response and its temporal and dispersion derivatives; the three regressors "
        "were denoised like the BOLD, orthonormalised and combined into a signed amplitude for "
        "each subject. Amplitudes were tested by cluster mass (forming p < "
        f"{settings.cluster_forming_p:g}) under sign flips, where the subjects were enough."
    )
    section.save(group.out_dir, group.entities)
