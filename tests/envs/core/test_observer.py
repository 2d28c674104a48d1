"""`Observer` shows what an environment shows."""

from collections import deque

import numpy as np
import pytest
from support import CONTEXTUAL, HOTEL, NETWORK, assert_same, short_env

from ibol_envs.core.observer import Observer


@pytest.mark.parametrize(
    ("env_id", "settings"),
    [(NETWORK, {"delay": 3}), (HOTEL, {"history": True}), (CONTEXTUAL, {"charge": "offer", "capacity": 5})],
)
def test_the_same_events_give_the_environments_observations_and_rewards(env_id, settings):
    env, waiting = short_env(env_id, reveal_horizon=True, **settings), deque()
    observation, _ = env.reset(seed=0)
    instance, problem = env.unwrapped.instance, env.unwrapped.problem
    observer, revenue = Observer(problem), 0.0
    env.action_space.seed(0)
    for context in instance.words[:-1]:
        assert_same(observer.show(context), observation)
        action, offer = env.action_space.sample(), problem.new_scratch().action
        observation, reward, _, _, info = env.step(action)
        problem.encode(action, offer)
        waiting.append((context, observer.settled(offer)[0]))
        observer.offer(offer)
        if len(waiting) > problem.delay:
            outcome, paid = observer.answer(*waiting.popleft(), [*np.flatnonzero(info["outcome"]), -1][0])
            assert_same((outcome, paid), (info["outcome"], reward))
            revenue += paid
    assert revenue > 0
