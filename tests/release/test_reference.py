import pytest

from tests.release.reference import GENERATED


@pytest.mark.parametrize("page", GENERATED, ids=lambda page: page.name)
def test_the_reference_is_current(page):
    """If it is not, run `python -m tests.release.reference`."""
    assert page.read_text(encoding="utf-8") == GENERATED[page]()
