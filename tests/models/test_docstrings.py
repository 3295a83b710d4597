"""Every function of the models documents its arguments, result and source, and has an example that holds."""

import doctest
import importlib
import inspect
import pkgutil
import re

import pytest

from daq import models

HAS_UNIT = re.compile(r"\[[^\]]+\]")


def defined_in(owner, module):
    """Return the functions and classes of a module or class that have no leading underscore."""
    members = [member for name, member in vars(owner).items() if not name.startswith("_")]
    return [member for member in members if callable(member) and getattr(member, "__module__", "") == module.__name__]


def functions_and_classes():
    functions = []
    classes = []
    for found in pkgutil.walk_packages(models.__path__, "daq.models."):
        module = importlib.import_module(found.name)
        for member in defined_in(module, module):
            if inspect.isclass(member):
                classes.append(member)
                functions += defined_in(member, module)
            else:
                functions.append(member)
    return functions, classes


FUNCTIONS, CLASSES = functions_and_classes()
each_function = pytest.mark.parametrize("function", FUNCTIONS, ids=lambda function: function.__qualname__)


def entries(function):
    """Return the docstring's `name: text` lines by name, each with the indented lines that continue it."""
    return dict(re.findall(r"^(\w+): (.*(?:\n +.*)*)", inspect.getdoc(function), re.MULTILINE))


def test_the_search_finds_what_is_public_and_what_is_not():
    names = {member.__qualname__ for member in FUNCTIONS + CLASSES}
    assert names >= set(models.__all__) - {"DAILY_PRESETS"}
    assert names >= {"air_mass", "Fluid.power", "water_with_glycol"}


@each_function
def test_each_argument_is_named_with_its_unit(function):
    arguments = [name for name in inspect.signature(function).parameters if name != "self"]
    documented = {name: text for name, text in entries(function).items() if name.islower()}
    assert list(documented) == arguments
    for name, text in documented.items():
        assert HAS_UNIT.search(text), name


@each_function
def test_the_result_and_the_source_are_named(function):
    assert HAS_UNIT.search(entries(function)["Returns"])
    assert entries(function)["Source"]


@each_function
def test_the_example_holds(function):
    names = dict(vars(inspect.getmodule(function)))
    test = doctest.DocTestParser().get_doctest(inspect.getdoc(function), names, function.__qualname__, None, None)
    assert any(f"{function.__name__}(" in example.source for example in test.examples)
    assert any(example.want for example in test.examples)
    assert doctest.DocTestRunner(verbose=False).run(test).failed == 0


@pytest.mark.parametrize("kind", CLASSES, ids=lambda kind: kind.__name__)
def test_a_class_says_what_it_is_for(kind):
    assert kind.__doc__.rstrip().endswith(".")  # the one that Python makes up for a record ends in a bracket
