import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracles import canonical_codes, huffman_cost, limited_cost
from strategies import runners

import phasedask as ph

powers = st.integers(0, 57).map(lambda power: 1 << power)
frequencies = st.one_of(
    st.lists(st.integers(0, 4), max_size=40),
    st.lists(st.integers(0, 1000) | powers, max_size=40),
)


def fibonacci(count):
    numbers = [1, 1]
    while len(numbers) < count:
        numbers.append(numbers[-1] + numbers[-2])
    return numbers


def assert_is_a_code(code, counts):
    lengths = code.lengths.tolist()
    assert [length > 0 for length in lengths] == [count > 0 for count in counts]
    used, longest = [length for length in lengths if length], max(lengths, default=0)
    assert len(used) < 2 or sum(1 << (longest - length) for length in used) == 1 << longest
    assert code.cost == sum(count * length for count, length in zip(counts, lengths, strict=True))


@given(frequencies, runners)
def test_equals_the_heap(counts, runner):
    code = ph.huffman(counts, runner=runner)
    assert code.cost == huffman_cost(counts)
    assert_is_a_code(code, counts)
    assert code.codes == canonical_codes(code.lengths.tolist()) == ph.huffman(counts).codes
    assert code.trace.phases == code.lengths.max(initial=0)


@given(frequencies, st.integers(0, 3), runners)
def test_a_limit_costs_the_least_possible(counts, spare, runner):
    limit = max((np.count_nonzero(counts) - 1).__index__().bit_length(), 1) + spare
    code = ph.huffman(counts, max_length=limit, runner=runner)
    assert code.cost == limited_cost(counts, limit)
    assert code.lengths.max(initial=0) <= limit
    assert_is_a_code(code, counts)
    assert code.codes == ph.huffman(counts, max_length=limit).codes


def test_packages_may_weigh_more_than_int64():
    counts = [*fibonacci(20), 2**62, 2**61]
    assert ph.huffman(counts, max_length=7).cost == limited_cost(counts, 7)


@given(st.lists(st.floats(0, 1) | st.sampled_from([1e-300, 1e300]), max_size=30), runners)
def test_probabilities(shares, runner):
    code = ph.huffman(shares, runner=runner)
    assert code.cost == pytest.approx(huffman_cost(shares), rel=1e-12, abs=0)
    assert code.codes == ph.huffman(shares).codes


@pytest.mark.parametrize("name", ["uniform", "constant", "zipf", "sparse"])
def test_every_runner(runner, name):
    rng, count = np.random.default_rng(0), 70_000
    counts = {
        "uniform": rng.integers(1, 2**32, count),
        "constant": np.full(count, 7),
        "zipf": 10**9 // np.arange(1, count + 1),
        "sparse": rng.integers(0, 50, count) * (rng.random(count) < 0.01),
    }[name]
    code = ph.huffman(counts, runner=runner)
    assert code.cost == huffman_cost(counts.tolist())
    assert_is_a_code(code, counts.tolist())
    assert np.array_equal(code.lengths, ph.huffman(counts).lengths)
    assert len(code.trace.rounds) <= 25
    made = code.trace.to_pandas().query("step == 'Pair'").groupby("shard").objects.sum()
    assert len(made) == code.trace.plan.shards
    assert made.max() - made.min() <= 1


def test_threads_share_a_thick_phase():
    counts = np.random.default_rng(0).integers(100, 300, 3_000_000)
    cost = ph.huffman(counts, runner=ph.Runner(threads=1)).cost

    def is_shared():
        shared = ph.huffman(counts, runner=ph.Runner(threads=4))
        assert shared.cost == cost
        tasks = shared.trace.to_pandas().query("step == 'Pair' and objects > 0")
        return tasks.groupby("round").size().max() >= 3

    assert any(is_shared() for _ in range(50))  # a thread that gets no core claims nothing


def test_unfused_pairs_all_below_the_two_lightest():
    code = ph.huffman([5] * 16, runner=ph.Runner(fuse=False))
    tasks = code.trace.to_pandas().query("step == 'Pair'")
    assert tasks.groupby("round").objects.sum().tolist() == [8, 4, 2, 1]


