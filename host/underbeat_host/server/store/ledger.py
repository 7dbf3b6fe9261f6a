"""Writing reports exactly once.

Each boot has a highest sequence number and the gaps below it. A report is new if it lies above the one or in the
other, which stays true after old reports have been deleted. Whatever is missing is thereby a counted gap.
"""

import secrets
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any, NamedTuple

import msgspec
from sqlalchemy import Connection, bindparam, delete, insert, select, update

from underbeat_host.server.store import schema
from underbeat_host.server.store.database import insert_rows, now_ms
from underbeat_host.server.store.minutes import add_to_minutes, summarise
from underbeat_protocol.boots import next_boot
from underbeat_protocol.messages import Dropped, GapCause
from underbeat_protocol.reports import Report, pack_vitals
from underbeat_protocol.vitals import Vitals

_boots, _gaps = schema.boots, schema.gaps
# By boot alone: with a list of nodes as well, the databases would try every pair.
_FIND_BOOTS = select(_boots).where(_boots.c.boot.in_(bindparam("ids", expanding=True)))
_INSERT_BOOTS = insert(_boots).values(highest_sequence=0).returning(_boots.c.id, _boots.c.node_id, _boots.c.boot)
_NO_ROW = 0  # the id of a boot that is not yet inserted
_UPDATE_BOOT = update(_boots).where(_boots.c.id == bindparam("boot_id"))


class _Gap(NamedTuple):
    first: int
    last: int
    first_time_ms: int
    cause: str

    def part(self, first: int, last: int) -> list["_Gap"]:
        first, last = max(first, self.first), min(last, self.last)
        return [_Gap(first, last, self.first_time_ms + 1000 * (first - self.first), self.cause)] * (first <= last)


@dataclass(slots=True)
class _Account:
    id: int
    node_id: int
    highest: int
    highest_time_ms: int
    stored_gaps: set[_Gap] | None = None  # read only when needed, which live reports seldom do
    gaps: list[_Gap] = field(default_factory=list)
    new_reports: list[Report] = field(default_factory=list)
    moved: bool = False


