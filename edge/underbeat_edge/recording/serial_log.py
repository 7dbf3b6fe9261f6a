"""Turn the lines of a serial log, such as `22:10:00.033 -> I:2881,Q:2345`, into the rows of a plain table."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from underbeat_edge.recording.cells import is_number
from underbeat_edge.recording.names import is_sentence, is_time
from underbeat_edge.recording.separators import ONE_COLUMN, find_separator, has_value, split_cells

_STAMPED = re.compile(
    r"\s*(?P<bracket>[\[(])?(?P<stamp>(?:\d[\d/.-]{5,9}[ T])?\d\d?:\d\d:\d\d(?:[.:]\d+|,\d+(?=[\]) ]))?)"
    r"(?P<sign>(?(bracket)[\])]|(?: ?(?:-?>|<-?|: |- ))?))(?P<space>[\s,;]*)(?P<rest>.*)"
)
_NUMBER = r"[-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?"
_VALUE = re.compile(rf"(?<![\w.]){_NUMBER}(?![\d.]|\s*[:=])")  # the 0 of `A0:` or `channel 0:` is part of a label
_LABEL = re.compile(r"""([^\W\d][\w ()\[\]]*?)["' ]*[:=]["' ]*$""")
_USUAL_SHARE = 0.6
_MAX_LINE_CHARACTERS = 1000


@dataclass(frozen=True, slots=True)
class SerialLog:
    """How a board and the program that logged it wrote their lines."""

    stamped: bool
    labels: list[str]  # one for each column of the plain table; empty if the values carry none
    cells: Callable[[str], Sequence[str]]  # splits what the board wrote

    def plain(self, text: str) -> str:
        """The same lines with tabs between their cells."""
        return "\n".join(map(self._plain_line, text.split("\n")))

    def _plain_line(self, line: str) -> str:
        match = _STAMPED.match(line) if self.stamped else None
        if match is None:
            return line if self.stamped else "\t".join(self.cells(line))
        rest = match["rest"].strip()
        if not rest or rest.startswith("#"):
            return rest
        # Without its stamp, a line of words can be a header.
        is_words = rest[0].isalpha() and not has_value(re.sub(r"[^\W\d]\w*", "", rest))
        return "\t".join(["" if is_words else match["stamp"], *([rest] if is_sentence(rest) else self.cells(rest))])


def find_serial_log(lines: Sequence[str]) -> SerialLog | None:
    """The form of a log that begins with these lines, or None if they are the rows of a table already."""
    filled = [line for line in lines if line.strip() and len(line) < _MAX_LINE_CHARACTERS]
    stamps = [match for line in filled if (match := _STAMPED.match(line))]
    stamped = len(stamps) > _USUAL_SHARE * len(filled)
    written = [match["rest"].strip() for match in stamps] if stamped else filled
    if labelled := _labelled(written):
        labels, cells = labelled
        return SerialLog(stamped, ["", *labels] if stamped else labels, cells)
    if not stamped:
        return None
    separator, usual = find_separator(written), stamps[len(stamps) // 2]
    if not usual["sign"]:  # then it is a table, unless white space follows the stamp and commas part the values
        named = any(is_time(line.split()[0]) for line in filled if not _STAMPED.match(line))
        if named or separator != "," or not usual["space"].isspace():
            return None
        if not all(map(is_number, split_cells(usual["rest"].rstrip(", "), separator))) or " " in usual["rest"].replace(
            ", ", ""
        ):
            return None
    return SerialLog(True, [], lambda text: [text] if separator == ONE_COLUMN else split_cells(text, separator))


def _labelled(lines: Sequence[str]) -> tuple[list[str], Callable[[str], Sequence[str]]] | None:
    """The labels and a splitter, if most lines have the same words between their numbers."""
    forms = Counter(tuple(piece.strip() for piece in _VALUE.split(line)) for line in lines if has_value(line))
    if not forms:
        return None
    pieces, count = forms.most_common(1)[0]
    labels = [match[1] if (match := _LABEL.search(piece)) else "" for piece in pieces[:-1]]
    if count <= _USUAL_SHARE * forms.total() or not any(labels) or not all(labels[1:]):  # the first may be a bare time
        return None
    spaced = [rf"\s*{re.escape(piece)}\s*" if piece else r"\s*" for piece in pieces]
    form = re.compile(f"({_NUMBER})".join(spaced))

    def cells(text: str) -> Sequence[str]:
        match = form.fullmatch(text) if len(text) < _MAX_LINE_CHARACTERS else None
        return match.groups() if match else [text.replace("\t", " ")]

    return labels, cells
