"""Write a recording's reports to its three CSV files as they come."""

import os
from collections import defaultdict
from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from pathlib import Path

from underbeat_edge.pipeline import ReportColumns
from underbeat_host.common.outputs import whole_file
from underbeat_host.common.vitals_csv import (
    BEATS_COLUMNS,
    HRV_COLUMNS,
    VITALS_COLUMNS,
    beat_lines,
    hrv_cells,
    vitals_lines,
)
from underbeat_host.lab.analysis.summary import Summary, Tally

_COLUMNS = {"vitals": VITALS_COLUMNS, "beats": BEATS_COLUMNS, "hrv": HRV_COLUMNS}


def result_paths(folder: Path, stem: str) -> list[Path]:
    """The files of vitals, beats and heart-rate variability."""
    return [folder / f"{stem}.{name}.csv" for name in _COLUMNS]


def write_results(batches: Iterable[ReportColumns], paths: Sequence[Path]) -> Summary:
    """Write the files of `result_paths`. They take their names only if every report came."""
    tally = Tally()
    with ExitStack() as stack:
        files = vitals_file, beats_file, hrv_file = [stack.enter_context(whole_file(path)) for path in paths]
        for file, columns in zip(files, _COLUMNS.values(), strict=True):
            file.write(_line(columns))
        for reports in batches:
            tally.add(reports)
            vitals_file.write(vitals_lines(reports.seconds).encode())
            beats_file.write(beat_lines(reports.beats).encode())
        summary = tally.finish()
        hrv_file.writelines(_line(hrv_cells(window)) for window in tally.hrv)
        for file in files:  # a full disk must show before the first of them replaces an older result
            file.flush()
    return summary


def distinct_stems(paths: Sequence[Path]) -> dict[Path, str]:
    """A stem for each input's results: its own, with its folders and then its suffix where that is shared.

    An input that is named twice appears once. Letter case does not tell stems apart, as on many disks it does not.
    """
    by_place = {Path(os.path.normpath(path.absolute())): path for path in reversed(paths)}
    groups: dict[str, list[Path]] = defaultdict(list)
    for place in reversed(by_place):
        groups[place.stem.casefold()].append(place)
    taken = {stem for stem, places in groups.items() if len(places) == 1}
    stems = {}
    for places in groups.values():
        if len(places) == 1:
            stems[by_place[places[0]]] = places[0].stem
            continue
        shared = os.path.commonpath([place.parent for place in places])
        folders = [place.parent for place in places]
        for place in places:
            suffix = [place.suffix[1:]] if folders.count(place.parent) > 1 and place.suffix else []
            stem = wanted = "-".join([*place.parent.relative_to(shared).parts, place.stem, *suffix])
            number = 1
            while stem.casefold() in taken:
                stem = f"{wanted}-{(number := number + 1)}"
            taken.add(stem.casefold())
            stems[by_place[place]] = stem
    return {path: stems[path] for path in paths if path in stems}


def _line(cells: Sequence[str]) -> bytes:
    return (",".join(cells) + "\n").encode()
