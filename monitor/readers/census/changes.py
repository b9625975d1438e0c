"""What a full extract changes, given the facts that stand already."""

from collections.abc import Iterable
from dataclasses import dataclass

import polars as pl

from monitor import facts
from monitor.errors import InputError
from monitor.facts import INHERITED, POLICY, SCHEMA, TRANCHE
from monitor.readers.census.extract import Extract
from monitor.readers.census.history import Dated, with_first_reports, with_history
from monitor.readers.census.row_ids import row_hash
from monitor.settings.inputs import Census
from monitor.versions import effective_deaths, versions

_SAME = [*TRANCHE, "content", "source", "repeated_rows", "conflicting_rows"]


@dataclass(frozen=True)
class Changes:
    facts: pl.DataFrame
    counts: dict[str, int]


def changes_in(
    extract: Extract, stored: Iterable[pl.DataFrame], stamp: int, settings: Census
) -> Changes:
    """`stored` comes in pieces that never split a life. The changes are recorded at `stamp`."""
    if extract.cut_short:
        raise InputError("its last row stops short, so it seems to be cut off")
    dated = Dated(settings.dated_changes, extract)
    incoming = facts.standing(extract.batch.facts).with_columns(
        *(pl.lit(None, SCHEMA[name]).alias(name) for name in INHERITED),
        recorded_at=pl.lit(stamp, pl.Int64),
    )
    lives = incoming["life_id"].to_frame().with_row_index()
    pieces, seen = [], []
    for piece in stored:
        seen.append(lives.join(piece, "life_id", "semi")["index"])
        pieces.append(_Piece(incoming[seen[-1]], piece, extract, dated, stamp))
    new = incoming.filter(~lives["index"].is_in(pl.concat([lives["index"][:0], *seen]).implode()))
    pieces.append(_Piece(new, facts.NO_FACTS, extract, dated, stamp))

    counts = {name: sum(piece.counts[name] for piece in pieces) for name in pieces[0].counts}
    in_force = sum(piece.in_force for piece in pieces)
    present = int((incoming["type"] == "policy").sum())
    _check_plausible(counts["vanished"], in_force, present, settings.most_vanished)
    return Changes(pl.concat(piece.facts for piece in pieces), counts)


class _Piece:
    """The changes to some lives, from all their incoming and all their stored facts."""

    def __init__(
        self,
        incoming: pl.DataFrame,
        stored: pl.DataFrame,
        extract: Extract,
        dated: Dated,
        stamp: int,
    ) -> None:
        policies = versions(stored)
        dead = effective_deaths(stored, policies)
        different = _different(incoming, policies, stored.filter(type="death"))
        # All of a life's facts go together, as a death that came back must outrank its denial.
        sent = incoming.join(different, "life_id", "semi")
        earlier = policies.filter(pl.col("recorded_at") < stamp)
        living = earlier.filter(
            pl.col("valid_to").is_null(),
            ~pl.col("listed").is_in(["dead", "vanished"]),
            pl.col("source").eq_missing(extract.source),
            pl.col("end_date").is_null() | (pl.col("end_date") > extract.day),
        ).join(dead, "life_id", "anti")
        vanished = _absent(living, incoming.filter(type="policy"), extract)
        self.in_force = len(living)
        self.counts = _count(different, sent, policies, dead, extract) | {"vanished": len(vanished)}
        self.facts = pl.concat(
            [
                with_history(sent.filter(type="policy"), earlier, dated, extract.day, stamp),
                with_first_reports(sent.filter(type="death"), dead),
                _ended(vanished, extract.day),
            ]
        )


def _different(
    incoming: pl.DataFrame, policies: pl.DataFrame, deaths: pl.DataFrame
) -> pl.DataFrame:
    """The incoming facts that are not stored, or that replace a version which the file lacks."""
    rows = incoming.with_columns(content=row_hash())
    policies = policies.join(policies.filter(listed="vanished"), TRANCHE, "anti", nulls_equal=True)
    stored = pl.concat([policies[SCHEMA.names()], deaths]).with_columns(content=row_hash())
    # A version that dated_changes added has its row's hash, as have those before it.
    dropped = stored.drop_nulls(["listed", "effective_from"]).join(
        rows, _SAME, "anti", nulls_equal=True
    )
    replacing = rows.join(dropped, TRANCHE, nulls_equal=True).filter(
        (pl.col("effective_from") <= pl.col("effective_from_right")).fill_null(True)
    )
    changed = rows.join(stored, _SAME, "anti", nulls_equal=True)
    return pl.concat([changed, replacing[rows.columns]]).unique(facts.SLOT)


def _absent(living: pl.DataFrame, present: pl.DataFrame, extract: Extract) -> pl.DataFrame:
    """A policy that now comes whole, or now in tranches, has been replaced and is not gone."""
    is_whole = pl.col("tranche").is_null()
    absent = living.join(present, TRANCHE, "anti", nulls_equal=True)
    absent = absent.join(present.filter(is_whole), POLICY, "anti")
    absent = pl.concat(
        [absent.filter(~is_whole), absent.filter(is_whole).join(present, POLICY, "anti")]
    )
    return absent.filter(~pl.col("policy_id").is_in(extract.set_aside.implode()))


def _ended(vanished: pl.DataFrame, day: int) -> pl.DataFrame:
    return vanished[SCHEMA.names()].with_columns(
        **vanishing(pl.lit(day, pl.Int32)),
        event_id="vanished-" + pl.col("event_id").str.tail(100),
        # Its amount is still in the money of the day that it was recorded.
        recorded_at=pl.col("recorded_at") + 1,
    )


def vanishing(day: pl.Expr) -> dict[str, pl.Expr]:
    """The columns of a policy that is gone on `day`, with no death.

    It may have died unreported, so it is exposed up to then, and its death still counts.
    """
    start = pl.col("start_date")
    # One that had yet to start is never exposed or paid.
    later = pl.when(start > day).then(start)
    return {
        "start_date": start.clip(upper_bound=pl.max_horizontal(day, "birth_date")),
        "end_date": pl.max_horizontal(day, "birth_date"),
        "observed_from": pl.max_horizontal("observed_from", later),
        "payment_start_date": pl.max_horizontal("payment_start_date", later),
        "listed": pl.lit("vanished"),
    }


def _check_plausible(vanished: int, in_force: int, present: int, most: int | None) -> None:
    limit = min(1000, max(10, in_force // 50)) if most is None else most
    if vanished > limit or (vanished and not present):
        raise InputError(
            f"{vanished:,} of {in_force:,} policies in force are missing from it, so it may be "
            f"incomplete. If they have truly gone, set census.most_vanished = {vanished}"
        )


def _count(
    different: pl.DataFrame,
    sent: pl.DataFrame,
    before: pl.DataFrame,
    was_dead: pl.DataFrame,
    extract: Extract,
) -> dict[str, int]:
    deaths = sent.filter(type="death")
    died = deaths.join(was_dead, "life_id", "anti")
    policies = different.filter(type="policy")
    old = policies.join(before, POLICY, "semi")
    denied = old.filter(pl.lit(extract.layout.tells_deaths)).join(deaths, "life_id", "anti")
    # A death that was sent as an event is never taken back.
    reversed_ = denied.join(was_dead.filter(listed="dead"), "life_id", "semi")
    return {
        "new": len(policies) - len(old),
        "changed": len(old.join(died, "life_id", "anti").join(reversed_, "life_id", "anti")),
        "died": len(died),
        "reversed": reversed_["life_id"].n_unique(),
    }
