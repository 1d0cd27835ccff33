"""Where a dispatch learns what a day's auction sold. The exchange's own trades count before prices."""

import datetime as dt
import itertools
import logging
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from flexagg.errors import InputError
from flexagg.formats.nordpool.replies import traded_outcome
from flexagg.formats.nordpool.requests import Auction
from flexagg.market.purchase import Outcome, Purchase
from flexagg.market.settlement import Position
from flexagg.model.prices import PriceSeries
from flexagg.store.ledger import Ledger, RecordedTrades, StoredDay

ROUND_OFF_KWH = 1e-3

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class GivenTrades:
    """`--trades` and `--all-rejected`."""

    trades: Path | str | None = None
    all_rejected: bool = False

    def __bool__(self) -> bool:
        return bool(self.trades or self.all_rejected)

    def read(self, bids: Iterable[tuple[Purchase, Auction]]) -> RecordedTrades:
        """Read the trades as those of the first of these bids that they fit, or else of the nearest."""
        path, readings, errors = Path(self.trades) if self.trades else None, [], []
        for purchase, auction in bids:
            try:
                outcome, apart_kwh = traded_outcome(
                    path, purchase, auction, all_rejected=self.all_rejected
                )
            except InputError as error:
                errors.append(error)
                continue
            source = str(path or "--all-rejected")
            readings.append(
                (
                    apart_kwh,
                    RecordedTrades(source, outcome, purchase.digest, purchase.results(outcome)),
                )
            )
            if apart_kwh <= ROUND_OFF_KWH:
                break
        if not readings:
            raise errors[0]
        apart_kwh, trades = min(readings, key=lambda reading: reading[0])
        if apart_kwh > ROUND_OFF_KWH:
            log.warning(
                "%s: the trades differ from the orders by %s kWh. The trades count.",
                path,
                f"{apart_kwh:,.1f}",
            )
        return trades


def day_outcome(
    ledger: Ledger, stored: StoredDay, given: GivenTrades, spot: PriceSeries | None
) -> tuple[Outcome, RecordedTrades | None]:
    """Return the outcome for a run's fleet, and the trades that it rests on, if any."""
    purchase = stored.trading.purchase
    by_prices = purchase.cleared(spot.in_slots(purchase.grid)) if spot else None
    if given:
        bids = itertools.chain([stored], ledger.earlier_bids(purchase.day))
        on_grid = (own for own in bids if own.trading.grid == purchase.grid)
        recorded: RecordedTrades | None = given.read(
            (own.trading.purchase, own.auction) for own in on_grid
        )
    elif recorded := ledger.read_trades(purchase) or _of_first_format(ledger, purchase, by_prices):
        log.info("The recorded trades (%s) stand; --trades replaces them.", recorded.source)
    if recorded is None:
        if by_prices is None:
            raise InputError("Give the auction's outcome: --prices FILE or --trades FILE.")
        return by_prices, None
    if recorded.purchase == purchase.digest:
        return recorded.outcome, recorded
    log.warning(
        "the trades (%s) are of an earlier bid for this day. What they bought stands, and what the "
        "new bid plans otherwise is imbalance.",
        recorded.source,
    )
    planned = by_prices or purchase.cleared(np.zeros(purchase.grid.slots))
    return replace(recorded.outcome, accepted=planned.accepted), recorded


def warn_if_preliminary(outcome: Outcome | None, day: dt.date) -> None:
    if outcome and outcome.is_preliminary:
        log.warning(
            "the results for %s are preliminary. Dispatch again with the final --trades.", day
        )


def _of_first_format(
    ledger: Ledger, purchase: Purchase, by_prices: Outcome | None
) -> RecordedTrades | None:
    """Return the stored blocks of format version 1, unless the prices give the same."""
    accepted = ledger.unsourced_blocks(purchase.day)
    if accepted is None or by_prices is None or accepted == by_prices.accepted:
        return None
    outcome = Outcome(accepted, Position(purchase.grid, purchase.bought_kw(accepted)))
    return RecordedTrades(
        "the blocks of the earlier dispatch", outcome, purchase.digest, purchase.results(outcome)
    )
