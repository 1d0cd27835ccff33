import pytest

from tests.helpers import write_prices


@pytest.fixture
def desk(cli, no_figures):
    """A small fleet, and prices from 20 September to 30 October 2024."""
    write_prices("p.csv", "2024-09-20", days=41)
    cli("generate --size 600")
    return cli
