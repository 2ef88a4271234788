"""LU factors of diag(a) + diag(b) J, by a dense, banded or general sparse method."""

from collections.abc import Callable
from weakref import finalize

import numpy as np
from scipy.linalg.lapack import dgbtrf, dgbtrs, dgetrf, dgetrs
from scipy.sparse import csc_array
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import splu

from .backend import MCP, Indices, Vector

Solve = Callable[[Vector], Vector]

DENSE_SIZE = 100
DENSE_SHARE = 0.1
WIDEST_BAND = 50


class Pattern:
    """The Jacobian's sparsity pattern, and the quickest way to factor matrices that have it."""

    def __init__(self, indptr: Indices, indices: Indices) -> None:
        self.size = size = indptr.size - 1
        self.rows = np.array(indices, np.intp)
        self.columns = np.repeat(np.arange(size), np.diff(indptr))
        if size <= DENSE_SIZE or indices.size > DENSE_SHARE * size * size:
            self.method = "dense"
            self._places = self.columns * size + self.rows
        elif not self._plan_band(indptr):
            self._plan_sparse()

    def factor(self, diagonal: Vector, entries: Vector) -> Solve | None:
        """A solver for the matrix with these nonzeros plus this diagonal; None if it is singular."""
        if self.method == "dense":
            return self._dense(diagonal, entries)
        if self.method == "banded":
            return self._banded(diagonal, entries)
        return self._sparse(diagonal, entries)

    def times(self, entries: Vector, vector: Vector) -> Vector:
        return self.row_sums(entries * vector[self.columns])

    def row_sums(self, entries: Vector) -> Vector:
        return np.asarray(np.bincount(self.rows, entries, self.size), np.float64)

    def column_sums(self, entries: Vector) -> Vector:
        return np.asarray(np.bincount(self.columns, entries, self.size), np.float64)

    def _dense(self, diagonal: Vector, entries: Vector) -> Solve | None:
        size = self.size
        matrix = np.zeros(size * size)
        matrix[self._places] = entries
        matrix[:: size + 1] += diagonal
        lu, pivots, info = dgetrf(matrix.reshape(size, size).T, overwrite_a=True)
        return None if info else lambda right: dgetrs(lu, pivots, right)[0]

    def _plan_band(self, indptr: Indices) -> bool:
        shape = (self.size, self.size)
        graph = csc_array((np.ones(self.rows.size, bool), self.rows, indptr), shape=shape)
        self._order = reverse_cuthill_mckee(graph).astype(np.intp)
        self._rank = np.argsort(self._order)
        rows, columns = self._rank[self.rows], self._rank[self.columns]
        self._width = width = int(np.abs(rows - columns).max(initial=0))
        self._places = columns * (3 * width + 1) + 2 * width + rows - columns
        self.method = "banded"
        return width <= WIDEST_BAND

    def _banded(self, diagonal: Vector, entries: Vector) -> Solve | None:
        width, order, rank = self._width, self._order, self._rank
        band = np.zeros((self.size, 3 * width + 1))
        band.ravel()[self._places] = entries
        band[:, 2 * width] += diagonal[order]
        lu, pivots, info = dgbtrf(band.T, width, width, overwrite_ab=True)
        if info:
            return None
        return lambda right: dgbtrs(lu, width, width, right[order], pivots)[0][rank]

    def _plan_sparse(self) -> None:
        size = self.size
        keys = np.concatenate([self.columns * size + self.rows, np.arange(size) * (size + 1)])
        keys, places = np.unique(keys, return_inverse=True)
        self._places, self._diagonal = places[:-size], places[-size:]
        self._indices = (keys % size).astype(np.intc)
        self._indptr = np.searchsorted(keys, np.arange(size + 1) * size).astype(np.intc)
        self.method = "sparse"

    def _sparse(self, diagonal: Vector, entries: Vector) -> Solve | None:
        values = np.zeros(self._indices.size)
        values[self._places] = entries
        values[self._diagonal] += diagonal
        shape = (self.size, self.size)
        matrix = csc_array((values, self._indices.copy(), self._indptr.copy()), shape=shape)
        matrix.eliminate_zeros()
        try:
            solve: Solve = splu(matrix, diag_pivot_thresh=0.1, relax=1, panel_size=4).solve
        except RuntimeError:
            return None
        return solve


_patterns: dict[tuple[int, int], Pattern] = {}


def pattern_of(mcp: MCP) -> Pattern:
    """The pattern is analysed once, and kept for as long as the arrays that describe it live."""
    key = id(mcp.indptr), id(mcp.indices)
    pattern = _patterns.get(key)
    if pattern is None:
        pattern = _patterns[key] = Pattern(mcp.indptr, mcp.indices)
        for array in (mcp.indptr, mcp.indices):
            finalize(array, _patterns.pop, key, None)
    return pattern
