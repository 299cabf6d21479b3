"""ADMM whose areas also tell each other a fixed tag and their count of tie lines."""

import dataclasses

import numpy as np

import peeropf


class Gossip(peeropf.AreaMethod):
    extra_numbers = 2

    @staticmethod
    def start(circuit, settings):
        return [peeropf.AreaMethod.FLAT, np.zeros(8)]

    def step(self, states):
        step = self.solve(states[:, 0], states[:, 1], 1000.0)
        return dataclasses.replace(step, extra=[[0.125, len(states)]] * len(states))

    @staticmethod
    def update(circuit, settings, state, ours, theirs):
        ours, theirs = ours[:8], theirs[:8]
        return [(ours + theirs) / 2, state[1] + 1000.0 * (ours - theirs) / 2]
