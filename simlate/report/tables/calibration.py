"""The calibration table: requested parameters of the data generating process, and realised ones."""

from simlate.report.formats.table import Cell, Panel, Row, Table, blank_repeats
from simlate.report.tables.measures import captioned
from simlate.report.view import StudyView
from simlate.report.wording import entry, heading


def calibration_table(results: StudyView) -> Table:
    """List each parameter's requested and realised value, along the axes that change either."""
    data, parts = results.dataset, ("asked", "realised")
    variables = [data[f"{part}_{name}"].fillna(0) for part in parts for name in results.parameters]
    stubs = [k for k in results.varying() if any((x != x.isel({k: 0})).any() for x in variables)]
    found = [(point, name) for point in results.points(stubs) for name in results.parameters]
    labels = blank_repeats(
        [[*(entry(k, v) for k, v in point.items()), name] for point, name in found]
    )
    rows = [
        Row(
            shown,
            [Cell(f"{round(results.get(f'{part}_{name}', point), 9):z.3g}") for part in parts],
        )
        for shown, (point, name) in zip(labels, found, strict=True)
    ]
    panel = Panel(
        "", [*map(heading, stubs), "Key"], [("", ["Asked for", "In the population"])], rows
    )
    notes = [
        "In the subpopulation, with effects averaged over draws of the design. "
        + (
            f"Means over {results.populations} populations."
            if results.populations > 1
            else "This is one typical population; populations=20 averages over plain draws."
        )
    ]
    return captioned(results, "population", "What the population has", [panel], notes)
