"""Covariances kept as square roots, so that they are positive semidefinite by construction."""

import math
from dataclasses import dataclass

import numpy as np

from streamrisk.arrays import Bools, Floats, Ints

_NEGLIGIBLE_WEIGHT = 1e-13


@dataclass(frozen=True)
class Covariance:
    """Σ = basis · diag(weights) · basisᵀ, with `basis` factors × terms.

    The variance of an exposure w is Σⱼ weightsⱼ · (wᵀ·basis)ⱼ². In the usual case `basis` is the very array of
    the last 500 days' returns that historical simulation uses, so the two share one matrix product.
    """

    basis: Floats
    weights: Floats

    def root(self) -> Floats:
        """F, factors × terms, with Σ = F·Fᵀ."""
        return self.basis * np.sqrt(self.weights)

    def variances(self) -> Floats:
        variances: Floats = np.einsum("ft,ft,t->f", self.basis, self.basis, self.weights)
        return variances


def days_that_matter(decay: float) -> int:
    """The age beyond which a day's weight is lost in rounding."""
    return math.ceil(math.log(_NEGLIGIBLE_WEIGHT) / math.log(decay))


def ewma_weights(observed: Bools, decay: float, seed: Bools | None) -> Floats:
    """The weight of each day (last axis, oldest first) in an EWMA that runs over the observed days only.

    It starts from the mean square of the returns on the `seed` days (or on all, for a series that has none of
    those). After n returns that start still weighs decayⁿ, shared equally among them.
    """
    age: Ints = np.cumsum(observed[..., ::-1], axis=-1)[..., ::-1] - observed
    weights: Floats = np.where(observed, (1 - decay) * decay**age, 0.0)
    if seed is not None:
        seed = observed & (seed | ~(observed & seed).any(axis=-1, keepdims=True))
        count, seed_count = observed.sum(axis=-1, keepdims=True), seed.sum(axis=-1, keepdims=True)
        weights += seed * decay**count / np.maximum(seed_count, 1)
    return weights


def fold(root: Floats) -> Floats:
    """The same covariance in no more terms than factors, once the terms far outnumber them."""
    factors, terms = root.shape
    if terms <= 2 * factors + 1000:
        return root
    return np.ascontiguousarray(np.transpose(np.linalg.qr(root.T, mode="r")))


def factorize(matrix: Floats) -> tuple[Floats, float]:
    """A root of a symmetric matrix, and the largest change to an entry that clipping negative eigenvalues made."""
    try:
        return np.linalg.cholesky(matrix).astype(float), 0.0
    except np.linalg.LinAlgError:
        eigenvalues, eigenvectors = np.linalg.eigh(matrix)
        root = eigenvectors * np.sqrt(np.maximum(eigenvalues, 0))
        return root, float(np.abs(root @ root.T - matrix).max())
