"""`wavefront`, `rowwise` and `recurrence` beside the loops that they replace, and libraries."""

import runpy
from collections.abc import Callable
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

import numba
import numpy as np
from baselines import recurrences as cells
from baselines.recurrences import Function, in_one_row, in_order, in_two_rows
from harness import (
    Call,
    Options,
    agree,
    is_installed,
    medians,
    once,
    print_header,
    print_row,
    times,
)

import phasedask as ph

EXAMPLES = Path(__file__).parents[2] / "examples"

Compile = Callable[
    [Function], Function
]  # gives a function itself, or a copy that is yet to compile


class Race(NamedTuple):
    ours: Callable[[Compile], Any]
    loop: Callable[[Compile], Any]
    least: float = 0


def _afresh(function: Any) -> Function:
    return numba.njit(function.py_func)


def _as_it_is(function: Function) -> Function:
    return function


def _wavefront(cell: Function, side: int, border: Any, args: Any, band: Any = None) -> Race:
    options = {"args": args, "border": border, "dtype": type(border), "band": band}
    return Race(
        lambda new: ph.wavefront(new(cell), (side, side), **options).last_row[-1],
        lambda new: in_one_row(new(cell))(side, side, band or side, border, *args),
    )


def _rowwise(cell: Function, first: Any, steps: int, *args: Any) -> Race:
    return Race(
        lambda new: ph.rowwise(new(cell), first, steps, args=args).last_row,
        lambda new: in_two_rows(new(cell))(first, steps, *args),
    )


def _recurrence(cell: Function, shape: Any, dtype: type, *args: Any, rank: Any = None) -> Race:
    """A rank is for a loop that goes backwards."""
    options = {"args": args, "dtype": dtype}
    return Race(
        lambda new: ph.recurrence(new(cell), shape, rank=rank and new(rank), **options).values,
        lambda new: in_order(new(cell))(np.zeros(shape, dtype), bool(rank), *args),
    )


def _viterbi(states: int, steps: int) -> Race:
    rng = np.random.default_rng(0)
    into, heard = (np.log(rng.random((rows, states))) for rows in (states, steps))
    return _rowwise(cells.viterbi, np.zeros(states), steps, into, heard)


def _aligned(a: Any, b: Any, new: Compile = _as_it_is) -> int:
    options = {"args": (a, b), "dtype": ("int32", 3), "best": "max"}
    return ph.wavefront(new(cells.alignment), (len(a), len(b)), **options).best


def _common(side: int, a: Any, b: Any) -> Race:
    return Race(
        _recurrence(cells.common, (side, side), np.int32, a, b).ours,
        lambda new: new(cells.common_lengths)(np.zeros((side, side), np.int32), a, b),
    )


def _bracketed(sides: Any, new: Compile) -> Any:
    options = {"rank": new(cells.by_length), "args": (sides,), "dtype": int}
    return ph.recurrence(new(cells.bracketing), (len(sides) - 1,) * 2, **options).values


