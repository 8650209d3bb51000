"""The aligned run: cleaned EEG, BOLD and confounds on one clock. Every analysis starts here.

Run time is in seconds from the onset of the first BOLD volume. EEG recorded with the scanner off
is a run without BOLD, cut into epochs as if it had volumes.
"""

import json
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import mne
import nibabel as nib
import numpy as np
import pandas as pd

from eegfmri_app.arrays import Bools, Floats, Ints
from eegfmri_app.bids.naming import Entities, stem
from eegfmri_app.bids.outputs import aligned as outputs
from eegfmri_app.bids.writing import read_written_table
from eegfmri_app.errors import DataError

FORMAT_VERSION = 1
LEAD_S = 32.0
"""EEG is kept from up to this long before the first volume: one haemodynamic response."""
MOST_BAD_SHARE = 0.25
"""An epoch with a larger share of bad samples is not usable."""
MOVED_EEG = "eeg_moved_share"
"""The key in `AlignedRun.quality` of the share of the scan whose EEG was censored for movement."""
_SEAM_S = 0.05


@dataclass(frozen=True)
class Epochs:
    """Stretches of an `AlignedEeg`, all of one length."""

    starts: Ints
    """(epochs,) first sample of each."""
    length: int
    times_s: Floats
    """(epochs,) centre of each, in run time."""
    usable: Bools


@dataclass(frozen=True)
class AlignedEeg:
    """Cleaned EEG from `lead` epochs before the first volume to the end of the last."""

    data: Floats
    """(channels, samples) float32 volts, in the average reference; zero where not recorded."""
    info: mne.Info
    rank: int
    good: Bools
    """(samples,) False in bad segments, and where nothing was recorded."""
    edges: Floats
    """(lead + volumes + 1,) fractional sample at which each epoch starts, and the last ends."""
    lead: int
    tr_s: float

    @property
    def sfreq(self) -> float:
        return float(self.info["sfreq"])

    @property
    def by_volume(self) -> Epochs:
        """`lead` epochs, then one for each volume: `values[lead:]` lines up with the BOLD."""
        return self.epochs((np.arange(len(self.edges) - 1) - self.lead + 0.5) * self.tr_s)

    def epochs(self, centres_s: Floats, length_s: float | None = None) -> Epochs:
        """Epochs around run times, one TR long by default.

        One that reaches past the data is moved inside, and what it lacked counts as bad.
        """
        length = min(int((length_s or self.tr_s) * self.sfreq + 1e-6), self.good.size)
        starts_s = centres_s - (length_s or self.tr_s) / 2
        edges_s = (np.arange(len(self.edges)) - self.lead) * self.tr_s
        outside_s = starts_s - np.clip(starts_s, edges_s[0], edges_s[-1])
        wanted = np.rint(np.interp(starts_s, edges_s, self.edges) + outside_s * self.sfreq)
        bounds = np.clip([wanted, wanted + length], 0, self.good.size).astype(int)
        good_before = np.concatenate([[0], np.cumsum(self.good)])
        share = (good_before[bounds[1]] - good_before[bounds[0]]) / length
        starts = np.minimum(bounds[0], self.good.size - length)
        return Epochs(starts, length, centres_s, share >= 1 - MOST_BAD_SHARE)

    def regular_epochs(self, length_s: float) -> Epochs:
        """Adjoining epochs from the first volume's onset to the end of the run."""
        duration_s = (len(self.edges) - 1 - self.lead) * self.tr_s
        count = int(duration_s / length_s + 1e-6)
        return self.epochs((np.arange(count) + 0.5) * length_s, length_s)


