"""The times of a node's reports, and the account that it gives the host of each boot."""

import math

import msgspec

from underbeat_edge.agent.clocks import HostClock
from underbeat_edge.agent.state import NodeState
from underbeat_edge.spool import Loss
from underbeat_protocol.messages import MAX_CLOCK_RUNS, MAX_RUN_PERIODS, Accounts, Ack, BootAccount, ClockRun
from underbeat_protocol.reports import MAX_TIME_MS, Clock, Report

ACCOUNT_INTERVAL_S = 60.0
_EARLIER_BOOTS_PER_MESSAGE = 3  # a long message seldom gets through a noisy line


class Bookkeeper:
    """Knows which clock each report was timed by, and how much of each boot the host must have."""

    def __init__(self, state: NodeState, clock: HostClock) -> None:
        self._state, self._spool, self._clock = state, state.spool, clock
        self._told: dict[int, BootAccount] = {}
        self._due_s = -math.inf
        self._host_takes_accounts = False  # one of the first release does not

    def stamp(self, steady_s: float) -> tuple[int, Clock]:
        """The wall-clock time of a moment, and how far it can be trusted."""
        time_ms, clock = self._clock.stamp(steady_s)
        told = self._told.get(self._state.boot)
        if clock is Clock.HOST and self._state.is_unsaved and self._host_takes_accounts:
            # After a restart nobody would know whose time this was, should it turn out to be wrong.
            is_told = told is not None and _first_sequences(told.clock_runs) == _first_sequences(self._runs)
            return time_ms, Clock.HOST if is_told else Clock.STEPPED
        return time_ms, clock

    def follow(self, ack: Ack, asked_s: float, answered_s: float) -> None:
        """Take the time from the newest answer, and note whose time it is."""
        self._host_takes_accounts = ack.clock_period is not None
        step_ms = self._clock.follow(ack.time_ms, asked_s, answered_s)
        if step_ms is None or self._clock.correction_ms is None:
            return
        runs = list(self._runs)
        if not runs:
            runs.append(ClockRun(1, 1, 0, ()))
        elif step_ms:
            end = self._spool.ends.get(self._state.boot)
            runs.append(ClockRun(runs[-1].number + 1, end.sequence + 1 if end else 1, step_ms, ()))
        if ack.clock_period and ack.clock_period not in runs[-1].periods:
            periods = (*runs[-1].periods, ack.clock_period)[-MAX_RUN_PERIODS:]
            runs[-1] = msgspec.structs.replace(runs[-1], periods=periods)
        if tuple(runs) != self._runs:
            self._state.save_clock(self._clock.correction_ms, tuple(runs[-MAX_CLOCK_RUNS:]))
            self.tell_soon(everything=True)

    def corrected(self, boot: int, reports: list[Report]) -> list[Report]:
        """Put the reports from before a boot's first contact on the host's clock."""
        if self._state.clock_correction_ms(boot) is None:
            return reports
        return [
            msgspec.structs.replace(report, time_ms=self._on_host_clock(boot, report.time_ms), clock=int(Clock.HOST))
            if report.clock == Clock.NODE
            else report
            for report in reports
        ]

    def first_time_ms(self, loss: Loss) -> int | None:
        """When a loss began, on the host's clock if that is known."""
        if loss.first_time_ms is None or loss.clock != Clock.NODE:
            return loss.first_time_ms
        return self._on_host_clock(loss.boot, loss.first_time_ms)

    def tell_soon(self, *, everything: bool = False) -> None:
        """Send what has changed, or everything if the host may have been restored from a backup."""
        self._due_s = -math.inf
        if everything:
            self._told.clear()

    def is_due(self, now_s: float) -> bool:
        """Whether `take_accounts` should be sent."""
        return self._host_takes_accounts and now_s >= self._due_s

    def take_accounts(self, counter: int, now_s: float) -> Accounts:
        """The message about this boot, and about some earlier ones that the host has not been told of."""
        earlier = (self._account(boot) for boot in self._state.earlier_boots)
        untold = [account for account in earlier if account != self._told.get(account.boot)]
        self._due_s = now_s + ACCOUNT_INTERVAL_S if len(untold) <= _EARLIER_BOOTS_PER_MESSAGE else -math.inf
        accounts = [*untold[:_EARLIER_BOOTS_PER_MESSAGE], self._account(self._state.boot)]
        return Accounts(self._state.boot, counter, self._clock.own_time_ms(), accounts)

    def note_told(self, message: Accounts) -> None:
        """The host has committed these."""
        self._told.update((account.boot, account) for account in message.accounts)

    @property
    def _runs(self) -> tuple[ClockRun, ...]:
        return self._state.clock_runs(self._state.boot)

    def _account(self, boot: int) -> BootAccount:
        end, oldest_owed, runs = self._spool.ends.get(boot), self._spool.oldest_owed(boot), self._state.clock_runs(boot)
        is_earlier = boot != self._state.boot
        if end is None or (is_earlier and (oldest_owed is not None or not self._spool.is_fully_known)):
            return BootAccount(boot, 0, 0, runs)
        settled = end.sequence if oldest_owed is None else oldest_owed - 1
        time_ms = max(0, end.time_ms - 1000 * (end.sequence - settled))
        return BootAccount(
            boot, settled, self._on_host_clock(boot, time_ms) if end.clock == Clock.NODE else time_ms, runs
        )

    def _on_host_clock(self, boot: int, own_time_ms: int) -> int:
        return min(max(own_time_ms + (self._state.clock_correction_ms(boot) or 0), 0), MAX_TIME_MS)


def _first_sequences(runs: tuple[ClockRun, ...]) -> list[int]:
    return [run.first_sequence for run in runs]
