"""The whole `plan` command against IPOPT on the same problems, in one run.

    python -m benchmarks.against_ipopt [NAME ...] [--plot docs/images/scaling.png]

Without names it runs all, which takes about 40 minutes, most of it IPOPT's.
"""

from __future__ import annotations

import argparse
import json
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from benchmarks.measure import Measured, measure, measure_plan, print_row
from powsybl_facts import example_path
from tests.cases import case_path

UNLIMITED = 'max_devices = "unlimited"\n'
_OUTAGES = '[security]\nafter_outage = "automatic"\nmin_kv = 380\n'
_TAPS = "[controls]\ntap_range = 0.1\n"


@dataclass(frozen=True)
class Benchmark:
    """`peer` names the benchmark whose l1 problem IPOPT solves for comparison, if any.

    Short runs vary by a fifth, so there the medians of `repeats` are taken; of IPOPT's too if it is as short.
    """

    case: str
    study: str
    peer: str | None
    repeats: int = 1


def _loads(count: int) -> list[float]:
    return np.linspace(1.05, 0.85, count).round(4).tolist()


def _levels(loads: list[float]) -> str:
    return "".join(f"[[scenario]]\nload_scale = {load}\n" for load in loads)


def _noisy(loads: list[float]) -> str:
    head = f"[sampling]\nyears = 1\nsamples_per_year = {len(loads)}\nmerge_uncongested = false\n"
    return head + "".join(
        f"[[sampling.segment]]\nweight = 1\nload_scale = {load}\nsigma = 0.05\n" for load in loads
    )


BENCHMARKS = {
    "case30-160": Benchmark("case30", example_path("sampled.toml").read_text(), "case30-160"),
    "polish-1": Benchmark("case2736sp", UNLIMITED + _levels(_loads(1)), "polish-1", 7),
    "polish-1-ten": Benchmark("case2736sp", _levels(_loads(1)), "polish-1"),
    "polish-4": Benchmark("case2736sp", UNLIMITED + _levels(_loads(4)), "polish-4"),
    "polish-16": Benchmark("case2736sp", UNLIMITED + _levels(_loads(16)), "polish-16", 3),
    "polish-16-ten": Benchmark("case2736sp", _levels(_loads(16)), "polish-16", 3),
    "polish-16-noise": Benchmark("case2736sp", UNLIMITED + _noisy(_loads(16)), "polish-16-noise", 3),
    "polish-160": Benchmark("case2736sp", UNLIMITED + _levels(_loads(160)), None),
    "pegase-4": Benchmark("case9241pegase", UNLIMITED + _levels([1.0, 0.95, 0.9, 0.85]), "pegase-4"),
    "polish-4-taps": Benchmark("case2736sp", UNLIMITED + _TAPS + _levels(_loads(4)), "polish-4-taps"),
    "polish-1-outages": Benchmark("case2736sp", _OUTAGES + _levels([1.0]), None),
}
# IPOPT's time depends severalfold on the scale of the marginal costs, so each case gets the fastest tried.
_PEER_MARGINAL_COST = {"case30": 1, "case2736sp": 100, "case9241pegase": 100}
# From a flat start it had not finished this case after 24 minutes.
_PEER_START = {"case9241pegase": ["stored"]}
_SHORT_S = 20.0
_SCALING = {1: "polish-1", 4: "polish-4", 16: "polish-16", 160: "polish-160"}


def _study(folder: Path, name: str) -> Path:
    path = folder / f"{name}.toml"
    path.write_text(BENCHMARKS[name].study)
    return path


def _run_peer(folder: Path, name: str) -> dict[str, float]:
    case = BENCHMARKS[name].case
    arguments = case_path(case), _study(folder, name), str(_PEER_MARGINAL_COST[case])
    measured = measure("benchmarks.ipopt_peer", *arguments, *_PEER_START.get(case, ()))
    if measured.exit_code:
        raise SystemExit(measured.output)
    return json.loads(measured.output.splitlines()[-1]) | {"peak_gb": measured.peak_gb}


