import pytest

from tests.support.nights import add_bed
from underbeat_host.server.store.database import Database


@pytest.fixture
def database(tmp_path):
    with Database.open(tmp_path, create=True) as opened:
        add_bed(opened)
        yield opened