deep = st.sampled_from([fibonacci(34), fibonacci(89), [0.5**power for power in range(200)]])


@given(frequencies.filter(any) | deep, st.data())
def test_encode_joins_the_codes_and_decode_undoes_it(counts, data):
    code = ph.huffman(counts)
    text = data.draw(st.lists(st.sampled_from(np.flatnonzero(counts).tolist()), max_size=60))
    bits, packed = "".join(code.codes[symbol] for symbol in text), code.encode(text)
    assert packed == np.packbits(np.array(list(bits), "u1")).tobytes()
    assert code.decode(packed, len(text)).tolist() == text
    if text:
        with pytest.raises(ph.InputError, match="too short"):
            code.decode(packed[:-1], len(text))
    with pytest.raises(ph.InputError, match="damaged"):
        code.decode(packed + b"\0", len(text))


@given(frequencies | deep, st.binary(max_size=12), st.integers(0, 20))
def test_decode_accepts_only_what_encode_makes(counts, data, count):
    code = ph.huffman(counts)
    try:
        text = code.decode(data, count)
    except ph.InputError:
        return
    assert code.encode(text) == data


def test_bytes_are_symbols():
    text = b"abracadabra"
    code = ph.huffman(np.bincount(list(text)))
    assert code.decode(bytearray(code.encode(text)), 11).astype("u1").tobytes() == text


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda _: ph.huffman([3, -1]), r"frequencies\[1\] is -1, which is negative"),
        (lambda _: ph.huffman([3, np.nan]), r"frequencies\[1\] is NaN"),
        (lambda _: ph.huffman([np.inf]), r"frequencies\[0\] is inf"),
        (lambda _: ph.huffman([1, 2**62, 2**62]), r"frequencies\[2\] takes the total past"),
        (lambda _: ph.huffman([1e308, 1e308]), r"frequencies\[1\] takes the total past"),
        (lambda _: ph.huffman([1] * 5, max_length=2), "5 symbols need 3 bits"),
        (lambda _: ph.huffman([1], max_length=0), "max_length"),
        (lambda code: code.encode([1, 0]), r"symbols\[1\] is 0, which has no code"),
        (lambda code: code.encode([1, 2]), r"symbols\[1\] is 2"),
        (lambda code: code.encode([-1]), r"symbols\[0\] is -1"),
        (lambda code: code.encode([1.0]), "integers"),
        (lambda code: code.decode(b"\x40", 2), "no code begins at bit 1"),
        (lambda code: code.decode(b"\x01", 2), "more follows"),
        (lambda code: code.decode(b"\0", 10**15), "too short"),
        (lambda code: code.decode("0", 1), "must be bytes"),
        (lambda code: code.decode(b"", -1), "count"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ph.InputError, match=message):
        call(ph.huffman([0, 4]))


def test_the_result_as_a_table():
    code = ph.huffman([1, 0, 1, 2])
    assert code.to_pandas().to_dict("list") == {
        "length": [2, 0, 2, 1],
        "code": ["10", "", "11", "0"],
    }
    assert (code.codes[-1], code.codes[:2]) == ("0", ["10", ""])
    assert repr(code) == "HuffmanCode(cost=6, 3 codes of up to 2 bits)"


@pytest.mark.parametrize("max_length", [None, 21])
def test_a_large_shard_takes_several_turns(max_length):
    counts = np.random.default_rng(0).integers(1, 10**6, 1_200_001)
    whole, parts = (
        ph.huffman(counts, max_length=max_length, runner=ph.Runner(shards=k)) for k in (1, 2)
    )
    assert np.array_equal(whole.lengths, parts.lengths)
    assert [round_.name for round_ in parts.trace.rounds].count("Supply") >= 6


@pytest.mark.parametrize("scale", [1, 0.5])
def test_ties_that_span_many_blocks_go_by_position(runner, scale):
    counts = np.random.default_rng(0).integers(0, 6, 400_001) * scale
    code = ph.huffman(counts, runner=runner)
    used = np.argsort(counts, kind="stable")[np.count_nonzero(counts == 0) :]
    assert (np.diff(code.lengths[used]) <= 0).all()
    assert (0.5 ** code.lengths[used]).sum() == 1
    assert not code.lengths[counts == 0].any()
