"""Every public name of `sib` is documented, and the examples in the docstrings run."""

import asyncio
import doctest
import inspect
from datetime import UTC, datetime
from importlib import import_module

import pytest

import ontology
import sib
import sib.testing
from tests.release.reference import public_definitions


def documented():
    for module in map(import_module, ("sib", "sib.web", "sib.options", "sib.packs", "sib.testing")):
        for name, value in public_definitions(module).items():
            yield name, value
            for attribute in vars(value) if inspect.isclass(value) else ():
                member = getattr(value, attribute, None)
                is_code = inspect.isroutine(member) or isinstance(member, property)
                if is_code and not attribute.startswith("_"):
                    yield f"{name}.{attribute}", member


DOCSTRINGS = {name: value.__doc__ or "" for name, value in documented()}


def test_every_public_name_has_a_docstring():
    # A dataclass without one gets its signature.
    assert [
        name for name, text in DOCSTRINGS.items() if not text or text.startswith(f"{name}(")
    ] == []


@pytest.mark.parametrize("name", [name for name, text in DOCSTRINGS.items() if ">>>" in text])
def test_the_example_runs(name, broker, tmp_path, monkeypatch):
    monkeypatch.setenv("SIB_URL", broker.url)
    modules = (sib, sib.testing, ontology)
    names = {each: getattr(module, each) for module in modules for each in module.__all__}
    names |= {"asyncio": asyncio, "datetime": datetime, "UTC": UTC, "folder": tmp_path}
    example = doctest.DocTestParser().get_doctest(DOCSTRINGS[name], names, name, None, 0)
    assert doctest.DocTestRunner().run(example).failed == 0
