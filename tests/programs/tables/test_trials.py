import pytest

from phasedask.programs.tables.trials import Trials


def seconds_lost(paces_at):
    """As a share of what the best way at each step would have taken."""
    trials, spent, least = Trials(paces_at(0)), 0, 0
    for step in range(2000):
        way, paces = trials.next_way(), paces_at(step)
        cells = 8000 if way == trials.best else 1000
        trials.note(way, cells, cells * paces[way])
        spent, least = spent + cells * paces[way], least + cells * min(paces.values())
    return spent / least - 1


@pytest.mark.parametrize(
    "paces_at",
    [
        lambda step: {"a": 3e-7, "b": 1e-7, "c": 2e-6},
        lambda step: {"a": 2e-9 * (step + 9), "b": 1e-9 * (step + 9)},
        lambda step: {"a": 2e-7, "b": 1e-7 if step < 1000 else 6e-7},
        lambda step: {"a": 2e-7, "b": 6e-7 if step < 1000 else 1e-7},
    ],
    ids=["steady", "ever slower", "one gets worse", "one gets better"],
)
def test_little_time_goes_to_the_slower_ways(paces_at):
    assert seconds_lost(paces_at) < 0.06
