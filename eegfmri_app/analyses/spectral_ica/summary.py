"""A task's last steps: order the components, test them, and write tables, maps and reports."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from eegfmri_app.analyses import components, signature_maps
from eegfmri_app.analyses.components import HALVES, WHOLE, all_runs, component_names
from eegfmri_app.analyses.contract import Group
from eegfmri_app.analyses.electrodes import fewer_electrodes
from eegfmri_app.analyses.results import ALPHA, Result, show_results, write_results
from eegfmri_app.analyses.signature_maps import Cohort, GroupSignatures
from eegfmri_app.analyses.spectral_ica import figures, outputs, responses
from eegfmri_app.analyses.spectral_ica.decompose import peak_of
from eegfmri_app.analyses.spectral_ica.group import Decomposed, Grid, Reconstructed
from eegfmri_app.analyses.spectral_ica.outputs import NAME
from eegfmri_app.analyses.spectral_ica.settings import PowerType, Settings
from eegfmri_app.analyses.spectral_ica.stimuli import stimulus_findings, stimulus_tests
from eegfmri_app.analyses.wording import LABOUNEK, described
from eegfmri_app.arrays import Floats, Ints
from eegfmri_app.bids.writing import write_arrays, write_table
from eegfmri_app.report.section import ReportSection
from eegfmri_app.stats import halves
from eegfmri_app.stats.matching import pearson

_COLUMNS = components.COLUMNS | {
    "peak_hz": "The frequency at which its pattern is strongest.",
    "peak_electrode": "The electrode at which its pattern is strongest.",
    "time_to_peak": "Of the fitted response, in seconds, where `bold_p_family` is under 0.05.",
}


@dataclass(frozen=True)
class Summary:
    group: Group
    power_type: PowerType
    grid: Grid
    run_patterns: Path
    results: list[Result]


def summarise(
    group: Group,
    grid: Grid,
    decomposed: Decomposed,
    subjects: list[Reconstructed],
    settings: Settings,
) -> Summary:
    """All outputs of one task for one type of power."""
    power, whole = decomposed.power_type, decomposed.parts[WHOLE]
    reproducibility = _reproducibility(decomposed)
    order = halves.by_reproducibility(reproducibility, whole.quality)
    patterns = grid.unfold(whole.patterns[order])
    runs = [run for subject in subjects for run in subject.member.runs]
    by_subject = [[own.reordered(order) for own in each.courses(power)] for each in subjects]
    courses = [own for subject in by_subject for own in subject]
    electrodes, frequencies = np.array([peak_of(pattern) for pattern in patterns]).T
    table = pd.DataFrame(
        {
            "component": component_names(len(order)),
            "peak_hz": grid.frequencies_hz[frequencies],
            "peak_electrode": np.array(grid.electrodes)[electrodes],
            "reproducibility": reproducibility[order],
            "stability": whole.quality[order],
            **components.artifact_correlations(runs, courses),
            **dict.fromkeys(["bold_p", "bold_p_family", "time_to_peak"], np.nan),
        }
    )

    section = ReportSection(f"{NAME} {power}", f"Spectral ICA of {power} power")
    results: list[Result] = []
    main, shapes = None, None
    if cohort := Cohort.of(group, [each.signatures for each in subjects if each.signatures]):
        main, results = _write_signatures(group, power, cohort, order, settings)
        convert = [each.to_kernel_weights[power] for each in subjects if each.to_kernel_weights]
        shapes = responses.fitted_responses(main, power, order, convert)
        path = group.path(outputs.RESPONSES, power=power)
        write_table(path, shapes.table(), described(responses.COLUMNS))
        table["bold_p"], table["bold_p_family"] = main.p, main.p_family
        table["time_to_peak"] = np.where(main.p_family < ALPHA, shapes.time_to_peak_s, np.nan)
        section.findings += signature_maps.describe_links(
            main, figures.labels(table), f"of {power} power"
        )
    with_events = [
        [(run.events(), own) for run, own in zip(subject.member.runs, each, strict=True)]
        for subject, each in zip(subjects, by_subject, strict=True)
    ]
    stimuli = stimulus_tests(group, with_events, power)
    results += stimuli

    write_table(group.path(outputs.COMPONENTS, power=power), table, described(_COLUMNS))
    path = group.path(outputs.COURSES, power=power)
    write_table(path, components.courses_table(runs, courses), components.COURSES_SIDECAR)
    run_patterns = _write_patterns(group, power, grid, patterns, subjects, order)

    _describe(section, group, grid, decomposed, settings)
    section.attention += components.cautions(table, f"of {power} power")
    section.findings += stimulus_findings(stimuli)
    figures.add_cards(section, table, patterns, grid, runs[0].info(), main, shapes)
    show_results(section, results)
    section.save(group.out_dir, group.entities)
    return Summary(group, power, grid, run_patterns, results)


def _reproducibility(decomposed: Decomposed) -> Floats:
    """By Pearson's r: the patterns are sparse, so most of their ranks are noise."""
    whole = decomposed.parts[WHOLE].patterns
    if not set(HALVES) <= set(decomposed.parts):
        return np.full(len(whole), np.nan)
    first, second = (decomposed.parts[half].patterns for half in HALVES)
    pairs = ((first, second), (whole, first), (whole, second))
    return halves.counterparts(*(np.abs(pearson(*pair)) for pair in pairs)).reproducibility


