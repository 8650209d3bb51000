"""Running the studies that a ledger lacks. Each is simulated once, for all analyses."""

import tempfile
import time
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from calibration.harness import Harness
from calibration.head import make_head
from calibration.ledger import Ledger, code_version
from calibration.shortcuts import shortcuts
from calibration.studies import simulate_study

_MEMORY = Path("/dev/shm")


class Trial(NamedTuple):
    analysis: str
    scenario: str
    seed: int


@contextmanager
def fast_harness(analyses: Sequence[str], cache_dir: Path) -> Iterator[Harness]:
    """`cache_dir` keeps the lead field."""
    with tempfile.TemporaryDirectory(dir=_MEMORY if _MEMORY.is_dir() else None) as folder:
        harness = Harness(make_head(Path(folder), cache_dir), analyses)
        code_version()
        with harness.listening(), shortcuts():
            yield harness


def run_trials(harness: Harness, trials: Iterable[Trial], ledger: Ledger) -> None:
    """In the order of their seeds, so that a run that is stopped leaves an even share of each."""
    done = {analysis: set(ledger.studies(analysis)) for analysis in harness.settings}
    wanted: dict[tuple[int, str], list[str]] = defaultdict(list)
    for analysis, scenario, seed in dict.fromkeys(trials):
        if (scenario, seed) not in done[analysis]:
            wanted[seed, scenario].append(analysis)
    for (seed, scenario), analyses in sorted(wanted.items()):
        runs = simulate_study(harness.head, scenario, seed)
        for analysis in analyses:
            start_s = time.process_time()
            try:
                rows = harness.analyse(analysis, runs, scenario, seed)
            except Exception as error:
                error.add_note(f"In {analysis}, on the {scenario} study with seed {seed}.")
                raise
            ledger.append(analysis, scenario, seed, rows, time.process_time() - start_s)
