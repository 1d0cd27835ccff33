import numpy as np
import pytest

from flexagg.market.zero_periods import lots_to_move, without_zero_periods


def random_blocks(seed):
    """Six blocks of 12 lots over 10 slots, most of them with gaps."""
    random = np.random.default_rng(seed)
    return random.multinomial(12, random.dirichlet(np.full(10, 0.4), 6)).astype(float)


@pytest.mark.parametrize("seed", range(5))
def test_blocks_lose_their_gaps_and_keep_their_energy_in_whole_lots(seed):
    lots = random_blocks(seed)
    reshaped = without_zero_periods(100 * lots, 100) / 100
    assert (reshaped != lots).any()
    assert (reshaped == reshaped.round()).all()
    assert (reshaped.sum(axis=1) == 12).all()
    assert (reshaped <= lots.max(axis=0).clip(min=1)).all()
    for block in reshaped:
        assert (np.diff(np.flatnonzero(block)) == 1).all()


@pytest.mark.parametrize("seed", range(5))
def test_the_lots_to_move_are_the_fewest_of_any_span(seed):
    lots = random_blocks(seed)
    spans = [slice(first, end) for first in range(10) for end in range(first + 1, 11)]
    fewest = [
        min(max((block[span] == 0).sum(), 12 - block[span].sum()) for span in spans)
        for block in lots
    ]
    assert lots_to_move(100 * lots, 100).tolist() == fewest


def test_a_block_whose_gap_may_not_be_filled_is_dropped():
    block = np.array([[2.0, 0, 2]])
    assert without_zero_periods(block, 1).tolist() == [[2, 1, 1]]
    assert without_zero_periods(block, 1, can_fill=False).tolist() == [[0, 0, 0]]
