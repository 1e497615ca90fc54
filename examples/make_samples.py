"""Write the sample files beside this script. All are made up."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.spatial import Delaunay

FOLDER = Path(__file__).parent


def _junctions(rng: np.random.Generator, count: int = 1500) -> tuple[np.ndarray, np.ndarray]:
    places = rng.random((count, 2)) * 100
    names = np.array(["Harbour", *(f"J{number}" for number in range(1, count))])
    names[np.hypot(*(places - [12, 15]).T).argmin()] = "Airport"
    return names, places


def junctions(rng: np.random.Generator) -> pd.DataFrame:
    """Where the ends of the roads lie, in km."""
    names, places = _junctions(rng)
    return pd.DataFrame({"name": names, "x": places[:, 0], "y": places[:, 1]}).round(2)


def roads(rng: np.random.Generator) -> pd.DataFrame:
    """Winding roads between neighbouring junctions on an island 100 km across."""
    names, places = _junctions(rng)
    triangles = Delaunay(places).simplices
    sides = np.concatenate([triangles[:, pair] for pair in ([0, 1], [1, 2], [0, 2])])
    ends = np.unique(np.sort(sides), axis=0)
    km = np.hypot(*(places[ends[:, 0]] - places[ends[:, 1]]).T) * rng.uniform(1, 1.5, len(ends))
    built = (km < 8) & (rng.random(len(ends)) < 0.75)
    tails, heads = names[ends[built]].T
    return pd.DataFrame({"from": tails, "to": heads, "km": km[built].round(2)})


def readings(rng: np.random.Generator, days: int = 730) -> pd.DataFrame:
    """The daily level of a reservoir that fills slowly through the seasons."""
    day = np.arange(days)
    level = 40 + day / 100 + 3 * np.sin(day * 2 * np.pi / 365) + rng.normal(0, 0.4, days)
    return pd.DataFrame({"date": np.datetime64("2024-01-01") + day, "level": level.round(2)})


def bookings(rng: np.random.Generator, requests: int = 300) -> pd.DataFrame:
    """More requests for four rooms than a summer has nights."""
    start = np.datetime64("2025-06-01") + rng.integers(0, 92, requests)
    nights = rng.geometric(0.25, requests)
    rooms = rng.choice(["Attic", "Garden", "Harbour", "Tower"], requests)
    prices = nights * rng.integers(60, 140, requests)
    return pd.DataFrame({"room": rooms, "start": start, "end": start + nights, "price": prices})


if __name__ == "__main__":
    for make in (junctions, roads, readings, bookings):
        make(np.random.default_rng(1)).to_csv(FOLDER / f"{make.__name__}.csv", index=False)
