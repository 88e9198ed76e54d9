import doctest
import inspect
import pkgutil
from importlib import import_module

import pytest

import ontology

MODULES = [
    import_module(f"ontology.{each.name}") for each in pkgutil.iter_modules(ontology.__path__)
]
EXAMPLES = [
    each for module in MODULES for each in doctest.DocTestFinder().find(module) if each.examples
]
PUBLIC = [
    value
    for module in MODULES
    for name, value in vars(module).items()
    if not name.startswith("_") and callable(value) and value.__module__ == module.__name__
]


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda example: example.name)
def test_the_example_runs(example):
    assert doctest.DocTestRunner().run(example).failed == 0


def test_the_main_names_have_an_example():
    names = {example.name.rpartition(".")[2] for example in EXAMPLES}
    assert names >= {"Alarm", "Observation", "Patient", "from_quads", "record", "to_quads"}


def test_every_public_name_has_a_docstring():
    # Dataclasses and named tuples get their signature as a default docstring.
    missing = [
        each.__name__
        for each in PUBLIC
        if not each.__doc__ or each.__doc__.startswith(f"{each.__name__}(")
    ]
    assert missing == []


def test_every_field_is_documented_by_the_class_that_declares_it():
    missing = [
        f"{each.__name__}.{field}"
        for each in filter(inspect.isclass, PUBLIC)
        for field in inspect.get_annotations(each).keys() - {"rdf_types", "key"}
        if f" {field}: " not in each.__doc__
    ]
    assert missing == []
