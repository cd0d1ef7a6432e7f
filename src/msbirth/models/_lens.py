"""From either way of describing a camera to its place, its axes and its lens: `optics_of`."""

from typing import NamedTuple

import numpy as np

from msbirth._base import checks
from msbirth._base.checks import Floats
from msbirth._base.errors import InputError

_SINGULAR = 1e-9
_WIDEST = 3.0  # the tangent of the angle off the axis, up to which distortion is followed


class Optics(NamedTuple):
    site: Floats
    turn: Floats
    """From the world's axes to right, down and ahead."""
    lens: Floats
    """As `_pixels.LENS` lists them."""


def optics_of(
    projection: Floats | None,
    intrinsics: Floats | None,
    rotation: Floats | None,
    translation: Floats | None,
    distortion: Floats | None,
    is_upright: bool,
) -> Optics:
    parts = {"intrinsics": intrinsics, "rotation": rotation, "translation": translation}
    for name, part in {**parts, "projection": projection, "distortion": distortion}.items():
        if part is not None:
            checks.require_finite(part, name)
    if projection is not None and all(part is None for part in parts.values()):
        matrix, turn, site = _decomposed(projection, is_upright)
    elif projection is None and not (intrinsics is None or rotation is None or translation is None):
        matrix, turn = _checked_intrinsics(intrinsics), _as_matrix(rotation)
        checks.require_shape(translation.ravel(), (3,), "translation")
        site = -turn.T @ translation.ravel()
    else:
        raise InputError("give either projection, or intrinsics, rotation and translation")
    terms = np.zeros(8)
    if distortion is not None:
        if distortion.size < 4 or distortion.ravel()[8:].any():
            raise InputError("distortion must be k1, k2, p1, p2 (, k3 (, k4, k5, k6))")
        terms[: distortion.size] = distortion.ravel()[:8]
    lens = [*matrix[0], *matrix[1, 1:], *terms, _reach(terms) if terms.any() else 0.0]
    return Optics(checks.frozen(site), turn, np.array(lens))


def _decomposed(projection: Floats, is_upright: bool) -> tuple[Floats, Floats, Floats]:
    checks.require_shape(projection, (3, 4), "projection")
    block = projection[:, :3]
    lengths = np.linalg.norm(block, axis=1, keepdims=True)
    if not lengths.all() or abs(np.linalg.det(block / lengths)) < _SINGULAR:
        raise InputError("projection is singular: its first three columns must be independent")
    orthogonal, triangle = np.linalg.qr(block[::-1].T)
    matrix, turn = triangle.T[::-1, ::-1], orthogonal.T[::-1]
    signs = np.sign(np.diagonal(matrix))
    matrix, turn = matrix * signs / abs(matrix[2, 2]), turn * signs[:, None]
    # P and -P give the same pixels, and differ in which side is ahead. Where objects stand
    # upright in the image, that tells even if the world's axes are mirrored.
    is_ahead = turn[1, 2] < 0 if is_upright and abs(turn[1, 2]) > 0.1 else np.linalg.det(turn) > 0
    centre = np.asarray(-np.linalg.solve(block, projection[:, 3]), np.float64)
    return matrix, turn if is_ahead else -turn, centre


def _checked_intrinsics(matrix: Floats) -> Floats:
    checks.require_shape(matrix, (3, 3), "intrinsics")
    if np.tril(matrix, -1).any() or matrix[2, 2] != 1 or min(matrix[0, 0], matrix[1, 1]) <= 0:
        raise InputError("intrinsics must be [[fx, 0, cx], [0, fy, cy], [0, 0, 1]], with f above 0")
    return matrix


def _as_matrix(rotation: Floats) -> Floats:
    if rotation.size == 3:
        from scipy.spatial.transform import Rotation

        return np.asarray(Rotation.from_rotvec(rotation.flatten()).as_matrix())
    if rotation.shape != (3, 3) or np.abs(rotation @ rotation.T - np.eye(3)).max() > 1e-3:
        raise InputError("rotation must be a rotation vector, or an orthonormal 3×3 matrix")
    return rotation


def _reach(terms: Floats) -> float:
    """The squared radius up to which distortion still moves points outwards."""
    radii = np.linspace(0, _WIDEST, 601)
    above, below = (np.polyval([*terms[at], 1], radii**2) for at in ([4, 1, 0], [7, 6, 5]))
    folds = (np.diff(radii * above / np.maximum(below, 1e-300)) <= 0) | (below[1:] <= 0)
    return float(radii[max(int(folds.argmax()), 1) if folds.any() else -1] ** 2)
