"""Draw the circuit. The sheet keeps its connections, so that a test can compare them with the design."""

from itertools import pairwise

import schemdraw
from schemdraw import elements

from tools.circuit.design import FIRST_GAIN, op_amps, passives

Point = tuple[float, float]

_CHANNEL_HEIGHT = 8.6
_TAGS = {"ref": "VREF", "vdd": "3.3 V"}


class Sheet:
    """A drawing that remembers what is joined to what."""

    def __init__(self) -> None:
        self.drawing = schemdraw.Drawing(canvas="svg", show=False, fontsize=12, bgcolor="white", margin=0.6)
        self.terminals: dict[str, tuple[Point, ...]] = {}  # of each part, in the order of its nets
        self.wires: list[tuple[Point, Point]] = []
        self.tags: list[tuple[Point, str]] = []
        self._passives = {part.name: part for part in passives()}
        self._op_amps = {amp.name: amp for amp in op_amps()}

    def part(self, name: str, start: Point, end: Point, side: str = "top", note: str = "") -> None:
        """A resistor or capacitor."""
        part, upright = self._passives[name], start[0] == end[0]
        shape = (
            elements.Resistor() if name[0] == "R" else elements.Capacitor(polar=part.kind.startswith("electrolytic"))
        )
        self.drawing.add(shape.endpoints(start, end))
        x, y = (start[0] + end[0]) / 2, (start[1] + end[1]) / 2
        if upright:
            self.text((x + 0.4, y), f"{name}{note}\n{part.label}", "left")
        else:
            self.text((x, y + (0.55 if side == "top" else -0.6)), f"{name}  {part.label}")
        self.terminals[name] = start, end

    def op_amp(self, name: str, plus: Point) -> tuple[Point, Point]:
        """Gives its minus input and its output."""
        shape = elements.Opamp(leads=True).right().flip().anchor("in2").at(plus)
        self.drawing.add(shape)
        minus, out = (
            (round(shape.absanchors[pin][0], 3), round(shape.absanchors[pin][1], 3)) for pin in ("in1", "out")
        )
        self.text((plus[0] + 2.2, plus[1] + 0.45), name)
        for number, (x, y), shift in zip(self._op_amps[name].pins, (plus, minus, out), (0.3, 0.3, -0.3), strict=True):
            self.text((x + shift, y + 0.25), str(number), size=10)
        self.terminals[name] = plus, minus, out
        return minus, out

    def wire(self, *points: Point) -> None:
        """Straight pieces from point to point."""
        for start, end in pairwise(points):
            self.drawing.add(elements.Line().endpoints(start, end))
            self.wires.append((start, end))

    def dots(self, *points: Point) -> None:
        """Junctions."""
        for point in points:
            self.drawing.add(elements.Dot().at(point))

    def tag(self, point: Point, net: str, text_at: Point = (0, -0.4)) -> None:
        """A connection to a net that is named, and not drawn."""
        self.tags.append((point, net))
        if net == "0":
            self.drawing.add(elements.Ground().right().at(point))
        else:
            self.port(point, _TAGS[net], text_at)

    def port(self, point: Point, text: str, text_at: Point) -> None:
        """An open end with its name."""
        self.drawing.add(elements.Dot(open=True).at(point))
        align = "center" if not text_at[0] else "left" if text_at[0] > 0 else "right"
        self.text((point[0] + text_at[0], point[1] + text_at[1]), text, align)

    def text(self, point: Point, text: str, align: str = "center", size: int = 12) -> None:
        """Free text."""
        label = (
            elements.Label()
            .right()
            .at(point)
            .label(text, loc="center", ofst=0, halign=align, valign="center", fontsize=size)
        )
        self.drawing.add(label)


def draw() -> Sheet:
    """The whole circuit."""
    sheet = Sheet()
    _supply(sheet, 0)
    for row, (letter, chip, base, pin) in enumerate([("I", "U1", 10, "GP26"), ("Q", "U2", 20, "GP27")]):
        _channel(sheet, -7.5 - row * _CHANNEL_HEIGHT, letter, chip, base, pin)
    notes = (
        f"* sets the gain, here {FIRST_GAIN}.  U1 to U3 are MCP6002: pin 8 goes to 3.3 V and pin 4 to ground, with C6, "
        "C7 or C8 beside them.\nThe module and the converter share this ground. Simulated only: not yet built."
    )
    sheet.text((-2, -7.2 - 2 * _CHANNEL_HEIGHT), notes, "left")
    return sheet


