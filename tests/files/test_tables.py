import csv

import pandas as pd
import pytest

from powsybl_facts.adapters.files import tables
from powsybl_facts.adapters.files.cost_table import CostRow, read_cost_table
from powsybl_facts.adapters.files.csv_output import write_csv
from powsybl_facts.errors import InputError


@pytest.fixture
def read(tmp_path):
    def read(text, notes=None):
        (tmp_path / "costs.csv").write_text(text, encoding="utf-8")
        return read_cost_table(tmp_path / "costs.csv", notes)

    return read


@pytest.mark.parametrize(
    "text",
    [
        "id,linear\nG1,12.5\nG2,1200\n",
        "Generator;Marginal Cost\nG1;12,5\nG2;1.200\n",
        "ID\tCost per MWh\t\nG1\t12,5\t\nG2\t1\u202f200\t\n",
        'id,linear\n"G1","12,5"\n"G2","1.200,0"\n',
        'id,linear\nG1,12.5\nG2,"1,200"',
        "sep=;\nCosts, 2025; draft\n;\nid;linear\n\n G1 ; +12.5 \n;\n# a remark\nid;linear\nG2;1,2E3\n",
        "remarks|linear|id\nold, small|12.5|G1\n|1'200|G2\n",
    ],
)
def test_spellings_give_the_same_rows(read, text):
    assert [(row.id, row.linear) for row in read(text)] == [("G1", 12.5), ("G2", 1200)]


def test_a_row_has_its_line_and_none_for_empty_cells(read):
    notes = []
    rows = read("Prices\nid,energy_source,c0,c1,c2,up,down\nG1,wind,1,2,3\n\n,hydro,,,,50,0\n", notes)
    assert rows == [
        CostRow(3, "G1", None, 1, 2, 3, None, None),
        CostRow(5, None, "HYDRO", None, None, None, 50, 0),
    ]
    assert "above the header on line 2" in notes[0]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("id;linear\nG1;1,234\n", "line 2, column 'linear': '1,234' may have decimals or a thousands"),
        ("id;linear\nG1;1.234\n", "'1.234' may have decimals"),
        ("id;linear\nG1;1.234\nG2;1.5\nG3;1,5\n", "'1.234' may have decimals"),
        ("id,linear\nG1,12,5\n", "line 2: the row has more cells"),
        ("id,linear\nG1,NaN\n", "line 2: linear is 'NaN'"),
        ("id,linear\nG1,inf\n", "not a finite number"),
        ("id,linear\nG1,12 EUR\n", "'12 EUR' is not a finite number"),
        ("id,quadratic\nG1,\u22123\n", "negative"),
        ("id,linear\nG1,\n", "no price"),
        ("id,linear\nG1,2\n,3\n", "neither a generator nor an energy source"),
        ("id,linear\n,3\n", "column .id. is empty"),
        ("id,linear\nG1,1\nG1,2\n", "already priced on line 2"),
        ("id,linaer\nG1,1\n", "did you mean 'linear'"),
        ("id,cost,price\nG1,1,2\n", "both give linear"),
        ("fuel,linear\nwnd,1\n", "did you mean 'WIND'"),
        ("G1,1\nG2,2\n", "needs a column 'id' or 'energy_source'"),
        ("id,linear\n", "no row below the header"),
    ],
)
def test_faults_name_line_value_and_fix(read, text, cause):
    with pytest.raises(InputError, match=cause):
        read(text)


def test_all_faults_come_at_once(read):
    with pytest.raises(InputError) as caught:
        read("id,linear,size\nG1,,3\nG2,x,\nG1,1,\n")
    assert len(caught.value.faults) == 4


def test_a_table_beyond_the_limit_is_refused(read, monkeypatch):
    monkeypatch.setattr(tables, "MAX_CELLS", 3)
    with pytest.raises(InputError, match="limit of 3 cells"):
        read("id,linear\nG1,1\n")


def test_written_text_is_no_formula(tmp_path):
    frame = pd.DataFrame({"@a": ["-x", "é\r=2"], "q": [-1.5, None]}, index=pd.Index(["=1+1", "b"], name="id"))
    write_csv(frame, tmp_path / "out.csv")
    with (tmp_path / "out.csv").open(encoding="utf-8-sig", newline="") as file:
        assert list(csv.reader(file)) == [["id", "'@a", "q"], ["'=1+1", "'-x", "-1.5"], ["b", "é\r=2", ""]]
