import numpy as np
import pandas as pd
import pytest

from powsybl_facts.adapters.study.scenarios import TimeSeries
from powsybl_facts.adapters.timeseries import alignment
from powsybl_facts.adapters.timeseries.reading import read_network_series
from powsybl_facts.errors import InputError
from tests.timeseries.conftest import network_of

LOADS = ["LOAD-1", "LOAD-2"]
TIMES = ["2025-01-31T23:00", "2025-02-01T00:00"]
PARIS = {"time_zone": "Europe/Paris"}


def column(*times, element="LOAD-1"):
    return f"time;{element}\n" + "".join(f"{time};{value}\n" for value, time in enumerate(times))


def hours(*numbers, day="2025-01-01", element="LOAD-1"):
    return column(*(f"{day} {number:02}:00" for number in numbers), element=element)


WIDE = pd.DataFrame({"LOAD-1": [1.5, 3], "LOAD-2": [-2, 4]}, index=pd.to_datetime(TIMES))
LONG = WIDE.rename_axis("time").reset_index().melt("time", var_name="id")


@pytest.mark.parametrize(
    "table",
    [
        WIDE,
        WIDE[::-1],
        WIDE.astype("Float64").to_period("h"),
        WIDE.astype(str).rename_axis("when").reset_index(),
        LONG,
        LONG.set_index(["time", "id"]),
        WIDE.to_csv(),
        WIDE.assign(Remarks=["cold", ""]).to_csv(),
        WIDE.rename_axis("time").reset_index().to_csv(),
        LONG.to_csv(index=False, sep="\t"),
        "Loads in 2025\n\nDate;Time;load-1 [MW];LOAD-2\n31.01.2025;23:00;1,5;-2\n;;;\n01.02.2025;0:00;3;4\n",
        "Zeit;LOAD-1;LOAD-2\n31.01.2025 23:00;1,5;-2\n31.01.2025 24:00;3;4\n",
    ],
)
def test_layouts_give_the_same_profiles(read, table):
    profiles = read(table)
    assert profiles.names == TIMES
    assert profiles.hours.tolist() == [1, 1]
    assert profiles.load_p.to_dict("list") == {"LOAD-1": [1.5, 3], "LOAD-2": [-2, 4]}
    assert profiles.load_q.shape == profiles.generator_v_kv.shape == (2, 0)


def test_parquet(read, tmp_path):
    WIDE.to_parquet(tmp_path / "p.parquet")
    assert read(tmp_path / "p.parquet").load_p.equals(read(WIDE).load_p)
    (tmp_path / "p.parquet").write_bytes((tmp_path / "p.parquet").read_bytes()[:-20])
    with pytest.raises(InputError, match="truncated"):
        read(tmp_path / "p.parquet")


def test_one_long_table_can_give_p_and_q(read):
    table = LONG.rename(columns={"value": "p"}).assign(q=7)
    profiles = read(table, load_q=table)
    assert (profiles.load_p.iloc[0, 0], profiles.load_q.iloc[0, 0]) == (1.5, 7)


@pytest.mark.parametrize(
    "times",
    [
        ("2025/01/31 23:00:00", "2025/2/1 0:00"),
        ("31/01/2025 23:00", "01/02/2025"),
        ("1/31/25 11:00 PM", "2/1/25 12:00 AM"),
        ("31-Jan-2025 23h00", "Sat, 1 February 2025 00:00"),
        ("Jan 31, 2025 11 pm", "20250201T000000"),
        ("31.01.2025 23:00 - 01.02.2025 00:00", "2025-01-31 23:59:59.999"),
    ],
)
def test_date_spellings(read, times):
    assert read(column(*times)).names == TIMES


@pytest.mark.parametrize(("order", "date"), [("dmy", "2025-02-01"), ("mdy", "2025-01-02")])
def test_the_study_settles_the_date_order(read, order, date):
    assert read(column("01/02/2025"), date_order=order).names == [f"{date}T00:00"]


@pytest.mark.parametrize("flip", [1, -1])
def test_the_hour_that_the_clocks_repeat(read, flip):
    times = [f"2025-10-26 0{hour}:00" for hour in (1, 2, 2, 3)]
    long = pd.DataFrame({"time": np.repeat(times, 2), "id": LOADS * 4, "value": range(8)})
    profiles = read(long[::flip], **PARIS)
    assert [name[11:] for name in profiles.names] == [
        "01:00+02:00",
        "02:00+02:00",
        "02:00+01:00",
        "03:00+01:00",
    ]
    assert profiles.load_p["LOAD-2"].tolist() == [1, 3, 5, 7]


def test_the_hour_that_the_clocks_skip_is_no_gap(read):
    in_utc = column("2025-03-30T00:00Z", "30.03.2025 02:00 +01:00", element="GEN-1")
    assert read(hours(1, 3, day="2025-03-30"), generator_p=in_utc, **PARIS).hours.tolist() == [1, 1]


def test_durations_follow_the_times(read):
    assert read(column("2025-01-01", "2025-02-01", "2025-03-01", "2025-04-01")).hours[1] == 28 * 24
    assert read(column("2025-01-01 00:00", "2025-01-01 00:15")).hours.tolist() == [0.25, 0.25]


