"""The source decomposition of `envelope-ica` at Jiricek's size, on data that are made as it goes.

72 subjects x 1,800 volumes x 7 bands x 7,000 sources are 25 GB in float32. Each subject's envelopes
are simulated, conditioned and stored as the participant level does (2.7 GB of temporary files), and
the group is decomposed with the default settings, for a quarter, a half and all of the subjects.

Run: OMP_NUM_THREADS=1 python benchmarks/envelope_scale.py
"""

import argparse
import resource
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from eegfmri_app.analyses.envelope_ica.decompose import decompose
from eegfmri_app.analyses.envelope_ica.series import Envelopes, condition
from eegfmri_app.analyses.envelope_ica.settings import Settings
from eegfmri_app.analyses.stored import read_arrays
from eegfmri_app.arrays import Floats
from eegfmri_app.stats.matching import match, pearson

VOLUMES, BANDS, SOURCES, TR_S, PLANTED = 1800, 7, 7000, 0.65, 30
SETTINGS = Settings()


def simulate(patterns: Floats, noise: Floats, rng: np.random.Generator) -> Floats:
    """(bands, volumes, sources) bursts in each pattern, and noise from a pool in a new order."""
    levels = rng.exponential(size=(VOLUMES // 12, PLANTED)).astype(np.float32)
    envelopes = np.repeat(levels, 12, axis=0) @ patterns
    for band in envelopes:
        start = rng.integers(noise.shape[1] - SOURCES)
        band += noise[rng.permutation(VOLUMES), start : start + SOURCES]
    return envelopes


def main(n_subjects: int, folder: Path) -> bool:
    rng = np.random.default_rng(0)
    shape = (BANDS, PLANTED, SOURCES)
    patterns = (rng.random(shape) * (rng.random(shape) < 0.1)).astype(np.float32)
    noise = 3 * rng.standard_normal((VOLUMES, 2 * SOURCES), np.float32)
    conditioning_s = 0.0
    for subject in range(n_subjects):
        envelopes = simulate(patterns, noise, rng)
        start = time.process_time()
        run = condition(envelopes, np.ones(VOLUMES, bool), 0, TR_S, SETTINGS)
        np.savez(folder / f"{subject}.npz", **vars(run))
        conditioning_s += time.process_time() - start
        del envelopes
    print(f"Conditioning: {conditioning_s / n_subjects:.1f} s of CPU for each subject", flush=True)

    def load(subject: int) -> Envelopes:
        return Envelopes(**read_arrays(folder / f"{subject}.npz", *vars(run)))

    each_s = []
    for count in (n_subjects // 4, n_subjects // 2, n_subjects):
        start = time.process_time()
        found = decompose(load, [TR_S] * count, SETTINGS, seed=0)
        each_s.append((time.process_time() - start) / count)
        truth = patterns.transpose(1, 0, 2).reshape(PLANTED, -1)
        r = match(pearson(truth, found.patterns.reshape(len(found.patterns), -1))).similarity
        print(
            f"{count} subjects: {each_s[-1] * count:.1f} s of CPU, {each_s[-1]:.2f} s each; "
            f"{len(r)} components, worst pattern r {r.min():.2f}, converged: {found.converged}",
            flush=True,
        )
    unit = 1 if sys.platform == "darwin" else 1024
    peak_gb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9
    print(f"Peak memory: {peak_gb:.2f} GB")
    return peak_gb < 4 and each_s[-1] < 1.3 * each_s[0]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--subjects", type=int, default=72)
    with tempfile.TemporaryDirectory() as temporary:
        passed = main(parser.parse_args().subjects, Path(temporary))
    raise SystemExit(0 if passed else "Over 4 GB, or time grows faster than the subjects.")
