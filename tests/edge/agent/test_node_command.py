from contextlib import closing

import numpy as np
import pytest

from tests.support.chest import sleeper_counts, write_sleeper
from underbeat_edge.agent.state import NodeState
from underbeat_edge.cli import main
from underbeat_edge.links.base import parse_link
from underbeat_edge.links.broker import Broker
from underbeat_edge.node_config import NodeConfig
from underbeat_edge.sources.opening import open_source
from underbeat_protocol.errors import UnderbeatError

KEY = "5a" * 32
CONFIG = f'version = 1\nname = "bed"\nkey = "{KEY}"\n'


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_config_saved_again_by_an_editor_reads_the_same(tmp_path, encoding):
    path = tmp_path / "node.toml"
    path.write_text(CONFIG + "# Küche\n", encoding=encoding, newline="\r\n")
    config = NodeConfig.read(path)
    assert (config.name, config.key.hex(), config.spool_reports) == ("bed", KEY, 7 * 86_400)
    assert config.state_dir == tmp_path / "bed.state"
    assert "ZZ" not in repr(config)


@pytest.mark.parametrize(
    ("text", "flags", "message"),
    [
        (None, [], "No such file"),
        ("", [], "missing required field `name`"),
        (CONFIG[:-3], [], "not valid TOML"),
        (CONFIG.replace(KEY, KEY + "5"), [], "64 hexadecimal digits"),
        (CONFIG.replace("version = 1", "version = 99"), [], "upgrade Underbeat"),
        (CONFIG + "spool_hour = 1", [], "unknown field `spool_hour`"),
        (CONFIG + "spool_hours = nan", [], "spool_hours"),
        (CONFIG + "x = " + "[" * 5000, [], "not valid TOML"),
        (CONFIG, [], "no link"),
        (CONFIG, ["--link", "http://host"], "a link is mqtt://"),
        (CONFIG, ["--link", "127.0.0.1:1883"], "a link is mqtt://"),
        (CONFIG, ["--link", "serial:none"], "no source"),
        (CONFIG, ["--link", "serial:none", "--source", "radar:"], "the kinds are replay:"),
        (CONFIG, ["--link", "serial:none", "--source", "replay:absent.csv?rate=100"], "absent.csv"),
        (CONFIG, ["--link", "serial:none", "--source", "replay:a.csv?sped=2"], "unknown option 'sped'"),
    ],
    ids=lambda value: value[:24] if isinstance(value, str) else "",
)
def test_bad_input_gets_one_line_without_the_key(tmp_path, capsys, text, flags, message):
    path = tmp_path / "node.toml"
    if text is not None:
        path.write_text(text)
        path.chmod(0o600)
    assert main(["--config", str(path), *flags]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert KEY[:8] not in line


def test_a_state_directory_serves_one_process_of_one_node(tmp_path):
    with closing(NodeState(tmp_path, "bed", 10)), pytest.raises(UnderbeatError, match="another node is running"):
        NodeState(tmp_path, "bed", 10)
    with pytest.raises(UnderbeatError, match="belongs to the node 'bed'"):
        NodeState(tmp_path, "cot", 10)


def test_a_damaged_state_file_does_not_stop_the_node_but_a_newer_one_does(tmp_path):
    (tmp_path / "state.json").write_bytes(b'{"version": 1, "na\xff')
    with closing(NodeState(tmp_path, "bed", 10)) as state:
        assert state.config_version == 0
    (tmp_path / "state.json").write_text('{"version": 2}')
    with pytest.raises(UnderbeatError, match="later release"):
        NodeState(tmp_path, "bed", 10)


def test_a_replay_gives_every_sample_once(tmp_path):
    with closing(open_source(write_sleeper(tmp_path / "a.csv", 50) + "&speed=0&carrier_ghz=24")) as source:
        blocks = []
        while (block := source.read()) is not None:
            blocks.append(block)
    assert source.front_end.carrier_ghz == 24
    assert np.array_equal(np.concatenate(blocks), sleeper_counts(50))


def test_a_replay_advises_options_that_it_has(tmp_path):
    (path := tmp_path / "a.csv").write_text("x,y,z\n" + "".join(f"{n % 7},{n % 5},{n % 3}\n" for n in range(500)))
    for query, advice in (("", r"choose with \?columns="), ("?columns=z,x", r"give \?rate=")):
        with pytest.raises(UnderbeatError, match=advice):
            open_source(f"replay:{path}{query}")
    with closing(open_source(f"replay:{path}?columns=z,x&rate=50&speed=0")) as source:
        assert source.read()[5].tolist() == [2, 5]


def test_a_brokers_password_stays_out_of_its_name():
    broker = Broker.from_url(parse_link("mqtts://bed:p%40ss@[::1]?ca=ca.pem"))
    assert (broker.user, broker.read_password(), broker.ca_file) == ("bed", "p@ss", "ca.pem")
    assert broker.public_url == "mqtts://[::1]:8883"
    assert "p@ss" not in repr(broker)


@pytest.mark.parametrize("url", ["mqtt://", "mqtt:host", "mqtt://a:secret/x@host", "mqtt://h:99999", "mqtt://h?ca=x"])
def test_a_bad_broker_address_is_refused_without_quoting_it(url):
    with pytest.raises(UnderbeatError) as caught:
        Broker.from_url(parse_link(url))
    assert "secret" not in str(caught.value)