def _describe(
    section: ReportSection, group: Group, grid: Grid, decomposed: Decomposed, settings: Settings
) -> None:
    whole, power = decomposed.parts[WHOLE], decomposed.power_type
    section.add_text(
        f"{len(whole.patterns)} components of {len(grid.electrodes)} electrodes × "
        f"{len(grid.frequencies_hz)} frequencies, in order of split-half reproducibility where it "
        "is known, else of stability."
    )
    if len(whole.patterns) < settings.components:
        section.attention.append(
            f"The rank of the {power} spectra supports {len(whole.patterns)} components, not "
            f"{settings.components}."
        )
    if not whole.converged:
        section.attention.append(
            f"PCA or most starts of ICA of {power} power did not converge. Trust only components "
            "that are stable and reproducible, or ask for fewer."
        )
    section.attention += fewer_electrodes(all_runs(group), grid.electrodes)


def _write_signatures(
    group: Group, power: PowerType, cohort: Cohort, order: Ints, settings: Settings
) -> tuple[GroupSignatures, list[Result]]:
    """Returns the signatures that test coupling, and the tests of all fits."""
    description = (
        "F tests the subjects' weights of the three orthonormalised regressors, with their "
        "variance pooled. effect is the mean correlation with the canonical one."
    )
    fits = signature_maps.write_signatures(
        group,
        signature_maps.Maps(power, power, "F", description, outputs.SIGNATURES),
        group.path(outputs.CLUSTERS, power=power),
        cohort,
        order,
        settings.cluster_forming_p,
    )
    name = f"BOLD F map of {power} power"
    return fits[-1], [result for fit in fits for result in fit.results(name, len(fits) > 1)]


def pattern_table(patterns: Floats, grid: Grid, names: list[str]) -> pd.DataFrame:
    """A row for each electrode and frequency, and a named column for each pattern."""
    axes = [grid.electrodes, grid.frequencies_hz.round(4)]
    rows = pd.MultiIndex.from_product(axes, names=["electrode", "frequency"])
    return pd.DataFrame(patterns.reshape(len(names), -1).T, rows, names).reset_index()


def _write_patterns(
    group: Group,
    power: PowerType,
    grid: Grid,
    patterns: Floats,
    subjects: list[Reconstructed],
    order: Ints,
) -> Path:
    """Returns the file of the runs' own patterns."""
    sidecar = {
        "Description": "z-scores over electrodes and frequencies, signed for positive skewness.",
        "frequency": {"Units": "Hz"},
    }
    table = pattern_table(patterns, grid, component_names(len(order)))
    write_table(group.path(outputs.PATTERNS, power=power), table, sidecar)
    runs = [run for subject in subjects for run in subject.member.runs]
    arrays = {
        "patterns": grid.unfold(
            np.concatenate([each.patterns(power)[:, order] for each in subjects])
        ),
        "runs": np.array([run.name for run in runs]),
        "subjects": np.array([run.entities["sub"] for run in runs]),
        "electrodes": np.array(grid.electrodes),
        "frequencies_hz": grid.frequencies_hz,
    }
    about = {"Description": "patterns is (runs, components, electrodes, frequencies)."}
    return write_arrays(group.path(outputs.RUN_PATTERNS, power=power), arrays, about)


def finish(
    group: Group, summaries: list[Summary], subjects: list[Reconstructed], settings: Settings
) -> None:
    """`tests.tsv`, and the part of the report that both types of power share."""
    write_results(NAME, group, [result for each in summaries for result in each.results])
    section = ReportSection(NAME, "Spectral ICA", references=[LABOUNEK])
    section.add_text(
        "Which patterns over electrode and frequency make up the EEG's changing spectrum, and do "
        "they follow the stimuli and the BOLD?"
    )
    signature_maps.note_subjects(section, group, [s.signatures for s in subjects if s.signatures])
    if len(group.members) < halves.LEAST_SUBJECTS:
        section.attention.append(
            f"Split-half reproducibility was left out: it needs {halves.LEAST_SUBJECTS} subjects."
        )
    for power in sorted(set(settings.power_types) - {each.power_type for each in summaries}):
        section.attention.append(f"There are no results for {power} power; the log says why.")
    section.methods.append(
        f"Spectra of {' and '.join(settings.power_types)} power were reduced by PCA for each run "
        f"(to at most {settings.run_components}) and for the group, and unmixed over electrode and "
        f"frequency by Infomax ICA from {settings.starts} starts, which ICASSO clustered "
        "(Labounek, 2018). Back-reconstructed time courses were fitted to the BOLD with the "
        "canonical response and its first two temporal derivatives. Group F maps were tested by "
        f"cluster mass (forming p < {settings.cluster_forming_p:g}) under sign flips, where the "
        "subjects were enough."
    )
    section.save(group.out_dir, group.entities)
