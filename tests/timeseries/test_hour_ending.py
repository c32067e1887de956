"""Times that mark the end of an hour, through both clock changes; and cells that only look empty."""

import zipfile

import openpyxl
import pandas as pd
import pytest

from powsybl_facts.errors import InputError

ZONE = "America/New_York"
AUTUMN, SPRING = "2031-11-02", "2031-03-09"


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("Hour Ending", "{day} {hour:02}:00"),
        ("HOURENDING", "{day} {hour:02}:00"),
        ("IntervalEnding", "{day} {hour:02}:00"),
        ("DeliveryDate,HourEnding", "{day},{hour:02}:00"),
        ("DeliveryDate,HourEnding", "{day},{hour}"),
        ("Date,HE", "{day},{hour}:00"),
        ("Date,Hr_End", "{day},HE{hour:02}"),
    ],
)
@pytest.mark.parametrize(
    ("day", "ends"),
    [
        (AUTUMN, [1, 2, 2, *range(3, 25)]),
        (SPRING, [1, 2, *range(4, 25)]),
        (SPRING, [1, *range(3, 25)]),
        ("2031-07-01", range(1, 25)),
    ],
)
def test_every_hour_of_the_day_is_a_step(read, header, row, day, ends):
    rows = [f"{row.format(day=day, hour=hour)},{10 + place}" for place, hour in enumerate(ends)]
    profiles = read("\n".join([f"{header},LOAD-1", *rows]), time_zone=ZONE)
    starts = pd.date_range(day, periods=len(ends), freq="h", tz=ZONE)
    assert profiles.names == [start.isoformat(timespec="minutes") for start in starts]
    assert profiles.load_p["LOAD-1"].tolist() == list(range(10, 10 + len(ends)))
    assert (profiles.hours == 1).all()


@pytest.mark.parametrize(
    ("day", "cells"),
    [
        (AUTUMN, ["01:00,10", "01:00,11", "02:00,12", "03:00,13"]),
        (AUTUMN, ["01:00,10", "02:00,11", "02:00 DST,12", "03:00,13"]),
        (SPRING, ["01:00,10", "02:00,11", "03:00,", "04:00,12", "05:00,13"]),
    ],
)
def test_other_ways_to_write_the_hour_of_the_change(read, day, cells):
    profiles = read("Hour ending,LOAD-1\n" + "".join(f"{day} {cell}\n" for cell in cells), time_zone=ZONE)
    assert pd.to_datetime(profiles.names, utc=True).equals(
        pd.date_range(day, periods=4, freq="h", tz=ZONE).tz_convert("UTC")
    )
    assert profiles.load_p["LOAD-1"].tolist() == [10, 11, 12, 13]


@pytest.mark.parametrize(("saved", "value"), [("", None), ("0", None), ("8", 8)])
def test_a_formula_needs_its_saved_value(read, tmp_path, saved, value):
    book = openpyxl.Workbook()
    for row in (["time", "LOAD-1"], ["2031-01-01 00:00", 4], ["2031-01-01 01:00", "=2*B2"]):
        book.active.append(row)
    book.save(tmp_path / "draft.xlsx")
    with zipfile.ZipFile(tmp_path / "draft.xlsx") as draft, zipfile.ZipFile(tmp_path / "a.xlsx", "w") as out:
        for name in draft.namelist():
            text = draft.read(name).decode().replace("<v />", "<v></v>").replace("<v/>", "<v></v>")
            out.writestr(name, text.replace("<v></v>", f"<v>{saved}</v>"))
    if value is None:
        with pytest.raises(InputError, match="B3"):
            read(tmp_path / "a.xlsx", gaps="skip")
    else:
        assert read(tmp_path / "a.xlsx").load_p["LOAD-1"].tolist() == [4, value]


def test_an_empty_id_column_is_named(read):
    with pytest.raises(InputError, match=r"'Element' is empty"):
        read("time,Element,value\n2031-01-01 00:00,,4\n2031-01-01 01:00,,5\n")


def test_many_decimals_are_no_date(read):
    total = pd.DataFrame({"value": [10 / 3, 20 / 3]}, pd.date_range("2031-01-01", periods=2, freq="h"))
    assert read(total, load_by="total").load_p["LOAD-1"].tolist() == pytest.approx([5 / 3, 10 / 3])
