"""Planning for outages with no action: against IPOPT's optima, and against OpenLoadFlow's security analysis.

python -m benchmarks.outages [references] [peers] [screening] [national] [seasons] [medium] [margin] [cases]
"""

from __future__ import annotations

import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pypowsybl as pp

import powsybl_facts as facts
from benchmarks import lightsim_peer
from benchmarks.measure import measure_plan, print_row
from tests.cases import ROOT, case_path
from tests.operator_view import flags, worst_flag
from tests.screening import REFERENCES, Screening

SVEDALA = ROOT.parent / "shared" / "networks" / "cgmes3_relicap_svedala.zip"
AUTOMATIC = '[security]\nafter_outage = "automatic"\n'
# Every outage is timed; so many are compared limit by limit, which takes OpenLoadFlow much memory.
COMPARED = 300


def run(network, text, folder):
    """The whole command, its plan file, and the written network."""
    (folder / "study.toml").write_text(text)
    measured, plan = measure_plan(network, folder / "study.toml", folder / "out")
    return measured, plan, pp.network.load(str(folder / "out" / "reinforced.xiidm"))


def scenarios(*scales):
    """As a study states them."""
    return "".join(f"[[scenario]]\nload_scale = {scale}\n" for scale in scales)


def references(folder):
    """Each total against IPOPT's, and the worst flag of plain pypowsybl."""
    print_row(["Case", "Exit", "Baseline", "Over IPOPT's", "Plan", "Over IPOPT's", "Worst flag"], True)
    for name, reference in REFERENCES.items():
        if not reference.has_outages:
            continue
        keys = reference.keys() | ({} if reference.plan else {"max_devices": 0})
        plan, figures = facts.plan(case_path(reference.case), facts.Study(**keys)), []
        for total, optimum in (
            (plan.record.baseline.total, reference.baseline),
            (plan.cost.total, reference.plan),
        ):
            figures += [f"{total:,.0f}", f"{total / optimum - 1:+.2%}"] if optimum else ["", ""]
        flag = worst_flag(facts.apply(plan, case_path(reference.case)), keys["security"]["contingencies"])
        print_row([f"{name}: {reference.case} x {reference.scale}", plan.exit_code, *figures, f"{flag:.3%}"])


def screening(folder):
    """Both on one core, at the optimal power flow."""
    ours = Screening(case_path("case2736sp"), {"min_kv": 0})
    names, seconds = [outage.contingency for outage in ours.record.outages], ours.analyse(folder)[1]
    sample = set(np.random.default_rng(0).choice(names, COMPARED, replace=False))
    errors, is_limited = np.array(list(ours.differences(folder, sample).values())).T
    print(
        f"{len(names):,} outages: {ours.seconds:.1f} s against OpenLoadFlow's {seconds:.1f} s "
        f"({seconds / ours.seconds:.1f} times as fast). Of {COMPARED}, {is_limited.sum():.0f} with a unit "
        f"at a reactive limit, {(errors > 1e-3).sum()} differ by over 0.1 % of a limit; "
        f"at most {errors.max():.2%}."
    )


def peers(folder):
    """The same outages beside lightsim2grid, on one core."""
    ours = Screening(case_path("case2736sp"), {"min_kv": 0})
    names = {outage.contingency for outage in ours.record.outages}
    seconds, solved = lightsim_peer.analyse(ours.network, names)
    print(
        f"{len(names):,} outages: {ours.seconds:.1f} s. lightsim2grid solves {solved:,} in {seconds:.1f} s."
    )


def cases(folder):
    """The business cases of the manual."""
    print_row(["Study", "Exit", "Investment", "Nothing built", "Wires alone", "Plan", "Time (s)"], True)
    networks = {
        "ieee118": case_path("pglib_opf_case118_ieee"),
        "svedala": SVEDALA,
        "poland": case_path("case2736sp"),
    }
    for name, network in networks.items():
        if network.exists():
            measured, plan = measure_plan(network, ROOT / "docs" / "studies" / f"{name}.toml", folder / name)
            money = (
                plan["cost"]["investment"],
                *(plan[key]["total"] for key in ("baseline", "wires_only", "cost")),
            )
            print_row(
                [name, measured.exit_code, *(f"{own:,.0f}" for own in money), f"{measured.seconds:.0f}"]
            )


def national(folder, sets=((1.0,),)):
    """Ten devices for every branch outage of the Polish grid, beside an analysis of the network written."""
    print_row(
        [
            "Scenarios",
            "Exit",
            "Time (s)",
            "Analysis (s)",
            "Ratio",
            "Memory (GB)",
            "Failing: baseline, plan",
            "Flagged only",
        ],
        True,
    )
    for scales in sets:
        measured, plan, written = run(
            case_path("case2736sp"), scenarios(*scales) + AUTOMATIC + "min_kv = 0\n", folder
        )
        before, after = ({v["scenario"] for v in part["violations"]} for part in (plan["baseline"], plan))
        names = {
            o["contingency"]: o["name"] for o in plan["outages"] if o["scenario"] == plan["stressed_scenario"]
        }
        began = time.perf_counter()
        missed = {names[outage] for outage, _ in flags(written, names) if outage} - after
        analysis_s = time.perf_counter() - began
        cost = (
            f"{measured.seconds:.0f}",
            f"{analysis_s:.0f}",
            f"{measured.seconds / analysis_s:.1f}",
            f"{measured.peak_gb:.1f}",
        )
        print_row([len(scales), measured.exit_code, *cost, f"{len(before)}, {len(after)}", len(missed)])


def seasons(folder):
    """The same in one scenario and in four."""
    national(folder, ((1.0,), (1.0, 0.95, 0.9, 0.85)))


def medium(folder):
    """The whole command with outages, against the same without."""
    stressed = scenarios(1.15) + '[limits]\nlow_temporary = "ignore"\n'
    print_row(
        ["Network", "Outages", "Exit", "Failing: baseline, plan", "Time (s)", "Without (s)", "Ratio"], True
    )
    for network, text, kv in (
        (case_path("pglib_opf_case118_ieee"), scenarios(1.0), 0),
        (SVEDALA, stressed, 380),
    ):
        if network.exists():
            plain = run(network, text, folder)[0].seconds
            measured, plan, _ = run(network, f"{text}{AUTOMATIC}min_kv = {kv}\n", folder)
            failing = ", ".join(
                str(len({v["scenario"] for v in p["violations"]})) for p in (plan["baseline"], plan)
            )
            times = f"{measured.seconds:.1f}", f"{plain:.1f}", f"{measured.seconds / plain:.1f}"
            print_row([network.stem, len(plan["outages"]), measured.exit_code, failing, *times])


def margin(folder):
    """The Polish grid with its 400 kV outages, without and with a required load margin."""
    print_row(["Required", "Exit", "Margin: baseline, plan", "Time (s)"], True)
    for required in (0, 0.05):
        text = f"{scenarios(1.0)}{AUTOMATIC}min_kv = 400\n[stability]\nload_margin = {required}\n"
        measured, plan, _ = run(case_path("case2736sp"), text, folder)
        found = ", ".join(f"{plan['stability'][key]:.1%}" for key in ("baseline_load_margin", "load_margin"))
        print_row([f"{required:.0%}", measured.exit_code, found, f"{measured.seconds:.0f}"])


if __name__ == "__main__":
    for part in sys.argv[1:] or ("references", "medium", "screening", "national"):
        with TemporaryDirectory() as scratch:
            parts = references, peers, screening, national, seasons, medium, margin, cases
            {own.__name__: own for own in parts}[part](Path(scratch))
