import httpx
import pytest

from tests.support.nights import add_bed
from underbeat_host.server.store.database import Database
from underbeat_host.server.web.options import WebOptions
from underbeat_host.server.web.server import serve_dashboard


@pytest.fixture(scope="module")
def database(tmp_path_factory):
    """Shared by a module's tests, each of which adds beds of its own."""
    with Database.open(tmp_path_factory.mktemp("host"), create=True) as opened:
        add_bed(opened)
        yield opened


@pytest.fixture(scope="module")
def url(database):
    with serve_dashboard(database, WebOptions(port=0)) as address:
        yield address


@pytest.fixture(scope="module")
def api(url):
    with httpx.Client(base_url=url + "api/v1", trust_env=False, timeout=60) as client:
        yield client
