"""Locally projective noise reduction (Grassberger, Hegger, Kantz and Schaffrath, 1993)."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from underbeat_edge.pipeline import Samples

_VECTORS_PER_SAMPLE = 12  # more corrections of each sample cost time and change little
_VECTORS_PER_BATCH = 256


def project_locally(values: Samples, length: int, neighbours: int, rank: int) -> Samples:
    """Keep what recurs in a signal.

    Each delay vector of `length` samples is projected on the `rank` main directions of its nearest `neighbours`,
    and a sample becomes the weighted mean of its projections. Vectors are compared without their means, so that a
    wandering baseline does not part like from like.
    """
    windows = sliding_window_view(values, length)
    levels = windows.mean(axis=1)
    vectors = windows - levels[:, None]
    energies = np.einsum("ij,ij->i", vectors, vectors)
    neighbours = min(neighbours, len(vectors))
    starts = np.union1d(np.arange(0, len(vectors), max(1, length // _VECTORS_PER_SAMPLE)), [len(vectors) - 1])
    fade = np.hanning(length + 2)[1:-1]  # a vector's ends are the least constrained
    total, weight = np.zeros(len(values)), np.zeros(len(values))
    for batch in np.split(starts, range(_VECTORS_PER_BATCH, len(starts), _VECTORS_PER_BATCH)):
        nearest = np.argpartition(energies - 2 * vectors[batch] @ vectors.T, neighbours - 1, axis=1)[:, :neighbours]
        projected = _project(vectors[batch], vectors[nearest], rank) + levels[batch, None]
        positions = batch[:, None] + np.arange(length)
        np.add.at(total, positions, fade * projected)
        np.add.at(weight, positions, np.broadcast_to(fade, positions.shape))
    return total / weight


def _project(vectors: Samples, neighbourhoods: Samples, rank: int) -> Samples:
    centres = neighbourhoods.mean(axis=1)
    spread = neighbourhoods - centres[:, None]
    directions = np.linalg.eigh(spread.transpose(0, 2, 1) @ spread)[1][:, :, vectors.shape[1] - rank :]
    along = np.einsum("nl,nlr->nr", vectors - centres, directions)
    return np.asarray(centres + np.einsum("nr,nlr->nl", along, directions))