def _repeated(
    folder: Path, name: str, peers: dict[str, dict[str, float]] | None
) -> tuple[Measured, dict[str, Any]]:
    """The median run and its plan. IPOPT's runs come between ours, and their median is added to `peers`."""
    benchmark, runs, solves = BENCHMARKS[name], list[Measured](), list[dict[str, float]]()
    peer = benchmark.peer if peers is not None and benchmark.peer not in peers else None
    for number in range(benchmark.repeats):
        run, plan = measure_plan(case_path(benchmark.case), _study(folder, name), folder / f"{name}-{number}")
        runs.append(run)
        if peer and (not solves or solves[0]["solve_s"] < _SHORT_S):
            solves.append(_run_peer(folder, peer))
    if peer and peers is not None:
        peers[peer] = sorted(solves, key=lambda solve: solve["solve_s"])[len(solves) // 2]
    return sorted(runs, key=lambda run: run.seconds)[len(runs) // 2], plan


def _plot(ours: dict[str, float], peers: dict[str, dict[str, float]], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(6, 3.8), layout="constrained")
    axes = figure.subplots()
    curves = {
        "IPOPT, solve only": {name: peer["solve_s"] for name, peer in peers.items()},
        "powsybl-facts, whole command": ours,
    }
    for (label, seconds), style in zip(curves.items(), ("s--", "o-"), strict=True):
        counts = [count for count, name in _SCALING.items() if name in seconds]
        axes.loglog(counts, [seconds[_SCALING[count]] for count in counts], style, label=label)
    axes.set_xticks(list(_SCALING), map(str, _SCALING))
    axes.set(xlabel="Scenarios", ylabel="Wall time (s)", title="case2736sp, all candidates, two cores")
    axes.grid(alpha=0.3)
    axes.legend()
    figure.savefig(path, dpi=120)


def main() -> None:
    """Print one table row per benchmark."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(BENCHMARKS))
    parser.add_argument("--plot", type=Path, help="where to draw time against scenarios")
    parser.add_argument("--no-ipopt", action="store_true", help="only time the planner")
    options = parser.parse_args()
    if unknown := set(options.names) - set(BENCHMARKS):
        parser.error(f"no such benchmark: {', '.join(unknown)}")
    ours: dict[str, float] = {}
    peers: dict[str, dict[str, float]] = {}
    columns = ["Benchmark", "Exit", "Devices", "Saving", "Time (s)", "Memory (GB)", "IPOPT build + solve (s)"]
    print_row(
        [*columns, "IPOPT (GB)", "Time / solve", "Time / build + solve", "Saving / IPOPT's"], is_header=True
    )
    with TemporaryDirectory() as scratch:
        folder = Path(scratch)
        for name in options.names or BENCHMARKS:
            benchmark = BENCHMARKS[name]
            run, plan = _repeated(folder, name, None if options.no_ipopt else peers)
            ours[name], saving = run.seconds, plan["saving"]["total"]
            cells = [
                name,
                run.exit_code,
                len(plan["devices"]),
                f"{saving:,.0f}",
                f"{run.seconds:.1f}",
                f"{run.peak_gb:.2f}",
            ]
            if benchmark.peer is None or options.no_ipopt:
                print_row([*cells, *"-----"])
                continue
            peer = peers[benchmark.peer]
            share = f"{saving / (plan['baseline']['total'] - peer['total']):.2%}"
            if not plan["baseline"]["meets_limits"]:
                share = f"totals differ by {plan['cost']['total'] / peer['total'] - 1:.0e}"
            cells += [f"{peer['build_s']:.1f} + {peer['solve_s']:.1f}", f"{peer['peak_gb']:.2f}"]
            cells += [
                f"{run.seconds / peer['solve_s']:.3g}",
                f"{run.seconds / (peer['build_s'] + peer['solve_s']):.2f}",
            ]
            print_row([*cells, share])
    if options.plot:
        _plot(ours, peers, options.plot)


if __name__ == "__main__":
    main()
