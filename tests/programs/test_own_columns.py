"""Programs with columns, and `verify`."""

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from box_stacking import BoxStacking
from edit_distance import EditDistance
from hypothesis import given
from hypothesis import strategies as st
from strategies import runners

import phasedask as ph
from phasedask.engine.place import ThisProcess


def programs():
    """Made in a function, so that they travel to workers whole, as a notebook's would."""

    class Steps:
        """Object i needs the value of object i - 5, and the row of object i - 3."""

        def process(self, objects):
            rows, before = self.columns["rows"], self.values[objects - 5].T * (objects >= 5)
            return before.T + rows[objects] - rows[np.maximum(objects - 3, 0)] // 2

    class ByFrontier(Steps, ph.FrontierProgram):
        width = 5

        def next_frontier(self, phase):
            return range((phase - 1) * self.width, min(phase * self.width, self.objects))

    class ByPivot(Steps, ph.PivotProgram):
        def find_pivots(self, objects):
            return np.where((objects < 5) | self.done[objects - 5], -1, objects - 5)

    return ByFrontier, ByPivot


ByFrontier, ByPivot = programs()


def steps(kind, rows, reach=5):
    shape = np.shape(rows)[1:]
    return kind(len(rows), (np.int64, shape), reach=reach, columns={"rows": rows})


def by_loop(rows):
    values = []
    for i, row in enumerate(rows):
        values.append((values[i - 5] if i >= 5 else 0) + row - rows[max(i - 3, 0)] // 2)
    return np.array(values).tolist()


@given(
    st.integers(5, 60),
    st.sampled_from([(), (2,)]),
    st.sampled_from([ByFrontier, ByPivot]),
    st.sampled_from([5, 9, None]),
    st.none() | st.integers(1, 20),
    runners,
)
def test_columns(count, shape, kind, reach, chunks, runner):
    rows = np.random.default_rng(count).integers(0, 99, (count, *shape))
    result = ph.run(
        steps(kind, da.from_array(rows, chunks) if chunks else rows, reach), runner=runner
    )
    assert np.asarray(result.values).tolist() == by_loop(rows)
    assert np.array([*result.to_pandas().value]).tolist() == by_loop(rows)


def test_a_shard_holds_only_its_share(client):
    class Held(ph.FrontierProgram):
        def next_frontier(self, phase):
            return np.arange(self.own.start, self.own.stop)

        def process(self, objects):
            assert not self.columns["x"].flags.writeable
            return np.full(len(objects), np.count_nonzero(self.columns["x"]))

    series = dd.from_pandas(pd.Series(np.ones(300_000)), npartitions=7)
    for ones in (np.ones(300_000), series):
        program = Held(300_000, reach=10, columns={"x": ones})
        values = ph.run(program, runner=ph.Runner(client, shards=3)).values
        assert set(np.asarray(values).tolist()) == {100_000, 100_010}


def test_the_estimate_counts_what_a_shard_holds(monkeypatch):
    resources = ThisProcess().resources()._replace(workers=4, memory=4e6)
    monkeypatch.setattr(ThisProcess, "resources", lambda _: resources)
    rows = da.ones((2000, 200), dtype=int, chunks=100)  # 3.2 MB, and as much for the values
    assert ph.run(steps(ByFrontier, rows)).trace.plan.shards == 2
    with pytest.raises(ph.ClusterError, match="MB of memory"):  # the last shard would hold all
        ph.run(steps(ByFrontier, rows, reach=None))


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ([np.ones(9)], "must map names to arrays"),
        ({"rows": np.ones(8)}, r"columns\['rows'\] has 8 rows for 9 objects"),
        ({"rows": da.ones(10)}, "has 10 rows for 9"),
        ({"rows": 5}, "a sequence of rows"),
    ],
)
def test_bad_columns(columns, message):
    with pytest.raises(ph.InputError, match=message):
        ph.run(ByFrontier(9, columns=columns))


@pytest.mark.parametrize("name", ["values", "done", "own", "columns"])
@pytest.mark.parametrize("call", [ph.run, ph.verify])
def test_a_name_that_we_would_overwrite_is_refused(name, call):
    program = steps(ByFrontier, np.arange(9))
    setattr(program, name, [1])
    with pytest.raises(ph.InputError, match=f"attribute '{name}'"):
        call(program)
    with pytest.raises(ph.InputError, match=f"attribute '{name}'"):
        call(steps(type("Mine", (ByPivot,), {name: property(len)}), np.arange(9)))


def test_a_program_without_columns_keeps_that_name_and_its_placeholders():
    program = ByFrontier(9)
    program.columns, program.values = {"rows": np.arange(9)}, None
    assert ph.run(program).values.tolist() == by_loop(np.arange(9))


ROWS = np.arange(1, 61) ** 2


def test_right_programs_pass():
    sizes = np.random.default_rng(0).integers(1, 30, (3, 99))

    class Rounding(ph.FrontierProgram):
        def next_frontier(self, phase):
            return range(self.objects)

        def process(self, objects):
            return np.where(objects, 0.1 * len(objects) * 3 / len(objects), np.nan)

    for program in (
        steps(ByFrontier, ROWS),
        steps(ByPivot, da.from_array(np.c_[ROWS, ROWS], 7)),
        BoxStacking(*sizes),
        EditDistance("parallel", "sequential", side=2),
        Rounding(77, float),
        Rounding(77, object),
        Rounding(0),
    ):
        assert ph.verify(program) is None


class TooWide(ByFrontier):
    width = 6


class MissesOne(ByPivot):
    def find_pivots(self, objects):
        return np.where(objects == 23, -1, super().find_pivots(objects))


class LooksAhead(ByFrontier):
    def process(self, objects):
        return self.columns["rows"][np.minimum(objects + 1, self.objects - 1)]


class CountsFinished(ByFrontier):
    width = 1

    def setup(self):
        self.seen = 0

    def process(self, objects):
        return [self.seen]

    def finish(self, objects):
        self.seen += len(objects)


@pytest.mark.parametrize(
    ("kind", "reach", "position", "cause"),
    [
        (TooWide, 5, 5, r"frontier of phase 1 has it too early.*\(4, 3, 2, 1, 0\)"),
        (MissesOne, 5, 23, "find_pivots has missed a blocker"),
        (ByFrontier, 4, 5, "within its reach of 4"),
        (ByPivot, 4, 5, "within its reach of 4"),
        (LooksAhead, 5, 0, "further back or ahead"),
        (CountsFinished, 5, 30, "on 2 shards.*`finish` to see objects beyond its reach of 5"),
    ],
)
def test_wrong_programs_are_caught(kind, reach, position, cause):
    with pytest.raises(ph.InputError, match=f"object {position} .*{cause}") as caught:
        ph.verify(steps(kind, ROWS, reach))
    assert caught.value.position == position


def test_a_reach_that_one_object_exceeds_is_caught_wherever_shards_end():
    class Once(ByFrontier):
        def process(self, objects):
            return super().process(objects) + self.values[44] * (objects == 50)

    with pytest.raises(ph.InputError, match=r"object 50 .*reach"):
        ph.verify(steps(Once, ROWS))
