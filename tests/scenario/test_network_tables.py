"""Clocks, delays and graphs from files."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.io import savemat

from petc_master import InputError, load
from tests.support import observer, run

PATH = {("p1", "p2", 1), ("p2", "p1", 1), ("p2", "p3", 0.5), ("p3", "p2", 0.5)}
MATRIX = np.array([[0, 1, 0], [1, 0, 0.5], [0, 0.5, 0]])
NAMES = ["p1", "p2", "p3"]
GRAPHS = {
    "bare.csv": "0,1,0\n1,0,0.5\n0,0.5,0\n",
    "commas.csv": "Weights\n0;1;0\n1;0;0,5\n0;0,5;0\n",
    "spaces.txt": "# weights of p1 to p3\n0 1 0\n1 0 0,5\n0 0,5 0\n",
    "labels.csv": ",p3,p1,p2\np2,0.5,1,\np1,,,1\np3,,,0.5\n",
    "top.csv": "p3,p2,p1\n0,0.5,0\n0.5,0,1\n0,1,0\n",
    "side.csv": "p1,0,1,0\np2,1,0,0.5\np3,0,0.5,0\n",
    "no corner.txt": "p1 p2 p3\np1 0 1 0\np2 1 0 0.5\np3 0 0.5 0\n",
    "numbered.csv": lambda path: pd.DataFrame(MATRIX).to_csv(path),
    "unindexed.csv": lambda path: pd.DataFrame(MATRIX).to_csv(path, index=False),
    "book.xlsx": lambda path: pd.DataFrame(MATRIX, NAMES, NAMES).to_excel(path),
    "sparse.mat": lambda path: savemat(path, {"A": sparse.csc_array(MATRIX), "n": 3}),
    "modelica.txt": "#1\ndouble A(3,3)\n0 1 0\n1 0 0.5\n0 0.5 0\n",
    "list.csv": "Source,Target,Weight\np1,p2,1\np2,p3,0.5\n",
    "list.txt": "p1 p2 1\np2 p3 0.5\n",
}


def links(file, **keys):
    network = {"topology": {"kind": "file", "file": file} | keys}
    agents = {"p": observer("Integrator", count=3)}
    scenario = load({"stop_time": 1, "network": network, "agents": agents})
    assert load(scenario.to_dict()).links == scenario.links
    return {(link.sender, link.receiver, link.weight) for link in scenario.links}


@pytest.mark.parametrize("name", GRAPHS)
def test_graphs(save, name):
    assert links(save(GRAPHS[name], name)) == PATH


def test_a_matrix_that_is_not_symmetric_needs_its_direction(save):
    file = save("0,2,0\n0,0,0\n0,0,1\n")
    assert links(file, rows="senders") == {("p1", "p2", 2), ("p3", "p3", 1)}
    assert links(file, rows="receivers") == {("p2", "p1", 2), ("p3", "p3", 1)}
    with pytest.raises(InputError, match=r'between p1 and p2(.|\n)*rows = "senders"'):
        links(file, directed=True)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0,1\n1,0\n", "2 by 2, for 3 agents"),
        ("0,1,0,0\n1,0,1,0\n0,1,0,1\n0,0,1,0\n", "4 by 4, for 3 agents"),
        ("1,-1,0\n-1,2,-1\n0,-1,1\n", "Laplacian"),
        (",p1,q2\np1,0,1\nq2,1,0\n", "w.csv:1: unknown agent 'q2'"),
        (",p1,p2\np1,0,1\np3,1,0\n", "not of the same agents"),
        (",p1,p2\np1,0,x\np2,1,0\n", "w.csv:2.*'x', not a number"),
        ("0,1,0\nNaN,0,1\n0,1,0\n", "w.csv:2: column 1 is 'NaN'"),
        ("sendr,receiver\np1,p2\n", "sender, receiver"),
        ("sender,receiver,weight\np1,p2,heavy\np2,p3,1\n", "w.csv:2.*'heavy'"),
        ("", "no rows"),
    ],
)
def test_bad_graphs(save, text, message):
    with pytest.raises(InputError, match=message):
        links(save(text))


@pytest.mark.parametrize(
    ("text", "keys", "start"),
    [
        ("agent,time [ms]\na,0\na,300\na,1000\n", {}, 0),
        ("agent time\n- ms\na 0\na 300\na 1000\n", {}, 0),
        ("agent,time\na,0\na,9.9\na,10.3\na,11\n", {}, 10),
        ("agent,timestamp\na,1714564800.1\na,1714564800.4\na,1714564801.1\n", {}, 0),
        ("agent,time\na,11:00:00\na,12:00:00.3\na,12:00:01\n", {"origin": "12:00:00"}, 0),
    ],
)
def test_clocks(save, text, keys, start):
    agent = observer("Integrator", clock={"kind": "replay", "file": save(text)} | keys)
    result = run({"start_time": start, "stop_time": start + 1, "agents": {"a": agent}})
    assert list(result.samples.time) == [start, start + 0.3, start + 1]


@pytest.mark.parametrize(
    ("header", "keys"),
    [("delay (ms)", {}), ("delay_ms", {}), ("delay\n,,ms", {}), ("delay", {"time_unit": "ms"})],
)
def test_delays_in_milliseconds(save, header, keys):
    file = save(f"sender,receiver,{header}\n" + "".join(f"a,b,{k}\n" for k in (3, 1, 2)))
    network = {"arcs": [["a", "b"]], "delay": {"kind": "replay", "file": file} | keys}
    agents = dict.fromkeys("ab", observer("Integrator", period=0.1))
    packets = run({"stop_time": 0.25, "network": network, "agents": agents}).packets
    assert list(packets.arrived) == [0.003, 0.101, 0.202]
