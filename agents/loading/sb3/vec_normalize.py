"""Which VecNormalize statistics belong to a Stable-Baselines3 model, and how sure that is.

A model that trained on normalised observations scores wrongly without the same means and
variances, and its zip does not say whether it did. Three traces are left to go by:

- The model keeps its last observation, `_last_obs`. Our environments never give a negative number,
  so a negative entry shows that it was normalised.
- VecNormalize keeps its last raw observation, `old_obs`. If normalising that gives `_last_obs`, the
  two were saved at the same moment.
- VecNormalize counts the observations that it has seen, which should match the model's steps.
"""

import copy
import pickle
from collections.abc import Mapping
from enum import IntEnum
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from stable_baselines3.common.vec_env import VecNormalize

from fdmc_gym import checks

from ..spaces import give_an_entry

NO_STATISTICS = "none"  # as in model.zip+none
FIRST_NORMALISED = 0.011  # the most that VecNormalize gives after it has seen one observation
ROUNDING = 1e-3
FEWEST_SIGNS = 32  # among this many normalised numbers, some are sure to be negative

Saved = Mapping[str, Any]  # a model's attributes


class Fit(IntEnum):
    """How well some statistics fit a model."""

    REFUTED = 0  # they cannot have given its last observation
    POSSIBLE = 1
    SAME_AGE = 2  # they have seen as many observations as it has
    PROVEN = 3  # they give its last observation


class Choice(NamedTuple):
    normaliser: VecNormalize | None
    note: str  # for the report
    caveat: str | None = None  # a warning, if the choice could not be checked


def choose_statistics(name: str, saved: Saved, zip_path: Path, named: str | None) -> Choice:
    """The file that the user named, or else the one beside the zip that fits best."""
    if named is not None:
        normaliser = (
            None if named == NO_STATISTICS else _read(checks.path("statistics", named), saved)
        )
        return check_statistics(name, saved, normaliser, named)
    needs_statistics = was_normalised(saved)
    own, general = ([], []) if needs_statistics is False else _paths_beside(zip_path)
    found, faults = {}, []
    for path in {path.read_bytes(): path for path in [*general, *own]}.values():
        try:
            found[path] = _read(path, saved)
        except ValueError as fault:
            if path.stem != zip_path.stem:  # which may well be a replay buffer
                faults.append(fault)
    fits = {path: _fit(saved, normaliser) for path, normaliser in found.items()}
    best = [path for path, fit in fits.items() if fit == max(fits.values())]
    if faults and Fit.PROVEN not in fits.values():
        raise faults[0]
    if not best:
        choice = check_statistics(name, saved, None, "")
        caveat = (
            f"{name} does not show whether it was trained under VecNormalize, and is scored "
            f"without. Say which: {name}+statistics.pkl or {name}+{NO_STATISTICS}"
        )
        return choice._replace(caveat=caveat) if needs_statistics is None else choice
    path = best[0]
    if len(best) > 1 and fits[path] not in (Fit.PROVEN, Fit.REFUTED):
        raise ValueError(
            f"Several files may hold the VecNormalize statistics of {name}: "
            f"{', '.join(map(str, best))}. Name the right one, as in {name}+{path}"
        )
    choice = check_statistics(name, saved, found[path], str(path))
    is_checkpoint = path in own and fits[path] == Fit.SAME_AGE and saved["_last_obs"] is not None
    return choice._replace(caveat=None) if is_checkpoint else choice


def check_statistics(
    name: str, saved: Saved, normaliser: VecNormalize | None, source: str
) -> Choice:
    """Raises unless these statistics, or None, may be the model's. `source` names their origin."""
    needs_statistics = was_normalised(saved)
    if normaliser is None or not normaliser.norm_obs:
        # Under a VecNormalize of rewards alone, a model that was saved again looks normalised.
        if needs_statistics and (_signs_are_evidence(saved) or not source):
            raise ValueError(
                f"{name} was trained on normalised observations, and would score wrongly without "
                "the statistics. Save VecNormalize's beside the zip, as NAME_vecnormalize.pkl, "
                "or name their file, as in model.zip+statistics.pkl (+none if it scaled only "
                f"rewards). Was it another wrapper? {give_an_entry()}"
            )
        caveat = f"{name} is taken to have scaled only its rewards, as {source} says."
        is_unsure = needs_statistics is not False and normaliser is not None
        return Choice(None, "no VecNormalize statistics", caveat if is_unsure else None)
    if needs_statistics is False:
        raise ValueError(f"{name} was trained without VecNormalize, so leave out {source}.")
    fit = _fit(saved, normaliser)
    if fit == Fit.REFUTED:
        raise ValueError(
            f"The VecNormalize statistics in {source} are not those that {name} was trained with. "
            "Name its own file, as in model.zip+statistics.pkl"
        )
    caveat = (
        f"{name} is scored with {source}, but was not saved at the same moment, "
        "so it cannot be checked that those VecNormalize statistics are its own."
    )
    note = f"VecNormalize statistics from {source}"
    return Choice(normaliser, note, None if fit == Fit.PROVEN else caveat)


def was_normalised(saved: Saved) -> bool | None:
    """Whether the model trained on normalised observations. None if it does not show that, as
    after `load(path, env)`, which clears its last observation."""
    if _signs_are_evidence(saved):
        last = _flat(saved["_last_obs"])
        return bool(last.min() < 0 or last.max() < FIRST_NORMALISED)
    if not saved.get("num_timesteps") or _is_off_policy(saved):
        return None
    return saved.get("_last_original_obs") is not None  # only VecNormalize has it set


