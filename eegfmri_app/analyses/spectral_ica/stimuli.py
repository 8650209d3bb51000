"""Whether the components' time courses follow the stimuli (Labounek, section 4.6)."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import pandas as pd

from eegfmri_app.analyses.components import Courses, component_names
from eegfmri_app.analyses.contract import Group
from eegfmri_app.analyses.results import ALPHA, Result
from eegfmri_app.analyses.wording import CORRECTED, listed, rises_or_falls
from eegfmri_app.arrays import Floats
from eegfmri_app.stats.signflip import LEAST_SUBJECTS, sign_flip_test
from eegfmri_app.stats.stimulus import MOST_TYPES, boxcar_stimulus, trial_types

_AGAINST = " time course against "
RunData = tuple[pd.DataFrame | None, Courses]


def stimulus_effects(events: pd.DataFrame, courses: Courses) -> dict[str, Floats]:
    """(components,) standardised weights of each trial type that varies in the run.

    All types are in one model, with no haemodynamic response. Very many are pooled.
    """
    if len(trial_types(events)) > MOST_TYPES:
        events = events.assign(trial_type="all events")
    types, epoch_s = trial_types(events), courses.centres_s[1] - courses.centres_s[0]
    model = boxcar_stimulus(events, courses.centres_s[courses.counted], epoch_s, types)
    varies = model.std(axis=0) > 1e-6
    model = (model - model.mean(axis=0))[:, varies] / model.std(axis=0)[varies]
    weights = np.linalg.lstsq(model, courses.values[courses.counted], rcond=1e-6)[0]
    return dict(zip(np.array(types, str)[varies].tolist(), weights, strict=True))


def stimulus_tests(group: Group, subjects: Sequence[Sequence[RunData]], label: str) -> list[Result]:
    """One-sample tests over the subjects who had each trial type; their runs are averaged first."""
    by_type: dict[str, list[Floats]] = defaultdict(list)
    for runs in subjects:
        effects = [stimulus_effects(events, own) for events, own in runs if events is not None]
        for name in {name for run in effects for name in run}:
            by_type[name].append(np.mean([run[name] for run in effects if name in run], axis=0))
    results = []
    for name, values in sorted(by_type.items()):
        if len(values) >= LEAST_SUBJECTS:
            test = f"{label}{_AGAINST}{name}"
            found = sign_flip_test(np.array(values), group.permutations, group.rng(test))
            rows = zip(component_names(len(found.t)), found.t, found.p, found.p_family, strict=True)
            results += [
                Result(test, target, "task", "subjects' signs flipped", True, len(values), *figures)
                for target, *figures in rows
            ]
    return results


def stimulus_findings(results: Sequence[Result]) -> list[str]:
    """A sentence for each trial type that some component follows, from `stimulus_tests`."""
    following: dict[tuple[str, str], list[str]] = defaultdict(list)
    for result in results:
        if result.p_family < ALPHA:
            following[result.test, rises_or_falls(result.statistic)].append(result.target)
    findings = []
    for (test, direction), names in following.items():
        label, _, trial_type = test.partition(_AGAINST)
        findings.append(
            f"During {trial_type}, the time course of {listed(names)} of {label} power "
            f"{direction} ({CORRECTED})."
        )
    return findings
