"""The paper's methods: each agent takes one step on the iterate."""
