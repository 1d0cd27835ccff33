"""Where a dispatch learns what a day's auction sold. The exchange's own trades count before prices."""

import datetime as dt
import logging
from dataclasses import dataclass, replace
from pathlib import Path

from flexagg.errors import InputError
from flexagg.formats.auction_requests import Auction
from flexagg.formats.auction_trades import traded_outcome
from flexagg.formats.ledger import Ledger, RecordedTrades, StoredDay
from flexagg.market.position import Position
from flexagg.model.prices import PriceSeries
from flexagg.trading.state import Outcome, Purchase

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class GivenTrades:
    """`--trades` and `--all-rejected`."""

    trades: Path | str | None = None
    all_rejected: bool = False

    def __bool__(self) -> bool:
        return bool(self.trades or self.all_rejected)

    def read(self, purchase: Purchase, auction: Auction) -> RecordedTrades:
        path = Path(self.trades) if self.trades else None
        outcome = traded_outcome(path, purchase, auction, all_rejected=self.all_rejected)
        return RecordedTrades(str(path or "--all-rejected"), outcome, purchase.digest)


def day_outcome(
    ledger: Ledger, stored: StoredDay, given: GivenTrades, spot: PriceSeries | None
) -> tuple[Outcome, RecordedTrades | None]:
    """Return the outcome for a run's fleet, and the trades that it rests on, if any."""
    purchase = stored.trading.purchase
    if given:
        trades = given.read(purchase, stored.auction)
        return trades.outcome, trades
    by_prices = purchase.cleared(spot.in_slots(purchase.grid)) if spot else None
    recorded = ledger.read_trades(purchase) or _of_first_format(ledger, purchase, by_prices)
    if recorded and recorded.purchase == purchase.digest:
        log.info("The recorded trades (%s) stand; --trades replaces them.", recorded.source)
        return recorded.outcome, recorded
    if by_prices is None:
        raise InputError("Give the auction's outcome: --prices FILE or --trades FILE.")
    if recorded is None:
        return by_prices, None
    log.warning(
        "the recorded trades (%s) are of an earlier bid for this day. What they bought stands, and "
        "what the new bid plans otherwise is imbalance; --trades replaces them.",
        recorded.source,
    )
    return replace(recorded.outcome, accepted=by_prices.accepted), recorded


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
    return RecordedTrades("the blocks of the earlier dispatch", outcome, purchase.digest)