class Ledger:
    """The writes of one transaction. The caller must hold the nodes' rows in `contacts`, and `flush` at the end."""

    def __init__(self, connection: Connection, expected_boots: Collection[int]) -> None:
        """`expected_boots` has every boot that will be written to."""
        self._connection = connection
        wanted = {"ids": list(expected_boots)}
        self._accounts = {
            (node_id, boot): _Account(boot_id, node_id, highest, highest_time_ms)
            for boot_id, node_id, boot, _, highest, highest_time_ms in connection.execute(_FIND_BOOTS, wanted)
        }

    def knows(self, node_id: int, boot: int) -> bool:
        """Whether that boot has been heard of."""
        return (node_id, boot) in self._accounts

    def add_boot(self, node_id: int, boot: int) -> None:
        """Make a boot known."""
        self._account(node_id, boot)

    def boot_id(self, node_id: int, boot: int) -> int:
        """The row of a boot, made if need be."""
        account = self._account(node_id, boot)
        if account.id == _NO_ROW:
            self._insert_new_boots()
        return account.id

    def add_reports(
        self, node_id: int, boot: int, reports: Iterable[Report], erased_until_ms: int | None = None
    ) -> int:
        """Take those not yet stored, and say how many they were. An erased one closes its gap and is thrown away."""
        account = self._account(node_id, boot)
        count_before = len(account.new_reports)
        late = {}
        for report in reports:
            if report.sequence <= account.highest:
                late[report.sequence] = report
                continue
            if report.sequence > account.highest + 1:
                self._extend(account, report.sequence - 1, report.time_ms - 1000)
            account.highest, account.highest_time_ms, account.moved = report.sequence, report.time_ms, True
            account.new_reports.append(report)
        if late:
            self._fill_gaps(account, late)
        if erased_until_ms is not None:
            taken = account.new_reports[count_before:]
            account.new_reports[count_before:] = [report for report in taken if report.time_ms > erased_until_ms]
        return len(account.new_reports) - count_before

    def add_dropped(self, node_id: int, dropped: Dropped) -> None:
        """Give up on those of a range that never came."""
        account = self._account(node_id, dropped.of_boot)
        first, last = dropped.first_sequence, dropped.last_sequence
        if last > account.highest:
            if dropped.first_time_ms is not None:
                last_time_ms = dropped.first_time_ms + 1000 * (last - first)
            else:
                last_time_ms = min(now_ms(), account.highest_time_ms + 1000 * (last - account.highest))
            self._extend(account, last, last_time_ms)
        parts: list[_Gap] = []
        for gap in self._gaps_of(account):
            inside = [part._replace(cause=dropped.cause) for part in gap.part(first, last)]
            for part in gap.part(0, first - 1) + inside + gap.part(last + 1, gap.last):
                if parts and (parts[-1].last + 1, parts[-1].cause) == (part.first, part.cause):
                    parts[-1] = parts[-1]._replace(last=part.last)
                else:
                    parts.append(part)
        account.gaps = parts

    def flush(self) -> None:
        """Write what was taken."""
        self._insert_new_boots()
        report_rows: list[tuple[Any, ...]] = []
        beat_rows: list[tuple[Any, ...]] = []
        minute_rows: list[tuple[Any, ...]] = []
        for account in self._accounts.values():
            for report in account.new_reports:
                *fields, ages_ms, intervals_ms, _ = msgspec.structs.astuple(report)
                report_rows.append((account.id, *fields, report.activity_tenths, report.irregular))
                for position, age_ms in enumerate(ages_ms):
                    beat_rows.append((account.id, report.sequence, position, age_ms, intervals_ms[position]))
            minute_rows += summarise(account.node_id, account.id, account.new_reports)
            self._write_gaps(account)
        insert_rows(self._connection, schema.reports, report_rows)
        insert_rows(self._connection, schema.beats, beat_rows)
        add_to_minutes(self._connection, minute_rows)
        if moved := [
            {"boot_id": account.id, "highest_sequence": account.highest, "highest_time_ms": account.highest_time_ms}
            for account in self._accounts.values()
            if account.moved
        ]:
            self._connection.execute(_UPDATE_BOOT, moved)

    def _account(self, node_id: int, boot: int) -> _Account:
        if (node_id, boot) not in self._accounts:
            self._accounts[node_id, boot] = _Account(_NO_ROW, node_id, 0, now_ms(), stored_gaps=set())
        return self._accounts[node_id, boot]

    def _insert_new_boots(self) -> None:
        time_ms = now_ms()
        if new := [
            {"node_id": node_id, "boot": boot, "first_heard_ms": time_ms, "highest_time_ms": time_ms}
            for (node_id, boot), account in self._accounts.items()
            if account.id == _NO_ROW
        ]:
            for boot_id, node_id, boot in self._connection.execute(_INSERT_BOOTS, new):
                self._accounts[node_id, boot].id = boot_id

    def _gaps_of(self, account: _Account) -> list[_Gap]:
        if account.stored_gaps is None:
            query = select(_gaps).where(_gaps.c.boot_id == account.id).order_by(_gaps.c.first_sequence)
            account.gaps = [_Gap(*row[1:]) for row in self._connection.execute(query)]
            account.stored_gaps = set(account.gaps)
        return account.gaps

    def _extend(self, account: _Account, last: int, last_time_ms: int) -> None:
        first = account.highest + 1
        self._gaps_of(account).append(_Gap(first, last, max(0, last_time_ms - 1000 * (last - first)), GapCause.AWAITED))
        account.highest, account.highest_time_ms, account.moved = last, last_time_ms, True

    def _fill_gaps(self, account: _Account, late: dict[int, Report]) -> None:
        sequences = sorted(late)
        remaining = []
        for gap in self._gaps_of(account):
            if gap.last < sequences[0] or gap.first > sequences[-1]:
                remaining.append(gap)
                continue
            inside = [sequence for sequence in sequences if gap.first <= sequence <= gap.last]
            account.new_reports += [late[sequence] for sequence in inside]
            for before, after in pairwise([gap.first - 1, *inside, gap.last + 1]):
                if after - before > 1:
                    remaining += gap.part(before + 1, after - 1)
        account.gaps = remaining

    def _write_gaps(self, account: _Account) -> None:
        if account.stored_gaps is None:
            return
        if gone := [gap.first for gap in account.stored_gaps.difference(account.gaps)]:
            self._connection.execute(
                delete(_gaps).where(_gaps.c.boot_id == account.id, _gaps.c.first_sequence.in_(gone))
            )
        insert_rows(
            self._connection, _gaps, [(account.id, *gap) for gap in account.gaps if gap not in account.stored_gaps]
        )


def give_up_on_earlier_boots(connection: Connection, node_ids: Collection[int]) -> None:
    """These nodes hold nothing more of their earlier boots, so what is still awaited of those is lost."""
    if node_ids:
        current = select(schema.contacts.c.boot).where(schema.contacts.c.node_id == _boots.c.node_id).scalar_subquery()
        earlier = select(_boots.c.id).where(_boots.c.node_id.in_(node_ids), _boots.c.boot != current)
        awaited = update(_gaps).where(_gaps.c.boot_id.in_(earlier), _gaps.c.cause == GapCause.AWAITED.value)
        connection.execute(awaited.values(cause=GapCause.LOST.value))


def import_vitals(connection: Connection, node_id: int, vitals: Sequence[Vitals], start_ms: int) -> None:
    """Store a pipeline's output as a boot of its own, whose second 0 was at `start_ms`."""
    boot = next_boot(None, secrets.randbits(40))
    ledger = Ledger(connection, [boot])
    packed = (
        pack_vitals(second, start_ms + 1000 * second.time_s, before=before)
        for before, second in zip([None, *vitals], vitals, strict=False)
    )
    ledger.add_reports(node_id, boot, packed)
    ledger.flush()
