"""The design of a simulated study."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np
import pandas as pd

from eegfmri_app.bids.naming import Entities
from eegfmri_app.simulate.plants.rhythms import RHYTHMS, VISUAL_RESPONSE
from eegfmri_app.simulate.scene import Plant, Scene

DEFAULT_PLANTS: tuple[Plant, ...] = (*RHYTHMS, VISUAL_RESPONSE)


@dataclass(frozen=True)
class Study:
    subjects: int = 6
    volumes: int = 200
    tr_s: float = 2.0
    tasks: tuple[str, ...] = ("blocks",)
    """Each has blocks of two trial types, unless its name starts with `rest`."""
    scanner_off_tasks: tuple[str, ...] = ()
    """Recorded once each, with EEG alone."""
    runs: int = 1
    channels: int = 64
    """32 or 64."""
    plants: tuple[Plant, ...] = DEFAULT_PLANTS
    coupled: bool = True
    """If False, EEG and BOLD hold the same things but share no time course except the task's."""
    seed: int = 0

    def scenes(self, subject: int) -> Iterator[Scene]:
        """The runs of a subject, who are numbered from 1."""
        with_bold = product(self.tasks, range(1, self.runs + 1))
        for task, run in [*with_bold, *((task, 1) for task in self.scanner_off_tasks)]:
            rng = np.random.default_rng([self.seed, subject, run, *task.encode()])
            events = None if task.startswith("rest") else _blocks(self.volumes * self.tr_s, rng)
            yield Scene(subject, task, run, self.volumes, self.tr_s, events)

    def entities(self, scene: Scene) -> Entities:
        entities = {"sub": f"{scene.subject:02d}", "task": scene.task}
        return entities | ({"run": str(scene.run)} if self.runs > 1 else {})


def _blocks(duration_s: float, rng: np.random.Generator) -> pd.DataFrame:
    """Blocks of 12 s with uneven pauses, so that the task is not periodic."""
    onsets_s = np.cumsum(rng.uniform(24, 44, int(duration_s / 24) + 1)).round(1) - 16
    onsets_s = onsets_s[onsets_s < duration_s - 16]
    types = np.resize(["faces", "houses"], len(onsets_s))
    return pd.DataFrame({"onset": onsets_s, "duration": 12.0, "trial_type": types})
