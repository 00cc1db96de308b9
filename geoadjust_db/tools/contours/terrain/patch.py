"""One patch of the mesh, and smooth surfaces over it."""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from geoadjust_db.arrays import Floats, Ints, Mask, cross, index_in, pair_keys
from geoadjust_db.tools.contours.terrain.mesh import Mesh, sides_of

_FIRMNESS = 300
"""How much more a point of a cross profile counts than the bending at a node."""


class Patch:
    """Its nodes are numbered from 0. Values at nodes are arrays in that order."""

    def __init__(self, mesh: Mesh, number: int) -> None:
        self.mesh, self.number = mesh, number
        self.members = np.flatnonzero(mesh.patch_of == number)
        self.nodes, corners = np.unique(mesh.triangles[self.members], return_inverse=True)
        self.triangles = corners.reshape(-1, 3)
        self.xy, self.z = mesh.nodes.xyz[self.nodes, :2], mesh.nodes.xyz[self.nodes, 2]
        self.is_spot = np.isin(self.nodes, mesh.nodes.spots)

        segments = index_in(self.nodes, mesh.nodes.segments)
        near = (segments >= 0).all(axis=1)
        segments, falling = segments[near], mesh.nodes.on_fall_line[near]
        sides = sides_of(self.triangles)
        bounding = np.flatnonzero(np.isin(pair_keys(sides), pair_keys(segments[~falling])))
        self.rim, self.rim_triangles = sides[bounding], bounding // 3
        """The segments of contours and break edges, with the patch on their left."""
        falls, directed = segments[falling], sides @ [1 << 32, 1]
        self.falls = [falls[np.isin(falls @ key, directed)] for key in ([1 << 32, 1], [1, 1 << 32])]
        """The segments of the fall lines on either hand, downhill."""

    @cached_property
    def areas(self) -> Floats:
        a, b, c = self.xy[self.triangles.T]
        return cross(b - a, c - a) / 2

    @cached_property
    def mesh_size(self) -> float:
        """The side of the triangles that cover most of the patch."""
        return float(np.sqrt(np.average(self.areas, weights=self.areas) / np.sqrt(3 / 16)))

    def fall_line(self, hand: int) -> Ints:
        """The nodes, downhill, of the stretch of fall lines on that hand that falls farthest."""
        falls, count = self.falls[hand], len(self.nodes)
        if len(falls) == 0:
            return np.empty(0, np.int64)
        graph = sparse.coo_array((np.ones(len(falls)), falls.T), (count, count))
        stretch = connected_components(graph, directed=False)[1][falls[:, 0]]
        drops = np.bincount(stretch, self.z[falls[:, 0]] - self.z[falls[:, 1]])
        nodes = np.unique(falls[stretch == drops.argmax()])
        rank = np.argsort(-self.z[nodes], kind="stable")
        return nodes[rank]

    def gradients(self, values: Floats) -> Floats:
        """For each triangle."""
        return np.einsum("tc,tcx->tx", values[self.triangles], self._corner_gradients)

    def interpolation(self, xy: Floats) -> sparse.csr_array:
        """The matrix from values at nodes to values at points; a row of zeros if it is outside."""
        triangle, patch = self.mesh.locate(xy)
        rows = np.flatnonzero(patch == self.number)
        columns = index_in(self.nodes, self.mesh.triangles[triangle[rows]])
        weights = self.mesh.weights(xy[rows], triangle[rows])
        entries = (weights.ravel(), (np.repeat(rows, 3), columns.ravel()))
        return sparse.csr_array(entries, (len(xy), len(self.nodes)))

    def membrane(self, values: Floats) -> Floats:
        """Fill the NaNs with the least slope. Level lines meet a free border at right angles."""
        return _least(self._laplacian, np.zeros(len(values)), values)

    def plate(self, values: Floats, through: Floats | None = None) -> Floats:
        """Fill the NaNs with the least bending, close to the points (x, y, value) `through`."""
        energy, pull = self._bending, np.zeros(len(values))
        if through is not None and len(through):
            rows = self.interpolation(through[:, :2])
            weight = _FIRMNESS / self.mesh_size**2
            energy, pull = energy + weight * rows.T @ rows, weight * rows.T @ through[:, 2]
        return _least(energy, pull, values)

    @cached_property
    def _corner_gradients(self) -> Floats:
        start, end = self.xy[sides_of(self.triangles).T]
        inward = (end - start)[:, ::-1] * [-1, 1]
        return inward.reshape(-1, 3, 2) / (2 * self.areas[:, None, None])

    @cached_property
    def _laplacian(self) -> sparse.csr_array:
        slopes = self._corner_gradients
        entries = np.einsum("t,tix,tjx->tij", self.areas, slopes, slopes).ravel()
        at = (np.repeat(self.triangles, 3, axis=1).ravel(), np.tile(self.triangles, 3).ravel())
        return sparse.csr_array((entries, at), (len(self.nodes),) * 2)

    @cached_property
    def _bending(self) -> sparse.csr_array:
        """The squared Laplacian. The ground may kink at the rim, and is mirrored at fall lines."""
        share = np.bincount(self.triangles.ravel(), np.repeat(self.areas, 3)) / 3
        counts: Mask = np.ones(len(share), bool)
        counts[self.rim] = counts[self.peaks_and_pits] = False
        return self._laplacian @ sparse.diags_array(counts / share) @ self._laplacian

    @cached_property
    def peaks_and_pits(self) -> Ints:
        """The nodes at which the fall lines start or stop."""
        return np.setxor1d(*np.vstack(self.falls).T)


def _least(energy: sparse.csr_array, pull: Floats, values: Floats) -> Floats:
    free = np.isnan(values)
    if not free.any():
        return values
    mean = values[~free].mean()
    filled = np.where(free, mean, values)
    rows = sparse.csr_array(energy)[free]
    factor = splu(rows[:, free].tocsc(), "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True})
    filled[free] += factor.solve(pull[free] - rows @ filled)
    return filled
