"""A commented study to start from, with examples taken from the network."""

from __future__ import annotations

import json
from collections.abc import Callable

import numpy as np

from powsybl_facts.adapters.study.scenarios import Sampling, TimeSeries
from powsybl_facts.adapters.study.schema import Study
from powsybl_facts.core.grid.elements import Grid

_COMMENT_COLUMN = 34


def starter_study(grid: Grid, network_name: str, name_of: Callable[[str], str] = str) -> str:
    """The text of a valid study that holds the defaults, with the other keys as comments."""
    buses, branches = grid.buses, grid.branches
    real_kv = buses.nominal_kv[buses.is_real]
    top_kv = f"{real_kv.max():.10g}"
    by_voltage = np.argsort(-buses.nominal_kv, kind="stable")
    bus_ids = _examples(buses.id[by_voltage[buses.is_real[by_voltage]]], name_of)
    line_ids = _examples(branches.id[branches.is_compensable], name_of)
    branch_ids = _examples(branches.id, name_of)
    unit_ids = _examples(grid.generators.id[grid.generators.is_movable], name_of)
    dispatch = "economic" if grid.has_costs else "redispatch"
    costs = "has costs" if grid.has_costs else "has no costs"
    levels = ", ".join(f"{kv:g}" for kv in np.unique(real_kv)[::-1][:8])
    study, sampling, series = Study(), Sampling(), TimeSeries()
    text = f"""\
# A powsybl-facts study for {_quoted(network_name)}: {len(real_kv)} buses at {levels} kV.
# Every key is optional. Those in force show their default, but for value_of_lost_load.
# Remove the "# " before another to use it.
# Money is in any one currency. Paths count from this file's folder.

horizon_years = {study.horizon_years:g} ## years of operating cost; 0 prices the investment only
discount_rate = {study.discount_rate}
max_devices = {study.max_devices} ## or "unlimited"
dispatch = "{dispatch}" ## "economic", "redispatch" or "fixed"; this network {costs}
initial_profile = "{study.initial_profile}" ## or "opf", "proportional"
value_of_lost_load = 10_000 ## per MWh shed: a placeholder. Without it, no load may be shed
# currency = "EUR"
# budget = 20_000_000 ## the most that may be invested
# time_limit_s = 600 ## then stop with the best plan so far

# Elements are chosen by a list of ids or unique names, or by a table of
# ids, exclude, min_kv, max_kv, countries, areas and zones.

[svc]
cost_per_mvar = {study.svc.cost_per_mvar:_} ## a placeholder, not a market price
site_cost = {study.svc.site_cost:_}
max_mvar = {study.svc.max_mvar:_}
# min_mvar = 10
# step_mvar = 5 ## catalogue sizes
# lifetime_years = 25 ## and upkeep, in the table of any kind; absent: the horizon
# upkeep = 0.02 ## a year, as a share of the investment
# candidates = {bus_ids} ## absent: every bus; []: none

[series]
cost_per_ohm = {study.series.cost_per_ohm:_} ## a placeholder, not a market price
site_cost = {study.series.site_cost:_}
max_compensation = {study.series.max_compensation} ## share of the line's reactance, either way
# cost_per_mvar = 30_000 ## at the line's rated current, in place of cost_per_ohm
# min_ohm = 1
# max_ohm = 50
# step_ohm = 0.5
# candidates = {line_ids} ## absent: every line; []: none

# [capacitor] ## switched banks; candidates only if the table is there
# cost_per_mvar = 2_700
# step_mvar = 5

# [reactor]
# cost_per_mvar = 4_000
# step_mvar = 5

# [phase_shifter]
# cost_per_degree = 200_000
# site_cost = 2_000_000
# max_degree = 30

# [uprating] ## higher ratings, as the devices' rival
# cost_per_mva = 100_000

# [[stage]] ## a year in which things can be built; by default only the first
# year = 1
# budget = 10_000_000 ## for that year alone

# [[build]] ## a device of your own, built whatever it saves
# kind = "svc"
# location = {_quoted(str(grid.buses.id[0]))}
# capacity = 150

# [[change]] ## what others commission or retire, from that year's scenarios on
# year = 1
# out_of_service = {branch_ids} ## and in_service

# [controls] ## what the network declares is operated; [] holds a kind still
# ratio_taps = [] ## likewise phase_shifters, shunts
# hvdc = {{}} ## every link; by default none
# tap_range = 0.1 ## gives steps to transformers that have none, as in MATPOWER

[generators]
up_price = {study.generators.up_price:g} ## per MWh above the schedule, in redispatch
down_price = {study.generators.down_price:g} ## per MWh below it
# costs = "costs.csv" ## columns: id or energy_source, then linear, quadratic...
# movable = {unit_ids}
commitment = "{study.generators.commitment}" ## which units run; or "schedule", "merit_order"
# reserve = {study.generators.reserve} ## in merit order: spare capacity, as a share of the load
# reactive_reserve = 0.15 ## the share of each reactive range that stays free at either end
# voltage_move = 0.02 ## how far a voltage target may leave the snapshot's, in pu
# must_run = {unit_ids} ## in merit order: never stopped

[limits]
default_min_pu = {study.limits.default_min_pu} ## for buses with no voltage limits
default_max_pu = {study.limits.default_max_pu}
# groups = ["SUMMER"] ## operational limit groups, in place of the selected ones
# overload_price = 1_500 ## per MVA and hour above a limit; without it, limits are hard
# temporary_scale = 1.2 ## gives a branch with no temporary limit one, for 20 minutes
# max_voltage_step = 0.06 ## how far an outage may move a voltage, in pu
# margin = 0.005 ## plan this share inside every limit
# monitored = {{ min_kv = {top_kv} }}

# [[limits.voltage]]
# where = {{ min_kv = {top_kv} }}
# min_pu = 0.95
# max_pu = 1.05

# [[limits.flow]]
# where = {branch_ids}
# scale = 0.9 ## or one of mva, ampere, mw

# [network]
# boundary = "boundary.zip" ## a CGMES boundary set
# parameters = {{}} ## for pypowsybl's importer, as "name" = "value"

# [output]
# series_as_element = true ## so that series devices show in diagrams
# formats = ["jiidm"] ## beside XIIDM: "jiidm", "biidm", "cgmes"

# [security]
# after_outage = "automatic" ## what a security analysis sees; or "reoptimised"
# contingencies = {branch_ids}
# min_kv = {top_kv} ## every branch at or above this voltage
# min_unit_mw = 500 ## every generator of at least this size
# new_devices = true ## the loss of each new device
# contingency_file = "outages.json"
# corrective_mw = 0 ## how far each unit may move after an outage
# actions = ["shunts", "ratio_taps", "phase_shifters", "hvdc"] ## and "shed"; what may be done after an outage
# outage_probability = 0.002 ## the share of hours in which each outage stands; prices the actions
# outage_probabilities = {{}} ## by contingency, where it differs
# temporary_limit_s = 600 ## after an outage, use the limits that last this long

# [stability]
# load_margin = 0.05 ## the loads can rise by this share, intact and after every outage

# [[transfer]] ## how much a zone can import and export
# name = "south"
# zone = {bus_ids} ## or voltage levels, areas, zones or countries
# min_import_mw = 500 ## without it, the capability is only reported

# Scenarios come from one of the three sources below. With none, the snapshot is held all year.

# [[scenario]]
# name = "peak"
# weight = 1.0 ## share of the year; weights are normalised
# load_scale = 1.05
# year = 1
# snapshot = "winter.xiidm" ## another file of this network; or variant = "name"
# [[scenario.load]] ## likewise [[scenario.generation]]
# where = {bus_ids}
# scale = 1.3 ## or add_mw

# [sampling] ## drawn around a load duration curve
# years = 10 ## absent: the whole horizon
# growth = 0.015 ## of the load, per year
# samples_per_year = {sampling.samples_per_year}
# seed = {sampling.seed}

# [time_series] ## tables by time and id, in MW and Mvar
# load_p = "load_p.csv" ## likewise load_q, generator_p, generator_available
# load_by = "total" ## or "area", "country"; by default a column is one load
# per_unit = ["load_p"] ## these tables hold multiples of the snapshot
# time_zone = "Europe/Paris"
# date_order = "dmy"
# gaps = "{series.gaps}" ## or "skip", "interpolate"
# scenarios = {series.scenarios} ## how many the series is reduced to
"""
    return "\n".join(map(_aligned, text.split("\n")))


def _quoted(text: str) -> str:
    """A TOML string. JSON's escapes are TOML's, but JSON leaves DEL as it is."""
    escaped = json.dumps(text, ensure_ascii=False).replace("\x7f", "\\u007f")
    return escaped.replace("##", "#\\u0023")  # `##` marks the comments to align


def _examples(ids: np.ndarray, name_of: Callable[[str], str]) -> str:
    """A list of two ids, and their names in a comment."""
    first = [str(element) for element in list(dict.fromkeys(ids))[:2]]
    names = [name_of(element) for element in first]
    return f"[{', '.join(map(_quoted, first))}]" + f" ## {', '.join(map(_quoted, names))}" * (names != first)


def _aligned(line: str) -> str:
    setting, mark, comment = line.partition(" ## ")
    return f"{setting:<{_COMMENT_COLUMN}} # {comment.replace(mark, '; ')}" if mark else line
