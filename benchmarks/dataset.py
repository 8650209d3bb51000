"""The cost of volume timing, and the hybrid study's score in each untidy form.

Run from the repository's root: python -m benchmarks.dataset HYBRID_STUDY
"""

import os
import sys
import tempfile
import time
from pathlib import Path

import mne

from eegfmri_app.bids.dataset import find_subjects
from eegfmri_app.steps.timing import time_volumes
from tests.hybrid_variants import VARIANTS, score_variant


def main(study: Path) -> None:
    shared_data = Path(os.environ.get("EEGFMRI_TEST_DATA", "../shared")).resolve()
    (pair,) = find_subjects(study)[0].pairs
    assert pair.eeg is not None
    with tempfile.TemporaryDirectory() as folder:
        started = time.process_time()
        time_volumes(pair, Path(folder))
        timing_s = time.process_time() - started
    started = time.process_time()
    mne.io.read_raw_brainvision(pair.eeg.path, preload=True, verbose="ERROR")
    loading_s = time.process_time() - started
    print(
        f"timing and its figure: {timing_s:.2f} s of CPU; MNE loading the file: {loading_s:.2f} s"
    )
    for name in VARIANTS:
        with tempfile.TemporaryDirectory() as folder:
            print(
                f"{name}: {score_variant(name, shared_data, study, Path(folder)):.1f} dB",
                flush=True,
            )


if __name__ == "__main__":
    main(Path(sys.argv[1]).resolve())