def under_wrappers(saved: Saved) -> Saved:
    """The attributes of a model that trained in a user's wrappers, which may give negative
    numbers. Signs are evidence only if its last raw observation shows that they do not."""
    raw = saved.get("_last_original_obs")
    is_unsigned = raw is not None and _flat(raw).min() >= 0 and _flat(raw).size >= FEWEST_SIGNS
    return {**saved, "may_be_signed": not is_unsigned}


def _signs_are_evidence(saved: Saved) -> bool:
    """Whether only VecNormalize could have made the model's last observation negative."""
    return saved.get("_last_obs") is not None and not saved.get("may_be_signed")


def _fit(saved: Saved, normaliser: VecNormalize) -> Fit:
    last, raw = saved.get("_last_obs"), saved.get("_last_original_obs")
    theirs = vars(normaliser).get("old_obs")
    if not normaliser.norm_obs:
        return Fit.REFUTED if _signs_are_evidence(saved) else Fit.POSSIBLE
    if last is None and _is_close(raw, theirs):
        return Fit.PROVEN
    extra_observations = _count(normaliser) - saved.get("num_timesteps", 0)  # a reset adds n_envs
    unproven = (
        Fit.SAME_AGE if 0 <= extra_observations <= 2 * saved.get("n_envs", 1) else Fit.POSSIBLE
    )
    if last is None:
        return unproven

    versions = [normaliser, *_before_last_step(normaliser)]
    pairs = [(normaliser, theirs), *((version, raw) for version in versions)]
    if any(seen is not None and _is_close(own.normalize_obs(seen), last) for own, seen in pairs):
        return Fit.PROVEN
    if (
        extra_observations > 0 and unproven != Fit.SAME_AGE
    ):  # the run may have gone on, as after a best model
        return unproven
    if unproven == Fit.SAME_AGE and _is_off_policy(saved):  # `raw` would have given `last`
        return Fit.REFUTED
    is_possible = not _signs_are_evidence(saved) or any(_is_possible(last, own) for own in versions)
    return unproven if is_possible else Fit.REFUTED


def _before_last_step(normaliser: VecNormalize) -> list[VecNormalize]:
    """The statistics with their last update undone, if they had one. When a callback saves them,
    they have seen one batch of observations more than the model has."""
    earlier, batches = detached(normaliser), vars(normaliser).get("old_obs")
    if batches is None:
        return []
    for key, moments in _moments(earlier).items():
        batch = batches if key is None else batches[key]
        if moments.count <= len(batch) + 0.5:
            return []
        moments.update_from_moments(batch.mean(axis=0), batch.var(axis=0), -len(batch))
        moments.var = np.maximum(moments.var, 0)
    return [earlier]


def _is_possible(normalised: Any, normaliser: VecNormalize) -> bool:
    """Whether undoing the normalisation gives no negative number, as the environment never does."""
    unclipped = np.abs(_flat(normalised)) < normaliser.clip_obs
    return bool((_flat(normaliser.unnormalize_obs(normalised))[unclipped] > -ROUNDING).all())


def _paths_beside(zip_path: Path) -> tuple[list[Path], list[Path]]:
    """The files where people, CheckpointCallback and RL Zoo put statistics: first those that are
    named after the zip, then those with a general name."""
    stem, folder = zip_path.stem, zip_path.parent
    prefix, *step_count = stem.rsplit("_", 2)
    kinds = ("vecnormalize", "vec_normalize")
    own = [folder / f"{stem}{joint}{kind}.pkl" for kind in kinds for joint in "_.-"]
    own += [folder / f"{stem}.pkl", folder / stem / "vecnormalize.pkl"]
    if step_count:
        own.append(folder / f"{'_'.join([prefix, 'vecnormalize', *step_count])}.pkl")
    general = [*(folder / f"{kind}.pkl" for kind in kinds), *folder.glob("*FDMC*/vecnormalize.pkl")]
    return [path for path in own if path.is_file()], [path for path in general if path.is_file()]


def _read(path: Path, saved: Saved) -> VecNormalize:
    try:
        normaliser = pickle.loads(path.read_bytes())
    except OSError as error:
        raise ValueError(f"{path} cannot be read ({error.strerror}).") from None
    except Exception as error:  # unpickling can raise anything
        raise ValueError(
            f"The VecNormalize file {path} is truncated or damaged ({error})."
        ) from None
    if not isinstance(normaliser, VecNormalize):
        raise ValueError(f"{path} does not hold VecNormalize statistics. Name the file that does.")
    if normaliser.observation_space != saved["observation_space"]:
        raise ValueError(f"{path} holds VecNormalize statistics for other spaces than the model's.")
    return normaliser


def detached(normaliser: VecNormalize) -> VecNormalize:
    """A copy with no environment under it, and statistics of its own."""
    alone = object.__new__(type(normaliser))
    vars(alone).update(vars(normaliser), venv=None, class_attributes={}, returns=None)
    if normaliser.norm_obs:
        alone.obs_rms = copy.deepcopy(normaliser.obs_rms)
    return alone


def _is_off_policy(saved: Saved) -> bool:
    return "buffer_size" in saved


def _moments(normaliser: VecNormalize) -> dict[Any, Any]:
    moments = normaliser.obs_rms
    return dict(moments) if isinstance(moments, dict) else {None: moments}


def _count(normaliser: VecNormalize) -> int:
    return round(next(iter(_moments(normaliser).values())).count)


def _is_close(one: Any, other: Any) -> bool:
    if one is None or other is None or _flat(one).shape != _flat(other).shape:
        return False
    return np.allclose(_flat(one), _flat(other), rtol=ROUNDING, atol=ROUNDING)


def _flat(observation: Any) -> np.ndarray:
    is_dict = isinstance(observation, Mapping)
    parts = [observation[key] for key in sorted(observation)] if is_dict else [observation]
    return np.concatenate([np.ravel(part) for part in parts])
