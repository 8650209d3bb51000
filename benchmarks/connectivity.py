"""Coherence against mne-connectivity, and the nested dictionary search against scikit-learn.

Run: OMP_NUM_THREADS=1 python benchmarks/connectivity.py
"""

import argparse
import time
import warnings

import numpy as np
from mne_connectivity import spectral_connectivity_epochs
from sklearn.decomposition import DictionaryLearning, MiniBatchDictionaryLearning, sparse_encode

from eegfmri_app.analyses.connectome.settings import Settings as ConnectomeSettings
from eegfmri_app.analyses.states.settings import Settings as StatesSettings
from eegfmri_app.analyses.states.windowing import Series, Windowing, windowed
from eegfmri_app.simulate.plants.connectivity_series import TR_S, region_run
from eegfmri_app.stats.coherence import band_bins, imaginary_coherence, segment_offsets
from eegfmri_app.stats.dictionary_search import FOLDS, nested_folds, nested_search
from eegfmri_app.stats.edges import to_edges

REGIONS, SFREQ, EPOCH, SEGMENT = 68, 250.0, 500, 125


def coherence(volumes: int) -> bool:
    series = np.random.default_rng(0).standard_normal((REGIONS, volumes * EPOCH))
    bins = band_bins(SEGMENT, SFREQ, list(ConnectomeSettings().bands.values()))
    starts = np.arange(volumes) * EPOCH

    def peer(start: int) -> np.ndarray:
        firsts = start + segment_offsets(EPOCH, SEGMENT)
        segments = np.array([series[:, first : first + SEGMENT] for first in firsts])
        found = spectral_connectivity_epochs(
            segments, method="imcoh", mode="fourier", sfreq=SFREQ, fmin=2, fmax=58, verbose="ERROR"
        )
        by_bin = to_edges(np.abs(found.get_data("dense")).T)
        return bins[:, 1:30] @ by_bin / bins.sum(axis=1, keepdims=True)

    peer(0)
    start = time.process_time()
    ours = imaginary_coherence(series, starts, EPOCH, SEGMENT, bins)
    middle = time.process_time()
    theirs = np.stack([peer(first) for first in starts], axis=1)
    ours_s, theirs_s = middle - start, time.process_time() - middle
    gap = np.abs(ours - theirs).max()
    print(
        f"coherence, {REGIONS} regions x {volumes} volumes: {ours_s:.3f} s of CPU, "
        f"mne-connectivity {theirs_s:.1f} s, ratio {theirs_s / ours_s:.0f}; "
        f"values differ by at most {gap:.1e}"
    )
    return theirs_s >= 20 * ours_s and gap < 1e-4


def dictionary(subjects: int, sampled: int) -> bool:
    """scikit-learn would take hours for all 1,500 fits, so it makes a random sample of them."""
    rng, settings = np.random.default_rng(0), StatesSettings()
    runs = [region_run("coupled", 300, REGIONS, rng) for _ in range(subjects)]
    series = [[Series(run.bold, run.bold_usable, TR_S, 1.0)] for run in runs]
    windows = windowed(series, Windowing(42, 6, 0.2))
    start = time.process_time()
    folds = nested_folds(windows.starts_s, windows.stops_s)
    search = nested_search(windows.matrix, folds, settings.counts, settings.penalties, rng)
    ours_s, fits = time.process_time() - start, search.objective.size
    print(
        f"nested search, {windows.matrix.shape} windows x edges, {fits} fits: {ours_s:.2f} s of CPU"
    )
    chosen = np.transpose(np.unravel_index(rng.choice(fits, sampled), search.objective.shape))
    passed = True
    for peer in (DictionaryLearning, MiniBatchDictionaryLearning):
        spent_s, ratios = 0.0, []
        for outer, inner, count, penalty in chosen:
            training = windows.matrix[folds.training[outer * FOLDS + inner]].astype(float)
            alpha, start = search.penalties[penalty], time.process_time()
            # A loose tolerance: it need only come within 1% too.
            model = peer(
                search.counts[count], alpha=alpha, fit_algorithm="cd", tol=1e-3, random_state=0
            )
            atoms = model.fit(training).components_
            spent_s += time.process_time() - start
            weights = sparse_encode(training, atoms, algorithm="lasso_cd", alpha=alpha)
            theirs = np.square(training - weights @ atoms).sum() / 2 + alpha * np.abs(weights).sum()
            ratios.append(search.objective[outer, inner, count, penalty] / theirs)
        theirs_s = spent_s * fits / sampled
        print(
            f"  {peer.__name__}: {spent_s:.1f} s for {sampled} fits, so {theirs_s:.0f} s for all, "
            f"ratio {theirs_s / ours_s:.0f}; our objective is {min(ratios):.4f} to "
            f"{max(ratios):.4f} of its"
        )
        passed &= theirs_s >= 10 * ours_s and max(ratios) <= 1.01
    return passed


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--volumes", type=int, default=100)
    parser.add_argument("--subjects", type=int, default=10)
    parser.add_argument("--sampled-fits", type=int, default=8)
    asked = parser.parse_args()
    warnings.simplefilter("ignore")
    passed = [coherence(asked.volumes), dictionary(asked.subjects, asked.sampled_fits)]
    raise SystemExit(0 if all(passed) else "A goal was missed.")