def test_numbered_hours_and_missing_elements_are_noted(read):
    notes = []
    assert read(WIDE[["LOAD-1"]].reset_index(drop=True), notes).names == ["hour 0", "hour 1"]
    assert "taken to count hours" in notes[0]
    assert "1 of the 2 loads: LOAD-2" in notes[1]


@pytest.mark.parametrize(
    ("gaps", "values"), [("skip", [0, 1, 2]), ("interpolate", [0, 1, 1.25, 1.5, 1.75, 2])]
)
def test_gaps_are_treated_as_asked(read, gaps, values):
    notes = []
    profiles = read(hours(0, 1, 5), notes, gaps=gaps)
    assert profiles.load_p["LOAD-1"].tolist() == values
    assert set(profiles.hours) == {1}
    assert "3 " in notes[0]


@pytest.mark.parametrize(
    ("gaps", "values", "duration"), [("skip", [0, 1], 2), ("interpolate", [0, 0.5, 1], 1)]
)
def test_tables_with_different_axes(read, gaps, values, duration):
    profiles = read(hours(0, 1, 2, 3), generator_available=hours(0, 2, element="GEN-1"), gaps=gaps)
    assert profiles.generator_available["GEN-1"].tolist() == values
    assert set(profiles.hours) == {duration}


def test_an_exact_repeat_is_dropped(read):
    notes = []
    assert read(pd.concat([WIDE, WIDE[:1]]), notes).names == TIMES
    assert "repeats were dropped: row 3" in notes[0]


@pytest.mark.parametrize(
    ("table", "keys", "cause"),
    [
        (None, {}, "give a table"),
        ("<DataFrame of 2 rows and 1 columns>", {}, "give the study again"),
        (hours(0, element="LAOD-1"), {}, "no load 'LAOD-1'; did you mean 'LOAD-1'"),
        (WIDE.set_axis(["LOAD-1", "load-1"], axis=1), {}, "'LOAD-1' is given twice"),
        ("LOAD-1,LOAD-2\n1,2\n", {}, "no column holds the time"),
        (LONG.rename(columns={"value": "x"}), {}, "needs a column 'value'"),
        (column("01/02/2025"), {}, "line 2: '01/02/2025' may have the day or the month first"),
        (column("31/01/2025"), {"date_order": "mdy"}, "not a date and time in the order mdy"),
        (column("2025-02-30"), {}, "not a date"),
        (column("2025-01-01", "Total"), {}, "line 3: 'Total' is not a date"),
        (column("2025-01-01T00:00Z", "2025-01-01T01:00"), {}, "no UTC offset"),
        (hours(1, 2, 2), {}, "line 4: .* is also on line 3, .* set time_series.time_zone"),
        (hours(0, 1, 3), {}, "no row between 2025-01-01T01:00 and 2025-01-01T03:00.*time_zone"),
        (hours(2, day="2025-03-30"), PARIS, "does not exist in Europe/Paris"),
        (hours(0), {"time_zone": "Europe/Pariss"}, "did you mean 'Europe/Paris'"),
        (hours(0, 1), {"load_q": hours(0)}, "load_q.csv: no row for 2025-01-01T01:00"),
        (hours(0), {"load_q": hours(1), "gaps": "skip"}, "no time has every value"),
        (hours(0), {"load_q": column("2025-01-01T00:00Z")}, "set time_series.time_zone"),
        (WIDE.replace(3, np.nan), {}, "'LOAD-1' has no value at 2025-02-01T00:00"),
        (WIDE.assign(**{"LOAD-1": np.nan}), {"gaps": "skip"}, "no value at all for LOAD-1"),
        (WIDE.replace(3, np.inf), {}, "row 2, column 'LOAD-1': 'inf'"),
        (hours(0), {"generator_available": "time,GEN-1\n2025-01-01,-1\n"}, "availability is negative"),
    ],
)
def test_faults_name_the_place_and_the_fix(read, table, keys, cause):
    with pytest.raises(InputError, match=cause):
        read(table, **keys)


def test_the_faults_of_all_tables_come_at_once(read):
    with pytest.raises(InputError) as caught:
        read("time,LOAD-1,LOAD-9\nsoon,x,1\n", generator_p=hours(0))
    assert len(caught.value.faults) == 4


def test_interpolation_beyond_the_limit_is_refused(read, monkeypatch):
    monkeypatch.setattr(alignment, "MAX_STEPS", 10)
    with pytest.raises(InputError, match="21 steps are beyond the limits"):
        read(hours(0, 1, 20), gaps="interpolate")


def test_a_year_of_local_time(tmp_path):
    times = pd.date_range("2025-01-01", periods=8760, freq="h", tz="Europe/Paris")
    values = pd.DataFrame(np.random.default_rng(0).uniform(0, 2000, (8760, 150)).round(3)).add_prefix("L")
    values.set_axis(times.strftime("%d/%m/%Y %H:%M")).to_csv(tmp_path / "p.csv", sep=";", decimal=",")
    profiles = read_network_series(
        TimeSeries(load_p=tmp_path / "p.csv", **PARIS), network_of(values.columns), []
    )
    np.testing.assert_array_equal(profiles.load_p, values)
    assert profiles.names == [time.isoformat(timespec="minutes") for time in times]
