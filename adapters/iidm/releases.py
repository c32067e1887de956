"""What differs between pypowsybl 1.16 and 1.17. The rest of the package speaks one vocabulary, 1.16's.

There, `target_v` (kV) holds at the regulated terminal, wherever that is, and `target_q` (Mvar) is the
element's own output. In 1.17 whatever regulates has a mode, local targets, and a `regulation_value` that
counts once it has a regulated terminal; the old columns are deprecated and do not keep these in step.

On both releases a shunt's `regulating` is its `voltage_regulation_on`, and a ratio tap changer has a
`regulation_mode` and a `target_q`. 1.16 cannot reach that target: it reads NaN, and is not written.
"""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache

import numpy as np
import pandas as pd
import pypowsybl
import pypowsybl.loadflow as lf
import pypowsybl.network as pn
from pypowsybl import PyPowsyblError, _pypowsybl
from pypowsybl.network import Network

HAS_REGULATION_MODEL = not pypowsybl.__version__.startswith("1.16.")
# By battery: `voltage_regulator_on`, `target_v` and `regulated_element_id`. In 1.16 it is an extension.
BATTERY_CONTROL = "voltageRegulation"

_SHUNTS, _TAPS, _SVCS = "shunt_compensators", "ratio_tap_changers", "static_var_compensators"
_TAP_TABLES = (_TAPS, "phase_tap_changers")
_MODE, _VALUE, _ELEMENT = "regulation_mode", "regulation_value", "regulated_element_id"
_ON, _SHUNT_ON = "voltage_regulator_on", "voltage_regulation_on"
_VOLTAGE, _REACTIVE = "VOLTAGE", "REACTIVE_POWER"
# `target_q` over `regulation_value` in reactive mode, which counts consumption. OpenLoadFlow takes that
# value for the element's own output wherever it is regulated, but leaves a generator at its local target.
_REACTIVE_SIGN = {"vsc_converter_stations": -1, "batteries": -1, _SVCS: 1, _TAPS: 1}
# By table: its element type, and the columns of the vocabulary that 1.17's are turned into.
_REGULATING = {
    "generators": ("GENERATOR", ["target_v", "target_q", _ON]),
    "vsc_converter_stations": ("VSC_CONVERTER_STATION", ["target_v", "target_q", _ON]),
    "batteries": ("BATTERY", ["target_v", "target_q", _ON]),
    _SVCS: ("STATIC_VAR_COMPENSATOR", ["target_v", "target_q"]),
    _SHUNTS: ("SHUNT_COMPENSATOR", ["target_v", _SHUNT_ON]),
    _TAPS: ("RATIO_TAP_CHANGER", ["target_v", "target_q"]),
}


def read_equipment(network: Network, table: str, columns: list[str] | None) -> pd.DataFrame:
    """Some columns of an equipment table, or all."""
    getter = getattr(network, f"get_{table}")
    if HAS_REGULATION_MODEL and table in _REGULATING:
        derived = _REGULATING[table][1]
        if columns is not None and not set(columns) & set(derived):
            return getter(attributes=columns)
        native = _current_columns(table)
        needed = {*(native if columns is None else columns), *_state_columns(table)}
        frame = getter(attributes=[name for name in native if name in needed])
        state = {name: frame[name].to_numpy() for name in _state_columns(table)}
        frame = frame.assign(**{name: _derive(state, table, name) for name in derived})
    elif HAS_REGULATION_MODEL and table == "tie_lines" and columns is None:
        return getter(attributes=_current_columns(table))
    elif table == _SHUNTS and (columns is None or "regulating" in columns):
        frame = getter(all_attributes=True)
        frame["regulating"] = frame[_SHUNT_ON]
    elif table == _TAPS:
        frame = getter(all_attributes=True)
        is_reactive = frame["regulating"] & frame["target_v"].isna()
        frame = frame.assign(regulation_mode=np.where(is_reactive, _REACTIVE, _VOLTAGE), target_q=np.nan)
    else:
        return getter(all_attributes=True) if columns is None else getter(attributes=columns)
    return frame if columns is None else frame[columns]


