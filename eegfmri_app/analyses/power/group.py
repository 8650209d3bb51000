"""`power` for a group: one-sample maps, their similarity, and the regressors against the task."""

import numpy as np
import pandas as pd

from eegfmri_app.analyses import maps as group_maps
from eegfmri_app.analyses.contract import Group
from eegfmri_app.analyses.maps import GroupMap
from eegfmri_app.analyses.power import figures, findings, outputs
from eegfmri_app.analyses.power.method import list_regressors, mutual_information
from eegfmri_app.analyses.power.outputs import ADJUSTED
from eegfmri_app.analyses.power.participant import sidecar, statmap
from eegfmri_app.analyses.power.settings import Settings
from eegfmri_app.analyses.results import Question, Result, show_results, write_results
from eegfmri_app.bids.writing import read_written_table, write_table
from eegfmri_app.report.section import ReportSection
from eegfmri_app.stats.signflip import LEAST_SUBJECTS, sign_flip_test, too_few_subjects

_NULL = "the subjects' effects are symmetric about zero in every voxel"


def run_group(group: Group, settings: Settings) -> None:
    section, results = figures.new_section(settings), []
    if problem := too_few_subjects(len(group.members)):
        section.attention.append(problem)
    if len(group.members) >= LEAST_SUBJECTS:
        results = _test_maps(group, settings, section) + _test_stimulus(group, settings, section)
        show_results(section, results)
    write_results("power", group, results)
    section.save(group.out_dir, group.entities)


def _test_maps(group: Group, settings: Settings, section: ReportSection) -> list[Result]:
    regressors = list_regressors(settings)
    with_task = sum(statmap(regressors[0], ADJUSTED).exists(member) for member in group.members)
    kinds: list[tuple[str | None, str, Question]] = [
        (None, "BOLD against EEG power", "task" if with_task else "coupling")
    ]
    if with_task >= LEAST_SUBJECTS:
        kinds.insert(0, (ADJUSTED, "BOLD against EEG power, task adjusted", "coupling"))
    results: list[Result] = []
    tests: dict[str, dict[str, GroupMap]] = {}
    for desc, test, question in kinds:
        maps = tests[test] = {}
        for regressor in regressors:
            each = group_maps.group_map(group, statmap(regressor, desc), settings.cluster_forming_p)
            statmap(regressor, desc).write(group, each.images, sidecar(regressor, desc, settings))
            maps[regressor.name] = each
        rows = group_maps.map_results(test, question, _NULL, maps)
        section.findings.append(
            findings.group_links(regressors, maps, rows, bool(desc), with_task > 0)
        )
        figures.show_group_maps(section, maps, test, question == "task")
        results += rows
    clusters = group_maps.cluster_table(tests)
    write_table(group.path(outputs.CLUSTERS), clusters, group_maps.CLUSTER_COLUMNS)
    _compare_maps(group, maps, section)
    section.methods.append(group_maps.describe_method(settings.cluster_forming_p))
    return results


def _compare_maps(group: Group, maps: dict[str, GroupMap], section: ReportSection) -> None:
    z = np.array([each.images["z"].get_fdata().ravel() for each in maps.values()])
    names = pd.Index(list(maps), name="regressor")
    table = pd.DataFrame(mutual_information(z[:, z.any(axis=0)]), names, list(maps))
    about = {"Description": outputs.INFORMATION.holds}
    write_table(group.path(outputs.INFORMATION), table.reset_index(), about)
    figures.show_information(section, table)


def _test_stimulus(group: Group, settings: Settings, section: ReportSection) -> list[Result]:
    """Each regressor against each trial type that all subjects with events have."""
    paths = [m.path(outputs.STIMULUS) for m in group.members if m.path(outputs.STIMULUS) in m.files]
    if len(paths) < LEAST_SUBJECTS:
        return []
    keys = ("regressor", "trial_type")
    tables = [read_written_table(path, keys).set_index(list(keys))["effect"] for path in paths]
    everything = pd.concat(tables, axis=1)
    effects = everything.dropna()
    if lacking := sorted({name for _, name in everything.index.difference(effects.index)}):
        section.attention.append(f"Not tested, as some subjects lack them: {', '.join(lacking)}.")
    if effects.empty:
        return []
    test = sign_flip_test(effects.to_numpy().T, group.permutations, group.rng("stimulus"))
    t = pd.Series(test.t, effects.index).unstack(sort=False)
    figures.show_stimulus(section, t, "t over subjects")
    null, pairs = "the trial type has no effect", list(effects.index)
    targets = [f"{regressor} with {name}" for regressor, name in pairs]
    results = [
        Result("EEG power against the stimulus", target, "task", null, True, len(paths), *values)
        for target, *values in zip(targets, test.t, test.p, test.p_family, strict=True)
    ]
    section.findings.append(findings.stimulus_links(list_regressors(settings), pairs, results))
    return results
