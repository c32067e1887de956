"""The electrical values of pandapower's lines and transformers, as its version 3 defines them."""

from __future__ import annotations

import numpy as np
import pandas as pd

from powsybl_facts.adapters.formats.grid2op.pandapower_tables import PandapowerGrid


def line_values(grid: PandapowerGrid) -> tuple[pd.Series, pd.Series]:
    """The series impedance (ohm) and whole shunt admittance (siemens), at the voltage of the `from` bus."""
    line = grid.line
    impedance = (line["r_ohm_per_km"] + 1j * line["x_ohm_per_km"]) * line["length_km"] / line["parallel"]
    per_km = line["g_us_per_km"] * 1e-6 + 2j * np.pi * grid.frequency_hz * line["c_nf_per_km"] * 1e-9
    return impedance, per_km * line["length_km"] * line["parallel"]


def tapped_windings(trafo: pd.DataFrame) -> tuple[pd.Series, pd.Series, pd.Series]:
    """The rated kV of the high and low sides at the tap position, and the low side's lag in degrees."""
    steps = (trafo["tap_pos"] - trafo["tap_neutral"]).fillna(0)
    if "tap_changer_type" in trafo:
        steps = steps * trafo["tap_changer_type"].notna()
        is_ideal = trafo["tap_changer_type"] == "Ideal"
    else:
        is_ideal = trafo["tap_phase_shifter"] != 0
    share = steps * trafo["tap_step_percent"] / 100
    boost = 1 + share * np.exp(1j * np.radians(trafo["tap_step_degree"]))
    ideal_shift = steps * trafo["tap_step_degree"]
    ideal_shift = ideal_shift.where(ideal_shift != 0, 2 * np.degrees(np.arcsin((share / 2).clip(-1, 1))))
    factor = boost.abs().where(~is_ideal, 1.0)
    shift = ideal_shift.where(is_ideal, np.angle(boost, deg=True))
    side = trafo.get("tap_side", pd.Series("", trafo.index))
    on_high, on_low = side == "hv", side == "lv"
    return (
        trafo["vn_hv_kv"] * factor.where(on_high, 1.0),
        trafo["vn_lv_kv"] * factor.where(on_low, 1.0),
        trafo["shift_degree"] + shift * on_high - shift * on_low,
    )


def transformer_values(trafo: pd.DataFrame, low_kv: pd.Series) -> tuple[pd.Series, pd.Series]:
    """The leakage impedance (ohm) and magnetising admittance (siemens), seen from the low side."""
    reactance = np.sign(trafo["vk_percent"]) * np.sqrt(trafo["vk_percent"] ** 2 - trafo["vkr_percent"] ** 2)
    impedance = (trafo["vkr_percent"] + 1j * reactance) / 100 * low_kv**2 / trafo["sn_mva"]
    iron_mw = trafo["pfe_kw"] / 1000
    no_load_mvar = np.sqrt(((trafo["i0_percent"] / 100 * trafo["sn_mva"]) ** 2 - iron_mw**2).clip(lower=0))
    return impedance / trafo["parallel"], (iron_mw - 1j * no_load_mvar) / low_kv**2 * trafo["parallel"]
