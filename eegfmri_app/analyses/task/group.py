"""`task` for a group: cluster-corrected maps of BOLD and sources, and their overlap."""

import nibabel as nib
import numpy as np
import pandas as pd

from eegfmri_app.analyses import maps as group_maps
from eegfmri_app.analyses.contract import Group
from eegfmri_app.analyses.maps import StatMap
from eegfmri_app.analyses.results import Result, show_results, write_results
from eegfmri_app.analyses.task import outputs, summary
from eegfmri_app.analyses.task.participant import sidecar, signals, statmap
from eegfmri_app.analyses.task.settings import Settings
from eegfmri_app.bids.writing import read_written_table, write_table
from eegfmri_app.report.section import ReportSection
from eegfmri_app.stats.signflip import LEAST_SUBJECTS, too_few_subjects

_BOLD = "Task in BOLD"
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


def _test_maps(group: Group, settings: Settings, section: ReportSection) -> list[Result]:
    columns = ("contrast", "meaning")
    tables = [read_written_table(m.path(outputs.CONTRASTS), columns) for m in group.members]
    contrasts = pd.concat(tables).drop_duplicates()
    if (twice := contrasts.duplicated("contrast", keep=False)).any():
        section.attention.append(
            "Left out, since they share a label but are spelt differently between subjects: "
            f"{', '.join(contrasts['meaning'][twice])}."
        )
        contrasts = contrasts[~twice]
    found, rare = {}, []
    for label, meaning in contrasts.itertuples(index=False):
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
            f"Fewer than {LEAST_SUBJECTS} subjects have, so left out: {names}."
        )
    tests = {
        _BOLD: {label: each for (label, band), each in found.items() if band is None},
        "Task in sources": {
            f"{label} {band}": each for (label, band), each in found.items() if band
        },
    }
    results = []
    for test, maps in tests.items():
        if maps:
            rows = group_maps.map_results(test, "task", _NULL, maps)
            section.findings.append(
                f"{test}. Contrasts with a cluster that passes the correction over places and "
                f"contrasts: {group_maps.describe_clusters(maps, rows, peaks=test == _BOLD)}."
            )
            results += rows
    if found:
        clusters = group_maps.cluster_table(tests)
        write_table(group.path(outputs.CLUSTERS), clusters, group_maps.CLUSTER_COLUMNS)
        z_maps = {key: each.images["z"] for key, each in found.items()}
        solid = {}
        for is_bold in (True, False):
            family = {key: each for key, each in found.items() if (key[1] is None) == is_bold}
            for key, part in group_maps.significant_parts(family).items():
                place = found[key].images.get("change", z_maps[key])
                solid[key] = summary.within(place, part.get_fdata() != 0)
        section.findings += summary.describe_peaks(
            z_maps, solid, "clusters with a corrected p < 0.05"
        )
        summary.show_maps(section, z_maps, solid, "Clusters with a corrected p < 0.05 are solid.")
        summary.write_overlap(group, section, z_maps, solid)
        section.methods.append(group_maps.describe_method(settings.cluster_forming_p))
    return results
