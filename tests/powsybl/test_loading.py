import gzip
import subprocess
import sys
import zipfile

import pypowsybl.network as pn
import pytest

from powsybl_facts.adapters.formats import compressed
from powsybl_facts.adapters.formats.loading import load_network, loaded_ahead
from powsybl_facts.adapters.iidm.copying import copy_ahead, copy_network, pack_network, unpack_network
from powsybl_facts.adapters.iidm.service import put_in_service
from powsybl_facts.adapters.iidm.supplement import Supplement, read_supplement, write_supplement
from powsybl_facts.adapters.study.network import NetworkOptions
from powsybl_facts.errors import InputError
from tests.cases import shared_network
from tests.powsybl.tiny import ring


def load(source, **options):
    return load_network(source, NetworkOptions(**options))


def unzip(folder, keep):
    folder.mkdir()
    with zipfile.ZipFile(shared_network("cgmes2_microgrid_assembled.zip")) as archive:
        archive.extractall(folder, filter(keep, archive.namelist()))
    return folder


@pytest.mark.parametrize("format_", ["XIIDM", "JIIDM", "BIIDM"])
def test_iidm_loads_plain_or_compressed_and_is_refused_when_cut(tmp_path, format_):
    name = f"ring.{format_.lower()}"
    ring().save(tmp_path / name, format_)
    content = (tmp_path / name).read_bytes()
    (tmp_path / f"{name}.gz").write_bytes(gzip.compress(content))
    with zipfile.ZipFile(tmp_path / "other name.zip", "w") as archive:
        archive.writestr(name, content)
    for file in (name, f"{name}.gz", "other name.zip"):
        assert len(load(tmp_path / file).get_lines()) == 3
    (tmp_path / name).write_bytes(content[: len(content) * 2 // 3])
    with pytest.raises(InputError, match=f"{name}: the file is truncated"):
        load(tmp_path / name)


@pytest.mark.parametrize("name", ["Illinois200.RAW", "simple-eu.uct", "cgmes3_microgrid.zip"])
def test_other_cut_files_are_refused(tmp_path, name):
    content = shared_network(name).read_bytes()
    (tmp_path / name).write_bytes(content[: len(content) // 2])
    with pytest.raises(InputError, match=f"{name}.*truncated"):
        load(tmp_path / name)


@pytest.mark.parametrize(
    ("content", "cause"),
    [(None, "no such file"), (b"", "the file is empty"), (b"hello", "not a network in a known format")],
)
def test_a_file_that_is_no_network(tmp_path, content, cause):
    if content is not None:
        (tmp_path / "grid.xiidm").write_bytes(content)
    with pytest.raises(InputError, match=f"grid.xiidm: {cause}"):
        load(tmp_path / "grid.xiidm")


@pytest.mark.parametrize("value", ["NaN", "Infinity"])
def test_a_value_that_is_no_number_names_its_element(tmp_path, value):
    (tmp_path / "ring.xiidm").write_text(ring().save_to_string().replace('p0="50.0"', f'p0="{value}"'))
    with pytest.raises(InputError, match=r"ring\.xiidm.*(LB.*p0|p0.*LB)"):
        load(tmp_path / "ring.xiidm")


def test_cgmes_with_a_separate_boundary_set(tmp_path):
    model = unzip(tmp_path / "model", lambda name: "_BD" not in name)
    boundary = unzip(tmp_path / "boundary", lambda name: "_BD" in name)
    with pytest.raises(InputError, match="boundary set is missing"):
        load(model)
    assert len(load(model, boundary=boundary).get_tie_lines()) == 5

    with zipfile.ZipFile(tmp_path / "boundary.zip", "w") as archive:
        for file in boundary.iterdir():
            archive.write(file, f"inner/{file.name}")
    for file in list(model.iterdir()):
        with zipfile.ZipFile(file.with_suffix(".zip"), "w") as archive:
            archive.write(file, file.name)
        file.unlink()
    assert len(load(model, boundary=tmp_path / "boundary.zip").get_tie_lines()) == 5


def test_cgmes_without_one_of_its_steady_state_profiles(tmp_path):
    with pytest.raises(InputError, match=r"SSH profile\) of '.*NL_EQ.*' is missing"):
        load(unzip(tmp_path / "model", lambda name: "NL_SSH" not in name))


def test_importer_parameters_are_passed_on_and_checked():
    path = shared_network("Illinois200.RAW")
    network = load(path, parameters={"psse.import.ignore-base-voltage": "true"})
    assert set(network.get_voltage_levels()["nominal_v"]) == {1.0}
    with pytest.raises(InputError, match=r"did you mean 'psse\.import\.ignore-base-voltage'"):
        load(path, parameters={"psse.import.ignore-base-voltages": "true"})


def test_a_zip_that_unpacks_beyond_the_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(compressed, "MAX_UNPACKED_BYTES", 1000)
    with zipfile.ZipFile(tmp_path / "large.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("EQ.xml", " " * 1001)
    with pytest.raises(InputError, match=r"large\.zip.*above the limit"):
        load(tmp_path / "large.zip")


def test_detailed_dc_equipment_is_refused():
    with pytest.raises(InputError, match="detailed DC equipment"):
        load(pn.create_ac_dc_monopolar_network())


def test_copies_leave_the_callers_network_alone():
    network = ring()
    network.clone_variant("InitialState", "heavy")
    with network.working_variant("heavy"):
        network.update_loads(id="LB", p0=70.0)
    network.per_unit = True
    assert copy_network(network, "heavy").get_loads().at["LB", "p0"] == 70
    load(network).update_loads(id="LB", p0=1.0)
    assert (network.per_unit, network.get_working_variant_id()) == (True, "InitialState")
    assert network.get_loads().at["LB", "p0"] == 0.5
    with pytest.raises(InputError, match="did you mean 'heavy'"):
        copy_network(network, "heavvy")


def test_a_long_supplement_survives_copying_packing_and_rewriting():
    network = ring()
    long = Supplement(notes=["é" * 100_000])
    write_supplement(network, long)
    assert read_supplement(unpack_network(pack_network(copy_network(network)))) == long
    write_supplement(network, Supplement(notes=["short"]))
    assert read_supplement(network).notes == ["short"]
    with pytest.raises(InputError, match="damaged"):
        unpack_network(pack_network(network)[:-40])


def test_importing_prints_nothing():
    command = [sys.executable, "-c", "import powsybl_facts.adapters.formats.loading"]
    finished = subprocess.run(command, capture_output=True, check=True)
    assert finished.stdout + finished.stderr == b""


def test_a_copy_made_ahead_is_used_once_and_not_after_the_network_has_changed():
    source = ring()
    unit = source.get_generators().index[-1]
    source.disconnect(unit)
    with loaded_ahead(source, NetworkOptions()) as network:
        pass
    copy_network(network).connect(unit)
    assert not copy_network(network).get_generators().at[unit, "connected"]
    copy_ahead(network).result()
    assert put_in_service(network, [unit]) == [unit]
    assert copy_network(network).get_generators().at[unit, "connected"]
    assert read_supplement(network).started == [unit]
