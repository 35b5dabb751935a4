import pytest
from browsing import running

from tapdata.app.server import App


@pytest.fixture
def app(tmp_path):
    (tmp_path / "private").mkdir()
    with running(App(tmp_path / "private", "Ada")) as server:
        yield server
