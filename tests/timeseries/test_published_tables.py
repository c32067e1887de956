"""Tables in the forms that operators, markets and spreadsheets give them."""

import datetime as dt
import gzip

import openpyxl
import pandas as pd
import pytest

from powsybl_facts.errors import InputError
from tests.powsybl import tiny

PARIS = {"time_zone": "Europe/Paris"}
ONE, TWO = "2031-05-06 00:00", "2031-05-06 01:00"
NAMES = ["2031-05-06T00:00", "2031-05-06T01:00"]


def at_hours(header, *rows):
    return f"{header}\n" + "".join(f"{time},{row}\n" for time, row in zip((ONE, TWO), rows, strict=True))


@pytest.fixture
def ring():
    """LB (50 MW) and LA (10 MW) are in France and the north, LC (30 MW) in Belgium and the south."""
    network = tiny.ring()
    tiny.add_load(network, "A", 10.0)
    tiny.add_generator(network, "W", "B", max_p=200.0)
    network.update_generators(id="W", name="Windy Hill")
    network.create_areas(id=["A1", "A2"], name=["north", "south"], area_type=["ControlArea"] * 2)
    network.create_areas_voltage_levels(id=["A1", "A1", "A2"], voltage_level_id=["VL-A", "VL-B", "VL-C"])
    return network


@pytest.mark.parametrize(
    "table",
    [
        at_hours("time,LOAD-1 [GW]", 0.04, 0.035),
        at_hours("time,load-1 (kW)", 40000, 35000),
        at_hours("time,LOAD-1_kW", 40000, 35000),
        at_hours("time,LOAD-1\n,GW", 0.04, 0.035),
        at_hours("time,LOAD-1\nunit,[kW]", 40000, 35000),
        at_hours("Demand in GW\ntime,LOAD-1", 0.04, 0.035),
        at_hours("The 30 GW offshore case\ntime,LOAD-1", 40, 35),
        at_hours("time,id,value,unit", "LOAD-1,0.04,GW", "LOAD-1,35000,kW"),
        at_hours("time,id,Value (GW)", "LOAD-1,0.04", "LOAD-1,0.035"),
        at_hours("time,id,p_kw", "LOAD-1,40000", "LOAD-1,35000"),
        at_hours("time,id,GW", "LOAD-1,0.04", "LOAD-1,0.035"),
        at_hours("time,LOAD-1,Unit", "0.04,GW", "35,MW"),
        at_hours("time,LOAD-1 [%]", 800, 700),
        at_hours("time,LOAD-1,Total", "40,40", "35,35"),
        "Year,Month,Day,Period,LOAD-1\n2031,5,6,1,40\n2031,5,6,2,35\n",
        "year,month,day,hour,minute,LOAD-1\n2031,May,6,0,0,40\n2031,May,6,1,0,35\n",
        "Date,Hour,LOAD-1\n2031-05-06,1,40\n2031-05-06,2,35\n",
        "Date,Hour,LOAD-1\n2031-05-06,1.0,40\n2031-05-06,2.0,35\n",
        "Date,Hour,LOAD-1\n2031-05-06,0,40\n2031-05-06,1,35\n",
        "Date,Hour Ending,LOAD-1\n2031-05-06,01:00,40\n2031-05-06,02:00,35\n",
        "Date,From,To,LOAD-1\n2031-05-06,00:00,01:00,40\n2031-05-06,01:00,02:00,35\n",
        f"End,Start,LOAD-1\n{TWO},{ONE},40\n2031-05-06 02:00,{TWO},35\n",
        f"Start time,End time,id,value\n{ONE},{TWO},LOAD-1,40\n{TWO},2031-05-06 02:00,LOAD-1,35\n",
        f"Interval end,LOAD-1\n{TWO},40\n2031-05-06 02:00,35\n",
        [f"time,LOAD-1\n{ONE},40\n", f"time,LOAD-1\n{TWO},35\n"],
    ],
)
def test_forms_give_the_same_series(read, table):
    profiles = read(table)
    assert (profiles.names, profiles.hours.tolist()) == (NAMES, [1, 1])
    assert profiles.load_p.to_dict("list") == {"LOAD-1": pytest.approx([40, 35])}


def test_doubtful_readings_are_noted(read):
    notes = []
    read("Date,Hour,LOAD-1 [GW]\n2031-05-06,1,0.04\n2031-05-06,2,0.035\n", notes)
    assert "hours 1 to 24 end" in " ".join(notes) and "in GW were converted" in " ".join(notes)


