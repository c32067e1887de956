"""Write `small_grid.json`: five buses with every feature that is converted, solved by pandapower.

Needs the grid2op extra: `python -m tests.grid2op.make_small_grid`.
"""

import json
from pathlib import Path

TABLES = ("bus", "load", "gen", "ext_grid", "shunt", "line", "trafo", "res_line", "res_trafo")


def main():
    import pandapower as pp

    net = pp.create_empty_network(f_hz=60)
    for kv in (220, 220, 225, 110, 110):
        pp.create_bus(net, kv)
    for start, end, options in (
        (0, 1, {"parallel": 2}),
        (0, 2, {}),
        (1, 2, {"g_us_per_km": 0.1}),
        (3, 4, {}),
        (0, 1, {"in_service": False}),
    ):
        pp.create_line_from_parameters(net, start, end, 40, 0.06, 0.4, 9, max_i_ka=1, **options)
    rating = {"sn_mva": 150, "vn_hv_kv": 225, "vn_lv_kv": 110, "vkr_percent": 0.4, "vk_percent": 12}
    rating |= {"pfe_kw": 90, "i0_percent": 1.5, "tap_neutral": 0}
    for high, low, side, kind, options in (
        (1, 3, "lv", "Ratio", {"tap_pos": 2, "tap_step_percent": 1.5, "tap_step_degree": 20}),
        (2, 4, "hv", "Ideal", {"tap_pos": -1, "tap_step_degree": 2, "shift_degree": 1, "parallel": 2}),
    ):
        pp.create_transformer_from_parameters(
            net, high, low, tap_side=side, tap_changer_type=kind, **rating, **options
        )
    pp.create_ext_grid(net, 0, vm_pu=1.02)
    pp.create_gen(net, 4, 20, vm_pu=1.01, max_p_mw=50, min_p_mw=0)
    pp.create_load(net, 3, 100, 30, scaling=0.9)
    pp.create_load(net, 2, 60, 10)
    pp.create_shunt(net, 3, -8, p_mw=0.1, vn_kv=115, step=2, max_step=2)
    pp.runpp(net, numba=False)
    saved = json.loads(pp.to_json(net))
    saved["_object"] = {key: saved["_object"][key] for key in ("version", "f_hz", *TABLES)}
    for key in TABLES:
        del saved["_object"][key]["dtype"]
    Path(__file__).with_name("small_grid.json").write_text(json.dumps(saved, indent=1) + "\n")


if __name__ == "__main__":
    main()