@dataclass(frozen=True)
class AlignedRun:
    """Names and timing only, so it is cheap to pass around; the methods read the data."""

    out_dir: Path
    entities: Entities
    eeg_entities: Entities
    space: str
    tr_s: float
    volumes: int
    reference_time_s: float
    rank: int
    positions_measured: bool
    files: dict[str, Path]
    """`eeg`, `info`, `volumes`, and where there are any `bold`, `mask`, `confounds`, `events`."""
    bad_segments_s: tuple[tuple[float, float], ...]
    """On the recording's clock."""
    quality: dict[str, Any]
    flags: tuple[str, ...]
    shift_volumes: int
    """Not zero in a negative control: volume v gets the EEG of volume v + shift, in a circle."""

    @property
    def name(self) -> str:
        return stem(self.entities)

    @property
    def has_bold(self) -> bool:
        return "bold" in self.files

    @property
    def bold_times_s(self) -> Floats:
        """(volumes,) when each BOLD volume counts as sampled."""
        return np.arange(self.volumes) * self.tr_s + self.reference_time_s

    @property
    def bold_usable(self) -> Bools:
        return self.volume_table()["bold_usable"].to_numpy(bool)

    def volume_table(self) -> pd.DataFrame:
        """Columns `eeg_onset`, `eeg_usable`, `bold_usable`, and `eeg_residual` (NaN if unknown)."""
        return read_written_table(self.files["volumes"])

    def bold(self) -> nib.Nifti1Image:
        return nib.load(self.files["bold"])

    def mask(self) -> nib.Nifti1Image:
        """Where the run has brain, on the grid that all runs in this space share."""
        return nib.load(self.files["mask"])

    def confounds(self) -> pd.DataFrame:
        return read_written_table(self.files["confounds"])

    def events(self) -> pd.DataFrame | None:
        """`onset` in run time, `duration` and `trial_type`; None for a run with no events."""
        if "events" not in self.files:
            return None
        return read_written_table(self.files["events"], text_columns=("trial_type",))

    def markers(self) -> pd.DataFrame:
        """The markers of the cleaned EEG, such as spikes, in the columns of `events`."""
        marks = mne.io.read_raw_brainvision(self.files["eeg"], verbose="ERROR").annotations
        volumes_s = self.volume_table()["eeg_onset"].to_numpy(float)
        latest = np.maximum(np.searchsorted(volumes_s, marks.onset) - 1, 0)
        onsets_s = latest * self.tr_s + marks.onset - volumes_s[latest]
        types = [str(label).rpartition("/")[2].strip() for label in marks.description]
        table = pd.DataFrame({"onset": onsets_s, "duration": marks.duration, "trial_type": types})
        if self.shift_volumes:
            length_s = self.volumes * self.tr_s
            table = table[table["onset"].between(0, length_s)]
            table = table.assign(onset=(table["onset"] - self.shift_volumes * self.tr_s) % length_s)
        return table

    def info(self) -> mne.Info:
        return mne.io.read_info(self.files["info"], verbose="ERROR")

    def eeg(self) -> AlignedEeg:
        info = self.info()
        raw = mne.io.read_raw_brainvision(self.files["eeg"], verbose="ERROR")
        sfreq = raw.info["sfreq"]
        onsets_s = self.volume_table()["eeg_onset"].to_numpy(float)
        lead = int(np.clip(onsets_s[0], 0, LEAD_S) / self.tr_s)
        before_s = onsets_s[0] - self.tr_s * np.arange(lead, 0, -1)
        edges = np.concatenate([before_s, onsets_s, [onsets_s[-1] + self.tr_s]]) * sfreq
        first, end = int(np.floor(edges[0])), int(np.ceil(edges[-1]))
        data = read_samples(raw, info.ch_names, first, end)
        samples = np.arange(first, end)
        good = good_samples(samples, raw.n_times, np.array(self.bad_segments_s) * sfreq)
        eeg = AlignedEeg(data, info, self.rank, good, edges - first, lead, self.tr_s)
        return _shifted(eeg, self.shift_volumes) if self.shift_volumes else eeg


def _shifted(eeg: AlignedEeg, volumes: int) -> AlignedEeg:
    """Turn the EEG of the scan in a circle, which then fills the lead too."""
    start, pivot, end = np.rint(eeg.edges[[eeg.lead, eeg.lead + volumes, -1]]).astype(int)
    source = start + (np.arange(eeg.good.size) + pivot - 2 * start) % (end - start)
    seam = np.minimum(source - start, end - 1 - source) < _SEAM_S * eeg.sfreq
    return replace(eeg, data=eeg.data[:, source], good=eeg.good[source] & ~seam)


def read_samples(raw: mne.io.BaseRaw, channels: list[str], first: int, end: int) -> Floats:
    """(channels, samples) float32; zero outside the recording."""
    data = np.zeros((len(channels), end - first), np.float32)
    block = 50_000  # MNE reads float64; in blocks that costs no second copy of the run
    for start in range(max(first, 0), min(end, raw.n_times), block):
        stop = min(start + block, end, raw.n_times)
        data[:, start - first : stop - first] = raw.get_data(channels, start, stop)
    return data


def good_samples(samples: Ints, recorded: int, bad_segments: Floats) -> Bools:
    """Which of the sorted `samples` were recorded, and lie in none of the (segments, 2)."""
    good = (samples >= 0) & (samples < recorded)
    for start, stop in np.searchsorted(samples, bad_segments.reshape(-1, 2)):
        good[start:stop] = False
    return good


def load_run(out_dir: Path, entities: Entities) -> AlignedRun:
    path = outputs.RUN.path(out_dir, entities)
    remedy = f"Run the participant level again for sub-{entities['sub']}."
    try:
        stored = json.loads(path.read_text(encoding="utf-8"))
    except (OSError, ValueError) as error:
        raise DataError(f"{path} cannot be read ({error}). {remedy}") from error
    if stored["FormatVersion"] > FORMAT_VERSION:
        raise DataError(
            f"{path} has format {stored['FormatVersion']}, and this version reads up to "
            f"{FORMAT_VERSION}. Upgrade eegfmri-app."
        )
    files = {role: out_dir / name for role, name in stored["Files"].items()}
    for file in files.values():
        if not file.is_file():
            raise DataError(f"{file} is missing. {remedy}")
    return AlignedRun(
        out_dir=out_dir,
        entities=entities,
        eeg_entities=stored["EEGEntities"],
        space=stored["Space"],
        tr_s=stored["RepetitionTime"],
        volumes=stored["Volumes"],
        reference_time_s=stored["StartTime"],
        rank=stored["Rank"],
        positions_measured=stored["PositionsMeasured"],
        files=files,
        bad_segments_s=tuple((start, end) for start, end in stored["BadSegments"]),
        quality=stored["Quality"],
        flags=tuple(stored["Flags"]),
        shift_volumes=stored["NegativeControlShift"],
    )
