"""The `fdmc` command."""

import argparse
import ast
import io
import sys
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NoReturn

import fdmc_gym
from fdmc_gym import checks
from fdmc_gym.scenario import PRESETS, make_scenario

from .benchmark.datasets import write_dataset
from .comparison import leaderboard, report
from .loading.factories import FACTORY_NAME, import_object, registered_id
from .policies.table import AGENTS_WITHOUT_WEIGHTS, POLICIES
from .reports.report import Leaderboard
from .runtime.console import one_line
from .runtime.libraries import MissingExtra
from .training import train

EXIT_POLICY_FAILED, EXIT_BAD_INPUT, EXIT_INTERRUPTED = 1, 2, 130
AGENTS = (*(name for name, entry in POLICIES.items() if entry.extra), *AGENTS_WITHOUT_WEIGHTS)
WORDS = {"none": None, "inf": float("inf"), "-inf": float("-inf"), "nan": float("nan")}


def main(argv: Sequence[str] | None = None) -> int:
    """A user's mistake or Ctrl-C becomes a short message and an exit status."""
    arguments = _parser().parse_args(argv)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # a pipe on Windows cannot take every name
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            return arguments.run(arguments) or 0
    except (ValueError, TypeError, OSError, MissingExtra) as error:
        print(f"error: {error}", file=sys.stderr)
        return EXIT_BAD_INPUT
    except MemoryError:
        print("error: Out of memory. Use a smaller cell or fewer jobs.", file=sys.stderr)
        return EXIT_BAD_INPUT
    except KeyboardInterrupt:
        print(f"Stopped. {_what_is_kept(arguments)}".strip(), file=sys.stderr)
        return EXIT_INTERRUPTED


def _what_is_kept(arguments: argparse.Namespace) -> str:
    again = "Without --fresh, the" if getattr(arguments, "fresh", False) else "The"
    return {
        "train": "The same command goes on from the last round that finished, if any did.",
        "leaderboard": f"{again} same command reuses what it can of the episodes that finished.",
        "dataset": "Nothing was written: a data set is made whole, or not at all.",
    }.get(arguments.command, "")


def _show_warning(message: Warning | str, *origin: Any, **more: Any) -> None:
    print(f"warning: {one_line(str(message))}", file=sys.stderr)


def _list(arguments: argparse.Namespace) -> None:
    print("Environments (subcarriers x downlink users x uplink users)")
    for env_id, changes in PRESETS.items():
        sizes = make_scenario(env_id, {}).sizes
        others = ", ".join(f"{k}={v}" for k, v in changes.items() if k not in sizes._fields)
        print(f"  {env_id:<17}{' x '.join(map(str, sizes)):<14}{others}".rstrip())
    print("\nPolicies")
    for name, entry in POLICIES.items():
        print(f"  {name:<21}{entry.summary}")
    print("  or a checkpoint, a Stable-Baselines3 zip, a file of allocations, or module:factory")
    print(f"\nAgents to train\n  {', '.join(AGENTS)}")


def _train(arguments: argparse.Namespace) -> None:
    given = _given(arguments, "seed", "steps", "start", "device")
    tuning = _assignments("--tune", arguments.tune)
    run = train(
        arguments.agent, registered_id(arguments.env), arguments.out, tuning=tuning, **given
    )
    best = run["out"] / "best.safetensors"
    print(f"Best validation score {run['best_score']:.4f}, saved as {best}")


def _leaderboard(arguments: argparse.Namespace) -> int:
    names = "episodes", "jobs", "seed", "scheduler", "out", "fresh", "baseline", "split"
    if len(arguments.sweep) > 1:
        raise ValueError(
            "--sweep is given twice, and a sweep is over one keyword. Give all its values at "
            "once, as in KEY=1,2,3. Keywords that take the same value are KEY,OTHER=1,2,3."
        )
    sweep = _assignments("--sweep", arguments.sweep, _values) or None
    given: dict[str, Any] = _given(arguments, *names) | {"plot": _columns(arguments)}
    bound = not arguments.no_bound
    board = leaderboard(arguments.env, arguments.policies, bound=bound, sweep=sweep, **given)
    return _show(board, arguments.out)


