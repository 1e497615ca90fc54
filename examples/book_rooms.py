"""Accept the booking requests that earn the most, with no room taken twice on one night.

    python examples/book_rooms.py [TABLE.csv]

The table has the columns room, start, end and price. A guest may arrive on the day that another
leaves. Each room is a timeline of its own, so this is weighted activity selection with groups.
"""

import sys
from pathlib import Path

import pandas as pd

import phasedask as ph


def accept(requests, runner=None):
    start, end, price = requests["start"], requests["end"], requests["price"]
    schedule = ph.select_activities(start, end, price, groups=requests["room"], runner=runner)
    return requests.iloc[schedule.indices]


if __name__ == "__main__":
    path = sys.argv[1] if len(sys.argv) > 1 else Path(__file__).with_name("bookings.csv")
    requests = pd.read_csv(path, parse_dates=["start", "end"])
    accepted = accept(requests)
    print(accepted.groupby("room")["price"].agg(bookings="count", income="sum"))
    print(f"{len(accepted)} of {len(requests)} requests earn {accepted['price'].sum():,}.")
