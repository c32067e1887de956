import bz2
import shutil
import sys
import warnings
from pathlib import Path

import pytest

FILES = {
    "config.py": 'raise SystemExit("run")\nlimits = [500, 400, 300., 200, 500, 350, 700]\n'
    'config = {"backend": Unknown(), "thermal_limits": limits}\n',
    "prods_charac.csv": "name,type,Pmin,Pmax,marginal_cost,max_ramp_up\n"
    "gen_4_0,wind,0,60,0,\ngen_0_1,thermal,10,400,45.5,7\n",
    "chronics/a/load_p.csv": "load_2_1;load_3_0\n60;90\n70;100.125\n",
    "chronics/a/load_q.csv": "load_2_1;load_3_0\n10;27\n11;30\n",
    "chronics/a/prod_p.csv": "gen_0_1;gen_4_0\n131;20\n141;30\n",
    "chronics/a/prod_v.csv": "gen_0_1;gen_4_0\n224.4;111.1\n225;112\n",
    "chronics/a/start_datetime.info": "2025-01-31 23:30",
    "chronics/a/time_interval.info": "00:30",
    "chronics/b/_N_loads_p.csv.bz2": "load_3_0;load_2_1\n80;50\n",
    "chronics/b/_N_loads_q.csv.bz2": "load_3_0;load_2_1\n20;5\n",
    "chronics/b/_N_prods_p.csv.bz2": "gen_4_0;gen_0_1\n0;131\n",
    "chronics/b/_N_prods_v.csv.bz2": "gen_4_0;gen_0_1\n110;220\n",
}


@pytest.fixture
def small(tmp_path):
    """A five-bus environment with two episodes, whose config.py must not be run."""
    folder = tmp_path / "small"
    for name, text in FILES.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(bz2.compress(text.encode()) if name.endswith("bz2") else text.encode())
    shutil.copy(Path(__file__).with_name("small_grid.json"), folder / "grid.json")
    return folder


@pytest.fixture(scope="session")
def grid2op():
    with warnings.catch_warnings(action="ignore"):
        pytest.importorskip("grid2op.Agent", reason="needs the grid2op extra, in an environment of its own")
    return sys.modules["grid2op"]


@pytest.fixture(scope="session")
def bundled(grid2op):
    """The folder of Grid2Op's test environments."""
    return Path(grid2op.__file__).parent / "data"
