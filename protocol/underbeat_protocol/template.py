"""The heartbeat shape that the matched filter looks for, and its file format."""

from dataclasses import dataclass
from typing import Self

import msgspec

from underbeat_protocol.errors import UnderbeatError

TEMPLATE_FORMAT_VERSION = 1
TEMPLATE_LENGTH = 80  # 0.8 s at the core's 100 Hz
TEMPLATE_FULL_SCALE = 32767
MAX_TEMPLATE_FILE_BYTES = 65536


class _TemplateFile(msgspec.Struct):
    underbeat_template: int
    samples: tuple[int, ...] = ()


@dataclass(frozen=True, slots=True)
class Template:
    """The shape of one sleeper's heartbeat. `calibrate` computes it, and `Settings` takes it.

    Args:
        samples: The chest's acceleration over 0.8 s at 100 Hz, as 80 whole numbers within ±32767, of any scale.

    Raises:
        UnderbeatError: If the samples have the wrong length or range, or are all equal.

    Example:
        >>> from underbeat_host import api
        >>> template = api.calibrate(api.simulate("adult", duration_s=60).recording).template
        >>> api.Template.from_json(template.to_json()) == template
        True
    """

    samples: tuple[int, ...]

    def __post_init__(self) -> None:
        if len(self.samples) != TEMPLATE_LENGTH:
            raise UnderbeatError(f"a template has {TEMPLATE_LENGTH} samples, not {len(self.samples)}")
        if any(type(value) is not int or abs(value) > TEMPLATE_FULL_SCALE for value in self.samples):
            raise UnderbeatError(f"template samples must be whole numbers within ±{TEMPLATE_FULL_SCALE}")
        if len(set(self.samples)) == 1:
            raise UnderbeatError("the template is flat; make one with `underbeat calibrate`")

    def to_json(self) -> bytes:
        """The contents of a template file."""
        return msgspec.json.encode(_TemplateFile(TEMPLATE_FORMAT_VERSION, self.samples)) + b"\n"

    @classmethod
    def from_json(cls, data: bytes) -> Self:
        """Read a template file, also one that an editor saved again with a byte-order mark."""
        if len(data) > MAX_TEMPLATE_FILE_BYTES:
            raise UnderbeatError(f"not a template: larger than {MAX_TEMPLATE_FILE_BYTES} bytes")
        try:
            text = data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
            file = msgspec.json.decode(text, type=_TemplateFile)
        except (msgspec.DecodeError, UnicodeError, RecursionError) as error:
            raise UnderbeatError(f"not a template from `underbeat calibrate`: {error}") from error
        if file.underbeat_template != TEMPLATE_FORMAT_VERSION:
            raise UnderbeatError(f"template format {file.underbeat_template} is unknown here; upgrade Underbeat")
        return cls(file.samples)
