"""The report: one HTML file that needs no network and no scripts."""

from pcs_sim.report import page
from pcs_sim.report.page import store_report, templates, write_report

__all__ = ["page", "store_report", "templates", "write_report"]
