"""Studies that extend others, changed copies, and studies given as NumPy and pandas objects."""

import numpy as np
import pandas as pd
import pytest

import powsybl_facts as facts
from powsybl_facts.errors import InputError
from tests.studies import CASE30

BASE = """
horizon_years = 1
[generators]
costs = "costs.csv"
[svc]
cost_per_mvar = 1000
max_mvar = 40
[[scenario]]
name = "low"
[[scenario]]
name = "high"
"""


def write(folder, **files):
    for name, text in files.items():
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / f"{name}.toml").write_text(text)
    return folder / f"{name}.toml"


def test_tables_merge_lists_replace_and_paths_count_from_their_own_file(tmp_path):
    variant = 'extends = "common/base.toml"\n[svc]\nmax_mvar = 9\n[[scenario]]\nname = "peak"'
    last = 'extends = "variant.toml"\nmax_devices = 0'
    path = write(tmp_path, **{"common/base": BASE}, variant=variant, last=last)
    (tmp_path / "common/costs.csv").write_text("energy_source,linear\nOTHER,20\n")
    plan = facts.plan(CASE30, path, jobs=1)
    study = plan.record.study
    assert (study["svc"]["cost_per_mvar"], study["svc"]["max_mvar"], study["horizon_years"]) == (1000, 9, 1)
    assert plan.scenarios.index.tolist() == ["peak"] and "extends" not in study
    assert plan.cost.operating_per_hour == pytest.approx(20 * plan.generation["peak"].sum())
    assert sum(entry.role == "extends" for entry in plan.record.inputs) == 2


@pytest.mark.parametrize(
    ("base", "cause"),
    [
        ('extends = "variant.toml"', "circle"),
        ('extends = "gone.toml"', r"base.toml: extends.*gone.toml"),
        ("extends = 3", "base.toml: extends"),
        ("budget = -1", "base.toml: budget"),
    ],
)
def test_a_faulty_base_is_named(tmp_path, base, cause):
    with pytest.raises(InputError, match=cause):
        facts.read_study(write(tmp_path, base=base, variant='extends = "base.toml"'))


def test_a_changed_copy_is_validated_and_keeps_its_placeholders():
    study = facts.Study(horizon_years=1, svc={"max_mvar": 50}, scenario=[{"load_scale": 1.05}])
    change = {"series": {"candidates": []}, "svc": {"min_mvar": np.float32(1)}}
    dumped = study.model_dump()
    dumped["series"]["candidates"], dumped["svc"]["min_mvar"] = [], 1
    for copy in (study.replace(**change), study.model_copy(update=change), facts.Study(**dumped)):
        assert (copy.svc.min_mvar, copy.svc.max_mvar, study.svc.min_mvar) == (1, 50, 0)
        assert "cost_per_mvar" not in copy.svc.model_fields_set
    assert facts.plan(CASE30, copy, jobs=1).saving.placeholders
    assert not facts.plan(CASE30, copy.replace(svc={"cost_per_mvar": 50_000}), jobs=1).saving.placeholders
    with pytest.raises(InputError, match="cost_per_mvar"):
        study.model_copy(update={"svc": {"cost_per_mvar": -1}})


def test_numpy_and_pandas_mean_what_lists_and_numbers_do():
    levels = pd.DataFrame({"load_scale": [0.8, 1.0], "weight": [3, np.nan]}, index=["night", "day"])
    given = facts.Study(
        max_devices=np.int64(2),
        scenario=levels,
        svc={"candidates": pd.Index(["BUS-8"])},
        series={"candidates": pd.Series({"LINE-6-8": True, "LINE-1-2": False})},
        security={"contingencies": np.array(["LINE-1-3"]), "propagate": np.False_},
    )
    assert given == facts.Study(
        max_devices=2,
        scenario=[{"name": "night", "load_scale": 0.8, "weight": 3}, {"name": "day", "load_scale": 1.0}],
        svc={"candidates": ["BUS-8"]},
        series={"candidates": ["LINE-6-8"]},
        security={"contingencies": ["LINE-1-3"], "propagate": False},
    )


def test_costs_from_a_data_frame_are_used_and_saved(tmp_path):
    prices = pd.Series([10, 20.125, 30, 40, 50, 60], [f"GEN-{bus}" for bus in (1, 2, 13, 22, 23, 27)])
    study = {"max_devices": 0, "generators": {"costs": prices.to_frame("price")}}
    plan = facts.plan(CASE30, study, jobs=np.int64(1))
    assert plan.cost.operating_per_hour == pytest.approx(prices @ plan.generation["snapshot"])
    plan.save(tmp_path)
    verification = facts.verify(tmp_path, CASE30, jobs=1)
    assert verification.passed and not verification.unchecked
