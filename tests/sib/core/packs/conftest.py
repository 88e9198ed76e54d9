import pytest

from tests.support.packs import space_in


@pytest.fixture
async def space(tmp_path):
    async with space_in(tmp_path / "data") as opened:
        yield opened
