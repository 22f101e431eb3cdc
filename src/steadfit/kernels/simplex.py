"""Local search among the ellipsoids of q + 1 rows, for the MVE of a small sample.

The tableau holds every row's barycentric coordinates in the current simplex. Their squares sum to
an increasing function of the distance, and changing one vertex is one pivot, so each neighbouring
simplex is judged in O(n).
"""

import math

import numpy as np

from steadfit.arrays import Floats, Ints
from steadfit.kernels.compile import kernel
from steadfit.kernels.select import kth_smallest

_THIN = 1e-7  # a smaller pivot would make a flat simplex
_MOST_SWAPS = 200


@kernel
def pivot(tableau: Floats, vertex: int, row: int) -> None:
    """Make `row` the simplex's `vertex`."""
    size, n = tableau.shape
    inverse = 1 / tableau[vertex, row]
    for i in range(n):
        tableau[vertex, i] *= inverse
    for k in range(size):
        share = tableau[k, row] if k != vertex else 0.0
        for i in range(n):
            tableau[k, i] -= share * tableau[vertex, i]


@kernel
def swap_vertices(tableau: Floats, h: int, vertices: Ints) -> None:
    """Change one vertex at a time for as long as the ellipsoid that covers h rows shrinks."""
    size, n = tableau.shape
    norms, cross, trial, work = np.empty(n), np.empty(n), np.empty(n), np.empty(n)
    row, idle, swaps, radius = 0, 0, 0, -1.0
    while idle < n and swaps < _MOST_SWAPS:
        if radius < 0:
            for i in range(n):
                norms[i] = -1 / size
                for k in range(size):
                    norms[i] += tableau[k, i] * tableau[k, i]
                norms[i] = norms[i] if norms[i] < 1e300 else 1e300
            radius = max(kth_smallest(norms, h - 1, work), 0.0)
        row, idle = (row + 1) % n, idle + 1
        for i in range(n):
            cross[i] = 0.0
        for k in range(size):
            share = 2 * tableau[k, row]
            for i in range(n):
                cross[i] += share * tableau[k, i]
        curve = norms[row] + 1 / size + 1
        for k in range(size):
            share = tableau[k, row]
            if not _THIN < abs(share) < 1 / _THIN:
                continue
            # The simplex's volume changes by `share`, so the radius must fall below this.
            limit = radius * math.exp(-2 * math.log(abs(share)) / (size - 1)) * (1 - 1e-9)
            covered, inverse = 0, 1 / share
            for i in range(n):
                t = tableau[k, i] * inverse
                trial[i] = norms[i] + t * (t * curve - cross[i])
                covered += 1 if trial[i] < limit else 0
            if covered >= h:
                pivot(tableau, k, row)
                vertices[k], idle, swaps, radius = row, 0, swaps + 1, -1.0
                break


@kernel
def improve_simplices(Z: Floats, h: int, subsets: Ints) -> None:
    """Replace each subset by a locally best one. A flat one first takes other rows."""
    size, n = Z.shape
    tableau = np.empty((size, n))
    for c in range(len(subsets)):
        for k in range(size):
            for i in range(n):
                tableau[k, i] = Z[k, i]
        built = 0
        for k in range(size):
            for offset in range(n):
                row = (subsets[c, k] + offset) % n
                if abs(tableau[k, row]) > _THIN:
                    pivot(tableau, k, row)
                    subsets[c, k], built = row, built + 1
                    break
        if built == size:
            swap_vertices(tableau, h, subsets[c])
