"""The commands. Each imports what it needs when it runs, so that `--help` answers at once."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

import powsybl_facts as facts
from powsybl_facts.cli.startup import load_libraries
from powsybl_facts.cli.terminal import say

app = typer.Typer(
    help="Plan SVCs and series compensators under the AC equations, and check the plan with OpenLoadFlow.",
    epilog="Exit codes: 0 confirmed; 2 bad input; 3 limits still violated; 4 not converged or not confirmed.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _found(network: Path) -> Path:
    if network.exists():
        return network
    from powsybl_facts.adapters.formats.grid2op.installed import with_environment_found

    return with_environment_found(network)


NetworkPath = Annotated[
    Path,
    Argument(
        metavar="NETWORK",
        help="IIDM, CGMES, MATPOWER, PSS/E, UCTE or pandapower; or a Grid2Op environment's folder or name.",
        callback=_found,
    ),
]
PlanPath = Annotated[Path, Argument(metavar="PLAN", help="A plan.json, or the folder that holds it.")]
StudyPath = Annotated[Path | None, Option("--study", help="The study, a TOML file.")]
OutFolder = Annotated[Path, Option("--out", metavar="DIR", help="The folder to write to.")]
Solver = Annotated[str, Option(metavar="NAME", help="The QP solver: piqp, or one of CVXPY's such as ecos.")]
Jobs = Annotated[
    int | None, Option(metavar="N", help="Worker processes. By default all cores, once that pays.")
]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="A Dask scheduler to work on instead.")]
TimeLimit = Annotated[
    float | None, Option(metavar="SECONDS", help="Stop with the best result so far. Overrides time_limit_s.")
]
Verbose = Annotated[bool, Option("--verbose", help="Show each round of the optimiser.")]


def _show_version(is_asked: bool) -> None:
    if is_asked:
        say(f"powsybl-facts {facts.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    pass


@app.command()
def plan(
    network: NetworkPath,
    out: OutFolder,
    study: StudyPath = None,
    solver: Solver = "piqp",
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    time_limit: TimeLimit = None,
    verbose: Verbose = False,
) -> None:
    """Find what to build, verify it, and write the plan, the reinforced network and the report."""
    load_libraries()
    from powsybl_facts.adapters.output.ownership import check_folder, plan_outputs
    from powsybl_facts.cli.progress import progress_display

    check_folder(
        out,
        plan_outputs(facts.read_study(study) if study else facts.Study(), network),
        filter(None, [network, study]),
    )
    with progress_display(verbose) as progress:
        result = facts.plan(
            network,
            study,
            solver=solver,
            jobs=jobs,
            scheduler=scheduler,
            time_limit_s=time_limit,
            progress=progress,
        )
        progress("Writing the results", 0, 0)
        result.save(out)
    from powsybl_facts.cli.display import show_plan  # By now it costs nothing.

    show_plan(result.record, out)
    raise typer.Exit(result.exit_code)


@app.command()
def verify(plan: PlanPath, network: NetworkPath, jobs: Jobs = None, scheduler: Scheduler = None) -> None:
    """Check every scenario of a plan with OpenLoadFlow, on the original or the reinforced network."""
    load_libraries()
    from powsybl_facts.cli.display import show_verification
    from powsybl_facts.cli.progress import progress_display

    with progress_display() as progress:
        result = facts.verify(plan, network, jobs=jobs, scheduler=scheduler, progress=progress)
    show_verification(result)
    raise typer.Exit(result.exit_code)


@app.command()
def apply(
    plan: PlanPath,
    network: NetworkPath,
    out: Annotated[
        Path,
        Option(
            metavar="FILE", help="A .xiidm, .jiidm or .biidm file, a .zip for CGMES, or .json for pandapower."
        ),
    ],
    scenario: Annotated[
        str | None, Option(metavar="NAME", help="Or the time of any step. By default the most stressed.")
    ] = None,
    year: Annotated[
        int | None, Option(metavar="N", help="With only what is built by this year of the horizon.")
    ] = None,
) -> None:
    """Write a plan's devices into a network, at one scenario's operating point."""
    from powsybl_facts.adapters.case.inputs import network_paths
    from powsybl_facts.adapters.files.atomic import atomic_file
    from powsybl_facts.adapters.output.folder import write_actions
    from powsybl_facts.adapters.output.portable import changed_inputs
    from powsybl_facts.adapters.powsybl.write.exporting import save_network
    from powsybl_facts.adapters.powsybl.write.plan_study import study_of
    from powsybl_facts.api.inputs import as_buildable
    from powsybl_facts.api.steps import with_step
    from powsybl_facts.api.using import in_pandapower

    _refuse_to_replace(out, network, plan)
    record, scenario, cautions = with_step(as_buildable(plan, network), network, scenario, None, year)
    result = facts.Plan(record)
    for change in (*changed_inputs(record, network), *cautions):
        say(f"warning: {change}")
    sources = network_paths(network, facts.Study(network=result.record.study["network"]))
    if out.suffix.lower() == ".json":
        text = in_pandapower(record, network, scenario).text()
        with atomic_file(out) as draft:
            draft.write_text(text, encoding="utf-8")
    else:
        reinforced = facts.apply(result, network, scenario)
        for loss in save_network(reinforced, out, [p for p in sources if p.exists()]):
            say(f"warning: {loss}")
        if (security := study_of(record).security) and security.awaits_action:
            for path in write_actions(reinforced, record, scenario, out):
                say(f"Wrote {path}.")
    if result.status == "limits_violated":
        say(f"warning: {result.message}")
    say(f"Wrote {out}, at the operating point of '{scenario or result.record.stressed_scenario}'.")


@app.command()
def assess(
    plan: PlanPath,
    network: NetworkPath,
    out: OutFolder,
    study: StudyPath = None,
    solver: Solver = "piqp",
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    time_limit: TimeLimit = None,
    verbose: Verbose = False,
) -> None:
    """Operate a study's scenarios with and without a plan's devices."""
    load_libraries()
    from powsybl_facts.adapters.output.ownership import ASSESSMENT_OUTPUTS, check_folder
    from powsybl_facts.cli.display import show_assessment
    from powsybl_facts.cli.progress import progress_display

    check_folder(out, ASSESSMENT_OUTPUTS, filter(None, [plan, network, study]))
    with progress_display(verbose) as progress:
        result = facts.assess(
            plan,
            network,
            study,
            solver=solver,
            jobs=jobs,
            scheduler=scheduler,
            time_limit_s=time_limit,
            progress=progress,
        )
        progress("Writing the results", 0, 0)
        result.save(out)
    show_assessment(result.record, out)
    raise typer.Exit(result.exit_code)


@app.command()
def compare(
    network: NetworkPath,
    plans: Annotated[list[Path], Option("--plan", metavar="DIR", help="A plan; give one for each.")],
    studies: Annotated[list[Path], Option("--study", metavar="FILE", help="A future; give one for each.")],
    out: OutFolder,
    solver: Solver = "piqp",
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    verbose: Verbose = False,
) -> None:
    """Operate each plan, and building nothing, in each study, and find the plan of least regret."""
    load_libraries()
    from powsybl_facts.adapters.output.ownership import COMPARISON_OUTPUTS, check_folder
    from powsybl_facts.cli.display import show_comparison
    from powsybl_facts.cli.progress import progress_display

    check_folder(out, COMPARISON_OUTPUTS, [network, *plans, *studies])
    with progress_display(verbose) as progress:
        result = facts.compare(
            network, plans, studies, solver=solver, jobs=jobs, scheduler=scheduler, progress=progress
        )
        result.save(out)
    show_comparison(result.record, out)
    raise typer.Exit(result.exit_code)


@app.command()
def check(network: NetworkPath, study: StudyPath = None) -> None:
    """List what was read, assumed and found wrong, without planning."""
    load_libraries()
    from powsybl_facts.cli.display import show_check

    result = facts.check(network, study)
    show_check(result)
    raise typer.Exit(result.exit_code)


@app.command()
def init(
    network: NetworkPath,
    out: Annotated[Path, Option(metavar="FILE", help="The study to write; it must not exist.")] = Path(
        "study.toml"
    ),
) -> None:
    """Write a commented starter study for a network."""
    from powsybl_facts.adapters.case.opening import open_case
    from powsybl_facts.adapters.iidm.atlas import atlas_of
    from powsybl_facts.adapters.study.starter import starter_study

    _refuse_existing(out)
    case = open_case(network, facts.Study(), "piqp", [])
    _write(out, starter_study(case.problem.grids[0], case.name, atlas_of(case.main.network).name).encode())


@app.command()
def example(out: Annotated[Path, Argument(metavar="DIR", help="The folder to copy into.")] = Path()) -> None:
    """Copy the 30-bus example network and its studies into a folder."""
    from powsybl_facts.networks import example_files

    files = {out / name: path.read_bytes() for name, path in example_files().items()}
    _refuse_existing(
        *(path for path, content in files.items() if not path.is_file() or path.read_bytes() != content)
    )
    for path, content in files.items():
        _write(path, content)


@app.command("export-grid2op")
def export_grid2op(plan: PlanPath, network: NetworkPath, out: OutFolder, study: StudyPath = None) -> None:
    """Write the reinforced network, with chronics and limits, as a Grid2Op environment."""
    _refuse_to_replace(out, network, plan)
    for note in facts.export_grid2op(plan, network, out, study):
        say(f"note: {note}")
    say(f"Wrote {out}.")


@app.command()
def replay(
    plan: PlanPath,
    network: NetworkPath,
    study: StudyPath = None,
    episode: Annotated[str | None, Option(metavar="NAME", help="By default the first.")] = None,
    agent: Annotated[
        str | None, Option(metavar="NAME", help="One of grid2op.Agent, or your own as module:name.")
    ] = None,
) -> None:
    """Replay a Grid2Op episode with and without a plan. Needs the grid2op extra."""
    from powsybl_facts.cli.display import show_replay

    show_replay(facts.replay(plan, network, study, episode, agent=agent))


def _refuse_to_replace(out: Path, *inputs: Path) -> None:
    if any(out.exists() and path.exists() and out.samefile(path) for path in inputs):
        raise facts.InputError(f"{out}: this is an input, and inputs are never changed; choose another name")


def _refuse_existing(*paths: Path) -> None:
    faults = [f"{path}: already exists; move it or choose another place" for path in paths if path.exists()]
    if faults:
        raise facts.InputError(*faults)


def _write(path: Path, content: bytes) -> None:
    from powsybl_facts.adapters.files.atomic import atomic_file

    with atomic_file(path) as draft:
        draft.write_bytes(content)
    say(f"Wrote {path}.")
