"""The comparisons of sections 2.9 and 2.10 between halves of the group, with their report."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from eegfmri_app.analyses.components import HALVES, WHOLE
from eegfmri_app.analyses.envelope_ica.comparisons import Comparisons
from eegfmri_app.analyses.envelope_ica.figures import halves_figure
from eegfmri_app.analyses.envelope_ica.group import Decomposed
from eegfmri_app.analyses.envelope_ica.permutation import LEAST_COMPONENTS
from eegfmri_app.analyses.envelope_ica.reproducibility import (
    Patterns,
    compare_halves,
    reproducibility_test,
)
from eegfmri_app.analyses.signatures import task_adjustments
from eegfmri_app.arrays import Floats
from eegfmri_app.stats.halves import LEAST_SUBJECTS, by_reproducibility


def between_halves(
    compare: Comparisons, decomposed: Sequence[Decomposed], quality: Floats
) -> pd.DataFrame | None:
    """Sections 2.9 and 2.10. Returns columns for the components, in the order of the ICA."""
    fitted = {subject.member for subject in compare.cohort.subjects}
    own = [e for e in decomposed if e.level == compare.level and fitted & set(e.members)]
    if {each.part for each in own} != {WHOLE, *HALVES}:
        if len(compare.group.members) >= LEAST_SUBJECTS:
            needs = "a decomposition and BOLD signatures of each half, and one failed"
            compare.left_out("The split-half comparison", needs)
        return None
    adjusted = task_adjustments(compare.group)[-1]
    parts = {
        each.part: Patterns(
            each.load().patterns, compare.cohort.mean(each.name, adjusted, each.members)
        )
        for each in own
    }
    first, second = (parts[half] for half in HALVES)
    found = compare_halves(parts[WHOLE], first, second, compare.correlate)
    score, threshold = found.counterparts.reproducibility, compare.settings.tree_distance

    lower, median, upper = np.percentile(found.matched_r, [25, 50, 75])
    compare.section.methods.append(
        "Two random halves of the subjects were decomposed separately, and components were ranked "
        "by the agreement of both their EEG patterns and their BOLD signatures between the halves "
        f"({compare.settings.correlation.capitalize()}'s r, matched by the Hungarian algorithm)."
    )
    compare.section.add_heading("Two halves of the subjects")
    compare.section.add_text(
        f"The halves give {len(first.eeg)} and {len(second.eeg)} components. Matched one to one, "
        f"their patterns have a median |Spearman r| of {median:.2f} (quartiles {lower:.2f} and "
        f"{upper:.2f}). Matching flatters this figure, so it has no p-value."
    )
    compare.section.add_figure(
        halves_figure(found, by_reproducibility(score, quality), len(first.eeg), threshold),
        "The halves' components (A and B), joined by how alike both their EEG patterns and their "
        "BOLD signatures are. Each is named for the whole group's component that it stands for. "
        "Pairs that join under the line count as reproduced. The paper drew it at 0.4 with 36 "
        "subjects in each half; smaller groups have noisier signatures, and join higher.",
    )
    _test_reproducibility(compare, first, second)
    return pd.DataFrame(
        {
            "reproducibility": score,
            "tree_distance": found.tree_distance,
            "reproduced": (found.tree_distance < threshold) & (score > 1 - threshold),
        }
    )


def _test_reproducibility(compare: Comparisons, first: Patterns, second: Patterns) -> None:
    if min(len(first.eeg), len(second.eeg)) < LEAST_COMPONENTS:
        compare.left_out("The reproducibility test", f"{LEAST_COMPONENTS} components in each half")
        return
    test, targets = f"reproducibility at {compare.level}s", ["all bands", *compare.settings.bands]
    for name, correlate in compare.forms(test).items():
        outcome = reproducibility_test(first, second, *compare.draws(name), correlate)
        compare.add(name, targets, "stability", "components of each half permuted", outcome)
    claim = f"{compare.level} patterns that recur in two halves of the group have similar BOLD maps"
    compare.say(claim, test)