def _supply(sheet: Sheet, y: float) -> None:
    sheet.port((0, y), "5 V from\nUSB", (-0.3, 0))
    sheet.drawing.add(elements.ResistorIEC().endpoints((0, y), (2, y)))
    sheet.text((1, y + 0.55), "FB1")
    sheet.wire((2, y), (4, y), (5.5, y))
    sheet.wire((2, y), (2, y + 1.2))
    sheet.port((2, y + 1.2), "to the module's supply, if that is 5 V", (0.3, 0))
    sheet.tags += [((2, y), "v5"), ((8.5, y), "vdd")]
    sheet.drawing.add(elements.Rect(corner1=(0, -0.7), corner2=(3, 0.7)).right().at((5.5, y)))
    sheet.text((7, y), "U4\nMCP1700", size=11)
    for point, pin in (((5.85, y), "IN"), ((8.05, y), "OUT"), ((7.5, y - 1), "GND")):
        sheet.text(point, pin, size=9)
    sheet.wire((7, y - 0.7), (7, y - 2))
    sheet.tag((7, y - 2), "0")
    sheet.wire((8.5, y), (9.2, y), (11, y), (13, y), (15, y), (17.2, y))
    sheet.wire((11, y), (11, y + 1.2))
    sheet.tag((11, y + 1.2), "vdd", (0.3, 0))
    for name, x in (("C1", 2), ("C2", 4), ("C3", 9.2), ("C6", 11), ("C7", 13), ("C8", 15)):
        sheet.part(name, (x, y), (x, y - 2))
        sheet.dots((x, y))
        sheet.tag((x, y - 2), "0")
    middle = y - 2.2
    sheet.part("R1", (17.2, y), (17.2, middle))
    sheet.wire((17.2, middle), (19, middle), (21, middle))
    for name, x in (("R2", 17.2), ("C5", 19)):
        sheet.part(name, (x, middle), (x, middle - 2.2))
        sheet.dots((x, middle))
        sheet.tag((x, middle - 2.2), "0")
    out = _follower(sheet, "U3A", (21, middle))
    sheet.dots(out)
    sheet.wire(out, (out[0] + 0.8, out[1]))
    sheet.tag((out[0] + 0.8, out[1]), "ref", (0.3, 0))
    sheet.tag((21, y + 1.6), "ref", (-0.3, 0))
    _follower(sheet, "U3B", (21, y + 1.6))
    sheet.text((25, y + 1), "spare", "left")


def _follower(sheet: Sheet, name: str, plus: Point) -> Point:
    minus, out = sheet.op_amp(name, plus)
    sheet.wire(minus, (minus[0], minus[1] - 1), (out[0], minus[1] - 1), out)
    return out


def _channel(sheet: Sheet, y: float, letter: str, chip: str, base: int, pin: str) -> None:
    def name(kind: str, number: int) -> str:
        return f"{kind}{base + number}"

    sheet.port((0, y), f"{letter} from\nthe module", (-0.3, 0))
    sheet.part(name("C", 1), (0, y), (2.6, y))
    _to_reference(sheet, name("R", 1), (2.6, y))
    sheet.part(name("R", 2), (2.6, y), (6, y))
    out = _stage(sheet, f"{chip}A", (6, y), [name("R", 3)], name("R", 4))
    joint = out[0] + 3, out[1]
    sheet.part(name("C", 2), out, joint)
    _to_reference(sheet, name("R", 5), joint)
    sheet.wire(joint, (joint[0] + 2.6, joint[1]))
    out = _stage(sheet, f"{chip}B", (joint[0] + 2.6, joint[1]), [name("R", 6), name("C", 3)], name("R", 7))
    joint = out[0] + 3, out[1]
    sheet.part(name("R", 8), out, joint)
    sheet.part(name("C", 4), joint, (joint[0], joint[1] - 2.2))
    sheet.tag((joint[0], joint[1] - 2.2), "0")
    sheet.dots(joint)
    sheet.wire(joint, (joint[0] + 1.5, joint[1]))
    sheet.port((joint[0] + 1.5, joint[1]), f"{letter} to the converter\n(Pico: {pin})", (0.3, 0))


def _stage(sheet: Sheet, op_amp: str, plus: Point, feedback: list[str], gain_resistor: str) -> Point:
    """A non-inverting amplifier. Gives its output."""
    left, right = minus, out = sheet.op_amp(op_amp, plus)
    for part, y in zip(feedback, (minus[1] - 1.1, minus[1] - 2.4), strict=False):
        sheet.wire(left, (minus[0], y))
        sheet.wire(right, (out[0], y))
        sheet.dots(right)
        left, right = (minus[0], y), (out[0], y)
        sheet.part(part, left, right, "bottom")
        sheet.dots(left)
    _to_reference(sheet, gain_resistor, left, " *")
    return out


def _to_reference(sheet: Sheet, resistor: str, top: Point, note: str = "") -> None:
    bottom = top[0], top[1] - 2.6
    sheet.part(resistor, top, bottom, note=note)
    sheet.dots(top)
    sheet.tag(bottom, "ref")
