"""L1 dictionary learning: minimise |windows - weights @ atoms|² / 2 + penalty * sum(|weights|).

Atoms have length 1. A few atoms lie almost wholly among the leading principal components, so they
are fitted there, where a step costs a hundredth as much. Leading axes are batches of fits.
"""

from dataclasses import dataclass

import numpy as np

from eegfmri_app.arrays import Floats

SPARE_DIRECTIONS = 14
"""How many more principal components than atoms a fit may use."""
_POWER_STEPS = 2
_RIGID_STEPS = 6
_UNMIXING_STEPS = 10
_MOST_STEPS = 40
_MOST_SWEEPS = 100
_TOLERANCE = 1e-4


@dataclass(frozen=True)
class Dictionary:
    """Atoms from the one that explains most down, each signed so that its weights skew upward."""

    atoms: Floats
    """(atoms, edges)"""
    weights: Floats
    """(windows, atoms)"""
    shares: Floats
    """(atoms,) how much of the windows' sum of squares each atom removes by itself."""
    explained: float
    """The same for all atoms together."""


def sweep_weights(weights: Floats, atoms: Floats, scores: Floats, penalty: Floats | float) -> None:
    """One pass of coordinate descent, in place.

    `weights` and `scores` (atoms times data) are (..., atoms, windows); `atoms` (..., atoms, dims).
    """
    overlaps = atoms @ atoms.swapaxes(-1, -2) * (1 - np.eye(atoms.shape[-2], dtype=atoms.dtype))
    for atom in range(atoms.shape[-2]):
        row = ..., slice(atom, atom + 1), slice(None)
        left = scores[row] - overlaps[row] @ weights
        np.subtract(left, np.minimum(np.maximum(left, -penalty), penalty), out=weights[row])


def _sweep_atoms(atoms: Floats, weights: Floats, data: Floats) -> None:
    """Each atom in turn becomes the best one of length 1. One that is unused stays as it is."""
    targets = weights @ data.swapaxes(-1, -2)
    overlaps = weights @ weights.swapaxes(-1, -2).copy()
    overlaps *= 1 - np.eye(atoms.shape[-2], dtype=atoms.dtype)
    for atom in range(atoms.shape[-2]):
        row = ..., slice(atom, atom + 1), slice(None)
        best = targets[row] - overlaps[row] @ atoms
        length = np.sqrt(np.vecdot(best, best))[..., None]
        np.divide(best, length, out=atoms[row], where=length > 0)


def improve(atoms: Floats, weights: Floats, data: Floats, penalty: Floats | float) -> None:
    """One step on the weights and one on the atoms, in place. `data` is (..., dims, windows)."""
    sweep_weights(weights, atoms, atoms @ data, penalty)
    _sweep_atoms(atoms, weights, data)


def unmix(atoms: Floats, data: Floats, penalty: float) -> Floats:
    """Turn principal components towards sparse atoms, in place, and give their weights.

    Only the penalty turns them, and a small one does so very slowly. So it starts at the typical
    size of a weight and comes down. At first the atoms turn together and stay at right angles, or
    two could fall onto one pattern.
    """
    weights = atoms @ data
    counts = np.maximum(np.count_nonzero(weights, axis=(-2, -1), keepdims=True), 1)
    typical = np.sqrt(np.square(weights).sum(axis=(-2, -1), keepdims=True) / counts)
    start = np.maximum(typical, penalty).astype(data.dtype)
    in_use = weights.any(axis=-1, keepdims=True)
    for _ in range(_RIGID_STEPS):
        large = weights - np.clip(weights, -start, start)
        left, _, right = np.linalg.svd(large @ data.swapaxes(-1, -2) + 1e-3 * atoms, False)
        atoms[...] = left @ right * in_use
        weights = atoms @ data
    for share in np.linspace(0, 1, _UNMIXING_STEPS).tolist():
        improve(atoms, weights, data, start ** (1 - share**2) * penalty ** (share**2))
    return weights


def removed_squares(weights: Floats, atoms: Floats, scores: Floats) -> Floats:
    """(...) how far the fit lowers the data's sum of squares."""
    fitted = atoms @ atoms.swapaxes(-1, -2) @ weights
    return np.einsum("...aw,...aw->...a", weights, 2 * scores - fitted).sum(axis=-1, dtype=float)


def encode(windows: Floats, atoms: Floats, penalty: float) -> Floats:
    """(windows, atoms) the lasso weights of (windows, edges) for given atoms."""
    return _settle(atoms, np.ascontiguousarray((windows @ atoms.T).T), penalty).T


def _settle(atoms: Floats, scores: Floats, penalty: float) -> Floats:
    weights = np.zeros_like(scores)
    for _ in range(_MOST_SWEEPS):
        before = weights.copy()
        sweep_weights(weights, atoms, scores, penalty)
        if np.abs(weights - before).max(initial=0) <= _TOLERANCE * np.abs(scores).max(initial=0):
            break
    return weights


def whitener(gram: Floats) -> Floats:
    """(..., dims, dims) that makes vectors with this Gram matrix orthonormal, strongest first.

    Directions that hold only rounding error become zeros.
    """
    values, vectors = np.linalg.eigh(gram.astype(float))
    real = values > 1e-6 * values[..., -1:]
    scales = np.where(real, 1 / np.sqrt(np.where(real, values, 1)), 0)
    return (vectors * scales[..., None, :])[..., ::-1].astype(gram.dtype)


def _principal_axes(windows: Floats, dims: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Leading (dims, edges) axes by subspace iteration, and the (dims, windows) scores on them."""
    scores = rng.standard_normal((len(windows), dims), np.float32)
    for _ in range(1 + _POWER_STEPS):
        axes = (scores @ whitener(scores.T @ scores)).T @ windows
        axes = whitener(axes @ axes.T).T @ axes
        scores = windows @ axes.T
    turn = np.linalg.eigh(scores.T @ scores)[1][:, ::-1].T
    return turn @ axes, turn @ scores.T


def learn_dictionary(
    windows: Floats, count: int, penalty: float, rng: np.random.Generator
) -> Dictionary:
    """Fit `count` atoms to (windows, edges). Atoms beyond the data's rank are zeros."""
    windows = np.asarray(windows, np.float32)
    axes, data = _principal_axes(windows, count + SPARE_DIRECTIONS, rng)
    atoms = np.eye(count, len(axes), dtype=np.float32)
    weights = unmix(atoms, data, penalty)
    for _ in range(_MOST_STEPS):
        before = atoms.copy()
        improve(atoms, weights, data, penalty)
        if np.square(atoms - before).sum(axis=1).max() < _TOLERANCE / 10:
            break
    atoms = atoms @ axes
    _sweep_atoms(atoms, weights, windows.T)  # takes up what lay outside the components
    scores = np.ascontiguousarray((windows @ atoms.T).T)
    weights = _settle(atoms, scores, penalty)
    total = float(np.einsum("we,we->w", windows, windows).sum(dtype=float)) or 1.0
    shares = (weights * (2 * scores - weights)).sum(axis=1, dtype=float) / total
    explained = float(removed_squares(weights, atoms, scores)) / total
    order = np.argsort(-shares, kind="stable")
    signs = np.where((weights**2 * weights).sum(axis=1) < 0, -1, 1).astype(np.float32)[:, None]
    return Dictionary((atoms * signs)[order], (weights * signs)[order].T, shares[order], explained)
