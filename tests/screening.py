"""Our screening and OpenLoadFlow's security analysis of one operating point, limit by limit."""

import time
from dataclasses import dataclass

import numpy as np
import pypowsybl as pp
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components

import powsybl_facts as facts
from powsybl_facts.adapters.case.opening import open_case
from powsybl_facts.adapters.case.scenarios import snapshot_scenarios
from powsybl_facts.adapters.formats.loading import load_network
from powsybl_facts.adapters.powsybl.write.analysis_files import CONTINGENCIES, write_analysis_files
from powsybl_facts.adapters.powsybl.write.write_back import reinforce
from powsybl_facts.adapters.results.building import Findings, build_plan_file
from powsybl_facts.core.grid.elements import BASE_MVA
from powsybl_facts.core.operation.baseline import solve_baseline
from powsybl_facts.core.operation.operating import with_findings
from powsybl_facts.core.operation.stepping import design_on_steps
from powsybl_facts.core.runner import Runner
from powsybl_facts.core.security.setup import svc_ranges
from powsybl_facts.core.security.watching import Watch
from powsybl_facts.core.siting.choice import Choice
from powsybl_facts.core.siting.planner import Outcome
from tests.cases import case_path


@dataclass(frozen=True)
class Reference:
    """A case with every branch outage that cuts nothing off, and its totals from `benchmarks.secure_peer`.

    Unless units `may_saturate` after an outage, the totals are upper estimates. `wires` is with upratings
    alone.
    """

    case: str
    scale: float
    more: dict
    unsecured: float
    baseline: float | None
    plan: float | None
    may_saturate: bool = False
    wires: float | None = None
    has_outages: bool = True

    def keys(self):
        security = {"after_outage": "automatic", "contingencies": meshed_branches(case_path(self.case))}
        return {
            "max_devices": "unlimited",
            "scenario": [{"load_scale": self.scale}],
            "security": security if self.has_outages else None,
            **self.more,
        }


PRICED, SHEDDING = {"limits": {"overload_price": 200}}, {"value_of_lost_load": 10_000}
WIRES, DOUBLING = {"uprating": {}}, {"uprating": {"max_share": 1}}
REFERENCES = {
    "5": Reference("pglib_opf_case5_pjm", 1.0, {}, 1_537_545_646, 2_008_785_697, 1_965_955_566),
    "5-priced": Reference("pglib_opf_case5_pjm", 1.3, PRICED, 2_404_678_991, 5_540_275_867, 5_017_500_568),
    "39": Reference("pglib_opf_case39_epri", 0.8, {}, 8_674_207_755, None, 8_909_986_716),
    "57": Reference("pglib_opf_case57_ieee", 0.6, {}, 1_780_094_190, None, 1_794_020_333),
    "57-shedding": Reference("pglib_opf_case57_ieee", 0.9, SHEDDING, 0, 108.6e9, None, may_saturate=True),
    "30-wires": Reference("case30", 1.05, WIRES, 0, None, 53_858_193, wires=53_905_883, has_outages=False),
    "3-wires": Reference("pglib_opf_case3_lmbd", 1.0, DOUBLING, 509_187_547, None, 510_137_304),
}


def meshed_branches(path):
    """Those whose loss cuts no bus off."""
    network = load_network(path, facts.Study().network)
    ends = network.get_branches()[["bus1_id", "bus2_id"]]
    rows, size = ends.map(network.get_buses().index.get_loc), len(network.get_buses())

    def parts(kept):
        return connected_components(coo_matrix((np.ones(len(kept)), kept.to_numpy().T), (size, size)), False)[
            0
        ]

    return [name for name in rows.index if parts(rows.drop(name)) == 1]


class Screening:
    """The optimal power flow of a network with no device, and its outages with no action."""

    def __init__(self, network, security, **study):
        study = facts.Study(security={"after_outage": "automatic", **security}, **study)
        self.case = case = open_case(network, study, "piqp", [])
        problem, runner = case.problem, Runner()
        design = solve_baseline(problem, snapshot_scenarios(case, runner).all(), "opf", runner)
        design = design_on_steps(problem.intact, design, runner)
        start = time.perf_counter()
        self.design = design = with_findings(problem, design, runner)
        self.seconds = time.perf_counter() - start
        outcome = Outcome(Choice(design, ""), design)
        self.record = build_plan_file(case, Findings(outcome, [0]))
        self.network = reinforce(case.main.network, self.record)

    def analyse(self, folder, names=None, monitored=False):
        """OpenLoadFlow's result at its default parameters, and the seconds that it took."""
        outages = [o for o in self.record.outages if names is None or o.contingency in names]
        write_analysis_files(self.network, outages, folder)
        analysis = pp.security.create_analysis()
        analysis.add_contingencies_from_json_file(str(folder / CONTINGENCIES))
        if monitored:
            levels, branches = self.network.get_voltage_levels().index, self.network.get_branches().index
            analysis.add_monitored_elements(branch_ids=list(branches), voltage_level_ids=list(levels))
        start = time.perf_counter()
        result = analysis.run_ac(self.network, pp.loadflow.Parameters(pp.loadflow.VoltageInitMode.DC_VALUES))
        return result, time.perf_counter() - start

    def differences(self, folder, names=None):
        """By outage, the largest difference as a share of a limit, and whether a unit is at a reactive limit.

        It is infinite where only one of the two finds a solution.
        """
        problem, result = self.case.problem, self.analyse(folder, names, monitored=True)[0]
        state, grid = (self.design.scenarios[0], self.design.operations[0].points[0]), problem.grids[0]
        watch, limits = (
            Watch(problem, *state, svc_ranges(problem, self.design.sizes, [state])),
            grid.flow_limits,
        )
        theirs, buses = result.branch_results.droplevel(1), result.bus_results.droplevel(1)
        losses = [loss for loss in problem.guard.losses[0] if names is None or loss.contingency.name in names]
        found, ids = {}, grid.branches.id[limits.branch]
        for flows, rows in watch.solve(losses):
            for row in rows:
                name = flows.losses[row].contingency.name
                other = result.post_contingency_results.get(name)
                if other is None or not flows.is_solved[row] or other.status.name != "CONVERGED":
                    is_solved = other is None or other.status.name in ("CONVERGED", "NO_IMPACT")
                    found[name] = 0.0 if is_solved == flows.is_solved[row] else np.inf, False
                    continue
                own = theirs.loc[name].reindex(ids)
                mva = np.where(limits.side == 1, np.hypot(own.p1, own.q1), np.hypot(own.p2, own.q2))
                ours = np.abs(watch.setup.end_power(flows.voltage([row]), 0, limits.branch, limits.end))
                ours[np.isin(limits.branch, flows.losses[row].branches)] = np.nan
                kv = buses.loc[name].droplevel(0).v_mag.reindex(grid.buses.id).to_numpy()
                errors = (
                    (ours - mva / BASE_MVA) / limits.permanent,
                    flows.vm[row] - kv / grid.buses.nominal_kv,
                )
                found[name] = np.nanmax(np.abs(np.concatenate(errors))), bool(flows.limit[row].any())
        return found
