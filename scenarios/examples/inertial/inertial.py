"""The paper's KM step with inertia: each agent adds a share of the iterate's last move."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

INERTIA = 0.3


def step(agent: Any, x: NDArray[np.float64], n: int) -> Any:
    # The iterate as it reached this agent one round ago.
    previous = agent.state.get("previous", x)
    agent.state["previous"] = x
    y = x + INERTIA * (x - previous)
    alpha = agent.alpha(n)
    return agent.confine(alpha * y + (1 - alpha) * agent.mapping(agent.prox(y, agent.gamma(n))))
