import itertools

import numpy as np
import pytest

from flexagg.market import joint_clearing
from flexagg.market.clearing import AuctionOrder, clear

SLOTS = 6


def welfare(orders, choice, spot, slopes, curve_kw):
    """The welfare of a choice of blocks, or minus infinity if one of them pays more than its limit."""
    accepted = [(o, o.blocks_kw[n]) for o, n in zip(orders, choice, strict=True) if n is not None]
    total_kw = curve_kw + sum(block for _, block in accepted)
    price = spot + slopes * total_kw
    if any(block @ (order.price_limit_eur_mwh - price) < -1e-9 for order, block in accepted):
        return -np.inf
    value = sum(order.price_limit_eur_mwh * block.sum() for order, block in accepted)
    return value - total_kw @ (spot + slopes * total_kw / 2)


def random_auction(seed):
    random = np.random.default_rng(seed)
    limits = [4000] if seed % 2 else [4000, 45, 35, 25]
    orders = [
        AuctionOrder(
            str(number),
            100.0 * random.multinomial(random.integers(1, 9), [1 / SLOTS] * SLOTS, blocks),
            random.choice(limits),
        )
        for number, blocks in enumerate(random.integers(1, 5, random.integers(1, 5)))
    ]
    slopes = random.choice([0, 0.01, 0.05], SLOTS) + (np.arange(SLOTS) == 0) * 0.01
    return orders, random.uniform(-5, 40, SLOTS), slopes, random.choice([0.0, 200], SLOTS)


def test_the_welfare_is_the_greatest_that_enumeration_finds():
    rejections = differences = 0
    for seed in range(150):
        orders, *market = random_auction(seed)
        accepted, _ = clear(orders, *market)
        choices = itertools.product(*([None, *range(len(o.blocks_kw))] for o in orders))
        best = max(welfare(orders, choice, *market) for choice in choices)
        assert welfare(orders, accepted, *market) == pytest.approx(best, abs=1e-6), seed
        rejections += None in accepted
        differences += accepted != tuple(order.accepted_block(market[0]) for order in orders)
    assert rejections > 10
    assert differences > 50


def test_two_like_orders_take_different_hours():
    orders = [AuctionOrder(name, 100 * np.eye(2), 4000) for name in "ab"]
    _, bought_kw = clear(orders, np.array([10.0, 11]), np.full(2, 0.02), np.zeros(2))
    assert bought_kw.tolist() == [100, 100]


def test_a_search_that_is_cut_short_says_so(monkeypatch, caplog):
    monkeypatch.setattr(joint_clearing, "MAX_NODES", 4)
    orders = [AuctionOrder(name, 100 * np.eye(4), 4000) for name in "abcd"]
    accepted, _ = clear(orders, np.zeros(4), np.full(4, 0.02), np.zeros(4))
    assert None not in accepted
    assert "too many combinations" in caplog.text
