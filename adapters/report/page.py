"""The report of a plan or an assessment."""

from __future__ import annotations

from html import escape

from pypowsybl.network import Network

from powsybl_facts.adapters.plan.schema import AssessmentFile, PlanFile


def plan_report(record: PlanFile, network: Network) -> str:
    return summary_html(record)


def assessment_report(record: AssessmentFile, network: Network) -> str:
    return summary_html(record)


def summary_html(record: PlanFile | AssessmentFile) -> str:
    return f"<p>{escape(record.message)}</p>"
