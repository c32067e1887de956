"""The report of a plan or an assessment: one HTML file that needs nothing else.

Every run imports this module, so the templates and what fills them are imported on first use.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from pypowsybl.network import Network

    from powsybl_facts.adapters.records.assessment import AssessmentFile
from powsybl_facts.adapters.records.plan import PlanFile


def prepare_plan_report() -> None:
    """Do now what the first report would wait for: the imports, and compiling the templates."""
    from powsybl_facts.adapters.report import diagrams, headline, plan_parts  # noqa: F401
    from powsybl_facts.adapters.report.rendering import compile_templates

    compile_templates(
        "plan.html", "base.html", "widgets.html", "profiles.html", "stability.html", "transfers.html"
    )


def plan_report(record: PlanFile, network: Network) -> str:
    """The page of a plan, or of a failed run.

    Args:
        network: The network that was planned, without the new devices. It is not changed.
    """
    from powsybl_facts.adapters.iidm.atlas import atlas_of
    from powsybl_facts.adapters.report.diagrams import diagrams
    from powsybl_facts.adapters.report.headline import headline
    from powsybl_facts.adapters.report.plan_parts import PlanParts
    from powsybl_facts.adapters.report.rendering import render
    from powsybl_facts.adapters.report.risks import risks

    atlas = atlas_of(network)
    context = {"headline": headline(record, atlas.name), "parts": PlanParts(record, atlas)}
    if record.status == "not_converged":
        return render("failure.html", record, **context)
    return render(
        "plan.html", record, risks=risks(record), diagrams=diagrams(record, network, atlas), **context
    )


def assessment_report(record: AssessmentFile, network: Network) -> str:
    """The page of an assessment.

    Args:
        network: The network that was assessed, without the plan's devices. It is not changed.
    """
    from powsybl_facts.adapters.iidm.atlas import atlas_of
    from powsybl_facts.adapters.report.assessment_parts import AssessmentParts
    from powsybl_facts.adapters.report.diagrams import diagrams
    from powsybl_facts.adapters.report.headline import headline
    from powsybl_facts.adapters.report.rendering import render

    atlas = atlas_of(network)
    context = {"headline": headline(record), "parts": AssessmentParts(record, atlas)}
    return render("assessment.html", record, diagrams=diagrams(record, network, atlas), **context)


def summary_html(record: PlanFile | AssessmentFile) -> str:
    """The verdict, the key figures and the dearest devices, as a fragment with no script or style sheet."""
    from powsybl_facts.adapters.report.headline import headline
    from powsybl_facts.adapters.report.rendering import render

    return render("summary.html", record, headline=headline(record))
