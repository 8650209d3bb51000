"""The group's connectomes, the tests of their coupling, and the comparison with a second study."""

from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path

import pandas as pd

from eegfmri_app.analyses.connectome import figures, outputs, static, studies, wording
from eegfmri_app.analyses.connectome.settings import Settings
from eegfmri_app.analyses.connectome.summary import (
    Runs,
    Summary,
    Tester,
    edge_columns,
    split_half_table,
)
from eegfmri_app.analyses.contract import Group
from eegfmri_app.analyses.regions import Regions, common_regions
from eegfmri_app.analyses.results import ALPHA, Result, show_results, write_results
from eegfmri_app.analyses.stored import stored_runs
from eegfmri_app.analyses.wording import described
from eegfmri_app.bids.writing import write_table
from eegfmri_app.report.section import ReportSection
from eegfmri_app.stats.signflip import LEAST_SUBJECTS, too_few_subjects

_SHOWN_TESTS = ("network", "overall", "anova", "studies", "paper")
_WORDS = {"information": "mutual information", "correlation": "correlation"}


def run_group(group: Group, settings: Settings, other_table: Path | None = None) -> None:
    section = ReportSection("connectome", wording.TITLE, references=[wording.PAPER])
    with ExitStack() as files:
        by_member = [stored_runs(member, outputs.COUPLING, files) for member in group.members]
        runs = {name: run for member in by_member for name, run in member.items()}
        atlases = [Regions.stored(run) for run in runs.values()]
        kept, note = common_regions(atlases, {name: run["covered"] for name, run in runs.items()})
        section.attention += [note] if note else []
        regions = atlases[0][kept]
        subjects: list[Runs] = [list(member.values()) for member in by_member]
        connectomes = [static.subject_connectomes(runs, kept) for runs in subjects]
        edges = describe_static(group, section, regions, connectomes, settings)
        other = studies.read_other(other_table, edges) if other_table else None
        results: list[Result] = []
        if len(subjects) < LEAST_SUBJECTS:
            section.attention.append(str(too_few_subjects(len(subjects))))
        else:
            rng = group.rng("shifts")
            tester = Tester(subjects, atlases[0], kept, settings, group.permutations, rng)
            summary = tester.summarise(other)
            edges = edges.join(edge_columns(summary, list(settings.bands)))
            _describe_coupling(group, section, summary, regions, settings)
            results = summary.results
    write_table(group.path(outputs.EDGES), edges, wording.edge_columns(settings))
    if other is not None:
        describe_studies(group, section, edges, other)
    if other_table:
        section.add_text(f"The second study's table is {other_table.name}.")
    write_results("connectome", group, results)
    section.save(group.out_dir, group.entities)


def describe_static(
    group: Group,
    section: ReportSection,
    regions: Regions,
    subjects: Sequence[static.Connectomes],
    settings: Settings,
) -> pd.DataFrame:
    """Write and report how alike the static connectomes are, and give their table of edges."""
    bands = list(settings.bands)
    edges = static.edge_table(regions, bands, subjects)
    similarity = static.similarity(bands, subjects, group.rng("similarity"))
    sidecar = described(wording.SIMILARITY_COLUMNS)
    write_table(group.path(outputs.SIMILARITY), similarity, sidecar)
    r = similarity["r"]
    finding = (
        f"The static EEG connectomes correlate with the BOLD's at {r.min():.2f} to {r.max():.2f}"
    )
    if "r_leakage" in similarity:
        finding += f"; leakage alone gives {similarity['r_leakage'].mean():.2f}"
    section.findings.append(f"{finding}.")
    section.add_heading("Static connectomes")
    figures.add_static(section, edges, regions, similarity)
    return edges


def describe_studies(
    group: Group, section: ReportSection, edges: pd.DataFrame, other: pd.DataFrame
) -> None:
    table = studies.compare_studies(edges, other)
    if table.empty:
        section.attention.append("The second study has no band of the same name to compare.")
        return
    write_table(group.path(outputs.STUDIES), table, described(wording.STUDY_COLUMNS))
    section.add_heading("Agreement with the second study")
    section.add_table(
        table,
        "Correlations over edges. Leakage, and the bias of raw information, agree between studies "
        "without any coupling; the excess over shifted EEG does not.",
    )


def _describe_coupling(
    group: Group, section: ReportSection, summary: Summary, regions: Regions, settings: Settings
) -> None:
    bands = list(settings.bands)
    write_table(group.path(outputs.PAIRS), summary.pairs, described(wording.PAIR_COLUMNS))
    section.methods.append(wording.group_methods(settings, group.permutations, summary.adjusted))
    leading = [row for row in summary.results if row.question != "task" or not row.calibrated]
    findings = []
    for measure, tests in summary.coupling.items():
        rows = [row for row in leading if row.test.startswith(f"network-{measure}")]
        findings.append(wording.coupling_finding(rows, _WORDS[measure], summary.adjusted))
        section.add_heading(f"Coupling in time, by {_WORDS[measure]}")
        pairs = summary.pairs[summary.pairs["measure"] == measure]
        figures.add_coupling(section, _WORDS[measure], tests, bands, regions, pairs)
        if measure in summary.differences:
            figures.add_differences(section, summary.differences[measure], bands, regions)
    section.findings[:0] = findings
    section.add_heading("Tests")
    section.add_text(wording.TEST_KEY)
    # Post-hoc tests are shown only where the ANOVA gives cause for them.
    cause = [
        r.test.replace("anova", "posthoc") for r in leading if r.p < ALPHA and "anova" in r.test
    ]
    shown = [r for r in summary.results if r.test.startswith(_SHOWN_TESTS) or r.test in cause]
    show_results(section, shown)
    section.add_text(wording.WHY_THEY_DIFFER)
    section.add_table(
        split_half_table(summary, bands),
        "Correlation over edges between odd and even subjects. Raw information, which the paper "
        "uses, can agree through its bias alone.",
    )
