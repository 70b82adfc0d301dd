import pytest

from glimpy.numeric.resampling import processes


@pytest.fixture(autouse=True)
def one_process(monkeypatch):
    """Helpers would only crowd the other tests. Those that need them ask for them."""
    monkeypatch.setattr(processes, "PATIENCE", 600)
