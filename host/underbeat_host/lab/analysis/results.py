"""Write a recording's reports to its three CSV files as they come."""

import os
from collections import defaultdict
from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import IO

from underbeat_host.common.hrv import Hrv, HrvStream
from underbeat_host.common.outputs import whole_file
from underbeat_host.common.vitals_csv import (
    BEATS_COLUMNS,
    HRV_COLUMNS,
    VITALS_COLUMNS,
    beat_cells,
    hrv_cells,
    vitals_cells,
)
from underbeat_host.lab.analysis.summary import Summary, Tally
from underbeat_protocol.vitals import Vitals

_COLUMNS = {"vitals": VITALS_COLUMNS, "beats": BEATS_COLUMNS, "hrv": HRV_COLUMNS}


def result_paths(folder: Path, stem: str) -> list[Path]:
    """The files of vitals, beats and heart-rate variability."""
    return [folder / f"{stem}.{name}.csv" for name in _COLUMNS]


def write_results(reports: Iterable[Vitals], paths: Sequence[Path]) -> Summary:
    """Write the files of `result_paths`. They take their names only if every report came."""
    tally, windows = Tally(), HrvStream()
    with ExitStack() as stack:
        files = vitals_file, beats_file, hrv_file = [stack.enter_context(whole_file(path)) for path in paths]
        for file, columns in zip(files, _COLUMNS.values(), strict=True):
            _write_row(file, columns)

        def write_hrv(window: Hrv | None) -> None:
            if window is not None:
                tally.add_hrv(window)
                _write_row(hrv_file, hrv_cells(window))

        for report in reports:
            tally.add(report)
            _write_row(vitals_file, vitals_cells(report))
            for beat in report.beats:
                _write_row(beats_file, beat_cells(beat))
                write_hrv(windows.add(beat))
        write_hrv(windows.finish())
        for file in files:  # a full disk must show before the first of them replaces an older result
            file.flush()
    return tally.summary()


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


def _write_row(file: IO[bytes], cells: Sequence[str]) -> None:
    file.write((",".join(cells) + "\n").encode())
