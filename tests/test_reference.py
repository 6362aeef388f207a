"""The reference page and the docstrings cover every public name and argument."""

import importlib
import inspect
import re

import pytest

from helpers import ROOT, needs_rl

MODULES = ["fdmc_gym", "fdmc_agents", pytest.param("fdmc_agents.rl", marks=needs_rl)]


def arguments(thing):
    return [p for p in inspect.signature(thing).parameters.values() if not p.name.startswith("_")]


def call(name, thing):
    def plain(p):
        default = p.default.__name__ if inspect.isclass(p.default) else p.default
        return p.replace(annotation=p.empty, default=p.empty if p.default is p.empty else default)

    return name + str(inspect.Signature(list(map(plain, arguments(thing))))).replace("'", '"')


def public(module_name):
    module = importlib.import_module(module_name)
    return {name: getattr(module, name) for name in module.__all__}


@pytest.mark.parametrize("module", MODULES)
def test_the_page_has_every_public_name_with_its_signature(module):
    page = (ROOT / "docs" / "reference.md").read_text("utf-8")
    table = page.split(f"## `{module}`\n")[1].split("|---|---|\n")[1].split("\n\n")[0]
    listed = re.findall(r"^\| `(.+?)` \| \S.+ \|$", table, re.M)
    assert sorted(listed) == sorted(call(*own) for own in public(module).items())


@pytest.mark.parametrize("module", MODULES)
def test_every_docstring_names_every_argument(module):
    unnamed = [
        f"{name}: {argument.name}"
        for name, thing in public(module).items()
        for argument in arguments(thing)
        if not re.search(rf"\b{argument.name}\b", thing.__doc__, re.I)
    ]
    assert not unnamed
