"""Principal components of a matrix that is read one block of rows at a time."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
from scipy import linalg
from threadpoolctl import threadpool_limits

from eegfmri_app.arrays import Floats

Blocks = Callable[[], Iterable[Floats]]
"""Yields the same (rows, features) blocks, such as one for each run, every time it is called."""

# An exact eigendecomposition takes seconds up to this side, and grows with its cube.
_EXACT_SIDE = 2500
_EXACT_VALUES = 60_000_000
_EXTRA_DIRECTIONS = 18
_MAX_PASSES = 24
_TOLERANCE = 1e-3
# Weaker directions than this share of the first one's variance are single-precision rounding.
_RANK_FLOOR = 1e-10


@dataclass(frozen=True)
class Pca:
    """The leading right singular vectors of the stacked blocks."""

    components: Floats
    """(components, features), orthonormal; the largest entry of each is positive."""
    singular_values: Floats
    """(components,), descending."""
    explained: Floats
    """(components,) shares of the total sum of squares."""
    converged: bool
    """False if the last components were still moving after the most passes allowed."""

    def project(self, block: Floats) -> Floats:
        """(rows, components) scores of a (rows, features) block."""
        return _times(block, self.components.T)


def streaming_pca(blocks: Blocks, n_components: int, *, seed: int) -> Pca:
    """Find up to `n_components` components, or as many as the data's rank supports.

    Nothing is centred here: remove each block's mean first if that is wanted. A matrix with one
    short side is decomposed exactly. A larger one is read a few times over (block Lanczos), with
    one block in memory and in time linear in the rows.
    """
    with threadpool_limits(1):  # Threads change the rounding, which a later ICA can amplify.
        n_rows, n_features, total = 0, 0, 0.0
        for block in blocks():
            n_rows, n_features = n_rows + len(block), block.shape[1]
            total += float(np.einsum("ij,ij->i", block, block).sum(dtype=float))
        if not np.isfinite(total) or total == 0:
            raise ValueError(f"PCA needs finite data that vary; their sum of squares is {total}.")

        converged = True
        if n_rows <= min(n_features, _EXACT_SIDE) and n_rows * n_features <= _EXACT_VALUES:
            squares, vectors = _by_rows(np.concatenate(list(blocks()), dtype=float), n_components)
        elif n_features <= _EXACT_SIDE:
            squares, vectors = _by_features(blocks, n_features, n_components)
        else:
            squares, vectors, converged = _by_lanczos(blocks, n_features, n_components, seed)

    components = vectors.T
    peaks = np.take_along_axis(components, np.abs(components).argmax(axis=1)[:, None], axis=1)
    return Pca(components * np.sign(peaks), np.sqrt(squares), squares / total, converged)


def _times(block: Floats, other: Floats) -> Floats:
    # Single-precision blocks stay so: promoting one would double both its memory and its time.
    if block.dtype == np.float32:
        other = other.astype(np.float32, copy=False)
    return np.asarray(block @ other, dtype=float)


def _leading(symmetric: Floats, count: int) -> tuple[Floats, Floats]:
    """The largest eigenvalues that are not rounding error, and their vectors as columns."""
    side = len(symmetric)
    values, vectors = linalg.eigh(symmetric, subset_by_index=(max(0, side - count), side - 1))
    keep = np.flatnonzero(values > _RANK_FLOOR * values[-1])[::-1]
    return values[keep], vectors[:, keep]


def _by_rows(matrix: Floats, count: int) -> tuple[Floats, Floats]:
    squares, left = _leading(matrix @ matrix.T, count)
    return squares, matrix.T @ left / np.sqrt(squares)


def _by_features(blocks: Blocks, n_features: int, count: int) -> tuple[Floats, Floats]:
    scatter = np.zeros((n_features, n_features))
    for block in blocks():
        double = np.asarray(block, dtype=float)
        scatter += double.T @ double
    return _leading(scatter, count)


def _by_lanczos(
    blocks: Blocks, n_features: int, count: int, seed: int
) -> tuple[Floats, Floats, bool]:
    """Leading eigenpairs of X'X in a block Krylov space that grows by one block in each pass."""
    width = min(count + _EXTRA_DIRECTIONS, n_features)
    max_passes = min(_MAX_PASSES, n_features // width)
    basis = np.empty((max_passes * width, n_features))
    reduced = np.zeros((len(basis), len(basis)))
    fresh = np.random.default_rng(seed).standard_normal((n_features, width))
    for end in range(width, len(basis) + 1, width):
        new, known = slice(end - width, end), basis[: end - width]
        for _ in range(2):  # Once is not enough when the new directions are nearly spent.
            fresh = linalg.qr(fresh - known.T @ (known @ fresh), mode="economic")[0]
        basis[new] = fresh.T
        image = np.zeros_like(fresh)
        for block in blocks():
            image += _times(block.T, _times(block, fresh))
        reduced[:end, new] = basis[:end] @ image
        reduced[new, :end] = reduced[:end, new].T
        squares, ritz = _leading(reduced[:end, :end], count)
        fresh = image - basis[:end].T @ reduced[:end, new]
        # Products in single precision cannot resolve eigenvalues this far below the first.
        real = squares > 1e-6 * squares[0]
        squares, ritz = squares[real], ritz[:, real]
        residuals = np.linalg.norm(fresh @ ritz[new], axis=0)
        converged = bool(np.all(residuals <= _TOLERANCE * squares + 1e-6 * squares[0]))
        if converged:
            break
    return squares, basis[:end].T @ ritz, converged
