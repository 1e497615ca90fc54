"""The minutes by road between every two of some places, and what lies within reach of each.

    python examples/travel_times.py [ROADS.csv PLACE PLACE...]

The table has the columns from, to and km, and each road goes both ways. To answer such questions
again and again, keep the graph with `graph.save("roads.arrow")`, which `ph.read_graph` opens.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

import phasedask as ph

KM_PER_HOUR, REACH = 50, 15  # the second in minutes


def road_graph(roads):
    minutes = roads["km"] / KM_PER_HOUR * 60
    return ph.Graph.from_edges(roads["from"], roads["to"], minutes, directed=False)


def travel_times(graph, places, runner=None):
    minutes = ph.distance_matrix(graph, places, places, runner=runner).distances
    return pd.DataFrame(minutes, index=places, columns=places)


if __name__ == "__main__":
    path, *places = sys.argv[1:] or [Path(__file__).with_name("roads.csv")]
    graph = road_graph(pd.read_csv(path, dtype={"from": str, "to": str}))
    places = places or ["Harbour", "J100", "J400", "J700", "J1000"]
    print(travel_times(graph, places).round().to_string())
    near = ph.distance_matrix(graph, places, cutoff=REACH, sparse=True).distances
    for place, count in zip(places, np.diff(near.indptr), strict=True):
        print(f"{count:,} junctions are within {REACH} minutes of {place}.")
