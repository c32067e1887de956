"""The limits that a study has put into a written network, and how to take them out again."""

from __future__ import annotations

import math
import re

import pandas as pd
from pydantic import BaseModel, ValidationError
from pypowsybl.network import Network

from powsybl_facts.adapters.iidm.copying import from_xml, to_xml
from powsybl_facts.adapters.iidm.limit_groups import create_selected
from powsybl_facts.adapters.iidm.supplement import network_property, write_network_property
from powsybl_facts.errors import InputError

PROPERTY, GROUP = "powsybl_facts.original_limits", "powsybl_facts.study"
_BAND = ["low_voltage_limit", "high_voltage_limit"]
_SELECTION = re.compile(r"selectedOperationalLimitsGroupIds?\d?")

Band = tuple[float | None, float | None]


class _Original(BaseModel):
    """What the study's limits replaced.

    Attributes:
        bands: By voltage level, its own limits in kV and those written.
        selections: By element, the XML attributes that selected its groups of limits.
    """

    bands: dict[str, tuple[Band, Band]] = {}
    selections: dict[str, dict[str, str]] = {}


def write_study_limits(network: Network, flows: pd.DataFrame, bands: pd.DataFrame) -> None:
    """Select these flow limits, as `create_selected` takes them, and set these `write_bands`."""
    if flows.empty and bands.empty:
        return
    original, own = _Original(), network.get_voltage_levels(attributes=_BAND).loc[bands.index]
    for level, *pairs in zip(bands.index, own.to_numpy().tolist(), bands.to_numpy().tolist(), strict=True):
        old, new = (
            (None if math.isnan(low) else low, None if math.isnan(high) else high) for low, high in pairs
        )
        original.bands[level] = old, new
    if len(flows):
        owners = set(flows.index)
        for element in to_xml(network).iterfind(".//*[@id]"):
            selections = {key: value for key, value in element.items() if _SELECTION.fullmatch(key)}
            if selections and element.attrib["id"] in owners:
                original.selections[element.attrib["id"]] = selections
        original.selections |= {name: {} for name in sorted(owners - set(original.selections))}
    create_selected(network, flows, GROUP)
    write_bands(network, bands)
    write_network_property(network, PROPERTY, original.model_dump_json())


def write_bands(network: Network, bands: pd.DataFrame) -> None:
    """Set the low and the high limit, in kV, of each of these voltage levels."""
    if len(bands):
        # The low limit may never be above the high one, not even in between.
        ids, (low, high) = bands.index.tolist(), bands.to_numpy(float).T
        for column, values in ((_BAND[0], [0.0] * len(ids)), (_BAND[1], high), (_BAND[0], low)):
            network.update_voltage_levels(id=ids, **{column: values})


def with_own_limits(network: Network) -> Network:
    """The network, which is used up, with its own limits wherever an earlier study's still stand."""
    if not (text := network_property(network, PROPERTY)):
        return network
    try:
        original = _Original.model_validate_json(text)
    except ValidationError as error:
        cause = error.errors()[0]["msg"]
        raise InputError(f"network '{network.id}': the property {PROPERTY} is damaged: {cause}") from None
    write_network_property(network, PROPERTY, "")
    now = network.get_voltage_levels(attributes=_BAND).astype(object)
    present = {level: tuple(band) for level, *band in now.where(now.notna(), None).itertuples()}
    own = {level: old for level, (old, new) in original.bands.items() if present.get(level) == new}
    write_bands(network, pd.DataFrame.from_dict(own, orient="index", dtype=float))
    if not original.selections:
        return network
    # pypowsybl can neither remove a group, nor select several or none.
    root = to_xml(network)
    for element in root.findall(f".//*[@id='{GROUP}']/.."):
        for group in element.findall(f"./*[@id='{GROUP}']"):
            element.remove(group)
        for key in [key for key, value in element.items() if _SELECTION.fullmatch(key) and value == GROUP]:
            del element.attrib[key]
            if before := original.selections.get(element.attrib["id"], {}).get(key):
                element.set(key, before)
    return from_xml(root)
