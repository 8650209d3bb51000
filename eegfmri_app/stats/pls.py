"""Partial least squares with one response, for many small problems at once.

The problems lie along the LAST axes of every array. The matrices are so small that one LAPACK call
for each would be mostly overhead, whereas this layout lets numpy's inner loops run over problems.
"""

import numpy as np

from eegfmri_app.arrays import Bools, Floats


def pls_path(gram: Floats, cross: Floats, n_components: int) -> Floats:
    """Return the coefficients for 1, 2, ... components, as (components, columns, ...).

    `gram` is X'X, (columns, columns, ...), and `cross` is X'y, (columns, ...). Nothing is centred
    or scaled here. The k-component solution minimises the squared error over the Krylov space of
    X'X and X'y, so it is the k-th step of conjugate gradients on the normal equations. A problem
    that has fewer directions than components keeps its last solution.
    """
    path = np.empty((n_components, *cross.shape), cross.dtype)
    weights = np.empty_like(path)
    solution = np.zeros_like(cross)
    gradient = cross.copy()
    direction = cross.copy()
    size = _dot(gradient, gradient)
    # Below this the gradient is rounding error, and a step along it could be of any length.
    floor = size * (10 * np.finfo(cross.dtype).eps) ** 2
    for component in range(n_components):
        image = _apply(gram, direction)
        curvature = _dot(direction, image)
        live = (size > floor) & (curvature > 0)
        step = _ratio(size, curvature, live)
        solution = np.add(solution, step * direction, out=path[component])
        if component == n_components - 1:
            break
        np.multiply(gradient, np.sqrt(_ratio(1, size, live)), out=weights[component])
        gradient -= step * image
        # The gradients are PLS's orthogonal weights. Left alone, they lose that property within
        # a few steps, above all in single precision.
        earlier = weights[: component + 1]
        gradient -= np.einsum("ki...,k...->i...", earlier, _apply(earlier, gradient))
        previous, size = size, _dot(gradient, gradient)
        direction *= _ratio(size, previous, live)
        direction += gradient
    return path


def explained_squares(gram: Floats, cross: Floats, coefficients: Floats) -> Floats:
    """Return y'y less the residual sum of squares, on the data that `gram` and `cross` describe."""
    return _dot(coefficients, 2 * cross - _apply(gram, coefficients))


def _apply(matrix: Floats, vector: Floats) -> Floats:
    return np.einsum("ij...,j...->i...", matrix, vector)


def _dot(left: Floats, right: Floats) -> Floats:
    return np.einsum("i...,i...->...", left, right)


def _ratio(top: Floats | float, bottom: Floats, where: Bools) -> Floats:
    return np.divide(top, bottom, out=np.zeros(bottom.shape, bottom.dtype), where=where)
