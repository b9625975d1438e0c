"""On which days each standing fact of a policy applies, and which deaths still hold.

On each day, the latest-recorded fact that is effective by then applies. A fact with no effective
date is effective on every day, and days before all of them take the earliest. A fact with no
tranche speaks for the whole policy, so it and the tranches can replace one another.
"""

import polars as pl

from monitor.facts import INHERITED, POLICY, PRECEDENCE, RECORDED_DAY, TRANCHE

_ALWAYS, _NEVER = -(2**30), 2**30


def versions(standing: pl.DataFrame) -> pl.DataFrame:
    """The policy facts that apply on some day, with `valid_from` and `valid_to`.

    Those are inclusive, and null where there is no limit. `standing` holds whole lives.
    """
    unlimited = dict.fromkeys(["valid_from", "valid_to"], pl.lit(None, pl.Int32))
    if not standing["tranche"].count() and not standing["effective_from"].count():
        return standing.filter(standing["type"] == "policy").with_columns(**unlimited)
    rows = standing.filter(pl.col("type").str.starts_with("policy"))
    key, whole = rows[POLICY].hash_rows(), rows["tranche"].is_null()
    contested = key.filter(rows["effective_from"].is_not_null()).append(
        key.filter(whole & key.is_in(key.filter(~whole).implode()))
    )
    has_rivals = key.is_in(contested.implode())
    alone = rows.filter(~has_rivals).with_columns(**unlimited)
    return pl.concat([alone, _in_turn(rows.filter(has_rivals))]).filter(type="policy")


def _in_turn(rivals: pl.DataFrame) -> pl.DataFrame:
    """Each applies until the first effective date of any rival that outranks it."""
    since, is_whole = pl.col("since"), pl.col("tranche").is_null()
    of_whole = pl.when(is_whole).then(since).otherwise(_NEVER)

    def least(among: pl.Expr, among_whole: pl.Expr) -> pl.Expr:
        of_tranche = pl.min_horizontal(among.over(TRANCHE), among_whole.over(POLICY))
        return pl.when(is_whole).then(among.over(POLICY)).otherwise(of_tranche)

    first_recorded = pl.min_horizontal(RECORDED_DAY, "first_recorded").min().over(POLICY)
    lowest = pl.min_horizontal("annual_amount", "lowest_amount").min().over(TRANCHE)
    ranked = rivals.sort(PRECEDENCE, descending=True)
    ranked = ranked.with_columns(since=pl.col("effective_from").fill_null(_ALWAYS)).with_columns(
        replaced=least(since.cum_min().shift(), of_whole.cum_min().shift()).fill_null(_NEVER),
        earliest=least(since.min(), of_whole.min()),
        **dict(zip(INHERITED, (lowest, first_recorded), strict=True)),
    )
    return ranked.filter(since < pl.col("replaced")).select(
        *rivals.columns,
        valid_from=pl.when(since > pl.col("earliest")).then(since),
        valid_to=pl.when(pl.col("replaced") < _NEVER).then(pl.col("replaced") - 1),
    )


def effective_deaths(standing: pl.DataFrame, policies: pl.DataFrame | None = None) -> pl.DataFrame:
    """The standing deaths, less any that a census gave and a later census has taken back.

    `policies` are the `versions`, where the caller has them already.
    """
    deaths = standing.filter(standing["type"] == "death")
    if not deaths["listed"].count():
        return deaths
    listings = versions(standing) if policies is None else policies
    if listings["valid_to"].count():
        recorded = pl.col("recorded_at")
        listings = listings.filter(recorded == recorded.max().over(TRANCHE))
    listings = listings["life_id", "listed", "recorded_at", "event_id"].drop_nulls("listed")
    doubtful = deaths.filter(listed="dead").join(listings.filter(listed="dead"), "life_id", "anti")
    if doubtful.is_empty():
        return deaths
    # Debezium's changes can share a time, and then their place in the log, which starts their id,
    # orders them. Rows of one file have no order, and the death stands.
    place = pl.col("event_id").str.extract("^(.*):").fill_null("")
    denials = listings.filter(pl.col("listed") != "unknown")
    denials = denials.select("life_id", denied="recorded_at", denied_place=place)
    same_time = pl.col("denied") == pl.col("recorded_at")
    later = (pl.col("denied") > pl.col("recorded_at")) | (
        same_time & (pl.col("denied_place") > place)
    )
    reversed_ = doubtful.join(denials, "life_id").filter(later)
    return deaths.join(reversed_, "life_id", "anti")