def update_equipment(network: Network, table: str, values: pd.DataFrame) -> None:
    """Write columns of `read_equipment`. A target must come before the control that uses it.

    The tap changer of a three-winding transformer needs its `side`, as a column or a level of the index.
    """
    if table in _TAP_TABLES:
        values = _by_side(values)
    if HAS_REGULATION_MODEL and table in _REGULATING:
        _update_regulating(network, table, values)
        return
    if table == _SHUNTS:
        values = values.rename(columns={"regulating": _SHUNT_ON})
    elif table == _TAPS:
        values = values.drop(columns=[_MODE, "target_q"], errors="ignore")
    _write(network, table, values)


def read_battery_control(network: Network) -> pd.DataFrame:
    """The table `BATTERY_CONTROL`: the batteries that can hold a voltage."""
    if not HAS_REGULATION_MODEL:
        return network.get_extensions(BATTERY_CONTROL)
    batteries = read_equipment(network, "batteries", [_ON, "target_v", _ELEMENT, _MODE])
    return batteries[batteries[_MODE] == _VOLTAGE].drop(columns=_MODE)


def update_battery_control(network: Network, values: pd.DataFrame) -> None:
    """Write some of the columns of `read_battery_control`."""
    if HAS_REGULATION_MODEL:
        update_equipment(network, "batteries", values)
    else:
        network.update_extensions(BATTERY_CONTROL, values)


def reactive_flow_regulators(table: pd.DataFrame) -> list[str]:
    """The units of a table that regulate a reactive flow. 1.16 does not show them."""
    if not HAS_REGULATION_MODEL:
        return []
    return table.index[table["regulating"] & (table[_MODE] == _REACTIVE)].tolist()


def restore_reactive_mode(network: Network, svcs: list[str]) -> None:
    """Mend SVCs that a file of 1.16 has in reactive mode. If one has a slope, 1.17 reads it in another."""
    if HAS_REGULATION_MODEL:
        modes = network.get_static_var_compensators(attributes=[_MODE])
        is_misread = modes.index.isin(svcs) & (modes[_MODE] == "VOLTAGE_PER_REACTIVE_POWER")
        _write(network, _SVCS, modes[is_misread].assign(regulation_mode=_REACTIVE))


