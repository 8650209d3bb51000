"""`task` for a group: cluster-corrected maps of BOLD and sources, and their overlap."""

import nibabel as nib
import numpy as np
import pandas as pd

from eegfmri_app.analyses import maps as group_maps
from eegfmri_app.analyses.contract import Group
from eegfmri_app.analyses.maps import GroupMap, StatMap
from eegfmri_app.analyses.results import Result, show_results, write_results
from eegfmri_app.analyses.task import outputs, summary
from eegfmri_app.analyses.task.participant import sidecar, signals, statmap
from eegfmri_app.analyses.task.settings import Settings
from eegfmri_app.analyses.task.summary import Key
from eegfmri_app.analyses.wording import CORRECTED
from eegfmri_app.bids.writing import read_written_table, write_table
from eegfmri_app.report.section import ReportSection
from eegfmri_app.stats.signflip import LEAST_SUBJECTS, too_few_subjects

_BOLD, _SOURCES = "Task in BOLD", "Task in sources"
_NULL = "the subjects' effects are symmetric about zero everywhere"


def run_group(group: Group, settings: Settings) -> None:
    section, results = summary.new_section(settings), []
    if problem := too_few_subjects(len(group.members)):
        section.attention.append(problem)
    if len(group.members) >= LEAST_SUBJECTS:
        results = _test_maps(group, settings, section)
        show_results(section, results)
    write_results("task", group, results)
    section.save(group.out_dir, group.entities)


def _mean_change(group: Group, maps: StatMap) -> nib.Nifti1Image:
    images = [maps.read(member, "change") for member in group.members if maps.exists(member)]
    mean = np.mean([image.get_fdata(dtype=np.float32) for image in images], axis=0)
    return nib.Nifti1Image(mean, images[0].affine, images[0].header)


def _shared_contrasts(group: Group, section: ReportSection) -> pd.DataFrame:
    """The members' labels and meanings, less labels that have several meanings."""
    columns = ("contrast", "meaning")
    tables = [read_written_table(m.path(outputs.CONTRASTS), columns) for m in group.members]
    contrasts = pd.concat(tables).drop_duplicates()
    if (twice := contrasts.duplicated("contrast", keep=False)).any():
        section.attention.append(
            "Left out, since they share a label but are spelt differently between subjects: "
            f"{', '.join(contrasts['meaning'][twice])}."
        )
    return contrasts[~twice]


def _write_maps(group: Group, settings: Settings, section: ReportSection) -> dict[Key, GroupMap]:
    found, rare = {}, []
    for label, meaning in _shared_contrasts(group, section).itertuples(index=False):
        for band in signals(settings):
            if sum(map(statmap(label, band).exists, group.members)) < LEAST_SUBJECTS:
                rare.append(label)
                continue
            each = group_maps.group_map(group, statmap(label, band), settings.cluster_forming_p)
            if band is not None:
                each.images["change"] = _mean_change(group, statmap(label, band))
            statmap(label, band).write(group, each.images, sidecar(meaning, band, settings))
            found[label, band] = each
    if rare:
        names = ", ".join(dict.fromkeys(rare))
        section.attention.append(
            f"Left out, since fewer than {LEAST_SUBJECTS} subjects have them: {names}."
        )
    return found


def _test_maps(group: Group, settings: Settings, section: ReportSection) -> list[Result]:
    """BOLD's maps are corrected as one family, and the sources' as another."""
    if not (found := _write_maps(group, settings, section)):
        return []
    results, tests, solid = [], {}, {}
    for test, signal in ((_BOLD, "BOLD"), (_SOURCES, "the EEG's sources")):
        family = {key: each for key, each in found.items() if (key[1] is None) == (test == _BOLD)}
        if not family:
            continue
        tests[test] = {" ".join(filter(None, key)): each for key, each in family.items()}
        rows = group_maps.map_results(test, "task", _NULL, tests[test])
        results += rows
        passing = group_maps.passing_targets(rows)
        section.findings.append(summary.describe_contrasts(signal, passing))
        for key, part in group_maps.significant_parts(family).items():
            where = family[key].images.get("change", family[key].images["z"])
            solid[key] = summary.within(where, part.get_fdata() != 0)
    clusters = group_maps.cluster_table(tests)
    write_table(group.path(outputs.CLUSTERS), clusters, group_maps.CLUSTER_COLUMNS)
    z_maps = {key: each.images["z"] for key, each in found.items()}
    section.findings[:0] = summary.describe_peaks(z_maps, solid, CORRECTED)
    summary.show_maps(section, z_maps, solid, f"Clusters with a {CORRECTED} are solid.")
    summary.write_overlap(group, section, z_maps, solid)
    section.methods.append(group_maps.describe_method(settings.cluster_forming_p))
    return results
