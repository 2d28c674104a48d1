"""An agent with no environment: your system supplies the customers, and the agent survives a restart."""

import pickle

import numpy as np

import ibol_agents
from ibol_envs import RecommendationProblem

problem = RecommendationProblem(capacities=[40, 60], rewards=[9.0, 5.0], n_segments=2)
agent = ibol_agents.make("ibol-ts")
agent.reset(problem, seed=0)

# These two lines stand in for the real world.
world = np.random.default_rng(0)
tastes = [[0.6, 0.1], [0.1, 0.5]]

remaining = problem.capacities.copy()
for visit in range(150):
    segment = world.integers(2)
    observation = problem.observation(segment, remaining)
    product = agent.act(observation)
    sold = np.zeros(2, int)
    if product != problem.pass_action:
        sold[product] = world.random() < tastes[segment][product]
    agent.update(observation, product, sold)
    remaining -= sold
    if visit == 75:
        agent = pickle.loads(pickle.dumps(agent))

print("units left:", remaining)
