"""How often the tests of `envelope-ica` fire, on simulated patterns with a known answer.

Run: python benchmarks/envelope_tests.py
"""

import argparse

import numpy as np
import pandas as pd

from eegfmri_app.analyses.envelope_ica import overlap
from eegfmri_app.analyses.envelope_ica.reproducibility import (
    Patterns,
    compare_halves,
    reproducibility_test,
)
from eegfmri_app.simulate.plants.pattern_maps import BoldPlace, simulate_patterns
from eegfmri_app.stats.halves import by_reproducibility
from eegfmri_app.stats.matching import pearson, spearman


def p_values(
    rng: np.random.Generator, place: BoldPlace, draws: int, real: int = 8
) -> dict[str, float]:
    """Every test's p in one study. The most reproducible patterns are chosen anew each time."""
    study = simulate_patterns(rng, place, real=real)
    subjects = [
        overlap.SubjectSeries(bold, regressors, overlap.fisher_r(regressors, bold))
        for bold, regressors in zip(study.bold, study.regressors, strict=True)
    ]
    signatures = np.stack([subject.signatures for subject in subjects])
    parts = zip(study.eeg, [signatures, *np.split(signatures, 2)], strict=True)
    whole, first, second = (Patterns(eeg, maps.mean(axis=0)) for eeg, maps in parts)
    score = compare_halves(whole, first, second, pearson).counterparts.reproducibility
    best = by_reproducibility(score, np.zeros(len(score)))[:5]
    top = np.ix_(best, best)

    left_out, circular = overlap.temporal_similarity(subjects, signatures.sum(axis=0))
    unmixing = np.linalg.pinv(study.networks + 0.05 * rng.standard_normal(study.networks.shape))
    in_time = np.mean([overlap.fisher_r(s.regressors, s.bold @ unmixing) for s in subjects], axis=0)
    own, own_ranks, networks, networks_ranks = (
        overlap.spatial_similarity(whole.eeg, maps, correlate)
        for maps in (whole.bold, study.networks)
        for correlate in (pearson, spearman)
    )
    outcomes = {
        "reproducibility": reproducibility_test(first, second, draws, rng, pearson),
        "reproducibility, by ranks": reproducibility_test(first, second, draws, rng, spearman),
        "colocation": overlap.colocation_test(own[top], draws, rng),
        "colocation, as published": overlap.colocation_as_published(own_ranks[top], draws, rng),
        "colocation against coupling": overlap.coupled_overlap_test(own, left_out, draws, rng),
        "colocation against coupling, as published": overlap.coupled_overlap_as_published(
            own_ranks, circular, draws, rng
        ),
        "networks": overlap.network_test(networks, in_time, draws, rng),
        "networks, as published": overlap.network_test_as_published(
            networks_ranks, in_time, draws, rng
        ),
    }
    return {test: float(outcome.p[0]) for test, outcome in outcomes.items()}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--studies", type=int, default=400)
    parser.add_argument("--real", type=int, default=8, help="of 16 components; the rest are noise")
    arguments, generator = parser.parse_args(), np.random.default_rng(1)
    studies, real = arguments.studies, arguments.real
    rates = {
        place: (
            pd.DataFrame(p_values(generator, place, 199, real) for _ in range(studies)) < 0.05
        ).mean()
        for place in ("same", "elsewhere", "uncoupled")
    }
    print(f"Share of {studies} simulated studies with p < 0.05, by where the BOLD lies:")
    print(pd.DataFrame(rates).round(3).to_string())
