"""Saves a network, and says what the file or a default power flow does not keep of it."""

from __future__ import annotations

import io
import os
import re
import zipfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import pypowsybl.loadflow as lf
import pypowsybl.network as pn
from pypowsybl import PyPowsyblError
from pypowsybl.network import Network

from powsybl_facts.adapters.files.atomic import atomic_file
from powsybl_facts.adapters.formats.archives import boundary_profiles
from powsybl_facts.adapters.iidm import study_limits
from powsybl_facts.adapters.iidm.configuration import built_in_defaults, exchange_parameters
from powsybl_facts.adapters.iidm.copying import copy_network, from_bytes, to_xml
from powsybl_facts.adapters.iidm.device_properties import PREFIX
from powsybl_facts.adapters.iidm.java_errors import cause_of
from powsybl_facts.adapters.iidm.load_flow import DC_FIRST, PROVIDER, exact_parameters, solve
from powsybl_facts.adapters.iidm.supplement import read_supplement
from powsybl_facts.adapters.iidm.tables import UNLIMITED, read_table
from powsybl_facts.adapters.iidm.topology import THREE_WINDINGS, TWO_WINDINGS
from powsybl_facts.adapters.phrases import about
from powsybl_facts.adapters.powsybl.write.starting_voltages import properties_kept
from powsybl_facts.errors import InputError

_FORMATS = {".xiidm": "XIIDM", ".xml": "XIIDM", ".jiidm": "JIIDM", ".biidm": "BIIDM", ".zip": "CGMES"}
_VERSION = "iidm.export.xml.version"
_TRIAL = "powsybl_facts.default_load_flow"
_SOLVER_EXTENSIONS = {"slackTerminal", "referenceTerminals"}
_COMPARED = {
    "lines": ("line", ["r", "x"]),
    TWO_WINDINGS: ("transformer", []),
    THREE_WINDINGS: ("transformer", []),
    "generators": ("generator", ["target_p", "min_p", "max_p"]),
    "loads": ("load", ["p0", "q0"]),
    "batteries": ("battery", ["target_p"]),
    "shunt_compensators": ("shunt", ["b"]),
    "static_var_compensators": ("SVC", ["b_min", "b_max", "target_q"]),
    "vsc_converter_stations": ("VSC station", ["target_q"]),
    "hvdc_lines": ("HVDC link", ["target_p"]),
}
# A flow that moves by less than this, in MVA, is not worth a warning.
_NOTICEABLE_MVA = 0.5


def save_network(network: Network, path: str | os.PathLike[str], sources: Sequence[Path] = ()) -> list[str]:
    """Write a network, whole or not at all, in the format that the suffix names.

    Args:
        sources: The CGMES zips or folders that the network was read from. Their boundary set is put into a
            CGMES export, which cannot be loaded without it.

    Returns:
        Warnings on what the format lost, found by loading the file again.

    Raises:
        InputError: If the suffix is unknown or the file cannot be written.
    """
    path = Path(path)
    format_ = _FORMATS.get(path.suffix.lower())
    if format_ is None:
        raise InputError(f"{path}: the name must end in one of {', '.join(_FORMATS)} (.zip is CGMES)")
    # Exporting to CGMES adds aliases and properties to the network.
    private = copy_network(network) if format_ == "CGMES" or network.per_unit else network
    warnings: list[str] = []
    with atomic_file(path) as draft:
        try:
            if format_ == "CGMES":
                draft.write_bytes(_as_cgmes(copy_network(private), sources))
            else:
                content, warnings = _in_wanted_version(private, format_)
                draft.write_bytes(content)
        except PyPowsyblError as error:
            raise InputError(
                f"{path}: the network cannot be written as {format_}: {cause_of(error)}"
            ) from None
    warnings += [] if format_ == "XIIDM" else _reloading_losses(private, path, format_)
    return [f"{path.name}: {warning}" for warning in warnings]


