"""A network with no clock, which delivers what it likes in the order that it likes."""

import random

from tests.small_cases import agent_of


class Network:
    def __init__(self, configs, seed=None, loss=0.0, repeats=0.0):
        """With no seed, messages arrive in the order in which they were sent."""
        self.configs, self.loss, self.repeats = configs, loss, repeats
        self.draw = None if seed is None else random.Random(seed)
        self.agents, self.in_flight, self.lives = {}, [], 0
        for number in configs:
            self.boot(number)

    def boot(self, number, snapshot=None):
        self.lives += 1
        self.agents[number] = agent_of(self.configs[number], self.lives, snapshot)
        self.in_flight += self.agents[number].start()

    def step(self):
        if not self.in_flight:
            for agent in self.agents.values():
                self.in_flight += agent.tick()
            return
        message = self.in_flight.pop(self.draw.randrange(len(self.in_flight)) if self.draw else 0)
        if self.draw and self.draw.random() < self.repeats:
            self.in_flight.append(message)
        if not (self.draw and self.draw.random() < self.loss):
            self.in_flight += self.agents[message.receiver].receive(message)

    def run(self, until=None):
        for _ in range(400_000):
            if until() if until else self.ended():
                return self
            self.step()
        raise AssertionError("the agents hang")

    def run_to_round(self, number):
        return self.run(lambda: max(agent.round for agent in self.agents.values()) >= number)

    def ended(self):
        agents = self.agents.values()
        return all(agent.ending for agent in agents) and len({a.epoch for a in agents}) == 1

    def outcome(self):
        return {n: (agent.ending, agent.round, agent.answer) for n, agent in self.agents.items()}

    def cost(self):
        return sum(agent.balance.cost(agent.answer.point) for agent in self.agents.values())
