"""Where and for how long a run's verification is done."""

from __future__ import annotations

import math
from functools import partial
from typing import Any

from pypowsybl.network import Network

from powsybl_facts.adapters.powsybl.verify.verification import verify_plan
from powsybl_facts.adapters.records.plan import PlanFile, Verification
from powsybl_facts.adapters.workers.local import LocalWorkers, Threads
from powsybl_facts.core.runner import Runner

# Buses x states from which verification is shared out locally. Each share loads its own network.
_SHARED_VERIFICATION = 30_000
# For the analyses that are under way at the time limit, and for writing.
_LAST_S = 12.0
_VERIFYING = "Verifying with OpenLoadFlow"


def verify_with(
    runner: Runner,
    network: Network,
    record: PlanFile,
    rewrites: bool = False,
    **options: Any,
) -> Verification:
    """Run OpenLoadFlow on every scenario, on the workers where that pays. See `verify_plan`."""
    states = len(record.scenarios) + len(record.outages)
    size = states * max((len(snapshot.buses) for snapshot in record.snapshots), default=0)

    workers = runner.workers
    if isinstance(workers, LocalWorkers):
        workers.close()  # Their memory makes room for the copies of the network.
        workers = Threads(workers.count)
    runner.progress(_VERIFYING, 0, 0)
    is_shared = not isinstance(workers, Threads) or size >= _SHARED_VERIFICATION
    map_chunks = partial(Runner(workers, runner.progress).run, _VERIFYING) if is_shared else None
    # With violations the verdict is settled. Without, only the whole analysis can confirm the plan.
    until = runner.wall_deadline + max(runner.kept_s - _LAST_S, 0) if record.violations else math.inf
    return verify_plan(network, record, map_chunks, rewrites, until=until, **options)