def races(shrink: int) -> dict[str, Race]:
    rng, side, many = np.random.default_rng(0), 20_000 // shrink, 20_000_000 // shrink**2
    x, (y, z), letters = (
        rng.random(many),
        rng.random((2, 20 * side)),
        rng.integers(0, 4, (2, side), "u1"),
    )
    tolls, sides = rng.random((side // 4,) * 2), rng.integers(1, 100, 1200 // shrink + 1)
    needs = (rng.random((many // 5, 8)) * np.arange(many // 5)[:, None]).astype(np.int32)
    items, room = rng.integers(1, 2000, (2, side // 10)), np.zeros(10 * side + 1, np.int64)
    infinity, short = np.float64(np.inf), side // 4
    rows = {
        "time warping": (_wavefront(cells.warping, side, infinity, (y, z)), 5),
        "time warping in a band": (_wavefront(cells.warping, len(y), infinity, (y, z), 200), 1.5),
        "edit distance": (_wavefront(cells.edits, side + 1, np.int32(0), (*letters,)), 5),
        "local alignment": (
            Race(partial(_aligned, *letters), lambda new: new(cells.best_alignment)(*letters)),
            0,
        ),
        "way through a grid": (_wavefront(cells.cheapest_way, short, infinity, (tolls,)), 0),
        "Viterbi, 500 states": (_viterbi(500, 1500 // shrink), 1.5),
        "Viterbi, 32 states": (_viterbi(32, 10 * side), 0.8),
        "Viterbi, 2 states": (_viterbi(2, many // 2), 0),
        "0/1 knapsack": (_rowwise(cells.packing, room, side // 10, *items), 1.3),
        "diffusion": (_rowwise(cells.diffusion, x[: side // 2], side), 0),
        "matrix chain": (
            Race(partial(_bracketed, sides), lambda new: new(cells.best_bracketings)(sides)),
            1.5,
        ),
        "scattered reads": (_recurrence(cells.scattered, len(needs), np.int64, needs), 1.3),
        "quadratic LIS": (_recurrence(cells.increasing, side, np.int64, x), 0),
        "common subsequence": (_common(short, *letters), 0),
        "one chain": (_recurrence(cells.smoothing, many, np.float64, x), 1 / 1.5),
        "one chain, backwards": (
            _recurrence(cells.discounting, many, np.float64, x, rank=cells.from_the_end),
            1 / 1.5,
        ),
    }
    return {name: race._replace(least=least) for name, (race, least) in rows.items()}


def run(options: Options) -> list[str]:
    print_header("Job", "Loop", "Ours", "Ratio", "Target", "Loop, first call", "Ours, first call")
    short = []
    for name, (ours, loop, least) in options.chosen(races(20 if options.quick else 1)).items():
        check, calls = partial(agree, expected=loop(_as_it_is)), (loop, ours)
        check(ours(_as_it_is))
        theirs, spent = medians(
            [partial(call, _as_it_is) for call in calls], check, options.repeats
        )
        firsts = [once(partial(call, _afresh), check) for call in calls * (not options.quick)]
        ratios = times(theirs / spent), times(least or None)
        print_row(
            name, f"{theirs:.3f} s", f"{spent:.3f} s", *ratios, *(f"{s:.1f} s" for s in firsts)
        )
        short += [name] * (theirs / spent < least)
    return short


def peers(shrink: int) -> dict[str, tuple[Call, dict[tuple[str, str], Callable[[Any], Call]]]]:
    """By job: our call, and by name and module, what makes a library's call from that module."""
    rng, side = np.random.default_rng(0), 20_000 // shrink
    (x, y), letters = rng.random((2, 20 * side)), rng.integers(0, 4, (2, side), "u1")
    a, b = ("".join("ACGT"[letter] for letter in row) for row in letters)

    def warping(length: int, band: int | None) -> Any:
        given, window = (x[:length], y[:length]), band and band + 1
        options = {"window": window, "inner_dist": "euclidean", "use_pruning": False}
        ours = partial(
            _wavefront(cells.warping, length, np.float64(np.inf), given, band).ours, _as_it_is
        )
        return ours, {
            ("dtaidistance", "dtaidistance.dtw"): lambda dtw: partial(
                dtw.distance_fast, *given, **options
            )
        }

    def by_parasail(parasail: Any) -> Call:
        scores = parasail.matrix_create("ACGT", 2, -3)
        return lambda: parasail.sw_striped_sat(a, b, 4, 1, scores).score

    def by_biopython(align: Any) -> Call:
        scores = {
            "match_score": 2,
            "mismatch_score": -3,
            "open_gap_score": -4,
            "extend_gap_score": -1,
        }
        return partial(align.PairwiseAligner(mode="local", **scores).score, a, b)

    decode = runpy.run_path(str(EXAMPLES / "hidden_markov.py"))["decode"]

    def decoding(states: int, steps: int) -> Any:
        moves, sounds = (rng.dirichlet(np.ones(count), states) for count in (states, 20))
        heard, start = rng.integers(0, 20, steps), np.full(states, 1 / states)

        def by_hmmlearn(hmm: Any) -> Call:
            model = hmm.CategoricalHMM(states)
            model.startprob_, model.transmat_, model.emissionprob_ = start, moves, sounds
            return lambda: model.decode(heard[:, None])[0]

        return lambda: decode(start, moves, sounds, heard)[0], {
            ("hmmlearn", "hmmlearn.hmm"): by_hmmlearn
        }

    return {
        "time warping": warping(side, None),
        "time warping in a band": warping(len(x), 200),
        "edit distance": (
            partial(_wavefront(cells.edits, side + 1, np.int32(0), (*letters,)).ours, _as_it_is),
            {
                ("RapidFuzz", "rapidfuzz.distance"): lambda found: partial(
                    found.Levenshtein.distance, a, b
                ),
                ("edlib", "edlib"): lambda edlib: lambda: edlib.align(a, b)["editDistance"],
            },
        ),
        "local alignment": (
            partial(_aligned, *letters),
            {("parasail", "parasail"): by_parasail, ("Biopython", "Bio.Align"): by_biopython},
        ),
        "Viterbi, 500 states": decoding(500, 1500 // shrink),
        "Viterbi, 32 states": decoding(32, 10 * side),
    }


def against_libraries(options: Options) -> list[str]:
    print_header("Job", "Library", "Theirs", "Ours", "Ratio", words=(0, 1))
    for job, (ours, libraries) in options.chosen(peers(20 if options.quick else 1)).items():
        check = partial(agree, expected=ours(), tolerance=1e-9)
        for (name, module), prepare in libraries.items():
            if is_installed(name, module.partition(".")[0]):
                check((call := prepare(import_module(module)))())
                theirs, spent = medians([call, ours], check, options.repeats)
                print_row(job, name, f"{theirs:.3f} s", f"{spent:.3f} s", times(theirs / spent))
    return []
