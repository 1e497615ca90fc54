"""Merge records that look like the same company, by pivot clustering.

    python examples/merge_duplicates.py

Similarity is not transitive, so merging all connected records would chain unrelated ones together.
Instead a record that is not yet merged becomes a pivot, and takes the unmerged ones that are like
it. The pivots are a greedy independent set. In random order, the clusters contradict at most three
times as many pairs as the best would, in expectation.
"""

import numpy as np
import pandas as pd
import scipy.sparse as sp

import phasedask as ph


def similar_pairs(names, least=0.5):
    """The pairs that share this much of their three-letter pieces."""
    texts = [f" {''.join(filter(str.isalnum, name.lower()))} " for name in names]
    pieces = pd.Series([{text[i : i + 3] for i in range(len(text) - 2)} for text in texts])
    rows = pieces.explode().dropna()
    codes, known = pd.factorize(rows)
    has = sp.csr_array((np.ones(len(rows)), (rows.index, codes)), (len(names), len(known)))
    shared, sizes = (has @ has.T).tocoo(), has.sum(axis=1)
    is_similar = shared.data >= least * (sizes[shared.row] + sizes[shared.col] - shared.data)
    return shared.row[is_similar], shared.col[is_similar]


def pivots_of(names, runner=None):
    """For each record, the position of the one that it is merged into."""
    graph = ph.Graph.from_edges(*similar_pairs(names), nodes=range(len(names)))
    return ph.maximal_independent_set(graph, runner=runner).clusters


if __name__ == "__main__":
    made_up = ["Harbour Rope Works", "Attic Lamp Company", "Harbor Rope Works", "Tower Bakery"]
    made_up += ["Tower Clock Repair", "HARBOUR ROPE-WORKS", "The Attic Lamp Company"]
    names = pd.Series(made_up)
    for _, cluster in names.groupby(pivots_of(names)):
        print(" = ".join(cluster))
