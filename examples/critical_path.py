"""A project's critical path, and how long each other task may slip: two passes over one plan.

    python examples/critical_path.py

The longest chain of work that ends in a task is its earliest finish. The same function on the
reversed graph gives the longest chain that begins with it. What the two leave of the project's time
is slack.
"""

import pandas as pd

import phasedask as ph


def longest_chain(task, chains, days):
    return days + max(chains, default=0)


def schedule(days, needs, runner=None):
    """`days` is a Series by task. Each of the `needs` is a task and one that has to wait for it."""
    first, then = [pair[0] for pair in needs], [pair[1] for pair in needs]
    finish, rest = (
        ph.run_dag(
            ph.Graph.from_edges(*ends, nodes=days.index),
            longest_chain,
            data=days,
            dtype=days.dtype,
            runner=runner,
        ).values
        for ends in ((first, then), (then, first))
    )
    start = finish - days
    return pd.DataFrame({"start": start, "finish": finish, "slack": finish.max() - rest - start})


if __name__ == "__main__":
    days = pd.Series(
        {"footings": 5, "walls": 10, "roof": 6, "wiring": 3, "windows": 2, "plaster": 4}
    )
    needs = [("footings", "walls")]
    needs += [
        pair
        for task in ("roof", "wiring", "windows")
        for pair in (("walls", task), (task, "plaster"))
    ]
    table = schedule(days, needs)
    print(table)
    print("The critical path:", " -> ".join(table[table.slack == 0].sort_values("start").index))
