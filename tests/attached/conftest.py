import pytest
from twins import claims, write_parts

from glimpy.models.data.attached import frame


@pytest.fixture(autouse=True)
def never_fetched(monkeypatch):
    """These tables are so small that a fit would fetch them whole, and so not test the partitions."""
    monkeypatch.setattr(frame, "FEW_UNITS", 0)


@pytest.fixture(scope="session")
def files(tmp_path_factory):
    """A pattern for the claims in sorted partitions, one of them empty, and the same as one file."""
    return write_parts(claims(600), tmp_path_factory.mktemp("claims"))
