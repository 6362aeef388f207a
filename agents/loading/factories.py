"""Users' own code, named as package.module:name.

A factory is a function or class that takes an environment, and returns a policy for it.
"""

import re
from collections.abc import Callable
from typing import Any

from fdmc_gym import Allocation, checks
from fdmc_gym.env import make_env

from ..policies.rules import Policy
from ..runtime.users_modules import import_as_on_disk
from .spaces import scenario_of

FACTORY_NAME = re.compile(r"\w+(\.\w+)*:\w+(\.\w+)*")


def import_object(name: str) -> Any:
    found: Any = _import_module_of(name)
    attributes = name.partition(":")[2]
    for attribute in attributes.split("."):
        if not hasattr(found, attribute):
            offered = [key for key in vars(found) if key[0] != "_"]
            raise ValueError(f"{name}: {checks.unknown_name('name', attribute, offered[-20:])}")
        found = getattr(found, attribute)
    return found


def registered_id(name: str) -> str:
    """As in `gym.make`, "module:Id" imports the module that registers the id."""
    if isinstance(name, str) and ":" in name:
        _import_module_of(name)
        return name.partition(":")[2]
    return name


def import_factory(name: str) -> Callable[[Any], Any]:
    if not callable(found := import_object(name)):
        raise TypeError(f"{name} must be a function or class that takes the environment.")
    return found


def call_factory(name: str, factory: Callable[[Any], Any], env: Any) -> Policy:
    try:
        policy = factory(env)
        if not callable(getattr(policy, "predict", None)):
            raise TypeError(
                f"{name} must return an object with a predict method, not {type(policy).__name__}."
            )
    except Exception:  # the factory is the user's, and may raise anything
        if _is_solver(factory, env):
            raise TypeError(
                f"{name} is a function from a Slot to an Allocation. Give it to the leaderboard as "
                "Entry(solver=function). A bare function is taken to make a policy from the env."
            ) from None
        raise
    return policy


def _is_solver(function: Callable[[Any], Any], env: Any) -> bool:
    """Whether a function that has failed as a factory turns a Slot into an Allocation."""
    try:
        scenario: Any = scenario_of(env)
        cell = make_env(scenario.cell)
        cell.reset(seed=0)
        return isinstance(function(cell.slot), Allocation)
    except Exception:
        return False


def _import_module_of(name: str) -> Any:
    module_name = name.partition(":")[0]
    try:
        return import_as_on_disk(module_name)
    except (Exception, SystemExit) as error:  # the module is the user's, and may raise anything
        hint = " Leave out the .py." if module_name.endswith(".py") else ""
        raise ValueError(
            f"{name}: {module_name} cannot be imported ({type(error).__name__}: {error}).{hint}"
        ) from error
