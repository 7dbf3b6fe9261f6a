from prometheus_client.parser import text_string_to_metric_families

from underbeat_host.server.fleet.registry import revoke
from underbeat_host.server.integrations.prometheus import render_metrics
from underbeat_host.server.service import HostService
from underbeat_protocol.vitals import Reason, State, Vitals

pytest_plugins = ["tests.support.wiring_fixture"]


def scrape(wiring, service=None):
    families = text_string_to_metric_families(render_metrics(wiring.database, service).decode())
    samples = [sample for family in families for sample in family.samples]
    values = {(each.name.removeprefix("underbeat_"), *each.labels.values()): each.value for each in samples}
    assert len(values) == len(samples), "Prometheus refuses a series that comes twice"
    return values


def rates(values):
    return {key: value for key, value in values.items() if key[0].endswith(("_bpm", "_ratio"))}


def test_a_silent_node_has_no_rates_within_seconds(wiring):
    node = wiring.add()
    wiring.run(8)
    values = scrape(wiring)
    assert list(rates(values).values()) == [61, 14.25, 0.75]
    assert (values["node_up", "bed"], values["node_state", "bed", "resting"]) == (1, 1)
    node.plug(False)
    wiring.run(6)
    values = scrape(wiring)
    assert (rates(values), values["node_state", "bed", "resting"], values["node_state", "bed", "unknown"]) == ({}, 0, 1)
    wiring.run(10)
    values = scrape(wiring)
    assert values["node_up", "bed"] == 0
    assert ("node_spooled_reports", "bed") not in values


def test_an_empty_bed_has_no_rates_and_a_revoked_node_no_series(wiring):
    empty, revoked = wiring.add("empty"), wiring.add("revoked")
    wiring.run(3)
    empty.behaviour = lambda time_s, _: Vitals(time_s, State.EMPTY, reason=Reason.NO_ONE)
    chosen = [revoked.stored]
    with wiring.database.writing() as connection:
        revoke(connection, chosen)
    wiring.run(1)
    values = scrape(wiring)
    assert (rates(values), values["node_state", "empty", "empty"], values["fleet_nodes",]) == ({}, 1, 1)
    assert [key[0] for key in values if "revoked" in key[1:] and values[key]] == ["node_refused_messages_total"]


def test_the_host_counts_what_it_refuses_and_tells_of_a_broken_database(wiring):
    service = HostService(wiring.database)
    service.intake.received(None, b"noise", None)
    service.intake.step(0)
    values = scrape(wiring, service)
    assert values["host_messages_total",] == values["host_refused_messages_total", "malformed"] == 1
    assert values["host_database_up",] == 1
    with wiring.database.writing() as connection:
        connection.exec_driver_sql("DROP TABLE refusals")
    assert scrape(wiring, service)["host_database_up",] == 0