def _report(arguments: argparse.Namespace) -> int:
    folders = list(dict.fromkeys(arguments.folders))
    if len(folders) > 1 and not arguments.out:
        raise ValueError("Name the folder that the results are joined in, with --out DIR.")
    out = arguments.out or folders[0]
    board = report(folders, out, arguments.all, arguments.baseline, _columns(arguments))
    return _show(board, out)


def _columns(arguments: argparse.Namespace) -> list[str]:
    return [name.strip() for names in arguments.plot for name in names.split(",")]


def _dataset(arguments: argparse.Namespace) -> None:
    given = _given(arguments, "split", "episodes", "seed", "solver", "jobs")
    path = write_dataset(arguments.out, registered_id(arguments.env), progress=True, **given)
    print(f"Saved {path}")


def _given(arguments: argparse.Namespace, *names: str) -> dict[str, Any]:
    """The flags that the function takes by the same names, and --set as its keywords."""
    same = {name: getattr(arguments, name) for name in names}
    return same | {"keywords": _assignments("--set", arguments.set)}


def _show(board: Leaderboard, out: Path) -> int:
    print(board)
    print(f"Saved in {out}: leaderboard.csv, .md, .tex, .html and .png, and each plot in plots/")
    return EXIT_POLICY_FAILED if board.failures else 0


def _path(text: str) -> Path:
    return checks.path("path", text)


def _value(name: str, text: str) -> Any:
    if name == "fading" and text.lower() == "none":  # a fading model's name, and not None
        return "none"
    try:
        return text if name == "trace" else ast.literal_eval(text)
    except (ValueError, TypeError, SyntaxError):
        is_code = FACTORY_NAME.fullmatch(text)
        return import_object(text) if is_code else WORDS.get(text.lower(), text)


def _values(name: str, text: str) -> list[Any]:
    """A sweep's values. Commas part them, except inside brackets."""
    parts = _value("", f"[{text}]") if text.startswith(("[", "(")) else None
    if isinstance(parts, list):
        return parts[0] if len(parts) == 1 else parts
    return [_value(name, part.strip()) for part in text.split(",") if part.strip()]


def _assignments(flag: str, texts: list[str], read: Any = _value) -> dict[str, Any]:
    values = {}
    for text in texts:
        name, equals, value = (part.strip() for part in text.partition("="))
        if not equals or not name:
            raise ValueError(f"{flag} takes KEY=VALUE, not {text!r}.")
        if name in values:
            warnings.warn(f"{flag} gives {name} twice. Only {text} counts.", stacklevel=2)
        values[name] = read(name, value)
    return values


