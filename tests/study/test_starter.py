import re
import tomllib
from dataclasses import replace

import numpy as np
import pypowsybl as pp
import pytest

from powsybl_facts.adapters.formats.matpower.importer import load_matpower
from powsybl_facts.adapters.powsybl.read.importing import import_grid
from powsybl_facts.adapters.study.schema import Study
from powsybl_facts.adapters.study.starter import starter_study
from tests.cases import ROOT


@pytest.fixture(scope="module")
def grid():
    return import_grid(load_matpower(ROOT / "networks" / "case30.m"), Study(), False).grid


def uncommented(text):
    return tomllib.loads(re.sub(r"^# (?=\[|\w+ = )", "", text, flags=re.MULTILINE))


def test_as_written_it_holds_the_defaults(grid):
    assert Study(**tomllib.loads(starter_study(grid, "case30"))) == Study(
        dispatch="economic", value_of_lost_load=10_000
    )


def test_a_network_without_costs_is_redispatched():
    grid = import_grid(pp.network.create_ieee14(), Study(), False).grid
    assert tomllib.loads(starter_study(grid, "ieee14"))["dispatch"] == "redispatch"


@pytest.mark.parametrize("source", ["scenario", "sampling", "time_series"])
def test_its_examples_are_valid_and_cover_every_top_key(grid, source):
    keys = uncommented(starter_study(grid, "case30"))
    assert set(keys) == set(Study.model_fields)
    others = {"scenario", "sampling", "time_series"} - {source}
    study = Study(**{key: value for key, value in keys.items() if key not in others})
    assert set(study.svc.candidates.ids) < set(grid.connection_points)
    assert set(study.series.candidates.ids) < set(grid.branches.id)
    assert (study.security.min_kv, study.security.after_outage) == (135, "automatic")


def test_odd_ids_are_escaped(grid):
    odd = 'a"b\\c\nd ## é\x7f'
    branches = replace(grid.branches, id=np.full(len(grid.branches.id), odd, dtype=object))
    assert uncommented(starter_study(replace(grid, branches=branches), odd))["series"]["candidates"] == [odd]
