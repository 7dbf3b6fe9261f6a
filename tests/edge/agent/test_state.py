import errno
import os
from contextlib import closing
from pathlib import Path

from underbeat_edge.agent.state import NodeState
from underbeat_protocol.messages import ClockRun

# A frozen sample of this release: never edit it.
STATE = (
    '{"version":1,"name":"bed","boot":3145735,"config_version":2,"settings":{"window_s":12},'
    '"clock_corrections_ms":{"3145735":-40},"clock_runs":{"3145735":[[1,1,0,[77]],[2,9,10800000,[78]]]}}'
)


def test_a_state_file_that_cannot_be_read_is_not_replaced_until_it_has_been(tmp_path, monkeypatch):
    def fail(*_):
        raise OSError(errno.EIO, os.strerror(errno.EIO))

    (tmp_path / "state.json").write_text(STATE)
    with monkeypatch.context() as patch:
        patch.setattr(Path, "open", fail)
        state = NodeState(tmp_path, "bed", 10)
        state.sync()
    assert (state.config_version, state.is_unsaved, (tmp_path / "state.json").read_text()) == (0, True, STATE)
    state.close()
    with closing(NodeState(tmp_path, "bed", 10)) as state:
        assert (state.config_version, state.settings.window_s, state.clock_correction_ms(3145735)) == (2, 12, -40)
        assert state.clock_runs(3145735) == (ClockRun(1, 1, 0, (77,)), ClockRun(2, 9, 10_800_000, (78,)))
