"""Everything in `underbeat_host.api` explains its parameters or fields, and has an example that works."""

import dataclasses
import doctest
import inspect
import re

import pytest

from underbeat_host import api

CONSTANTS = ("METHOD_NAMES", "Reference")  # these cannot have a docstring, so the module's explains them
DOCUMENTED = {"api": api} | {name: getattr(api, name) for name in api.__all__ if name not in CONSTANTS}


def names_to_explain(thing):
    if thing is api:
        return CONSTANTS
    if dataclasses.is_dataclass(thing):
        return [field.name for field in dataclasses.fields(thing) if not field.name.startswith("_")]
    return inspect.signature(thing).parameters if inspect.isfunction(thing) else []


@pytest.mark.parametrize("name", DOCUMENTED)
def test_the_docstring_names_every_parameter_and_field(name):
    words = re.findall(r"\w+", DOCUMENTED[name].__doc__)
    assert [each for each in names_to_explain(DOCUMENTED[name]) if each not in words] == []


@pytest.mark.parametrize("name", DOCUMENTED)
def test_the_example_gives_what_it_shows(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(DOCUMENTED[name].__doc__, {}, name, None, None)
    assert any(step.want for step in example.examples), "no example shows a result"
    assert doctest.DocTestRunner(verbose=False).run(example).failed == 0
