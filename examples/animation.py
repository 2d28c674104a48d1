"""Render an episode of the hotel as an animation: `python examples/animation.py` writes hotel.gif."""

import gymnasium as gym
from PIL import Image

import ibol_agents

env = gym.make("ibol_envs:IBOLHotel-v0", horizon=60, inventory_scale=0.5, render_mode="rgb_array")
agent = ibol_agents.make("ibol-ts")

observation, _ = env.reset(seed=0)
agent.reset(env.unwrapped.problem, seed=0)
frames, terminated = [], False
while not terminated:
    action = agent.act(observation)
    following, _, terminated, _, info = env.step(action)
    agent.update(observation, action, info["outcome"])
    observation = following
    frames.append(Image.fromarray(env.render()))

frames[0].save("hotel.gif", save_all=True, append_images=frames[1:], duration=350, loop=0)
print(f"wrote {len(frames)} frames to hotel.gif")
