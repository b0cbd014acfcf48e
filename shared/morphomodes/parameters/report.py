"""Parameters of the report."""

from pydantic import Field

from morphomodes.parameters.base import Text
from morphomodes.parameters.flow import BodyAxes


class ReportParameters(BodyAxes):
    """What the report shows. None of these changes the modes or the models."""

    report_title: Text | None = Field(None, description="The report's heading. Default: the names of the datasets.")
    report_figures: bool = Field(
        True,
        description="Draw the figures. Without them the report keeps its findings, globe and tables, and is quick.",
    )
    report_maps: int = Field(4, ge=1, le=12, description="How many times the report shows as maps.")
