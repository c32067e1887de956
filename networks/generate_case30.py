"""Write `case30.m` from PYPOWER's copy of the case: `python networks/generate_case30.py`."""

from __future__ import annotations

from pathlib import Path

_HEADER = """\
function mpc = case30
%CASE30  30 buses, 6 generators and 41 branches.
%   Written by generate_case30.py from case30 of PYPOWER (BSD licence; copyright
%   PSERC and Richard Lincoln), which has the values of MATPOWER's case30.
%   PYPOWER credits the network to Alsac and Stott (IEEE Trans. PAS 93(3), 1974),
%   and the generators' locations, costs and limits to Ferrero, Shahidehpour and
%   Ramesh (IEEE Trans. Power Systems 12(3), 1997).

mpc.version = '2';
"""
_COLUMNS = {
    "bus": "bus_i type Pd Qd Gs Bs area Vm Va baseKV zone Vmax Vmin",
    "gen": "bus Pg Qg Qmax Qmin Vg mBase status Pmax Pmin Pc1 Pc2 Qc1min Qc1max Qc2min Qc2max "
    "ramp_agc ramp_10 ramp_30 ramp_q apf",
    "branch": "fbus tbus r x b rateA rateB rateC ratio angle status angmin angmax",
    "gencost": "model startup shutdown n c2 c1 c0",
}


def case30_text() -> str:
    """The content of `case30.m`."""
    from pypower.case30 import case30  # a development dependency

    case = case30()
    lines = [f"{_HEADER}mpc.baseMVA = {case['baseMVA']:g};"]
    for name, columns in _COLUMNS.items():
        lines += ["", "\t".join(["%", *columns.split()]), f"mpc.{name} = ["]
        lines += ["".join(f"\t{value:.12g}" for value in row) + ";" for row in case[name]]
        lines.append("];")
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    Path(__file__).with_name("case30.m").write_text(case30_text(), encoding="utf-8")
