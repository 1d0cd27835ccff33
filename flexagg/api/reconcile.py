"""`flexagg reconcile`: the replay's tables, for days that were really traded."""

from dataclasses import replace
from pathlib import Path
from typing import Unpack

from flexagg.api.arguments import PricesLike, command
from flexagg.api.inputs.prices import PriceFiles
from flexagg.api.inputs.settings import overridden, with_spread
from flexagg.api.inputs.state import open_state
from flexagg.api.options import ReconcileArguments, ReconcileOptions
from flexagg.api.replay import ReplayResult, write_result
from flexagg.errors import InputError
from flexagg.formats.frames import table_source
from flexagg.formats.meters import read_meters
from flexagg.model.prices import days_text
from flexagg.report.formatting import Currency
from flexagg.studies.replay.reconciliation import settled_tariff, traded_account, traded_span
from flexagg.trading.auction_results import late_results
from flexagg.trading.rolling_policy import RollingPolicy


@command(ReconcileArguments)
def reconcile(prices: PricesLike, **options: Unpack[ReconcileOptions]) -> ReplayResult:
    """Settle a run's dispatched sessions that arrived from `first_day` to `last_day`; by default all.

    It settles on `meters`, or else on an estimate from the exports' closed rows and the plans.
    Where other sessions charge in the same slot, its imbalance is shared in proportion to the load.
    The results are written to `out`, or to the run's folder `reconcile`.

    Returns
    -------
    ReplayResult
        The costs and savings in EUR, beside those of charging at plug-in and of the optimum.
    """
    currency = Currency.of(options["currency"], options["currency_rate"])
    files = PriceFiles.of(
        prices,
        options,
        balancing=options["balancing"],
        intraday=options["intraday_prices"],
        co2=options["co2"],
    ).fetched()
    run, policy = Path(options["run"]), RollingPolicy()
    with open_state(run) as state:
        portfolio = state.load(policy)
        if portfolio is None or portfolio.table.is_forecast.all():
            raise InputError(
                f"{run} has no dispatched sessions. Trade with `bid(sessions=FILE)` and "
                "`dispatch(sessions=FILE)` first, or name another run folder with `run=`."
            )
        first_day, last_day, bids = traded_span(
            portfolio, options["first_day"], options["last_day"]
        )

        config, zone = bids[-1].terms.config, state.auction(policy, bids[-1].purchase.day).area
        settings = config.dispatch.changed(
            chargers=portfolio.settings.chargers,
            intraday_spread_eur_mwh=portfolio.intraday.spread_eur_mwh,
        )
        settings = overridden(settings, intraday_spread_eur_mwh=options["intraday"])
        config = with_spread(config.changed(dispatch=settings), options["spread"])
        config = config.changed(market=overridden(config.market, impact=options["impact"]))
        market_data = files.market_data(zone)
        if market_data.spot.zone != zone:
            raise InputError(f"The run trades {zone}. Give that zone's prices.")
        market_data = replace(market_data, tariff=settled_tariff(bids, market_data.tariff))
        portfolio = portfolio.apply(*late_results(portfolio, market_data.spot))

        meters = None
        if options["meters"] is not None:
            source = table_source(options["meters"], "meters")
            meters = read_meters(source, portfolio.table.sessions.timezone)
        scored, account = traded_account(
            portfolio, str(run), first_day, last_day, market_data, config, meters
        )
        account.flatness_waived = any(bid.flatness_waived for bid in bids)
        name, out = "+".join(dict.fromkeys(bid.strategy for bid in bids)), options["out"]
        result = ReplayResult.of(
            scored, {name: account}, config, None, Path(out or run / "reconcile"), None, currency
        )
        outcomes = {day: portfolio.day(day).outcome for day in scored.days}
        days = [day for day, outcome in outcomes.items() if outcome and outcome.is_preliminary]
        result.record["preliminary_days"] = list(map(str, days))
        if days:
            result.record["assumptions"].append(
                f"The auction's results for {days_text(days)} are preliminary."
            )
        write_result(result, schedules=options["schedules"])
    return result
