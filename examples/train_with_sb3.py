"""Train with stable-baselines3 on the native vector environment, and put the result beside IBOL. Needs the rl extra."""

from sb3_contrib import MaskablePPO

from ibol_agents import compare, from_sb3
from ibol_agents.rl import SB3VecEnv

settings = {"horizon": 200}
envs = SB3VecEnv("IBOLMatching-v0", num_envs=64, **settings)
model = MaskablePPO("MultiInputPolicy", envs, n_steps=32, batch_size=512, seed=0).learn(4096)  # Far too few to learn.

results = compare("IBOLMatching-v0", [from_sb3(model), "ppo", "ibol-lazyucb"], episodes=50, env_kwargs=settings)
print(results.summary()[["ratio", "low", "high"]].round(3))
