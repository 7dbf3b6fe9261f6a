"""What an operator does, in order. Each step gives one line on what it saw."""

import shlex
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

from tools.install_test.images import SHARE
from tools.install_test.machine import CheckError, Machine, wait_for

_HOST_ADDRESS, _NODE_ADDRESS = "192.0.2.1", "192.0.2.2"  # on the virtual cable alone
_DATA = "/var/lib/underbeat-host"
_SOURCE = f"replay:{SHARE}/sleeper.csv"
_INSTALL = f"{SHARE}/current/deploy/install.sh"
_NEW_REPORTS = 10


def boot(host: Machine, node: Machine) -> str:
    """Start both machines, and give each its address."""
    for machine, address in ((host, _HOST_ADDRESS), (node, _NODE_ADDRESS)):
        machine.wait_for_boot()
        machine.run(
            f"printf '[Match]\\nName=eth0\\n[Network]\\nAddress={address}/24\\n' > /etc/systemd/network/cable.network\n"
            "systemctl enable --now systemd-networkd\n"
            "systemctl disable --now mosquitto"  # Debian starts it on the embedded broker's port
        )
    facts = (
        'echo "Debian $(cat /etc/debian_version), $(python3 -V), $(systemctl --version | head -1 | cut -d" " -f1-2)"'
    )
    return f"host {host.run(facts)}; node {node.run(facts)}"


def start_the_release(host: Machine, node: Machine) -> str:
    """Its files are on the disks already, so only the last steps of its install script are left."""
    host.run("echo 'OPTIONS=--embedded-broker 0.0.0.0:1883' > /etc/underbeat/host.env")
    _finish_released_install(host)
    _underbeat(host, f"fleet add bed-1 --out /tmp/node.toml --link mqtt://{_HOST_ADDRESS} --source {_SOURCE}")
    node.run(f"echo {shlex.quote(host.run('cat /tmp/node.toml'))} > /etc/underbeat/node.toml")
    _finish_released_install(node)
    _underbeat(host, "fleet set bed-1 window_s=12")
    return f"{_wait_for_reports(host, 'bed-1')} reports stored"


def upgrade_the_host(host: Machine, node: Machine) -> str:
    """Its data must stay, and the released node must go on working with it."""
    before = _exported(host, "bed-1")
    _upgrade(host)
    count, after = _wait_for_reports(host, "bed-1"), _exported(host, "bed-1")
    _check(len(before) > 1 and all(map(str.startswith, after, before)), "the export has changed")
    _check(len(after) > len(before), "the export has not grown")
    return f"the {len(before) - 1} rows exported before are unchanged, and the released node is at {count} reports"


def upgrade_the_node(host: Machine, node: Machine) -> str:
    """While the host is away, so that the new node has to deliver what the released one spooled."""
    host.run("systemctl stop underbeat-host")
    stored = _report_count(host, "bed-1")
    boots = _query(host, "select max(id) from boots")
    _upgrade(node)
    host.run("systemctl start underbeat-host")
    _wait_for_reports(host, "bed-1")
    wait_for(lambda: not _query(host, "select count(*) from gaps"), "the spool to be delivered without a gap")
    spooled = wait_for(
        lambda: max(0, _query(host, f"select count(*) from reports where boot_id <= {boots}") - stored),
        "the reports that the released node spooled",
    )
    _check('"window_s":12' in node.run("cat /var/lib/underbeat-node/state.json"), "the node lost its settings")
    return f"{spooled} reports from the released node's spool arrived, with no gap"


def install_a_node_by_invitation(host: Machine, node: Machine) -> str:
    """On a machine with no config, state, user or unit. The host must find its own address."""
    node.run(
        "systemctl disable --now underbeat-node; userdel underbeat-node\n"
        "rm -r /etc/underbeat /var/lib/underbeat-node /etc/systemd/system/underbeat-node.service"
    )
    invitation = _underbeat(host, "fleet invite bed-2").split()[2]
    node.run(f"{_INSTALL} node {invitation} --source {_SOURCE}")
    count = _wait_for_reports(host, "bed-2")
    _check(_query(host, "select encrypted from nodes where name = 'bed-2'") == 1, "the node is not encrypted")
    again = node.run(f"! underbeat-node join {invitation} --config /root/again.toml 2>&1")
    _check("used already" in again, f"a second use of the invitation gave: {again}")
    return f"{count} encrypted reports stored, and the invitation did not work twice"


