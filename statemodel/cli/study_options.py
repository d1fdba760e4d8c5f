"""The options that all the studies take."""

from collections.abc import Collection, Mapping, Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from statemodel.cli import options, outputs
from statemodel.cli.terminal import tell
from statemodel.frontends.grids import parse_times
from statemodel.frontends.specification import Specification
from statemodel.output.files import PICTURE_FORMATS, write_file

if TYPE_CHECKING:
    from statemodel.output.view import View
    from statemodel.studies.jobs import Job
    from statemodel.studies.workers import Workers

target_option = click.option(
    "--target", "targets", multiple=True, metavar='"A >= 0.999"', help="A comparison of measures. Repeatable."
)
shared = options.together(
    options.model_options,
    options.measure_option,
    options.times_option,
    options.format_option("table", *outputs.SHEET_FORMATS),
    options.output_option,
    click.option(
        "--jobs", type=click.IntRange(0, 1024), default=1, metavar="N", help="Local processes; 0 for every core."
    ),
    click.option("--scheduler", metavar="ADDRESS", help="Solve on the Dask cluster with this scheduler."),
    options.tolerance_option,
    options.method_option,
    options.max_states_option,
)


class Setup:
    """Checks the usage before any work is done."""

    def __init__(self, inputs: Sequence[str], plot: Path | None, varied: Collection[str] = (), **given: Any) -> None:
        self.inputs, self.plot, self._given = inputs, plot, given
        self.output: Path | None = given["output"]
        self.settings: dict[str, str] = given["settings"]
        self.form = outputs.output_format(given["form"], self.output, inputs, outputs.SHEET_FORMATS)
        self._plot_format = outputs.file_format(plot, PICTURE_FORMATS) if plot else ""
        self._methods = options.checked_methods(given["method"], given["tolerance"])
        if given["scheduler"] and given["jobs"] != 1:
            raise click.UsageError("give only one of --jobs and --scheduler")
        self.require_unset(varied)

    def require_unset(self, names: Collection[str]) -> None:
        if both := [name for name in names if name in self.settings]:
            raise click.UsageError(f"`{both[0]}` is given by --set, and also varied")

    def job(self, specification: Specification | None = None, varied: Mapping[str, str] | None = None) -> "Job":
        from statemodel.studies.grid import started
        from statemodel.studies.jobs import Job

        given = self._given
        specification = specification or started(options.specified(self.inputs[0], self.settings), varied or {})
        measures = given["measures"] or None
        unit = specification.describe(measures).time_unit
        times = None if given["times"] is None else tuple(parse_times(given["times"], unit))
        return Job(specification, measures, times, given["tolerance"], self._methods, given["max_states"])

    def workers(self) -> AbstractContextManager["Workers"]:
        from statemodel.studies.workers import started

        return started(self._given["jobs"], self._given["scheduler"])

    def present(self, view: "View") -> None:
        self.write(view)
        tell(*view.warnings)
        if self.plot:
            write_file(self.plot, view.picture(self._plot_format))

    def write(self, view: "View") -> None:
        outputs.write_view(view, self.form, self.output)
