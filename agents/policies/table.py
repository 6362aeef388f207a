"""The one table of built-in policies: how each is built, what it needs and where it applies."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from fdmc_gym import FdmcEnv, NetworkSlot, Slot, checks
from fdmc_gym.link.shannon import SHANNON
from fdmc_gym.problem import check_slot
from fdmc_gym.scenario import Scenario
from fdmc_gym.sizes import Sizes

from ..runtime.libraries import require_extra
from ..solvers.bounds.slot import optimal
from ..solvers.network.central import central
from ..solvers.slot.baselines import decoupled, downlink_only, greedy, random_pairs
from ..solvers.slot.paper import paper_eta, sca_paper
from ..solvers.slot.sca import sca
from .duplex import PARTS, DuplexMode
from .duplex_rule import InDuplexMode
from .expected_utility import expected_rule, genie_policy
from .link_adaptation import with_outer_loop
from .lookahead import lookahead_rule, looks_ahead
from .network.central import central_policy
from .network.interference_pricing import InterferencePricing
from .rules import Policy, Rule, RulePolicy
from .shipped import shipped_notes, shipped_rule
from .simple import HalfDuplex, Myopic, RoundRobin, Solving, on_estimates, on_own_cell

MakeRule = Callable[..., Rule]  # takes the scenario, a seed, and its solver's options


@dataclass(frozen=True)
class Builtin:
    summary: str
    rule: MakeRule | None = None  # in a single cell, and in a network as if it had no neighbours
    in_network: MakeRule | None = None  # in place of that, on one cell's whole observation
    central: Callable[[FdmcEnv], Policy] | None = None  # sees the truth of a live environment
    solver: Callable[..., Any] | None = None  # for `solve`; of a NetworkSlot if it is central
    extra: str | None = None  # the optional libraries that it needs
    by_default: Callable[[Scenario], bool] = lambda _: True  # on a leaderboard that names none
    aims_at_objective: bool = False  # and so cannot play one that is a plain function
    is_slow: bool = False  # so that playing one more episode is no small matter
    picks_mcs: bool = False  # on a coded link; any other rule gets an outer loop
    needs_shannon: bool = False  # the paper's own rate
    needs_codes: bool = False
    needs_lone_cell: bool = False  # on Shannon's link
    notes: Callable[[Scenario], list[str]] = lambda _: []  # that every table shows with its row

    def obstacle(self, scenario: Scenario) -> str | None:
        """Why it cannot play there, as the rest of a sentence about it."""
        if not (self.rule or self.needs_codes or scenario.cell_axis):
            return "is for a network, such as FDMC-Network-v0."
        if self.aims_at_objective and scenario.objective.is_opaque:
            return "cannot aim at an objective that is a plain function. It can at a Utility."
        if self.needs_codes and not scenario.is_coded:
            return 'is for link="coded", as in FDMC-Modem-v0.'
        if self.needs_lone_cell and scenario.cell_axis:
            return 'is for a single cell. In a network, compare with "half-duplex".'
        if self.needs_lone_cell and scenario.is_coded:
            return 'is for Shannon\'s link. On a coded link, compare with "half-duplex".'
        if self.needs_shannon and scenario.leakage:
            return 'knows only the paper\'s rate, which has no leakage. Use "sca".'
        if self.needs_shannon and (scenario.is_coded or scenario.curve != SHANNON):
            return (
                'knows only the paper\'s rate, with no sinr_gap_db, evm or coded link. Use "sca".'
            )
        return None

    def build(self, scenario: Scenario, seed: int | None, **options: Any) -> Policy:
        if scenario.cell_axis and self.in_network:
            return RulePolicy(scenario, self.in_network(scenario, seed))
        assert self.rule is not None
        make_rule, cell = self.rule, scenario.cell
        if self.picks_mcs:
            rule = make_rule(cell, seed, **options)
        else:
            rule = with_outer_loop(cell, lambda plain: make_rule(plain, seed, **options))
        return RulePolicy(scenario, on_own_cell(scenario, rule))


def _per_slot(solver: Callable[..., Any], **traits: Any) -> Builtin:
    """A function from a Slot to an Allocation. The first line of its docstring is its summary."""

    def rule(scenario: Scenario, seed: int | None, **options: Any) -> Rule:
        known: dict[str, Callable[[], Any]] = {
            "seed": lambda: np.random.default_rng(seed),
            "eta": lambda: paper_eta(scenario.budgets_w[0], scenario.noise_w),
        }
        defaults = {name: known[name]() for name in _options_of(solver) if name in known}
        return Solving(scenario, partial(solver, **defaults | options))

    return Builtin((solver.__doc__ or "").partition("\n")[0], rule, solver=solver, **traits)


def _follows_its_weights(scenario: Scenario) -> bool:
    """Elsewhere the best weighted sum is far from the optimum, and its name would mislead."""
    objective = scenario.objective
    return objective.weights_are_slopes and not (objective.is_opaque or scenario.cell_axis)


def _odd_episode_notes(name: str, scenario: Scenario) -> list[str]:
    """The downlink has the first turn, and so one more than the uplink in an odd episode."""
    uplink_slots, extra = divmod(scenario.episode_slots, 2)
    if not extra:
        return []
    return [
        f"{name} gives the uplink only {uplink_slots} of {scenario.episode_slots} slots, "
        "which biases its score. Use an even episode_slots."
    ]


def _duplex_mode(summary: str, mode: Callable[[Sizes], DuplexMode], **traits: Any) -> Builtin:
    return Builtin(
        summary,
        lambda scenario, _: InDuplexMode(scenario, mode(scenario.sizes)),
        by_default=lambda scenario: scenario.si_leakage_db is not None,
        aims_at_objective=True,
        needs_lone_cell=True,
        **traits,
    )


def _tdd_notes(scenario: Scenario) -> list[str]:
    uplink_slots, extra = divmod(scenario.episode_slots, PARTS)
    if not extra:
        return []
    return [
        f"tdd gives the uplink only {uplink_slots} of {scenario.episode_slots} slots, "
        f"which biases its score. Use an episode_slots that is a multiple of {PARTS}."
    ]


def _shipped(agent: str, summary: str) -> Builtin:
    rule, notes = partial(shipped_rule, agent), partial(shipped_notes, agent)
    summary = f"A shipped agent: {summary}"
    return Builtin(summary, rule, in_network=rule, extra="rl", picks_mcs=True, notes=notes)


POLICIES: dict[str, Builtin] = {
    "optimal": _per_slot(optimal, by_default=_follows_its_weights),
    "sca": _per_slot(sca),
    "sca-paper": _per_slot(sca_paper, by_default=lambda _: False, is_slow=True, needs_shannon=True),
    "decoupled": _per_slot(decoupled),
    "greedy": _per_slot(greedy),
    "downlink-only": _per_slot(downlink_only),
    "random": _per_slot(random_pairs),
    "round-robin": Builtin(
        "Each subcarrier to the next user in turn, with each budget split evenly.",
        lambda scenario, _: RoundRobin(scenario),
    ),
    "half-duplex": Builtin(
        "Downlink-only and uplink-only slots in turn.",
        lambda scenario, _: HalfDuplex(scenario),
        in_network=partial(InterferencePricing, priced=True, half_duplex=True),
        notes=partial(_odd_episode_notes, "half-duplex"),
    ),
    "sub-band": _duplex_mode(
        "The reference, with one link on each subcarrier, in either direction.", DuplexMode.sub_band
    ),
    "sub-band-fixed": _duplex_mode(
        "The reference, with the uplink on the middle fifth of the band and the downlink outside.",
        DuplexMode.sub_band_fixed,
    ),
    "tdd": _duplex_mode(
        "The reference, with four downlink slots and then an uplink slot.",
        DuplexMode.tdd,
        notes=_tdd_notes,
    ),
    "sca-mean": Builtin(
        "sca on gains estimated from past reports. With exact reports it is sca.",
        lambda scenario, _: on_estimates(scenario, Solving(scenario, sca)),
        by_default=lambda scenario: not scenario.has_perfect_csi,
    ),
    "sca-myopic": Builtin(
        "sca on the slot's own reward, whatever the objective. With full buffers it is sca-mean.",
        lambda scenario, _: on_estimates(scenario, Myopic(scenario)),
        by_default=lambda scenario: not (scenario.objective.is_weighted_sum or scenario.is_coded),
        aims_at_objective=True,
    ),
    "sca-lookahead": Builtin(
        "sca-myopic, which also weighs the traffic or the rates that can wait for later slots.",
        lambda scenario, _: lookahead_rule(scenario),
        by_default=looks_ahead,
        aims_at_objective=True,
    ),
    "sca-olla": Builtin(
        "sca-myopic, with each user's MCS from an outer loop on its margin.",
        lambda scenario, _: with_outer_loop(scenario, Myopic, shows_estimates=True),
        aims_at_objective=True,
        picks_mcs=True,
        needs_codes=True,
    ),
    "sca-expected": Builtin(
        "Subcarriers, powers and any MCSs for the expected utility under the forecast's spread.",
        lambda scenario, _: expected_rule(scenario),
        by_default=lambda scenario: scenario.is_coded or not scenario.has_perfect_csi,
        aims_at_objective=True,
        picks_mcs=True,
    ),
    "genie": Builtin(
        "sca-expected's allocations, with each MCS chosen on the true SINR, which no agent sees.",
        central=genie_policy,
        aims_at_objective=True,
        needs_codes=True,
    ),
    "sca-priced": Builtin(
        "One cell of a network, which pays the observed price for the harm that it does.",
        in_network=partial(InterferencePricing, priced=True),
        aims_at_objective=True,
    ),
    "sca-backoff": Builtin(
        "One cell of a network, which pays a fixed price and needs no backhaul.",
        in_network=partial(InterferencePricing, priced=False),
        aims_at_objective=True,
    ),
    "central": Builtin(
        "A local optimum for the whole network, from all its gains.",
        central=central_policy,
        solver=central,
        aims_at_objective=True,
    ),
    "central-late": Builtin(
        "central, on gains that are one slot old.",
        central=partial(central_policy, late=True),
        aims_at_objective=True,
    ),
    "central-half-duplex": Builtin(
        "central, with all cells on the downlink and the uplink in turn.",
        central=partial(central_policy, half_duplex=True),
        aims_at_objective=True,
        notes=partial(_odd_episode_notes, "central-half-duplex"),
    ),
    "credit-pg": _shipped("credit-pg", "policy gradient with credit per subcarrier."),
    "ppo": _shipped("ppo", "PPO on the shared model."),
}
AGENTS_WITHOUT_WEIGHTS = ("ppo-mlp", "sac-mlp")  # an MLP fits one size of cell


def builtin_for(name: str, scenario: Scenario) -> Builtin:
    """The entry of that name, if it can play here."""
    entry = POLICIES[name]
    if obstacle := entry.obstacle(scenario):
        raise ValueError(f"{name} {obstacle}")
    if entry.extra:
        require_extra(entry.extra, name)
    return entry


def solve(slot: Slot | NetworkSlot, solver: str = "sca", **options: Any) -> Any:
    """A feasible Allocation for the slot, from the solver of that name.

    As `options`, "random" takes `seed`, and "sca-paper" the keywords of `run_paper_algorithm`.
    A NetworkSlot gets a list with one for each cell, and only "central" heeds the neighbours.
    """
    is_network = isinstance(slot, NetworkSlot)
    if not isinstance(slot, NetworkSlot):
        check_slot(slot)
    entry = POLICIES.get(solver) if isinstance(solver, str) else None
    if entry is None or entry.solver is None:
        solvers = [name for name, other in POLICIES.items() if other.solver]
        if entry is None:
            raise ValueError(checks.unknown_name("solver", solver, solvers))
        raise ValueError(
            f"{solver!r} is not a per-slot solver. Use make_policy({solver!r}, env), "
            f"or choose from: {', '.join(solvers)}."
        )
    check_options(solver, options)
    if entry.central and not is_network:
        raise TypeError(f'{solver!r} takes a NetworkSlot. For a single cell, use "sca".')
    if isinstance(slot, NetworkSlot) and not entry.central:
        if "seed" in options:  # or every cell would make the same draws
            options["seed"] = np.random.default_rng(options["seed"])
        return [entry.solver(slot.cell(cell), **options) for cell in range(slot.n_cells)]
    return entry.solver(slot, **options)


def check_options(name: str, options: dict[str, Any]) -> None:
    for option in options:
        solver = POLICIES[name].solver if name in POLICIES else None
        if not (known := _options_of(solver) if solver else []):
            raise TypeError(f"{name!r} takes no options, but was given {option!r}.")
        if option not in known:
            raise TypeError(checks.unknown_name(f"option of {name}", option, known))


def _options_of(solver: Callable[..., Any]) -> list[str]:
    return list(inspect.signature(solver).parameters)[1:]
