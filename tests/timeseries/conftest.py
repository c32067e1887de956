import pypowsybl.network as pn
import pytest

from powsybl_facts.adapters.study.scenarios import TimeSeries
from powsybl_facts.adapters.timeseries.reading import read_network_series
from tests.powsybl import tiny


def network_of(loads):
    """One bus with these loads and GEN-1, all of 5 MW."""
    network = pn.create_empty()
    network.create_substations(id="S")
    tiny.add_bus(network, "A")
    tiny.add_generator(network, "GEN-1", "A", max_p=5.0)
    for name in loads:
        network.create_loads(id=name, p0=5.0, q0=1.0, **tiny.at("A"))
    return network


@pytest.fixture
def read(tmp_path):
    """Reads tables given as CSV text."""

    def as_file(name, table):
        if isinstance(table, list):
            return [as_file(f"{name}-{number}", one) for number, one in enumerate(table)]
        if not (isinstance(table, str) and "\n" in table):
            return table
        (tmp_path / f"{name}.csv").write_text(table, encoding="utf-8")
        return tmp_path / f"{name}.csv"

    def read(load_p, notes=None, network=None, **keys):
        keys = {key: as_file(key, value) for key, value in (keys | {"load_p": load_p}).items()}
        network = network or network_of(["LOAD-1", "LOAD-2"])
        return read_network_series(TimeSeries(**keys), network, [] if notes is None else notes)

    return read