def default_load_flow_warnings(network: Network) -> list[str]:
    """How `run_ac` at default parameters departs from the solution stored in a reinforced network."""
    status, flows = _default_flows(network)
    if status != "CONVERGED":
        cures = (
            f"; it does with voltage_init_mode={start.name}"
            for start in (lf.VoltageInitMode.DC_VALUES, lf.VoltageInitMode.PREVIOUS_VALUES)
            if _default_flows(network, start)[0] == "CONVERGED"
        )
        return [
            f"At its default parameters OpenLoadFlow does not converge on the reinforced network ({status})"
            f"{next(cures, '')}."
        ]
    if not (shift := _largest_shift(_flows(network), flows)):
        return []
    is_split = read_supplement(network).split_transformer_shunt
    hint = "twt_split_shunt_admittance=True" if is_split else "other parameters"
    return [f"At OpenLoadFlow's default parameters {shift}; an exact match needs {hint}."]


@built_in_defaults()
def _default_flows(network: Network, start: lf.VoltageInitMode | None = None) -> tuple[str, pd.Series]:
    """The main area's status and the flows, from a passing variant: a copy takes longer than the solving."""
    # These two only write extensions, which would outlive the variant.
    parameters = lf.Parameters(
        start, write_slack_bus=False, provider_parameters={"writeReferenceTerminals": "false"}
    )
    network.clone_variant(network.get_working_variant_id(), _TRIAL)
    try:
        with properties_kept(network), network.working_variant(_TRIAL):
            try:
                results = lf.run_ac(network, parameters, PROVIDER)
                status = results[0].status.name if results else "NO_CALCULATION"
            except PyPowsyblError as error:
                status = cause_of(error)
            return status, _flows(network)
    finally:
        network.remove_variant(_TRIAL)


def _in_wanted_version(network: Network, format_: str) -> tuple[bytes, list[str]]:
    """The file in the supplement's IIDM version, or else in the oldest later one that holds the network."""
    wanted = read_supplement(network).iidm_version
    if wanted is None:
        return _as_iidm(network, format_, None), []
    known = re.findall(r"[\d.]+", pn.get_export_parameters("XIIDM").at[_VERSION, "possible_values"])
    obstacle = "this pypowsybl does not know it"
    for version in known[known.index(wanted) : -1] if wanted in known else []:
        try:
            content = _as_iidm(network, format_, version)
            losses = _losses(network, reloaded := _load_bytes(content, format_))
        except PyPowsyblError as error:
            losses = [cause_of(error)]
        if not losses:
            dropped = _dropped_extensions(network, reloaded)
            break
        if version == wanted:
            obstacle = losses[0].rstrip(".")
    else:
        version, content, dropped = known[-1], _as_iidm(network, format_, None), []
    return content, [f"written as IIDM {version}, not {wanted} ({obstacle})."] * (version != wanted) + dropped


def _as_iidm(network: Network, format_: str, version: str | None) -> bytes:
    parameters = exchange_parameters({_VERSION: version} if version else {})
    if format_ != "BIIDM":
        return network.save_to_string(format_, parameters).encode()
    with zipfile.ZipFile(network.save_to_binary_buffer(format_, parameters)) as archive:
        return archive.read(archive.namelist()[0])


def _load_bytes(content: bytes, format_: str) -> Network:
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        archive.writestr(f"network.{format_.lower()}", content)
    return from_bytes(buffer.getvalue())


def _as_cgmes(network: Network, sources: Sequence[Path]) -> bytes:
    is_cgmes = network.source_format == "CGMES"
    # CIM 16, the default for other sources, has no apparent-power limits.
    parameters = exchange_parameters({} if is_cgmes else {"iidm.export.cgmes.cim-version": "100"})
    buffer = io.BytesIO(network.save_to_binary_buffer("CGMES", parameters).getvalue())
    if is_cgmes:
        with zipfile.ZipFile(buffer, "a", zipfile.ZIP_DEFLATED) as archive:
            for name, content in boundary_profiles(*sources).items():
                archive.writestr(name, content)
    return buffer.getvalue()


