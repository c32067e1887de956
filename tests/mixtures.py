"""Seeded mixtures of a study's features, and the properties that every one of their plans must have.

Each property returns what is wrong, or nothing. `benchmarks.mixtures` tallies them over many seeds.
"""

import re
from functools import cached_property

import numpy as np

import powsybl_facts as facts
from powsybl_facts.adapters.formats.matpower.importer import load_matpower
from tests.cases import case_path
from tests.operator_view import replayed, worst_flag
from tests.studies import levels

SMALL = ("pglib_opf_case5_pjm", "case9", "pglib_opf_case14_ieee")
MEDIUM = ("case30", "pglib_opf_case30_ieee")
_MONEY = re.compile(r"cost|price|budget|value_of")


def draw(seed, cases):
    """A case's name and a study's keys."""
    random = np.random.default_rng(seed)

    def one_of(*values):
        return values[random.integers(len(values))]

    case = one_of(*cases)
    network = load_matpower(case_path(case))
    elements = [*network.get_branches().index, *network.get_generators().index[1:]]
    count = one_of(1, 1, 2)
    keys = {
        "max_devices": one_of(1, 2, 3),
        "horizon_years": one_of(1, 10),
        "budget": one_of(None, None, 1e6),
        "value_of_lost_load": one_of(None, 10_000, 10_000),
        "dispatch": one_of("economic", "economic", "redispatch"),
        "generators": {"up_price": 60, "down_price": 5},
        "svc": {"cost_per_mvar": 50_000, "step_mvar": one_of(None, None, 5), "site_cost": one_of(0, 1e5)},
        "series": {"cost_per_ohm": 50_000},
        "capacitor": one_of(None, None, {"cost_per_mvar": 10_000, "step_mvar": 5}),
        "phase_shifter": one_of(None, None, None, {"cost_per_degree": 50_000}),
        "controls": one_of({}, {}, {"tap_range": 0.1}),
        "limits": {"margin": one_of(0, 0.005), "overload_price": one_of(None, None, 1_500)},
        "scenario": levels(random.uniform(0.7, 1.1, count).round(2).tolist(), [1, 3][:count]),
        "security": {
            "after_outage": one_of("automatic", "automatic", "reoptimised"),
            "contingencies": random.choice(elements, one_of(2, 4), replace=False).tolist(),
            "corrective_mw": one_of(0, 0, 20),
            "new_devices": one_of(False, False, False, True),
        },
    }
    keys["svc"] |= one_of({}, {}, {"lifetime_years": 25, "upkeep": 0.02})
    region = {"where": [str(random.choice(network.get_loads().index))], "scale": 1.05}
    keys["scenario"][0] |= one_of({}, {}, {"load": [region]})
    if margin := one_of(None, None, None, 0.05):
        keys["stability"] = {"load_margin": margin}
    keys["limits"]["max_voltage_step"] = one_of(None, None, None, 0.05)
    keys["generators"] |= one_of({}, {}, {"reactive_reserve": 0.1}, {"voltage_move": 0.03})
    if one_of(False, False, False, True):
        zone = random.choice(network.get_voltage_levels().index, 2, replace=False).tolist()
        keys["transfer"] = [{"name": "zone", "zone": zone, "min_import_mw": one_of(None, 0)}]
    security = keys["security"]
    if security["after_outage"] == "automatic" and one_of(False, True):
        security["actions"] = ["shunts", "ratio_taps", "phase_shifters"]
        security["actions"] += ["shed"] * bool(keys["value_of_lost_load"])
        security["outage_probability"], keys["limits"]["temporary_scale"] = 0.002, 1.2
    keys["uprating"] = one_of(None, None, {"cost_per_mva": 100_000})
    keys["stage"] = one_of(None, None, [{"year": 1, "budget": one_of(None, 3e5)}, {"year": 4}])
    if keys["horizon_years"] == 1:
        keys["stage"] = None
    elif keys["stage"] and count == 2:
        keys["scenario"] = [own | {"year": year} for own, year in zip(keys["scenario"], (1, 4), strict=True)]
    return case, {key: value for key, value in keys.items() if value is not None}


def _rewritten(text, table, change):
    """A MATPOWER file with other rows in one table."""
    found = re.search(rf"mpc\.{table}\s*=\s*\[(.*?)\]", text, re.DOTALL)
    rows = [own for line in found[1].splitlines() if (own := line.split("%")[0].replace(";", "").split())]
    body = "".join(" ".join(map(str, row)) + ";\n" for row in change(rows))
    return f"{text[: found.start(1)]}\n{body}{text[found.end(1) :]}"


def _in_other_money(keys, rate):
    return {
        key: _in_other_money(value, rate)
        if isinstance(value, dict)
        else [_in_other_money(own, rate) for own in value]
        if key == "stage"
        else value * rate
        if value and _MONEY.search(key)
        else value
        for key, value in keys.items()
    }


