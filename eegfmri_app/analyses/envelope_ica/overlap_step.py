"""The three comparisons of section 2.11 on a group's source patterns, with their outputs."""

from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd

from eegfmri_app.analyses.components import component_names
from eegfmri_app.analyses.envelope_ica import figures, outputs, overlap
from eegfmri_app.analyses.envelope_ica.comparisons import Comparisons
from eegfmri_app.analyses.envelope_ica.group import source_series
from eegfmri_app.analyses.envelope_ica.networks import find_networks
from eegfmri_app.analyses.envelope_ica.overlap import SubjectSeries, spatial_similarity
from eegfmri_app.analyses.envelope_ica.permutation import LEAST_COMPONENTS, Outcome
from eegfmri_app.analyses.maps import LEAST_COVERAGE
from eegfmri_app.analyses.wording import described
from eegfmri_app.arrays import Bools, Floats, Ints
from eegfmri_app.bids.writing import write_image, write_table
from eegfmri_app.resources.networks import load_networks
from eegfmri_app.stats.matching import spearman
from eegfmri_app.stats.signflip import LEAST_SUBJECTS
from eegfmri_app.steps.inverse import load_source_space

_WEAK_TEMPLATE_R = 0.2
_EVERY = ["all components"]
_NETWORK_COLUMNS = {
    "component": "The source component.",
    "network": "The template that a BOLD component was matched to.",
    "template_r": "Spearman r of that BOLD component with the template.",
    "spatial": "|r| of the pattern with the BOLD component, as a weighted mean over bands.",
    "temporal": "Mean r of the convolved time course with the BOLD component's.",
}


def with_bold(compare: Comparisons, eeg: Floats, order: Ints, ranked: bool) -> dict[str, Floats]:
    """Compare (components, bands, sources) with the BOLD. Returns columns for the components.

    `order` is the place of each pattern in the ICA; it is `ranked` if it is by reproducibility.
    """
    what, subjects = "The comparison of patterns with BOLD in space", compare.cohort.subjects
    if len(subjects) < LEAST_SUBJECTS or len(order) < LEAST_COMPONENTS:
        compare.left_out(what, f"{LEAST_SUBJECTS} subjects and {LEAST_COMPONENTS} components")
        return {}
    total, covering = np.zeros(1), np.zeros(1)
    for subject in map(source_series, subjects):
        total, covering = total + subject.signatures, covering + subject.bold.any(axis=0)
    shared = covering >= LEAST_COVERAGE * len(subjects)
    if shared.sum() <= compare.settings.bold_components:
        compare.left_out(what, "BOLD at more of the sources")
        return {}

    def series() -> Iterator[SubjectSeries]:
        for each in map(source_series, subjects):
            signatures = each.signatures[order][:, shared]
            yield SubjectSeries(each.bold[:, shared], each.regressors[:, order], signatures)

    eeg, total = eeg[..., shared], total[order][:, shared]
    signatures = total / covering[shared]
    spatial = spatial_similarity(eeg, signatures, compare.correlate)
    temporal, circular = overlap.temporal_similarity(series(), total)
    compare.section.methods.append(
        "Source patterns were compared with BOLD maps by the band-weighted absolute "
        f"{compare.settings.correlation.capitalize()} correlation, divided by the mean of its "
        "pattern and of its map over all pairs, and tested by permuting components. For likeness "
        "in time, each subject was left out of the signature that weighted their BOLD."
    )
    compare.section.add_heading("Do the patterns lie where their BOLD does?")
    compare.section.add_figure(
        figures.overlap_figure(spatial, temporal),
        "Left: each source pattern against each BOLD signature; a bright diagonal means that they "
        "lie together. Right: each component's likeness to its own signature in space, and in time "
        "with the subject left out of the signature.",
    )
    if ranked:
        _colocation(compare, eeg, signatures)
    else:
        compare.left_out("The test of the most reproducible patterns", "two halves of the group")

    test = "colocation against coupling"
    outcome = overlap.coupled_overlap_test(spatial, temporal, *compare.draws(test))
    compare.add(test, _EVERY, "overlap", "patterns permuted", outcome)
    compare.say("components that follow BOLD better also look more like their BOLD maps", test)
    by_ranks = spatial_similarity(eeg, signatures, spearman)
    outcome = overlap.coupled_overlap_as_published(by_ranks, circular, *compare.draws(test))
    null = "similarities permuted; subject in the map"
    compare.add(f"{test}, as published", _EVERY, "overlap", null, outcome, calibrated=False)

    _networks(compare, eeg, series, shared)
    return {"spatial_similarity": spatial.diagonal(), "temporal_similarity": temporal}