def _reloading_losses(network: Network, path: Path, format_: str) -> list[str]:
    try:
        reloaded = (
            from_bytes(path.read_bytes()) if format_ == "CGMES" else pn.load(path, exchange_parameters())
        )
    except PyPowsyblError as error:
        hint = (
            "; load it together with the model's boundary set"
            if network.source_format == format_ == "CGMES"
            else ""
        )
        return [f"it does not load on its own ({cause_of(error)}), so it was not checked{hint}."]
    if format_ != "CGMES":
        return _losses(network, reloaded)
    return (
        _losses(network, reloaded) + _dropped_extensions(network, reloaded) + _flow_losses(network, reloaded)
    )


def _dropped_extensions(network: Network, reloaded: Network) -> list[str]:
    before, after = (
        {own.tag.rpartition("}")[2] for own in to_xml(version).iterfind(".//{*}extension/*")}
        for version in (network, reloaded)
    )
    return about(sorted(before - after - _SOLVER_EXTENSIONS), "extension", "not in the file", most=50)


def _losses(network: Network, reloaded: Network) -> list[str]:
    losses = []
    for table, (noun, columns) in _COMPARED.items():
        before, after = (read_table(version, table, columns) for version in (network, reloaded))
        is_kept = before.index.isin(after.index)
        losses += about(before.index[~is_kept], noun, "not in the file as such")
        old, new = (
            frame.loc[before.index[is_kept]].to_numpy(float).clip(-UNLIMITED, UNLIMITED)
            for frame in (before, after)
        )
        differs = ~np.isclose(old, new, rtol=1e-6, atol=1e-9) & ~np.isnan(old)
        changed = " or ".join(
            column for column, anywhere in zip(columns, differs.any(axis=0), strict=True) if anywhere
        )
        losses += about(before.index[is_kept][differs.any(axis=1)], noun, f"{changed} has changed")
    losses += about(
        sorted({key[0] for key in _limits(network) - _limits(reloaded)}), "element", "a flow limit is lost"
    )
    if reloaded.source_format != "CGMES" and _has_study_limits(network) > _has_study_limits(reloaded):
        losses.append("the study's limits cannot be kept apart from the network's own.")
    if _own_properties(network) - _own_properties(reloaded):
        losses.append(
            "this package's properties are lost (costs, ranges of series devices, the original snapshot); "
            "use the XIIDM file to verify or to plan again."
        )
    if len(network.get_extensions("slackTerminal")) > len(reloaded.get_extensions("slackTerminal")):
        losses.append("a slack bus is lost.")
    return losses


def _limits(network: Network) -> set[tuple]:
    limits = network.get_loading_limits()
    return set(limits.index.droplevel("group_name")[limits["value"] < UNLIMITED])


def _has_study_limits(network: Network) -> bool:
    return study_limits.GROUP in network.get_loading_limits().index.get_level_values("group_name")


def _own_properties(network: Network) -> set[tuple[str, str]]:
    properties = network.get_elements_properties()
    return {
        pair
        for pair in zip(properties["key"], properties["value"], strict=True)
        if pair[0].startswith(PREFIX)
    }


def _flow_losses(network: Network, reloaded: Network) -> list[str]:
    split = read_supplement(network).split_transformer_shunt
    outcome = solve(reloaded, (exact_parameters(split, start) for start in DC_FIRST), {0})
    if not outcome.converged:
        return [f"OpenLoadFlow does not converge on it ({outcome.status})."]
    shift = _largest_shift(_flows(network), _flows(reloaded))
    return [f"when it is solved, {shift}."] if shift else []


def _flows(network: Network) -> pd.Series:
    branches = read_table(network, "branches", ["p1", "q1"])
    return branches["p1"] + 1j * branches["q1"]


def _largest_shift(before: pd.Series, after: pd.Series) -> str:
    shifts = (before - after).abs().dropna()
    if shifts.empty or shifts.max() < _NOTICEABLE_MVA:
        return ""
    return f"the flow in '{shifts.idxmax()}' differs from the plan's by {shifts.max():.3g} MVA"
