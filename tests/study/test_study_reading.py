import json

import pandas as pd
import pytest

from powsybl_facts.adapters.study.reading import read_study, study_record
from powsybl_facts.adapters.study.schema import Study
from powsybl_facts.errors import InputError


def write(folder, text, encoding="utf-8"):
    path = folder / "study.toml"
    path.write_bytes(text.encode(encoding))
    return path


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_encodings_give_the_same_study(tmp_path, encoding):
    path = write(tmp_path, '[[scenario]]\r\nname = "Pointe d\'été"\r\n', encoding)
    assert read_study(path) == Study(scenario=[{"name": "Pointe d'été"}])


def test_paths_count_from_the_study(tmp_path):
    text = "generators.costs = 'c.csv'\nnetwork.boundary = '/b'\ntime_series.load_p = 'data\\load.csv'"
    notes = []
    study = read_study(write(tmp_path, text), notes)
    assert study.generators.costs == tmp_path / "c.csv"
    assert str(study.network.boundary) == "/b"
    assert study.time_series.load_p == tmp_path / "data" / "load.csv"
    assert "backslashes" in notes[0]
    assert read_study(write(tmp_path, "[[scenario]]\nsnapshot = 'w'")).scenario[0].snapshot == tmp_path / "w"


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("discount_rate = 0,05", "line 1: `discount_rate = 0,05`: write decimals with a point"),
        ("budget = 50,000", "thousands with _"),
        ("discount_rate = 5%", "as a fraction"),
        ('[generators]\ncosts = "C:\\Users\\me\\c.csv"', "forward slashes"),
        ('[generators]\ncosts = "data\\new.csv"', "forward slashes"),
        ("dispatch = fixed", "put text in quotes"),
        ("dispatch = \u201cfixed\u201d", "straight quotes"),
        ('dispatch = "fix', "truncated"),
        ("budget = 1\nbudget = 2\n", "line 2"),
        ("budgit = 1", "did you mean 'budget'?"),
        ("\n", "empty"),
    ],
)
def test_faults_name_the_file_and_the_fix(tmp_path, text, expected):
    with pytest.raises(InputError) as caught:
        read_study(write(tmp_path, text))
    (fault,) = caught.value.faults
    assert fault.startswith(str(tmp_path / "study.toml"))
    assert expected in fault


def test_every_decimal_comma_is_reported(tmp_path):
    with pytest.raises(InputError) as caught:
        read_study(write(tmp_path, "discount_rate = 0,05\nbudget = 3\nhorizon_years = 2,5\n"))
    assert len(caught.value.faults) == 2


def test_a_record_gives_the_study_back():
    study = Study(max_devices="unlimited", svc={"candidates": []}, sampling={}, generators={"costs": "c.csv"})
    record = json.loads(json.dumps(study_record(study)))
    assert record["series"]["max_compensation"] == 0.7
    assert Study(**record) == study


def test_a_record_describes_data_frames(tmp_path):
    study = Study(time_series={"load_p": pd.DataFrame({"a": [1, 2]}), "load_q": tmp_path / "q.csv"})
    series = Study(**json.loads(json.dumps(study_record(study)))).time_series
    assert series.load_p == "<DataFrame of 2 rows and 1 columns>"
    assert series.load_q == str(tmp_path / "q.csv")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (
            "horizon_years = 200\n[sampling]\nsamples_per_year = 1000\n",
            "above the limit of 100,000 scenarios",
        ),
        ("a" + ".a" * 100_000 + " = 1\n", "line 1: no study has so many keys"),
        ("[a" + ".a" * 100_000 + "]\n", "line 1: no study has so many keys"),
        ("".join(f"k{number}.a.b = 1\n" for number in range(6_000)), "line 5001: no study has so many keys"),
    ],
    ids=["samples", "long key", "long table", "many keys"],
)
def test_a_study_beyond_the_limits_is_refused(tmp_path, text, cause):
    (tmp_path / "study.toml").write_text(text)
    with pytest.raises(InputError, match=cause):
        read_study(tmp_path / "study.toml")
