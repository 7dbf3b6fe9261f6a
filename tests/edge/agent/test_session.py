from pathlib import Path

from underbeat_edge.agent.session import Event, Session


def test_the_manual_has_the_table_that_the_node_runs_on():
    def sends(state):
        return "Status" if not state.is_open else "everything" if state.is_answered else "Status, Live"

    rows = [("State", *Event, "Sends"), *((state, *map(state.after, Event), sends(state)) for state in Session)]
    manual = (Path(__file__).parents[3] / "docs" / "protocol.md").read_text().replace("`", "")
    assert [row for row in rows if f"| {' | '.join(row)} |" not in manual] == []
