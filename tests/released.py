"""Measurements of what a release promises to keep.

In a checkout of a release, `python tests/released.py FOLDER [EARLIER_FOLDER ...]` writes them to a folder of samples.
It leaves out what the earlier folders hold.
"""

import hashlib
import importlib
import inspect
import json
import pickle
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
import typer
from support import HOTEL, LOWER_BOUND, MATCHING, RECOMMENDATION, SHORT, steps

import ibol_agents
import ibol_envs
from ibol_agents.cli import app
from ibol_envs.arrivals import ARRIVALS

SEEDS = (0, 2021016437)
MODULES = ("ibol_envs", "ibol_envs.building", "ibol_agents", "ibol_agents.rl")
DETERMINISTIC = (
    *("ibol-ucb", "ibol-lazyucb", "ibol-lazyucb:epsilon=0.5", "ibol-pooled", "greedy-ucb", "ib-known", "greedy-known"),
    *("dual-descent:oracle=known", "lp-resolve:oracle=known"),
)
SECTIONS = ("episodes", "agents", "specs", "models", "interface")
SHARED_MODELS = {"matching": MATCHING, "recommendation": RECOMMENDATION, "hotel": HOTEL}


def settings_of(env_id, arrivals=None, **more):
    return (SHORT[env_id] if env_id == LOWER_BOUND else {"horizon": 300}) | (
        {"arrivals": arrivals, **more} if arrivals else more
    )


def episode(env, seed):
    """A digest of everything that the environment shows under scripted actions, and the episode's OPT."""
    digest, space = hashlib.sha256(), env.action_space
    observation, _ = env.reset(seed=seed)
    terminated, step = False, 0
    while not terminated:
        step += 1
        if isinstance(space, gym.spaces.Discrete):
            action = (step * step // 3) % space.n
        else:
            action = (step * step // 3 >> np.arange(len(space.nvec))) % space.nvec
        # Rounded, since the last bit of a logarithm differs between processors.
        shown = np.rint(gym.spaces.flatten(env.observation_space, observation).astype(float) * 9973).astype("<i8")
        digest.update(shown.tobytes() + env.unwrapped.action_masks().tobytes())
        observation, reward, terminated, _, info = env.step(action)
        digest.update(f"{reward:.6f} {info['outcome'].tolist()}".encode())
    return [digest.hexdigest()[:16], ibol_envs.optimum(env.unwrapped.instance).value]


def episodes(env_id, arrivals):
    env = gym.make(env_id, **settings_of(env_id, arrivals))
    return [episode(env, seed) for seed in SEEDS]


def play(env_id, agent):
    """A digest of the agent's actions in its user's loop, and its revenues in `compare`."""
    settings = settings_of(env_id, reveal_horizon=True)
    taken = [np.asarray(step[1]).tolist() for step in steps(gym.make(env_id, **settings), ibol_agents.make(agent), 1)]
    revenues = ibol_agents.compare(env_id, [agent], 3, env_kwargs=settings).episodes["revenue"].tolist()
    return [hashlib.sha256(repr(taken).encode()).hexdigest()[:16], revenues]


def parameters(function):
    """Each parameter as it is written, less its annotation."""
    try:
        listed = inspect.signature(function).parameters.values()
    except ValueError:
        return []
    return [
        f"{p.kind.name} {p.name}" + ("" if p.default is p.empty else f"={getattr(p.default, '__name__', p.default)!r}")
        for p in listed
    ]


def interface():
    """Every public name, method, agent and flag, with its parameters."""
    found = {}
    for module in map(importlib.import_module, MODULES):
        for name in module.__all__:
            value = getattr(module, name)
            found[f"{module.__name__}.{name}"] = parameters(value) if callable(value) else []
            ours = [cls for cls in getattr(value, "__mro__", ()) if cls.__module__.startswith("ibol_")]
            for member in sorted({key for cls in ours for key in vars(cls) if not key.startswith("_")}):
                method = getattr(value, member)
                found[f"{module.__name__}.{name}.{member}"] = parameters(method) if callable(method) else []
    found |= {f"agent {name}": parameters(factory) for name, factory in ibol_agents.AGENTS.items()}
    found |= {f"settings {env_id}": parameters(kind) for env_id, kind in ibol_envs.ENVIRONMENTS.items()}
    for name, command in typer.main.get_command(app).commands.items():
        found |= {f"ibol {name} {flag}": [] for option in command.params for flag in option.opts}
    return found


def model_revenues(env_id, path):
    agent = ibol_agents.from_sb3(path)
    return ibol_agents.compare(env_id, [agent], 4, env_kwargs={"horizon": 60}).episodes["revenue"].tolist()


def write_models(folder):
    """Returns their revenues."""
    import torch
    from sb3_contrib import MaskablePPO

    from ibol_agents.learned.policy_file import shipped_policy
    from ibol_agents.rl import SB3VecEnv, SharedPolicy

    revenues = {}
    for name, env_id in SHARED_MODELS.items():
        envs = SB3VecEnv(env_id, 2, horizon=60)
        model = MaskablePPO(
            SharedPolicy, envs, n_steps=8, batch_size=16, seed=0, policy_kwargs={"problem": envs.problem}
        )
        model.learn(16).policy.optimizer.state.clear()  # Two thirds of the file.
        weights = {key: torch.tensor(array) for key, array in shipped_policy(name).arrays.items()}
        model.policy.networks.actor.load_state_dict(weights)  # An untrained one may offer nothing at all.
        model.save(folder / f"shared-{name}.zip")
        revenues[name] = model_revenues(env_id, folder / f"shared-{name}.zip")
    return revenues


def read_records(folders):
    """One record from several. A later signature replaces an earlier one, which it had to extend."""
    records = [json.loads((folder / "record.json").read_text()) for folder in folders]
    return {title: {key: row for one in records for key, row in one[title].items()} for title in SECTIONS}


def write_samples(folder, *earlier):
    known, record = read_records(earlier), {title: {} for title in SECTIONS}
    record["interface"] = {name: call for name, call in interface().items() if known["interface"].get(name) != call}
    for env_id in (env_id for env_id in ibol_envs.ENVIRONMENTS if env_id not in known["specs"]):
        for arrivals in [""] if env_id == LOWER_BOUND else [*ibol_envs.ENVIRONMENTS[env_id].own_arrivals, *ARRIVALS]:
            record["episodes"][f"{env_id} {arrivals}"] = episodes(env_id, arrivals)
        for agent in DETERMINISTIC:
            if "Hotel" not in env_id or "known" in agent:
                record["agents"][f"{env_id} {agent}"] = play(env_id, agent)
        env = gym.make(env_id, **SHORT[env_id])
        record["specs"][env_id] = [env.spec.to_json(), episode(env, 0)]
    if not earlier:
        (folder / "spec.pickle").write_bytes(pickle.dumps(gym.make(MATCHING, **SHORT[MATCHING]).spec))
        record["models"] = write_models(folder)
    sections = (
        f'"{title}": {{\n' + ",\n".join(f" {json.dumps(key)}: {json.dumps(row)}" for key, row in rows.items()) + "\n}"
        for title, rows in record.items()
    )
    (folder / "record.json").write_text("{" + ",\n".join(sections) + "}\n")


if __name__ == "__main__":
    write_samples(*map(Path, sys.argv[1:]))
