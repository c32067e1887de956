"""What differs between pypowsybl 1.16 and 1.17. The rest of the package speaks 1.16's tables."""

from __future__ import annotations

import pandas as pd
import pypowsybl
from pypowsybl.network import Network

# From 1.17, whatever regulates has a mode, a local target and a remote one, and batteries need no extension.
HAS_REGULATION_MODEL = not pypowsybl.__version__.startswith("1.16.")
BATTERY_CONTROL = "voltageRegulation"


def read_battery_control(network: Network) -> pd.DataFrame:
    """By battery: `voltage_regulator_on`, `target_v` (kV) and `regulated_element_id`."""
    if not HAS_REGULATION_MODEL:
        return network.get_extensions(BATTERY_CONTROL)
    batteries = network.get_batteries(all_attributes=True)
    batteries = batteries[batteries["regulation_mode"] == "VOLTAGE"]
    is_local = batteries["regulated_element_id"] == batteries.index
    return pd.DataFrame(
        {
            "voltage_regulator_on": batteries["regulating"],
            "target_v": batteries["local_target_v"].where(is_local, batteries["regulation_value"]),
            "regulated_element_id": batteries["regulated_element_id"],
        }
    )


def update_battery_control(network: Network, values: pd.DataFrame) -> None:
    """Write some of the columns of `read_battery_control`."""
    if not HAS_REGULATION_MODEL:
        network.update_extensions(BATTERY_CONTROL, values)
        return
    values = values.rename(columns={"voltage_regulator_on": "regulating", "target_v": "local_target_v"})
    network.update_batteries(values)
    if "local_target_v" in values:
        regulated = network.get_batteries(attributes=["regulated_element_id"])["regulated_element_id"]
        remote = values["local_target_v"][regulated[values.index] != values.index]
        if len(remote):
            network.update_batteries(remote.to_frame("regulation_value"))
