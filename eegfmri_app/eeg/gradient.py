"""What all removals of the gradient artifact share: epochs of volumes, and the scan's edges."""

from collections.abc import Iterator

import numpy as np

from eegfmri_app.arrays import Floats, Ints
from eegfmri_app.eeg.onsets import Volumes
from eegfmri_app.eeg.repeats import whitening_pair
from eegfmri_app.eeg.resampling import SFREQ, read_between

MARGIN = 24
"""Samples kept on each side of a volume, so that it can be shifted back onto the sample grid."""

_BLOCK_S = 400.0  # long scans are modelled in blocks, so time is linear and memory is bounded
_BLOCK_VOLUMES = (60, 400)
_EDGE_S = 0.12
_CONTEXT_S = 12.0


def cut_volumes(data: Floats, volumes: Volumes, which: Ints) -> Floats:
    """(volumes, channels, samples) with every onset exactly on sample `MARGIN`."""
    length = int(np.ceil(volumes.period)) + 2 * MARGIN
    epochs = np.empty((len(which), len(data), length), np.float32)
    for epoch, start in zip(epochs, volumes.starts[which], strict=True):
        epoch[:] = read_between(data, start - MARGIN, length)
    return epochs


def subtract_volumes(data: Floats, volumes: Volumes, which: Ints, fitted: Floats) -> None:
    """Take epochs shaped like those of `cut_volumes` out of `data`, in place."""
    for epoch, start, stop in zip(fitted, volumes.starts[which], volumes.stops[which], strict=True):
        first, last = max(int(np.ceil(start)), 0), min(int(np.ceil(stop)), data.shape[1])
        if last > first:
            data[:, first:last] -= read_between(epoch, MARGIN + first - start, last - first)


def volume_blocks(data: Floats, volumes: Volumes) -> Iterator[tuple[Ints, Floats]]:
    """Blocks of volumes and their epochs, which the caller may subtract from `data` as it goes."""
    size = np.clip(_BLOCK_S * SFREQ / volumes.period, *_BLOCK_VOLUMES)
    count = len(volumes.starts)
    blocks = np.array_split(np.arange(count), int(np.ceil(count / size)))
    epochs = cut_volumes(data, volumes, blocks[0])
    for block, following in zip(blocks, [*blocks[1:], blocks[0][:0]], strict=True):
        # The next block's margin reaches into this one, so it is read before this one is cleaned.
        ahead = cut_volumes(data, volumes, following)
        yield block, epochs
        epochs = ahead


def interior(volumes: Volumes, block: Ints) -> Ints:
    """Positions in `block` of whole volumes with a neighbour on each side, if there are enough."""
    joined = np.append(volumes.stops[:-1] == volumes.starts[1:], False)
    inner = (volumes.whole & joined & np.roll(joined, 1))[block]
    for chosen in (inner, volumes.whole[block]):
        if chosen.mean() > 0.5:
            return np.flatnonzero(chosen)
    return np.arange(len(block))


def repair_edges(data: Floats, volumes: Volumes) -> None:
    """Take out the transient where the scan starts or stops, which no other volume shares.

    It is brief and has few scalp maps, so those maps are scaled down to the EEG's size there.
    """
    reach, context = round(_EDGE_S * SFREQ), round(_CONTEXT_S * SFREQ)
    for edge in np.flatnonzero(np.diff(volumes.mask(data.shape[1]), prepend=False, append=False)):
        span = slice(max(edge - reach, 0), edge + reach)
        before, after = data[:, max(edge - context, 0) : span.start], data[:, span.stop :]
        calm = np.hstack([before, after[:, :context]])
        whitener, colourer = whitening_pair(calm @ calm.T / calm.shape[1], floor=1e-3)
        maps, sizes, courses = np.linalg.svd(whitener @ data[:, span], full_matrices=False)
        expected = 2 * (np.sqrt(len(maps)) + np.sqrt(courses.shape[1]))
        excess = np.where(sizes > expected, sizes, 0)
        data[:, span] -= colourer @ (maps * excess) @ courses
