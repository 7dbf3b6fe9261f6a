"""Choose the range bin that holds the sleeper, and follow it."""

from collections import deque

import numpy as np

from underbeat_edge.recording.ti_frames import Profile

_MEMORY_S = 8.0  # a breath or two
_RIVAL_RATIO = 2.0  # a rival must move this much more than the chosen bin, in power,
_RIVAL_HOLD_S = 2.0  # for this long
_MIN_COHERENCE = 0.8
_RELAX_S = 300.0


class BinFollower:
    """Range profiles in, one unbroken I/Q stream out.

    The bin that moves most is chosen, not the strongest, which may be the bed frame. A new bin is turned, scaled and
    shifted onto the old one's arc, so that the phase goes on without a step.
    """

    def __init__(self, rate_hz: float) -> None:
        self.bin = 0  # counted from the first in the profile
        self._rate_hz = rate_hz
        self._history: deque[Profile] = deque(maxlen=round(_MEMORY_S * rate_hz))
        self._mean: Profile = np.zeros(0, np.complex128)
        self._movement = np.zeros(0)
        self._outdone_frames = 0
        self._gain, self._offset = 1 + 0j, 0j

    def follow(self, profile: Profile) -> tuple[float, float]:
        """The next frame's I and Q."""
        if len(profile) != len(self._mean):
            self._start(profile)
        self._history.append(profile)
        weight = 1 / len(self._history)
        moving = profile - self._mean
        self._mean += weight * moving
        self._movement += weight * (moving.real**2 + moving.imag**2 - self._movement)

        best = int(self._movement.argmax())
        outdone = self._movement[best] > _RIVAL_RATIO * self._movement[self.bin]
        self._outdone_frames = self._outdone_frames + 1 if outdone else 0
        if self._outdone_frames >= _RIVAL_HOLD_S * self._rate_hz:
            self._switch(best)

        # Far more slowly than any breath, the bin gets its own scale back; else a night's switches would add up.
        relax = 1 / (_RELAX_S * self._rate_hz)
        self._gain /= abs(self._gain) ** relax
        self._offset *= 1 - relax
        value = self._gain * complex(profile[self.bin]) + self._offset
        return round(value.real, 2), round(value.imag, 2)

    def _start(self, profile: Profile) -> None:
        self.bin = int(np.abs(profile).argmax())
        self._history.clear()
        self._mean, self._movement = profile.copy(), np.zeros(len(profile))
        self._outdone_frames = 0

    def _switch(self, chosen: int) -> None:
        history = np.array(self._history)
        old, new = self._gain * history[:, self.bin] + self._offset, history[:, chosen]
        old_moving, new_moving = old - old.mean(), new - new.mean()
        shared = complex(np.vdot(new_moving, old_moving))
        old_size, new_size = float(np.linalg.norm(old_moving)), float(np.linalg.norm(new_moving))
        if abs(shared) > _MIN_COHERENCE * old_size * new_size:
            self._gain = shared / abs(shared) * old_size / new_size
        else:  # the old bin saw something else, so there is no arc to keep
            self._gain = 1 + 0j
        self._offset = complex(old[-1] - self._gain * new[-1])
        self.bin, self._outdone_frames = chosen, 0
