"""The lines of text that a board prints on a serial port."""

MAX_LINE_BYTES = 200
# A number that may carry a label, as in `I:512`. Its one group is the number.
LABELLED_NUMBER = rb"(?:[A-Za-z_]\w*\s*[:=]\s*)?([-+]?(?:\d{1,15}(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d\d?)?)"


class LineSplitter:
    """Bytes in, whole lines out. Blank lines and `#` comments are left out."""

    def __init__(self) -> None:
        self._unfinished = b""
        self._mid_line = True  # the port may have opened within a line, where 12,300 could be the end of 512,300

    def feed(self, data: bytes) -> list[bytes]:
        """The lines that these bytes complete, stripped. An overlong line comes out empty, as if garbled."""
        *lines, rest = (self._unfinished + data).replace(b"\r", b"\n").split(b"\n")
        self._unfinished = rest[: MAX_LINE_BYTES + 1]
        if lines and self._mid_line:
            self._mid_line = False
            del lines[0]
        return [
            text if len(line) <= MAX_LINE_BYTES else b""
            for line in lines
            if (text := line.strip()) and not text.startswith(b"#")
        ]