@contextmanager
def old_columns() -> Iterator[None]:
    """For pypowsybl's `create_` calls, which on both releases take the vocabulary's columns."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Column .* is deprecated", DeprecationWarning)
        yield


@cache
def _current_columns(table: str) -> list[str]:
    kind = getattr(pn.ElementType, _REGULATING[table][0] if table in _REGULATING else "TIE_LINE")
    metadata = _pypowsybl.get_network_elements_dataframe_metadata(kind)
    return [column.name for column in metadata if not column.is_index and not column.is_deprecated]


def _state_columns(table: str) -> list[str]:
    state = ("regulating", _MODE, _VALUE, "local_target_v", "local_target_q")
    return [name for name in _current_columns(table) if name in state]


def _arrays(frame: pd.DataFrame) -> dict[str, np.ndarray]:
    """Verification writes targets for thousands of states, and pandas would take longer than Java."""
    return {name: frame[name].to_numpy() for name in frame.columns}


def _derive(state: dict[str, np.ndarray], table: str, column: str) -> np.ndarray:
    is_reactive = state[_MODE] == _REACTIVE
    if column in (_ON, _SHUNT_ON):
        return state["regulating"].astype(bool) & (state[_MODE] == _VOLTAGE)
    if column == "target_v":
        value = np.where(is_reactive, np.nan, state[_VALUE])
    else:
        is_used = is_reactive & (state["regulating"].astype(bool) | (table in (_SVCS, _TAPS)))
        value = np.where(is_used, _REACTIVE_SIGN.get(table, np.nan) * state[_VALUE], np.nan)
    return value if table == _TAPS else np.where(np.isnan(value), state[f"local_{column}"], value)


def _update_regulating(network: Network, table: str, values: pd.DataFrame) -> None:
    given = _arrays(values)
    targets = [name for name in ("target_v", "target_q") if name in _REGULATING[table][1]]
    plain = [name for name in given if name not in (*targets, _ON, _SHUNT_ON, "regulating", _MODE, _ELEMENT)]

    def put(column: str, rows: np.ndarray, value: object) -> None:
        if rows.any():
            chosen = np.broadcast_to(np.asarray(value), len(rows))[rows]
            _write(network, table, pd.DataFrame({column: chosen}, values.index[rows]))

    if plain:
        _write(network, table, values[plain])
    if len(plain) == len(given):
        return
    state = getattr(network, f"get_{table}")(
        attributes=[*_state_columns(table), _ELEMENT, *["side"] * (table == _TAPS)]
    )
    now = _arrays((_by_side(state) if table == _TAPS else state).loc[values.index])
    now |= {name: _derive(now, table, name) for name in targets}
    new = now | given
    was_on, is_on, mode = now["regulating"].astype(bool), new["regulating"].astype(bool), new[_MODE]
    for name in {_ON, _SHUNT_ON} & set(given):
        is_on = given[name].astype(bool) | (was_on & (now[_MODE] == _REACTIVE))
        mode = np.where(given[name], _VOLTAGE, mode)
    mode = np.where(is_on & (mode == ""), _VOLTAGE, mode)

    has_moved, has_new_mode = new[_ELEMENT] != now[_ELEMENT], mode != now[_MODE]
    is_stopped = was_on & (has_new_mode | ~is_on)
    is_elsewhere = new[_ELEMENT] != values.index.get_level_values(0).to_numpy()
    has_terminal = is_elsewhere | (~np.isnan(now[_VALUE]) & ~has_moved) | (table == _TAPS)
    is_remote_v = has_terminal & (mode != "") & (mode != _REACTIVE)
    is_remote_q = has_terminal & (mode == _REACTIVE) & (table in _REACTIVE_SIGN)
    has_v, has_q = (has_moved | has_new_mode | (name in given) for name in ("target_v", "target_q"))
    target_v, target_q = (np.asarray(new.get(name, np.nan), dtype=float) for name in ("target_v", "target_q"))

    # Each column is checked as it is written: hence this order, and a control off while its mode changes.
    if table != _TAPS:
        put("local_target_v", has_v & ~is_remote_v, target_v)
    if table not in (_TAPS, _SHUNTS):
        put("local_target_q", has_q | is_stopped, np.where(is_stopped & np.isnan(target_q), 0.0, target_q))
    put("regulating", is_stopped, False)
    put(_MODE, has_new_mode & (mode != ""), mode)
    put(_ELEMENT, has_moved, new[_ELEMENT])
    put(_VALUE, has_v & is_remote_v, target_v)
    put(_VALUE, has_q & is_remote_q, _REACTIVE_SIGN.get(table, 1) * target_q)
    if table != _TAPS:
        # A remote target is no fallback for the element's own bus, which may be at another voltage.
        put("local_target_v", has_moved & is_remote_v, np.nan)
    put("regulating", is_on & (is_stopped | ~was_on), True)


def _by_side(frame: pd.DataFrame) -> pd.DataFrame:
    """Index tap changers by id and side: the legs of a three-winding transformer share its id."""
    if frame.index.nlevels > 1:
        return frame
    return frame.assign(side=frame.get("side", "")).rename_axis("id").set_index("side", append=True)


def _write(network: Network, table: str, values: pd.DataFrame) -> None:
    parts = [values]
    if table in _TAP_TABLES:
        # pypowsybl refuses the empty side that it gives a two-winding transformer.
        is_leg = values.index.get_level_values("side") != ""
        parts = [values[~is_leg].droplevel("side"), values[is_leg]]
    for part in parts:
        if not part.empty:
            getattr(network, f"update_{table}")(part)


def _spend_java_warnings() -> None:
    """1.17's Java warns on standard error at its first power flow and its first MATPOWER file.

    No option turns that off, so both happen here, on a toy network, with standard error shut.
    """
    with suppress(OSError, PyPowsyblError), open(os.devnull, "wb") as sink:  # noqa: PTH123
        terminal = os.dup(2)
        try:
            os.dup2(sink.fileno(), 2)
            toy = pn.create_ieee9()
            lf.run_dc(toy)
            toy.save_to_binary_buffer("MATPOWER")
        finally:
            os.dup2(terminal, 2)
            os.close(terminal)


if HAS_REGULATION_MODEL:
    _spend_java_warnings()
