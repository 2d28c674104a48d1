"""One episode, step by step, against its LP optimum."""

import gymnasium as gym

import ibol_agents
import ibol_envs

env = gym.make("IBOLMatching-v0")
agent = ibol_agents.make("ibol-lazyucb", epsilon=1.0)

observation, info = env.reset(seed=0)
agent.reset(env.unwrapped.problem, seed=0)
revenue, terminated = 0.0, False
while not terminated:
    action = agent.act(observation)
    following, reward, terminated, truncated, info = env.step(action)
    agent.update(observation, action, info["outcome"])
    observation, revenue = following, revenue + reward

best = ibol_envs.optimum(env.unwrapped.instance)
print(f"revenue {revenue:.0f}, OPT {best.value:.0f}, bid prices {best.bid_prices}")