class _Parser(argparse.ArgumentParser):
    """Suggests the near name for a misspelt command or flag."""

    commands: dict[str, argparse.ArgumentParser]

    def parse_args(self, args: Any = None, namespace: Any = None) -> Any:
        words = sys.argv[1:] if args is None else list(args)
        if words and not words[0].startswith("-") and words[0] not in self.commands:
            self.error(checks.unknown_name("command", words[0], self.commands))
        arguments, unknown = self.parse_known_args(words, namespace)
        if unknown:
            flags = self.commands[arguments.command]._option_string_actions
            self.error(checks.unknown_name("argument", unknown[0], flags))
        return arguments

    def error(self, message: str) -> NoReturn:
        self.exit(EXIT_BAD_INPUT, f"error: {message} (see {self.prog} --help)\n")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="fdmc", description="Train and rank policies for a full-duplex cell.")
    parser.add_argument("--version", action="version", version=f"fdmc-gym {fdmc_gym.__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    parser.commands = commands.choices  # type: ignore[assignment]

    def command(name: str, run: Callable[..., Any], summary: str) -> Callable[..., Any]:
        subparser = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        subparser.set_defaults(run=run)
        return subparser.add_argument

    assignments = {"action": "extend", "nargs": "+", "default": [], "metavar": "KEY=VALUE"}
    jobs = {"type": int, "default": 1, "help": "processes, or -1 for one per core; default: 1"}
    baseline = {"metavar": "LABEL", "help": "also give percents of this row"}
    plot: dict[str, Any] = assignments | {"metavar": "COLUMN"}
    plot["help"] = "also draw this column against the swept value"
    command("list", _list, "Show the environment ids, the policies and the agents.")

    add = command("train", _train, "Train an agent, or resume its run.")
    add("agent", help=", ".join(AGENTS))
    add("--env", default="FDMC-v0", metavar="ID", help="default: %(default)s")
    add("--seed", type=int, default=0, help="default: %(default)s")
    add("--out", type=_path, metavar="DIR", help="default: runs/AGENT-ID-SEED")
    add("--steps", type=int, help="environment steps; default: the agent's own")
    add("--start", metavar="WEIGHTS", help="a checkpoint, a run's folder or a shipped file's name")
    add("--device", default="cpu", help="passed to PyTorch; default: %(default)s")
    add("--set", **assignments, help="a keyword of the environment")
    add("--tune", **assignments, help="a setting of the agent")

    add = command("leaderboard", _leaderboard, "Rank policies on the test episodes.")
    add("--env", nargs="+", action="extend", metavar="ID", help="default: FDMC-v0")
    add(
        "--policies",
        nargs="+",
        action="extend",
        metavar="POLICY",
        help="names, files, or package.module:name of a factory or an Entry. "
        "LABEL=A,B,C is one agent's training seeds. "
        "Loading a zip runs code from it. "
        "Default: the built-in policies that suit the id, without sca-paper",
    )
    add("--episodes", type=int, help="default: the protocol's")
    add("--seed", type=int, default=0, help="other than 0, it picks other test episodes")
    add("--set", **assignments, help="a keyword of the environment")
    add("--jobs", **jobs)
    add("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")
    add("--out", type=_path, default=Path("results"), metavar="DIR", help="default: %(default)s")
    add("--fresh", action="store_true", help="play every episode, whatever is stored")
    add("--no-bound", action="store_true", help="leave out the bound, or a network's central")
    add(
        "--sweep",
        action="append",
        default=[],
        metavar="KEY=A,B,C",
        help="a keyword's values; KEY,OTHER=A,B,C gives two keywords the same ones",
    )
    add("--plot", **plot)
    add("--baseline", **baseline)
    add("--split", default="test", help="or validation, to choose a model; default: %(default)s")

    add = command("report", _report, "Rebuild the tables and plots from stored results alone.")
    add(
        "folders",
        type=_path,
        nargs="+",
        metavar="DIR",
        help="the --out of `fdmc leaderboard`; several are joined in --out",
    )
    add("--plot", **plot)
    add("--all", action="store_true", help="a row for every stored series, without labels")
    add("--baseline", **baseline)
    add("--out", type=_path, metavar="DIR", help="default: the same folder")

    add = command("dataset", _dataset, "Write slots, a solver's answers and the bound to a file.")
    add("--env", default="FDMC-v0", metavar="ID", help="default: %(default)s")
    add("--set", **assignments, help="a keyword of the environment")
    add("--split", default="train", help="train, validation or test; default: %(default)s")
    add("--episodes", type=int, help="default: 100")
    add("--seed", type=int, default=0, help="default: %(default)s")
    add("--solver", help="whose answers are the labels; default: the objective's reference")
    add("--jobs", **jobs)
    add("--out", type=_path, required=True, metavar="FILE", help="ending in .npz or .mat")
    return parser
