"""A comparison as one HTML page that needs no network."""

from flowopt.report.comparison import write_report

__all__ = ["write_report"]
