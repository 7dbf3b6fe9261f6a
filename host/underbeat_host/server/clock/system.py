"""What the operating system knows about time."""

import ctypes
import sys
import time

_TIME_ERROR = 5  # what adjtimex(2) returns while the clock is not synchronised
_AGREEMENT_MS = 2000


class _Timex(ctypes.Structure):
    """The start of Linux's `struct timex`, and room for the rest."""

    _fields_ = (
        ("modes", ctypes.c_uint),
        ("offset_to_esterror", ctypes.c_long * 4),
        ("status", ctypes.c_int),
        ("constant_to_tolerance", ctypes.c_long * 3),
        ("seconds", ctypes.c_long),
        ("rest", ctypes.c_long * 64),
    )


def steady_ms() -> int:
    """A clock that nobody can set, and that runs on while the machine sleeps."""
    return time.clock_gettime_ns(getattr(time, "CLOCK_BOOTTIME", time.CLOCK_MONOTONIC)) // 1_000_000


def is_synchronised(time_ms: int) -> bool:
    """Whether this is the present time by a clock that NTP or the like keeps right. Only Linux tells."""
    if sys.platform != "linux":
        return False
    timex = _Timex()  # with no modes set, the call only reads
    state: int = ctypes.CDLL(None).adjtimex(ctypes.byref(timex))
    return 0 <= state < _TIME_ERROR and abs(1000 * timex.seconds - time_ms) <= _AGREEMENT_MS
