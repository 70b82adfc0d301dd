"""The sandwich covariance from rows that stay in partitions."""

from functools import partial
from typing import NamedTuple

import numpy as np

from glimpy.numeric.design.information import triangle_of
from glimpy.numeric.design.matrix import Design
from glimpy.numeric.design.partitioned import stacked_triangles
from glimpy.numeric.inference.significance import NO_VARIANCE
from glimpy.numeric.partitions.pieces import reduced, total
from glimpy.numeric.support.arrays import Floats
from glimpy.numeric.support.failure import FitError

MOST_CLUSTER_SUMS = 20_000_000
"""Clusters times parameters: 160 MB."""


def settled(design: Design, root: Floats, scores: Floats, weights: Floats) -> Floats:
    """The scores one step nearer to the exact maximum, which leaves them within rounding of it."""
    return scores - weights * design.predict(root @ (design.project(scores).score @ root))


def _unit_meat(design: Design, root: Floats, scores: Floats) -> Floats:
    weighted = (spread * scores[rows, None] for rows, spread in design.blocks(root))
    return sum((block.T @ block for block in weighted), np.zeros((root.shape[1], root.shape[1])))


class ByCluster(NamedTuple):
    labels: Floats
    sums: Floats

    @classmethod
    def of(cls, design: Design, root: Floats, scores: Floats, labels: Floats) -> "ByCluster":
        distinct, codes = np.unique(labels, return_inverse=True)
        found = cls.empty(distinct, root.shape[1])
        for rows, spread in design.blocks(root):
            np.add.at(found.sums, codes[rows], spread * scores[rows, None])
        return found

    @classmethod
    def empty(cls, labels: Floats, width: int) -> "ByCluster":
        if len(labels) * width > MOST_CLUSTER_SUMS:
            message = f"for attached data, clusters times parameters is past the limit of {MOST_CLUSTER_SUMS:,}"
            raise FitError(message, "Use larger clusters, or take a $SAMPLE.")
        return cls(labels, np.zeros((len(labels), width)))

    def joined(self, other: "ByCluster") -> "ByCluster":
        both = self.empty(np.union1d(self.labels, other.labels), self.sums.shape[1])
        for labels, sums in (self, other):
            both.sums[np.searchsorted(both.labels, labels)] += sums
        return both


def _root_of(bread: Floats, meat: Floats) -> Floats:
    if not np.isfinite(meat).all():
        return bread * np.nan
    values, vectors = np.linalg.eigh(meat)
    return np.asarray(bread @ (vectors * np.sqrt(np.where(values > NO_VARIANCE * values.max(initial=0), values, 0))))


def by_unit(design: Design, root: Floats, scores: Floats) -> Floats:
    return _root_of(root, total(_unit_meat, design, root, scores))


def by_cluster(design: Design, root: Floats, scores: Floats, labels: Floats) -> tuple[Floats, Floats]:
    """With the distinct labels."""
    found = reduced(ByCluster.joined, ByCluster.of, design, root, scores, labels)
    return _root_of(root, found.sums.T @ found.sums), found.labels


def _own_influence(root: Floats, design: Design, chosen: Floats) -> Floats:
    blocks = (block for _, block in design.take(np.flatnonzero(chosen)).blocks(root))
    return triangle_of(np.vstack([np.zeros((1, root.shape[1])), *blocks]))


def influence_of(design: Design, root: Floats, chosen: Floats) -> Floats:
    """A triangle that spans the influences of the chosen rows."""
    return reduced(stacked_triangles, partial(_own_influence, root), design, chosen)
