"""Fairness and packets by hand, with none of the package's physics."""

import numpy as np

FAIR, DEADLINE = "FemtoFair-v0", "FemtoDeadline-v0"
SMALL = {"cells": 3, "subchannels": 2, "rounds": 6}


def rates_of(game, users, power):
    """(K, F). The powers must keep the caps."""
    rates = np.zeros(game.shape[:2])
    for (k, n), f in np.ndenumerate(users):
        heard = 0 if game.neighbour_gain is None else game.neighbour_gain[:, k, f, n] @ power[:, n]
        sinr = game.sinr_gain[k, f, n] * power[k, n] / (1 + heard)
        rates[k, f] += np.log2(1 + min(sinr, game.sinr_cap or np.inf))
    return rates


def fairness_of(bits):
    return np.prod(1.0 + bits) ** (1 / len(bits)) - 1


def ledger(episode, users, power, size=None):
    """The bits delivered, each whole packet's delay, and the queues that each round began with."""
    waiting, delivered, delays, queues = {}, 0, [], []
    for now, game in enumerate(episode.rounds):
        queues.append(np.zeros((*game.shape[:2], episode.deadline)))
        for user, rate in np.ndenumerate(rates_of(game, users[now], power[now])):
            bits, own = episode.arrivals[now][user], waiting.setdefault(user, [])
            own += [[now, size] for _ in range(round(bits / size))] if size else [[now, bits]]
            for packet in own:
                if (left := episode.deadline - 1 - now + packet[0]) >= 0 and packet[1] > 0:
                    queues[-1][user][left] += packet[1]
                    sent = min(rate, packet[1])
                    rate, packet[1], delivered = rate - sent, packet[1] - sent, delivered + sent
                    delays += [now + 1 - packet[0]] * int(packet[1] == 0)
    return delivered, delays, queues


def by_hand(episode, users, power):
    """The episode's value."""
    if not episode.fairness:
        return ledger(episode, users, power)[0]
    bits = sum(map(rates_of, episode.rounds, users, power))
    return fairness_of(bits[episode.rounds.sinr_gain.any((0, -1))])


def random_play(env, seed, options=None):
    """An episode's steps, and the users and the powers that were played."""
    env.reset(seed=seed, options=options)
    rng, steps, played = np.random.default_rng(seed), [], []
    for _ in range(env.scenario.rounds):
        steps.append(env.step(rng.uniform(-1, 0.2, env.action_space.shape)))
        played.append(env._simulator.last)
    users, power = zip(*((each.assignment, each.result.power) for each in played), strict=True)
    return steps, np.array(users), np.array(power)
