"""The group's states in each modality, their match, and when they occur."""

from collections.abc import Sequence
from contextlib import ExitStack

import numpy as np
import pandas as pd

from eegfmri_app.analyses.contract import Group
from eegfmri_app.analyses.regions import Regions, common_regions
from eegfmri_app.analyses.results import ALPHA, show_results, write_results
from eegfmri_app.analyses.states import figures, outputs, wording
from eegfmri_app.analyses.states.learning import States
from eegfmri_app.analyses.states.runs import MODALITIES, StateRun, read_run
from eegfmri_app.analyses.states.settings import Settings
from eegfmri_app.analyses.states.summary import Summary, Tester, best_of_each
from eegfmri_app.analyses.stored import stored_runs
from eegfmri_app.analyses.wording import ABREU, described
from eegfmri_app.bids.writing import write_table
from eegfmri_app.errors import UnsupportedError
from eegfmri_app.report.section import ReportSection
from eegfmri_app.stats.signflip import LEAST_SUBJECTS


def run_group(group: Group, settings: Settings) -> None:
    section = ReportSection("states", wording.TITLE, references=[ABREU])
    subjects, regions = _read(group, section)
    try:
        summary = Tester(subjects, settings, group.permutations, group.rng("states")).summarise()
    except UnsupportedError as error:
        section.attention.append(f"No states were learned: {error}")
        write_results("states", group, [])
    else:
        names = [run.name for runs in subjects for run in runs]
        weights = {name: _weight_table(summary.states[name], names) for name in MODALITIES}
        _write(group, summary, regions, weights)
        section.attention += _cautions(summary, settings, len(subjects))
        section.findings += _findings(summary)
        section.methods.append(
            wording.group_methods(settings, summary.surrogates, group.permutations)
        )
        _describe(section, summary, regions, weights, settings)
    figures.add_static(section, subjects, regions)
    section.save(group.out_dir, group.entities)


def _read(group: Group, section: ReportSection) -> tuple[list[list[StateRun]], Regions]:
    with ExitStack() as files:
        stored = [stored_runs(member, outputs.SERIES, files) for member in group.members]
        runs = {name: run for member in stored for name, run in member.items()}
        atlases = [Regions.stored(run) for run in runs.values()]
        kept, note = common_regions(atlases, {name: run["covered"] for name, run in runs.items()})
        section.attention += [note] if note else []
        subjects = [
            [read_run(run, runs[run.name], kept) for run in member.runs if run.name in runs]
            for member in group.members
        ]
    return subjects, atlases[0][kept]


def _weight_table(states: States, names: Sequence[str]) -> pd.DataFrame:
    weights = pd.DataFrame(states.main.weights).rename(columns=lambda n: f"state_{n + 1}")
    places = {"run": np.array(names)[states.windows.runs], "time": states.windows.centres_s}
    return pd.DataFrame(places).join(weights)


def _search_table(name: str, states: States) -> pd.DataFrame:
    search = states.search
    counts, penalties = np.meshgrid(search.counts, search.penalties, indexing="ij")
    columns = {"states": counts, "penalty": penalties, "votes": search.votes}
    table = pd.DataFrame({"modality": name} | {key: v.ravel() for key, v in columns.items()})
    return table.assign(bic=search.bic.mean(axis=(0, 1)).ravel())


def _write(
    group: Group, summary: Summary, regions: Regions, weights: dict[str, pd.DataFrame]
) -> None:
    atoms = {
        f"{name}_{number}": atom
        for name, states in summary.states.items()
        for number, atom in enumerate(states.main.atoms, 1)
    }
    about = "Each state has length 1, and the sign that makes its weights skew upward."
    write_table(
        group.path(outputs.STATES), regions.edge_table().assign(**atoms), {"Description": about}
    )
    for name, table in weights.items():
        time = {"Description": "The window's centre, from the first volume's onset.", "Units": "s"}
        write_table(group.path(outputs.WEIGHTS, modality=name), table, {"time": time})
    write_table(group.path(outputs.MATCHES), summary.matches, described(wording.MATCH_COLUMNS))
    searches = pd.concat([_search_table(*each) for each in summary.states.items()])
    bic = {"Description": "Mean over the inner validation folds, less that of no dictionary."}
    write_table(group.path(outputs.SEARCH), searches, {"bic": bic})
    write_results("states", group, summary.results)


def _cautions(summary: Summary, settings: Settings, subjects: int) -> list[str]:
    cautions = []
    if subjects < LEAST_SUBJECTS:
        cautions.append(f"The tests of timing were left out: they need {LEAST_SUBJECTS} subjects.")
    if lost := len(set(settings.other_windows_s)) + 1 - len(summary.lengths):
        cautions.append(
            f"{lost} of the other window lengths were left out: some subject lacks them."
        )
    for name in MODALITIES:
        if (most := max(summary.states[name].search.counts)) < max(settings.counts):
            cautions.append(f"The {wording.NAMES[name]} has windows enough for only {most} states.")
    targets = {row.target.partition(", ")[2] for row in summary.results if row.test == "task-bold"}
    untested = [name for name in settings.contrasts if f"contrast {name}" not in targets]
    if targets and untested:
        cautions.append(
            "These contrasts were left out, since they weight no trial type, or one that these "
            f"runs lack: {', '.join(untested)}."
        )
    return cautions


def _findings(summary: Summary) -> list[str]:
    first = {row.test: row for row in reversed(summary.results)}
    findings = []
    if timing := first.get("timing-taskAdjusted") or first.get("timing"):
        verdict = "occur" if timing.p < ALPHA else "were not found to occur"
        findings.append(
            f"Matched BOLD and EEG states {verdict} at the same times "
            f"(mean r = {summary.matches['timing_r'].mean():.2f}, p = {timing.p:.2g})."
        )
    passing = sum(row.p < ALPHA for row in summary.results if row.test == "state-bold")
    match = first["match"]
    more = "more" if match.p < ALPHA else "not clearly more"
    findings += [
        f"{passing} of the {len(summary.states['bold'].main.atoms)} BOLD states explain more than "
        "any does in stationary data. The EEG's have no calibrated test of this.",
        f"The best pair of a BOLD and an EEG state is {more} alike than by chance "
        f"(r = {match.statistic:.2f}, p = {match.p:.2g}).",
    ]
    return findings


def _describe(
    section: ReportSection,
    summary: Summary,
    regions: Regions,
    weights: dict[str, pd.DataFrame],
    settings: Settings,
) -> None:
    chosen = [
        (
            wording.NAMES[name],
            len(states.windows.matrix),
            *states.search.best,
            states.main.explained,
        )
        for name, states in summary.states.items()
    ]
    section.add_table(
        pd.DataFrame(chosen, columns=["series", "windows", "states", "penalty", "share explained"]),
        "What the nested search chose. Noise is independent sources through the same inverse. The "
        "search favours many states, even in noise: their number is no estimate of how many exist.",
    )
    figures.add_pairs(section, summary.states, summary.matches, regions)
    figures.add_time_courses(section, weights, summary.matches, settings.delay_s)
    section.add_table(
        summary.matches,
        "Matched states. r_noise is how well the BOLD state can be matched by leakage alone. "
        "timing_r is the correlation of the weights in time. Each p is corrected over pairs.",
    )
    section.add_table(
        summary.lengths,
        "At each window length: the largest share of variance that one state explains, and the "
        "match across modalities, beside their means in stationary surrogates.",
    )
    show_results(section, best_of_each(summary.results))
    section.add_text(f"tests.tsv has every state and pair. {wording.WHY_THEY_DIFFER}")
