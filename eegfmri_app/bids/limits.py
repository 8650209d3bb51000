"""The largest input that is accepted. Anything past these is taken to be a damaged file."""

from pathlib import Path

from eegfmri_app.errors import DataError

CHANNELS = 1024
DURATION_H = 8
SAMPLING_RATE_HZ = 50_000
BOLD_VOLUMES = 50_000
BOLD_VOXELS = 256**3
DOCUMENT_MB = 16  # JSON, TOML and BrainVision headers
TABLE_MB = 128  # tables and BrainVision markers


def check_limit(path: Path, found: float, limit: float, unit: str) -> None:
    if found > limit:
        raise DataError(
            f"{path} has {found:,.6g} {unit}; the limit is {limit:,.0f}. If the file is not "
            "damaged, split or reduce it."
        )


def check_size(path: Path, claimed_bytes: int, held_bytes: int) -> None:
    if claimed_bytes > held_bytes:
        raise DataError(
            f"{path} holds {held_bytes:,} bytes, but its header claims {claimed_bytes:,}. The "
            "file is cut short or damaged: copy or download it again."
        )