def move_to_mosquitto(host: Machine, node: Machine) -> str:
    """Debian's own Mosquitto service, with TLS that the node's Python checks strictly."""
    advice = host.run(f"underbeat fleet mosquitto --data-dir {_DATA}")
    link = advice.split("--link '")[1].split("'")[0]
    host.run(
        f"echo 'OPTIONS=--link {link}' > /etc/underbeat/host.env\n"
        "systemctl enable mosquitto; systemctl restart mosquitto underbeat-host"
    )
    invitation = _underbeat(host, "fleet invite bed-2 --new-key").split()[2]
    node.run(
        f"underbeat-node join {invitation} --config /etc/underbeat/node.toml --replace --timeout 300\n"
        "grep -q mqtts:// /etc/underbeat/node.toml; systemctl restart underbeat-node"
    )
    return f"{_wait_for_reports(host, 'bed-2')} reports stored"


def reboot(host: Machine, node: Machine) -> str:
    """Both must come back by themselves."""

    def restart(machine: Machine) -> None:
        earlier_boot = machine.boot_id()
        machine.run("systemd-run --on-active=2 --timer-property=AccuracySec=1 systemctl reboot")
        machine.wait_for_boot(earlier_boot)
        machine.run(f"systemctl is-active underbeat-{machine.name}")

    with ThreadPoolExecutor() as pool:
        list(pool.map(restart, (host, node)))
    return f"{_wait_for_reports(host, 'bed-2')} reports stored"


def hang_the_node(host: Machine, node: Machine) -> str:
    """The watchdog must restart a node that has stopped working."""
    main_pid = "systemctl show --property MainPID --value underbeat-node"
    frozen = node.run(f"kill -STOP $({main_pid}); {main_pid}")
    wait_for(lambda: node.run(main_pid) not in (frozen, "0"), "a new process", timeout_s=300)
    node.run("journalctl -b -u underbeat-node | grep 'Watchdog timeout'")
    count = _wait_for_reports(host, "bed-2")
    for machine in (host, node):
        _check(
            "Traceback" not in machine.run("journalctl -u 'underbeat-*' -g Traceback || true"), "a traceback was logged"
        )
    return f"systemd logged the watchdog timeout and restarted it; {count} reports stored"


STEPS: tuple[Callable[[Machine, Machine], str], ...] = (
    boot,
    start_the_release,
    upgrade_the_host,
    upgrade_the_node,
    install_a_node_by_invitation,
    move_to_mosquitto,
    reboot,
    hang_the_node,
)


def _check(holds: bool, fault: str) -> None:
    if not holds:
        raise CheckError(fault)


def _finish_released_install(machine: Machine) -> None:
    machine.run(
        f"role={machine.name} name=underbeat-{machine.name} node_config=/etc/underbeat/node.toml\n"
        f"eval \"$(sed -n '/^systemd-sysusers/,$p' {SHARE}/released/deploy/install.sh)\""
    )


def _upgrade(machine: Machine) -> None:
    """The script finds its build done already, by itself on a copy of this disk, and does all the rest."""
    program, upgraded = f"/opt/underbeat-{machine.name}", f"{SHARE}/upgraded-{machine.name}"
    machine.run(f"test -d {upgraded}; mv {program} /opt/released; ln -s {upgraded} {program}")
    machine.run(f"{_INSTALL} {machine.name}")


def _underbeat(host: Machine, words: str) -> str:
    return host.run(f"cd /; sudo -u underbeat-host underbeat {words} --data-dir {_DATA}")


def _exported(host: Machine, name: str) -> list[str]:
    _underbeat(host, f"export --node {name} --out /tmp/export.csv")
    return host.run("cat /tmp/export.csv").splitlines()


def _query(host: Machine, sql: str) -> int:
    """For polling: under emulation, an `underbeat` command takes most of a minute to start."""
    program = f"import sqlite3; print(sqlite3.connect('{_DATA}/underbeat.db', 60).execute({sql!r}).fetchone()[0])"
    return int(host.run(f"python3 -IS -c {shlex.quote(program)}"))


def _report_count(host: Machine, name: str) -> int:
    tables = "reports join boots on boot_id = boots.id join nodes on boots.node_id = nodes.id"
    return _query(host, f"select count(*) from {tables} where name = '{name}'")


def _wait_for_reports(host: Machine, name: str) -> int:
    enough = _report_count(host, name) + _NEW_REPORTS
    return wait_for(lambda: n if (n := _report_count(host, name)) >= enough else 0, f"reports from {name}", pause_s=10)
