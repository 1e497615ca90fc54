"""Hypothesis strategies and seeded inputs that several test files use."""

import numpy as np
import scipy.sparse as sp
from hypothesis import strategies as st

import phasedask as ph

runners = st.builds(
    ph.Runner,
    shards=st.none() | st.integers(1, 5),
    threads=st.none() | st.integers(1, 4),
    fuse=st.sampled_from([True, True, False]),
)


def grid(side, *, shuffled=False, seed=0):
    """A symmetric square lattice with whole weights from 1 to 99."""
    rng = np.random.default_rng(seed)
    names = (rng.permutation(side**2) if shuffled else np.arange(side**2)).reshape(side, side)
    u = np.r_[names[:, :-1].ravel(), names[:-1].ravel()]
    v = np.r_[names[:, 1:].ravel(), names[1:].ravel()]
    half = sp.csr_array((rng.integers(1, 100, len(u)) * 1.0, (u, v)), shape=(side**2, side**2))
    return half + half.T


def hubs(vertices, arcs, *, seed=0):
    """A directed graph whose low-numbered vertices have most of the arcs."""
    rng = np.random.default_rng(seed)
    u, v = (vertices * rng.random((2, arcs)) ** 3).astype(int)
    return sp.csr_array((rng.integers(1, 100, arcs) * 1.0, (u, v)), shape=(vertices, vertices))


def weights_for(count):
    """None, small integers of either sign, or floats whose sums round."""
    elements = [st.integers(-3, 9), st.sampled_from([-1.5, 0.0, 0.1, 0.2, 0.3, 7.0, 1e17])]
    return st.one_of(st.none(), *(st.lists(e, min_size=count, max_size=count) for e in elements))
