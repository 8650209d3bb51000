"""Words that several analyses use in reports and sidecars."""

from collections.abc import Iterable, Mapping, Sequence

ABREU = (
    "Abreu R, Simões M, Castelo-Branco M (2020). Pushing the limits of EEG: estimation of "
    "large-scale functional brain networks and their dynamics validated by simultaneous fMRI. "
    "Front Neurosci 14:323. doi:10.3389/fnins.2020.00323"
)
LABOUNEK = (
    "Labounek R (2018). Simultaneous EEG-fMRI data fusion with generalized spectral patterns. "
    "Doctoral thesis (short version), Brno University of Technology."
)
CORRECTED = "corrected p < 0.05"
_MOST_LISTED = 5


def described(columns: Mapping[str, str]) -> dict[str, dict[str, str]]:
    """A table's sidecar."""
    return {name: {"Description": text} for name, text in columns.items()}


def listed(names: Sequence[str]) -> str:
    """`a, b and c`. Of a long list, the first few and the number of the others."""
    if len(names) > _MOST_LISTED:
        names = [*names[: _MOST_LISTED - 1], f"{len(names) - _MOST_LISTED + 1} more"]
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def place(position_mni: Iterable[float]) -> str:
    return f"MNI ({', '.join(str(round(mm)) for mm in position_mni)})"


def rises_or_falls(change: float) -> str:
    return "rises" if change > 0 else "falls"