class Mixture:
    """One study on one MATPOWER case, and its variants, whose files go into `folder`."""

    def __init__(self, case, keys, folder):
        self.network, self.keys, self._folder = case_path(case), keys, folder

    def planned(self, network=None, **changes):
        return facts.plan(network or self.network, facts.Study(**self.keys | changes), jobs=1)

    @cached_property
    def plan(self):
        return self.planned()

    @cached_property
    def unaided(self):
        return self.planned(max_devices=0, uprating=None)

    @property
    def is_comparable(self):
        """Whether the plan's total is the whole of what was minimised."""
        return self.plan.exit_code == 0 or bool(self.keys.get("limits", {}).get("overload_price"))

    def _file(self, name, text):
        (self._folder / f"{name}.m").write_text(text)
        return self._folder / f"{name}.m"

    def ends_in_a_verdict(self):
        plan, security = self.plan, self.keys["security"]
        if plan.exit_code not in (0, 3) or not plan.record.verification.reproduced:
            return plan.message
        if plan.exit_code or security.get("after_outage") != "automatic":
            return None
        for scenario in plan.record.scenarios:
            network = facts.apply(plan, self.network, scenario.name, actions_to=self._folder / "s")
            before, after = replayed(network, self._folder / "s")
            flags = [abs(ratio - 1) for own in (before | after).values() for ratio in own]
            if (flag := max([worst_flag(network), *flags])) > 1e-3:
                return f"exit 0, but plain pypowsybl flags {flag:.2%} in {scenario.name}"
        return None

    def has_one_baseline(self):
        baseline, total = self.plan.record.baseline, self.unaided.cost.total
        if abs(baseline.total - total) > 1e-3 * abs(total) or baseline.meets_limits != (
            self.unaided.exit_code == 0
        ):
            return f"the baseline is {baseline.total:,.0f}, and the plan with nothing on offer {total:,.0f}"
        return None

    def is_assessed_alike(self):
        saving = self.plan.saving.total
        assessed = facts.assess(self.plan, self.network, facts.Study(**self.keys), jobs=1).record.saving.total
        if abs(assessed - saving) > 0.01 * abs(saving) + 1e-6 * self.plan.cost.total:
            return f"the plan saves {saving:,.0f}, and {assessed:,.0f} when assessed"
        return None

    def buys_what_pays(self):
        for device in self.plan.record.devices:
            reason, step = device.justification, self.keys.get(device.kind, {}).get("step_mvar")
            if reason and reason.saving_lost <= 0 and not reason.violations_without:
                return f"{device.id} loses {-reason.saving_lost:,.0f}"
            if step and abs(device.capacity / step - round(device.capacity / step)) > 1e-9:
                return f"{device.id} has {device.capacity} {device.unit}, off the steps of {step}"
        return None

    def _differs(self, other, what, rate=1.0):
        total, own = other.cost.total / rate, self.plan.cost.total
        if (
            other.exit_code != self.plan.exit_code
            or abs(total - own) > 0.02 * abs(own) + 1e-6 * self.plan.record.baseline.total + 1
        ):
            return f"{what}: {total:,.0f} (exit {other.exit_code}) for {own:,.0f} ({self.plan.exit_code})"
        return None

    def is_steady_in_the_load(self):
        more = [own | {"load_scale": own["load_scale"] * 1.0001} for own in self.keys["scenario"]]
        return self._differs(self.planned(scenario=more), "0.01 % more load")

    def is_steady_in_the_order(self):
        text, security = self.network.read_text(), self.keys["security"]
        for table in ("bus", "branch"):
            text = _rewritten(text, table, reversed)
        backwards = security | {"contingencies": security.get("contingencies", [])[::-1]}
        return self._differs(self.planned(self._file("backwards", text), security=backwards), "another order")

    def is_steady_in_the_money(self, rate=150.0):
        def dearer(rows):
            return [[*row[:4], *(float(term) * rate for term in row[4:])] for row in rows]

        network = self._file("dearer", _rewritten(self.network.read_text(), "gencost", dearer))
        return self._differs(self.planned(network, **_in_other_money(self.keys, rate)), "another money", rate)

    def _is_dearer(self, changes):
        more, own = self.planned(**changes), self.plan
        if own.exit_code < more.exit_code and not self.keys["limits"].get("overload_price"):
            return f"with {changes} it exits {more.exit_code}"
        if self.is_comparable and more.cost.total > 1.01 * own.cost.total + 1:
            return f"with {changes} it costs {more.cost.total:,.0f}, for {own.cost.total:,.0f}"
        incurable = {outage.name for outage in own.record.outages if outage.outcome == "incurable"}
        failing = {
            outage.name for outage in more.record.outages if outage.outcome in ("violated", "incurable")
        }
        if "max_devices" in changes and incurable - failing:
            return f"with {changes} it cures {incurable - failing}, which was incurable"
        return None

    def gains_by_a_higher_cap(self):
        return self._is_dearer({"max_devices": self.keys["max_devices"] + 1, "budget": None})

    def gains_by_more_equipment(self):
        more = {"reactor": {"cost_per_mvar": 10_000, "step_mvar": 5}, "controls": {"tap_range": 0.1}}
        return self._is_dearer({"capacitor": {"cost_per_mvar": 10_000, "step_mvar": 5}} | more)


PROPERTIES = [
    Mixture.ends_in_a_verdict,
    Mixture.has_one_baseline,
    Mixture.is_assessed_alike,
    Mixture.buys_what_pays,
    Mixture.is_steady_in_the_load,
    Mixture.is_steady_in_the_order,
    Mixture.is_steady_in_the_money,
    Mixture.gains_by_a_higher_cap,
    Mixture.gains_by_more_equipment,
]