def test_energy_is_divided_by_the_length_of_its_step(read):
    assert read(f"time,LOAD-1 [MWh]\n{ONE},10\n2031-05-06 00:15,5\n").load_p["LOAD-1"].tolist() == [40, 20]


def test_rows_last_as_long_as_they_say(read):
    table = f"Start,End,LOAD-1\n{ONE},2031-05-06 06:00,40\n2031-05-06 06:00,2031-05-06 06:30,35\n"
    assert read(table).hours.tolist() == [6, 0.5]
    with pytest.raises(InputError, match="no row between"):
        read(table.replace("06:00,40", "05:00,40"))


def test_an_hourly_interval_holds_for_the_quarters_of_another_table(read):
    quarters = "time,LOAD-1\n" + "".join(f"2031-05-06 00:{minute:02},9\n" for minute in (0, 15, 30, 45))
    profiles = read(quarters, generator_available=f"time,GEN-1\n{ONE} - {TWO},3\n")
    assert (profiles.generator_available["GEN-1"].tolist(), profiles.hours.tolist()) == ([3] * 4, [0.25] * 4)


@pytest.mark.parametrize("gaps", ["skip", "refuse", "interpolate"])
def test_an_hour_weighs_four_quarters(read, gaps):
    times = ["00:00", "01:00", "02:00", "03:00", "03:15", "03:30", "03:45", "04:00"]
    profiles = read("time,LOAD-1\n" + "".join(f"2031-05-06 {time},9\n" for time in times), gaps=gaps)
    assert profiles.hours.tolist() == [1] * 3 + [0.25] * 5


def test_half_hourly_periods(read):
    profiles = read(
        "Settlement Date,Settlement Period,LOAD-1\n" + "".join(f"2031-05-06,{n},9\n" for n in range(1, 49))
    )
    assert (profiles.names[-1], profiles.hours.sum()) == ("2031-05-06T23:30", 24)


@pytest.mark.parametrize(("day", "count"), [("2031-03-30", 23), ("2031-10-26", 25)])
def test_hours_numbered_through_a_clock_change(read, day, count):
    profiles = read("Date,Hour,LOAD-1\n" + "".join(f"{day},{n},9\n" for n in range(1, count + 1)), **PARIS)
    assert (profiles.hours.tolist(), profiles.names[-1][:16]) == ([1] * count, f"{day}T23:00")


def test_the_platforms_earlier_export(read, ring):
    rows = [("01:00", "02:00", 120), ("02:00", "03:00", ""), ("03:00", "04:00", 60)]
    table = '"Time (CET/CEST)","Day-ahead Total Load Forecast [MW] - BZN|FR",'
    table += '"Actual Total Load [MW] - France (FR)"\n'
    table += "".join(f'"30.03.2031 {a} - 30.03.2031 {b}","{mw and 7}","{mw}"\n' for a, b, mw in rows)
    profiles = read(table, network=ring, load_by="country")
    assert profiles.names == ["2031-03-30T01:00+01:00", "2031-03-30T03:00+02:00"]
    assert profiles.load_p.to_dict("list") == {"LB": pytest.approx([100, 50]), "LA": pytest.approx([20, 10])}


def test_the_platforms_later_export(read, ring):
    spans = [("01:00:00", "02:00:00 (CEST)"), ("02:00:00 (CEST)", "02:00:00 (CET)")]
    spans += [("02:00:00 (CET)", "03:00:00"), ("03:00:00", "04:00:00")]
    table = '"MTU (CET/CEST)","Area","Actual Total Load (MW)","Day-ahead Total Load Forecast (MW)"\n'
    for (start, end), mw in zip(spans, (31, 32, 33, "n/e"), strict=True):
        table += f'"26/10/2031 {start} - 26/10/2031 {end}","BZN|BE","{mw}","7"\n'
    profiles = read(table, network=ring, load_by="country", gaps="skip")
    assert [name[11:] for name in profiles.names] == ["01:00+02:00", "02:00+02:00", "02:00+01:00"]
    assert (profiles.load_p["LC"].tolist(), profiles.hours.tolist()) == ([31, 32, 33], [1, 1, 1])


def test_a_header_in_utc_is_not_read_as_local_time(read):
    assert read(at_hours("Time (UTC),LOAD-1", 4, 5), **PARIS).names[0] == "2031-05-06T02:00+02:00"


