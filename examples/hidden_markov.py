"""The likeliest states of a hidden Markov model, by the Viterbi algorithm.

    python examples/hidden_markov.py

A row has, for each state, the likelihood of the best way to be in it at that step. The rows are
kept, and the way is read back from the last. A casino here now and then changes to a loaded die.
"""

import numba
import numpy as np

import phasedask as ph


@numba.njit
def likeliest(t, state, previous, into, sounds, heard):
    best = previous[state]  # before the first step, the chance to start here
    if t:
        best = -np.inf
        for other in range(len(previous)):
            best = max(best, previous[other] + into[state, other])
    return best + sounds[heard[t], state]


@numba.njit
def trace_back(table, into):
    states = np.full(len(table), table[-1].argmax())
    for t in range(len(table) - 2, -1, -1):
        states[t] = (table[t] + into[states[t + 1]]).argmax()
    return states


def decode(start, moves, sounds, heard, runner=None):
    """The logarithm of the best way's likelihood, and its states.

    `moves[s, r]` is the chance to go from s to r, and `sounds[s, x]` the chance to hear x in s.
    """
    with np.errstate(divide="ignore"):
        start, into, sounds = np.log(start), np.log(moves.T.copy()), np.log(sounds.T.copy())
    args = into, sounds, heard
    rows = ph.rowwise(likeliest, start, len(heard), args=args, keep_table=True, runner=runner)
    return rows.last_row.max(), trace_back(rows.table, into)


if __name__ == "__main__":
    rng = np.random.default_rng(0)
    moves = np.array([[0.99, 0.01], [0.01, 0.99]])
    dice = np.array([[1 / 6] * 6, [0.1] * 5 + [0.5]])
    is_loaded = np.cumsum(rng.random(100_000) < 0.01) % 2
    throws = (rng.random((len(is_loaded), 1)) > dice.cumsum(axis=1)[is_loaded, :-1]).sum(axis=1)
    _, states = decode(np.array([0.5, 0.5]), moves, dice, throws)
    print(
        f"The die is told rightly for {np.mean(states == is_loaded):.0%} of {len(throws):,} throws."
    )
