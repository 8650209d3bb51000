"""What each channel records, from its name and from `channels.tsv`."""

import re
from dataclasses import dataclass
from pathlib import Path

from eegfmri_app.bids.tables import read_cells

LOOP = "loop"
_BY_NAME = (
    (r"e[ck]g|heart", "ecg"),
    (r"[hvlr]?eog|eye", "eog"),
    (r"emg|chin", "emg"),
    (r"cwl?\d|cwl|loop|carbon", LOOP),
    (r"resp(?!onse)|breath|belt", "resp"),
    (r"status$|trig|sti\d*$|stim$|marker|mkr|ttl|din\d|event", "stim"),
    (r"gsr|eda|skin|scr$|acc|gyro|temp|pleth|ppg|pulse|spo2|aux|misc|photo|audio|erg\d", "misc"),
)
_BY_TYPE = {
    **dict.fromkeys(("ecg", "ekg"), "ecg"),
    **dict.fromkeys(("eog", "heog", "veog"), "eog"),
    **dict.fromkeys(("trig", "trigger", "stim"), "stim"),
    **{kind: kind for kind in ("eeg", "emg", "resp")},
}
_VOLTS = {"v": 1.0, "mv": 1e-3, "uv": 1e-6, "μv": 1e-6, "microv": 1e-6, "nv": 1e-9}


@dataclass(frozen=True)
class ChannelRow:
    kind: str | None
    bad: bool
    volts: float | None  # the size of its unit, where that is a voltage


def tidy_name(name: str) -> str:
    """Without the quotes, dots, type and reference that exporters add: `EEG Fp1-Ref` is `Fp1`."""
    bare = name.strip(" .'\"‘’“”`\t")
    bare = re.sub(r"^EEG[ _-]+(?=\S)", "", bare, flags=re.IGNORECASE)
    bare = re.sub(r"[-:_ ]+(ref|le|avg|a1|a2|m1|m2|fcz|cz)$", "", bare, flags=re.IGNORECASE)
    return bare.strip(" .") or name


def name_key(name: str) -> str:
    return tidy_name(name).casefold()


def kind_from_name(name: str) -> str | None:
    """MNE's channel type, or `loop`, where the name shows that it is not an EEG electrode."""
    key = name_key(name)
    words = [re.sub(r"[\W_]+", "", key), *re.split(r"[\W_]+", key)]
    return next((kind for start, kind in _BY_NAME if any(re.match(start, w) for w in words)), None)


def channel_kind(name: str, row: ChannelRow | None, in_file: str, is_electrode: bool) -> str:
    """A telling name beats the table's `EEG` and `MISC`, which converters give to everything."""
    listed = row.kind if row else None
    if listed not in (None, "eeg", "misc"):
        return LOOP if kind_from_name(name) == LOOP else str(listed)
    if is_electrode:
        return listed or "eeg"
    return kind_from_name(name) or listed or (in_file if in_file in _BY_TYPE.values() else "misc")


def read_channels(path: Path | None) -> dict[str, ChannelRow]:
    """The rows of `channels.tsv`, by `name_key`."""
    if path is None:
        return {}
    table = read_cells(path, ("name",), ("type", "units", "status"))
    rows = {}
    columns = (table.text(column) for column in ("name", "type", "units", "status"))
    for row, (name, kind, units, status) in enumerate(zip(*columns, strict=True)):
        state = (status or "good").strip("'‘’").casefold()
        if state not in ("good", "bad", "na", "nan", "none", "null", "-"):
            raise table.error(row, f"status is {status!r}; write good, bad or n/a.")
        if name is not None:
            rows[name_key(name)] = ChannelRow(
                kind=_BY_TYPE.get(kind.strip("'‘’").casefold(), "misc") if kind else None,
                bad=state == "bad",
                volts=_VOLTS.get((units or "").casefold()),
            )
    return rows
