"""Which column the command takes for each role, and what it says about that."""

import json

import pandas as pd
import pytest
import reading
from click.testing import CliRunner
from reading import arcs_in

import phasedask as ph
from phasedask.cli import main

save = reading.save
pytestmark = pytest.mark.filterwarnings("error::phasedask.InputNotice")
ROWS = "1,7,8,5\n2,8,9,6\n"


@pytest.fixture
def run(save):
    def invoke(subcommand, content, *options, name="file.csv"):
        words = [subcommand, str(save(content, name)), "--json", *options]
        done = CliRunner().invoke(main, words, catch_exceptions=False)
        return json.loads(done.stdout or "{}"), done.stderr

    return invoke


@pytest.mark.parametrize(
    "content",
    [
        f"edge_id,node1,node2,weight\n{ROWS}",
        f"id,from_stop_id,to_stop_id,weight\n{ROWS}",
        f"ID,geneA,geneB,weight\n{ROWS}",
        "id,Node B,Node A,weight\n7,8,7,5\n8,9,8,6\n",
        "start time,end time,start station,end station,weight\n9:00,9:30,7,8,5\n9:30,9:45,8,9,6\n",
    ],
)
def test_ends_are_known_by_their_names(save, content):
    assert arcs_in(save(content)) == {(7, 8, 5), (8, 9, 6)}


@pytest.mark.parametrize(
    ("content", "taken"),
    [
        (f"link_id,town,next,weight\n{ROWS}", "'town' for --from, 'next' for --to"),
        (f"id,town,next,weight\n{ROWS}", "'town' for --from, 'next' for --to"),
        ("id,parent,weight\n7,8,5\n8,9,6\n", "'id' for --from, 'parent' for --to"),
        ("id,parent,x,weight\n7,8,a,5\n8,9,b,6\n", "'id' for --from, 'parent' for --to"),
        ("home,away,kit1,kit2,weight\n7,8,a,b,5\n8,9,b,a,6\n", "'home' for --from, 'away' for"),
        ("next,source,weight\n8,7,5\n9,8,6\n", "chose 'next' for --to;"),
    ],
)
def test_a_note_says_where_place_decided(save, content, taken):
    with pytest.warns(ph.InputNotice, match=taken):
        assert arcs_in(save(content)) == {(7, 8, 5), (8, 9, 6)}


def test_the_command_always_says_what_it_took(run):
    said = run("sssp", "1 2\n", "--source", "1", name="g.txt")[1]
    assert "Columns: column 1 for --from, column 2 for --to, none for --weight." in said
    said = run("activities", "End,Start\n5,0\n")[1]
    assert "'Start' for --start, 'End' for --end, none for --weight, none for --group." in said


def test_gephi_says_which_edges_go_both_ways(save):
    mixed = save("Source,Target,Type\na,b,Undirected\nb,c,Directed\n")
    assert arcs_in(mixed) == {("a", "b", 1), ("b", "a", 1), ("b", "c", 1)}
    assert arcs_in(mixed, directed=True) == {("a", "b", 1), ("b", "c", 1)}
    assert not ph.read_graph(save("Source,Target,Type\na,b,Undirected\n")).directed
    assert ph.read_graph(save("Source,Target,Type\na,b,road\n")).directed
    with pytest.warns(ph.InputNotice, match="left out the directions in 'oneway'"):
        ph.read_graph(save("u,v,oneway\na,b,False\n"))


def test_round_numbers_as_r_writes_them(save):
    content = "from,to\n99999,1e+05\n100000,1.5e+07\n"
    assert arcs_in(save(content)) == {(99_999, 100_000, 1), (100_000, 15_000_000, 1)}
    with pytest.warns(ph.InputNotice, match=r"'100000' and '1e\+05' were kept"):
        ph.read_graph(save(content + "depot,7\n"))


CALENDAR = "A,05/19/2025,10:00 AM,05/19/2025,11:00 AM\nB,05/20/2025,10:00 AM,05/20/2025,11:00 AM\n"


