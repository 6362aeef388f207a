"""The reference page and the docstrings cover every public name and argument."""

import importlib
import inspect
import re

import pytest

from helpers import ROOT, needs_rl

MODULES = ["fdmc_gym", "fdmc_agents", pytest.param("fdmc_agents.rl", marks=needs_rl)]


def arguments(thing):
    return [p for p in inspect.signature(thing).parameters.values() if not p.name.startswith("_")]


def public(module_name):
    module = importlib.import_module(module_name)
    return {name: getattr(module, name) for name in module.__all__}


@pytest.mark.parametrize("module", MODULES)
def test_the_page_has_every_public_name(module):
    page = (ROOT / "docs" / "reference.md").read_text("utf-8")
    assert sorted(re.findall(rf"^- `{module}\.(\w+)`", page, re.M)) == sorted(public(module))


@pytest.mark.parametrize("module", MODULES)
def test_every_docstring_names_every_argument(module):
    unnamed = [
        f"{name}: {argument.name}"
        for name, thing in public(module).items()
        for argument in arguments(thing)
        if not re.search(rf"\b{argument.name}\b", thing.__doc__, re.I)
    ]
    assert not unnamed