@pytest.mark.parametrize(
    ("table", "keys"),
    [
        (at_hours("time,north,A2", "120,60", "60,30"), {"load_by": "area"}),
        (at_hours("time,Area 1,2", "120,60", "60,30"), {"load_by": "area"}),
        (at_hours("time,FR,be", "2,2", "1,1"), {"load_by": "country", "per_unit": ("load_p",)}),
        (at_hours("time,System demand", 180, 90), {"load_by": "total"}),
        (at_hours("time,shape", 2, 1), {"load_by": "total", "per_unit": ("load_p",)}),
        (at_hours("time,LA,LB,LC", "2,2,2", "1,1,1"), {"per_unit": ("load_p",)}),
    ],
)
def test_groups_and_shares_follow_the_snapshot(read, ring, table, keys):
    loads = read(table, network=ring, **keys).load_p[["LA", "LB", "LC"]]
    assert loads.to_numpy().ravel().tolist() == pytest.approx([20, 100, 60, 10, 50, 30])


def test_units_by_name_from_several_files(read, ring):
    tables = [at_hours("time,Windy Hill", 0.5, 0), at_hours("time,unit,value", "G,1", "G,0.9")]
    profiles = read(None, network=ring, generator_available=tables, per_unit=("generator_available",))
    assert profiles.generator_available.to_dict("list") == {"G": [300, 270], "W": [100, 0]}


@pytest.mark.parametrize(
    ("table", "keys", "cause"),
    [
        (at_hours("time,LB", 0.8, 0.9), {}, r'set time_series.per_unit = \["load_p"\]'),
        (at_hours("time,LB", 40, 45), {"per_unit": ("load_p",)}, "values are around 42.5"),
        (at_hours("time,LB [MW]", 1, 1), {"per_unit": ("load_p",)}, "the table is in MW"),
        (at_hours("time,LB [Mvar]", 40, 45), {}, "needs active power"),
        (at_hours("time,LB [MW]\n,GW", 40, 45), {}, "different units"),
        (at_hours("time,id,value,unit", "LB,4,A", "LB,4,A"), {}, "neither an id nor a unit"),
        (at_hours("time,east", 40, 45), {"load_by": "area"}, r"no area 'east' \(it has A1, A2\)"),
        (at_hours("time,x,y", "4,5", "4,5"), {"load_by": "total"}, "needs one series"),
        (
            [at_hours("time,LB", 40, 45), at_hours("time,LB", 40, 46)],
            {},
            "'LB' has another value at .*T01:00",
        ),
        (f"Start,End,LB\n{TWO},{ONE},40\n", {}, "ends before it starts"),
        ("Date,Hour,LB\n2031-05-06,26,40\n", {}, "not within a day"),
    ],
)
def test_what_is_unclear_is_refused(read, ring, table, keys, cause):
    with pytest.raises(InputError, match=cause):
        read(table, network=ring, **keys)


def test_small_values_are_megawatts_if_the_table_says_so(read, ring):
    assert read(at_hours("time,LB [MW]", 0.8, 0.9), network=ring).load_p["LB"].tolist() == [0.8, 0.9]


def test_workbooks(read, tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "year.xlsx"
    book.active.append(["Read me first"])
    for name, mw in (("P", 1.25), ("Q", 0.125)):
        sheet = book.create_sheet(name)
        for row in (["Loads"], [], ["Date", "Time", "LOAD-1"]):
            sheet.append(row)
        for hour in (0, 1):
            sheet.append([dt.date(2031, 5, 6), dt.time(hour), mw + hour])
        book.save(path)
        if name == "P":
            assert read(path).load_p["LOAD-1"].to_dict() == dict(zip(NAMES, [1.25, 2.25], strict=True))
    assert read(f"{path}#P", load_q=f"{path}#Q").load_q["LOAD-1"].tolist() == [0.125, 1.125]
    with pytest.raises(InputError, match=r"name one, as in year.xlsx#P"):
        read(path)
    path.write_bytes(path.read_bytes()[:-30])
    with pytest.raises(InputError, match="truncated"):
        read(path)


def test_a_packed_table(read, tmp_path):
    (tmp_path / "p.csv.gz").write_bytes(gzip.compress(at_hours("time,LOAD-1", 4, 5).encode()))
    assert read(tmp_path / "p.csv.gz").names == NAMES


def test_too_many_steps_are_refused_before_their_times_are_read(read):
    with pytest.raises(InputError, match="1,100,000 steps are beyond the limit"):
        read(pd.DataFrame({"LOAD-1": 5.0}, index=range(1_100_000)))