@pytest.mark.parametrize(
    ("content", "options", "size", "said"),
    [
        (f"Subject,Start Date,Start Time,End Date,End Time\n{CALENDAR}", [], 2, "'End Date' with"),
        (f"Subject,Start,Start Time,End,End Time\n{CALENDAR}", [], 2, "'Start' with 'Start Time'"),
        (f"x,in date,in,out date,out\n{CALENDAR}", ["--start", "in", "--end", "out"], 2, "with"),
        ("date,start,end\n2025-05-19,9:00,25:00\n2025-05-20,0:30,9:30\n", [], 1, "'date' with"),
        (
            "date,start,end\n2025-05-19 00:00:00,9:00,10:00\n2025-05-20 00:00:00,9:00,10:00\n",
            [],
            2,
            "with",
        ),
        (
            "a,b,start,end\n2025-05-19,2025-05-19,9:00,10:00\n",
            [],
            1,
            "left out the dates in 'a', 'b'",
        ),
        ("Chromosome,Start,End\nchr1,0,10\nchr2,5,15\n", [], 2, "'Chromosome' for --group"),
        ("room,start,end\n1,0,10\n2,5,15\n", [], 1, "left out the groups in 'room'"),
        ("who,start,end\nAl,0,10\nBo,5,15\nAl,3,9\n", [], 1, "left out the groups in 'who'"),
        ("start,end\n9:00:00,99:00:00\n100:15:00,101:00:00\n", [], 2, "Columns"),
    ],
)
def test_activities(run, content, options, size, said):
    totals, stderr = run("activities", content, *options)
    assert (totals["size"], said in stderr) == (size, True), stderr


def test_typed_dates_and_times_are_joined_and_the_output_keeps_them_apart(run, tmp_path):
    times = pd.to_datetime(["2025-05-19 09:00", "2025-05-20 09:00"])
    frame = pd.DataFrame(
        {"day": times.date, "start": times.time, "end": (times + pd.Timedelta("1h")).time}
    )
    options = "-o", str(tmp_path / "out.parquet")
    assert run("activities", frame.to_parquet(), *options, name="t.parquet")[0]["size"] == 2
    assert [*pd.read_parquet(options[1])] == ["day", "start", "end", "rank", "selected"]
    refusal = run("activities", frame.to_parquet(), "--on-workers", name="t.parquet")[1]
    assert "a date and its time lie apart" in refusal


def test_lap_times_are_not_joined_with_their_dates(run):
    totals, said = run("lis", "date,lap\n2025-05-19,1:30\n2025-05-20,1:20\n", "--column", "lap")
    assert (totals["length"], "left out the dates in 'date'" in said) == (1, True)


def test_a_message_shows_times_as_they_were_typed(run):
    said = run("activities", "start,end\n9:00,10:00\n10:30 PM,2:15 am\n")[1]
    assert "line 3: end[1] is 2:15 am, before its start, 10:30 PM" in said


@pytest.mark.parametrize(
    ("name", "content", "weight"),
    [
        ("a.bed", "1\t0\t5\tn\t0.000000\t+\n1\t5\t9\tn\t0.0\t+\n", 2),
        ("a.bed", "chr\tstart\tend\tscore\n1\t0\t10\t3\n2\t5\t15\t4\n", 7),
        ("a.narrowPeak", "1\t0\t10\tn\t3\t.\t1.5\t2\t3\t4\n2\t5\t15\tn\t4\t.\t1\t2\t3\t4\n", 7),
        ("a.bed6", "1 0 10 n 3 +\n2 5 15 n 4 -\n", 7),
        ("a.bedGraph", "1\t0\t10\t0.5\n2\t5\t15\t0.5\n", 2),
    ],
)
def test_bed_and_its_relatives(run, name, content, weight):
    assert run("activities", content, name=name)[0]["weight"] == weight
