"""Conjugate gradients for many right-hand sides at once, with pyamg's multigrid hierarchy.

pyamg's own solver takes one at a time, and so reads the whole matrix for each. Reading it once for
a block, in float32, is several times as fast.
"""

from dataclasses import dataclass

import numpy as np
import pyamg
from pyamg.util.linalg import approximate_spectral_radius
from scipy import sparse

from eegfmri_app.arrays import Floats
from eegfmri_app.errors import DataError

TOLERANCE = 1e-4
_MOST_ITERATIONS = 300
_MOST_LEVELS = 9
_COARSEST_UNKNOWNS = 500


@dataclass(frozen=True)
class _Level:
    matrix: sparse.csr_array
    jacobi: Floats
    """(unknowns, 1) the damped inverse of the diagonal."""
    prolong: sparse.csr_array
    restrict: sparse.csr_array


class Multigrid:
    """For a symmetric, positive definite matrix."""

    def __init__(self, matrix: sparse.csr_array) -> None:
        self._levels: list[_Level] = []
        constant = None
        # Left to recurse, pyamg keeps coarse matrices as BSR, on which SciPy loops in Python.
        while matrix.shape[0] > _COARSEST_UNKNOWNS and len(self._levels) < _MOST_LEVELS:
            fine, coarse = pyamg.smoothed_aggregation_solver(
                matrix,
                B=constant,
                strength=("symmetric", {"theta": 0.02}),
                # The default weights come from a random start; local ones repeat exactly.
                smooth=("jacobi", {"weighting": "local", "omega": 1.8}),
                improve_candidates=None,
                max_levels=2,
            ).levels
            level = _Level(_single(matrix), _jacobi(matrix), _single(fine.P), _single(fine.R))
            self._levels.append(level)
            matrix, constant = sparse.csr_array(coarse.A), coarse.B
        self._matrix = self._levels[0].matrix if self._levels else _single(matrix)
        self._coarsest = np.linalg.pinv(matrix.toarray(), hermitian=True)

    def solve(self, right_sides: Floats) -> Floats:
        """(unknowns, columns) float32."""
        residual = np.array(right_sides, np.float32, order="C")
        solution = np.zeros_like(residual)
        direction = self._cycle(residual)
        energy = first_energy = _dots(residual, direction)
        for _ in range(_MOST_ITERATIONS):
            image = self._matrix @ direction
            step = _ratio(energy, _dots(direction, image))
            solution += step * direction
            residual -= np.multiply(step, image, out=image)
            corrected = self._cycle(residual)
            last_energy, energy = energy, _dots(residual, corrected)
            if np.all(np.abs(energy) <= TOLERANCE**2 * first_energy):
                return solution
            direction *= _ratio(energy, last_energy)
            direction += corrected
        raise DataError(
            f"The FEM did not converge in {_MOST_ITERATIONS} iterations. Check that the "
            "conductivities are in S/m and that the tissues form one head."
        )

    def _cycle(self, right_sides: Floats, depth: int = 0) -> Floats:
        """One symmetric V-cycle from zero."""
        if depth == len(self._levels):
            return (self._coarsest @ right_sides).astype(np.float32)
        level = self._levels[depth]
        estimate = level.jacobi * right_sides
        left = level.matrix @ estimate
        coarse = level.restrict @ np.subtract(right_sides, left, out=left)
        estimate += level.prolong @ self._cycle(coarse, depth + 1)
        left = level.matrix @ estimate
        np.subtract(right_sides, left, out=left)
        estimate += np.multiply(level.jacobi, left, out=left)
        return estimate


def _jacobi(matrix: sparse.csr_array) -> Floats:
    inverse = 1 / matrix.diagonal()
    start = np.random.default_rng(0).random((len(inverse), 1))
    scaled = sparse.linalg.LinearOperator(
        matrix.shape, lambda vector: inverse * (matrix @ vector.ravel()), dtype=float
    )
    radius = approximate_spectral_radius(scaled, initial_guess=start)
    return (1.6 / radius * inverse).astype(np.float32)[:, None]


def _single(matrix: sparse.sparray) -> sparse.csr_array:
    return sparse.csr_array(matrix).astype(np.float32)


def _dots(a: Floats, b: Floats) -> Floats:
    return np.einsum("ij,ij->j", a, b)


def _ratio(above: Floats, below: Floats) -> Floats:
    """Zero for a column that is already solved exactly."""
    return np.divide(above, below, out=np.zeros_like(above), where=below > 0)