def _colocation(compare: Comparisons, eeg: Floats, signatures: Floats) -> None:
    test, top = "colocation with own signature", min(compare.settings.most_reproducible, len(eeg))
    targets, null = [f"{top} most reproducible"], "signatures permuted"
    spatial = spatial_similarity(eeg[:top], signatures[:top], compare.correlate)
    outcome = overlap.colocation_test(spatial, *compare.draws(test))
    compare.add(test, targets, "overlap", null, outcome)
    compare.say(
        f"the {top} most reproducible source patterns tend to lie where their BOLD does", test
    )
    spatial = spatial_similarity(eeg[:top], signatures, spearman)
    outcome = overlap.colocation_as_published(spatial[:, :top], *compare.draws(test))
    compare.add(f"{test}, as published", targets, "overlap", null, outcome, calibrated=False)
    p = overlap.own_signature_p(spatial)
    each = Outcome(spatial.diagonal(), p, np.minimum(p * top, 1))
    null = "rank among all signatures, noisy ones too"
    compare.add(f"{test}, each", component_names(top), "overlap", null, each, calibrated=False)


def _networks(
    compare: Comparisons, eeg: Floats, series: Callable[[], Iterator[SubjectSeries]], shared: Bools
) -> None:
    group, settings, section = compare.group, compare.settings, compare.section
    space = load_source_space(group.members[0].runs[0], settings.sources.space)
    templates = load_networks(settings.templates)
    masks = templates.at(space.positions_mni[shared])
    if masks.any(axis=1).sum() < 2:
        compare.left_out("The comparison with BOLD networks", "two templates inside the scans")
        return
    found = find_networks(series, masks, settings.bold_components, group.seed)
    names = [templates.names[index] for index in found.templates]
    spatial = spatial_similarity(eeg, found.maps, compare.correlate)

    test = "agreement with BOLD networks"
    outcome = overlap.network_test(spatial, found.temporal, *compare.draws(test))
    compare.add(test, _EVERY, "overlap", "patterns permuted at like coupling", outcome)
    compare.say("components tend to vary in time with the BOLD networks that they look like", test)
    by_ranks = spatial_similarity(eeg, found.maps, spearman)
    outcome = overlap.network_test_as_published(by_ranks, found.temporal, *compare.draws(test))
    null = "components and networks permuted"
    compare.add(f"{test}, as published", _EVERY, "overlap", null, outcome, calibrated=False)

    matches = pd.DataFrame({"network": names, "template_r": found.template_r})
    pairs = pd.DataFrame({"component": component_names(len(eeg))}).merge(matches, "cross")
    table = pairs.assign(spatial=spatial.ravel(), temporal=found.temporal.ravel())
    write_table(group.path(outputs.NETWORKS), table, described(_NETWORK_COLUMNS))
    maps = np.zeros((len(names), space.n_sources))
    maps[:, shared] = found.maps
    sidecar = {"Description": outputs.NETWORK_MAPS.holds, "Networks": names}
    write_image(group.path(outputs.NETWORK_MAPS), space.to_image(maps), sidecar)
    section.methods.append(
        "BOLD networks were found by group spatial FastICA at the sources, and matched to "
        f"{templates.credit}."
    )
    section.add_figure(
        figures.network_figure(spatial, found.temporal, names),
        "How like each BOLD network each source component is, in space and in time.",
    )
    section.add_table(
        matches.assign(weak_match=found.template_r < _WEAK_TEMPLATE_R),
        "The BOLD component that stands for each network, by Spearman r with its template. Every "
        "template gets one, so a weak match may not be that network at all.",
    )
