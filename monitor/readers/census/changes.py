"""What a full extract changes, given the facts that stand already."""

from collections.abc import Iterable
from dataclasses import dataclass

import polars as pl

from monitor import facts
from monitor.errors import InputError
from monitor.readers.census.extract import Extract

_SAME = [*facts.SLOT, "event_id", "source", "repeated_rows", "conflicting_rows"]


@dataclass(frozen=True)
class Changes:
    facts: pl.DataFrame
    counts: dict[str, int]


def changes_in(
    extract: Extract, stored: Iterable[pl.DataFrame], stamp: int, most_vanished: int | None
) -> Changes:
    """`stored` comes in pieces that never split a life. The changes are recorded at `stamp`."""
    if extract.cut_short:
        raise InputError("its last row stops short, so it seems to be cut off")
    incoming = facts.standing(extract.batch.facts)
    present = incoming.filter(type="policy").select(facts.SLOT)
    known, dead, absent = [incoming.select(_SAME).clear()], [present.select("life_id").clear()], []
    in_force = 0
    for piece in stored:
        known.append(piece.select(_SAME))
        dead.append(facts.effective_deaths(piece).select("life_id"))
        living = piece.filter(
            pl.col("type") == "policy",
            pl.col("listed").is_in(["alive", "unknown", "exit_undated"]),
            pl.col("source").eq_missing(extract.source),
            pl.col("recorded_at") < stamp,
            pl.col("end_date").is_null() | (pl.col("end_date") > extract.day),
        ).join(dead[-1], "life_id", "anti")
        in_force += len(living)
        absent.append(living.join(present, facts.SLOT, "anti"))
    vanished = pl.concat([facts.NO_FACTS, *absent])
    vanished = vanished.filter(~pl.col("policy_id").is_in(extract.set_aside.implode()))
    _check_plausible(len(vanished), in_force, len(present), most_vanished)

    before, was_dead = pl.concat(known), pl.concat(dead)
    different = incoming.join(before, _SAME, "anti", nulls_equal=True)
    # All of a life's facts go together, as a death that came back must outrank its denial.
    sent = incoming.join(different, "life_id", "semi")
    ended = vanished.with_columns(
        # It may have died unreported, and a death must still count when its report comes.
        end_date=pl.max_horizontal("start_date", pl.lit(extract.day, pl.Int32)),
        listed=pl.lit("vanished"),
        event_id="vanished-" + pl.col("event_id").str.tail(100),
    )
    counts = _count(different, sent, before, was_dead, extract) | {"vanished": len(vanished)}
    return Changes(
        pl.concat([sent, ended]).with_columns(recorded_at=pl.lit(stamp, pl.Int64)), counts
    )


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
    old = policies.join(before, facts.SLOT, "semi")
    denied = old.filter(pl.lit(extract.layout.tells_deaths)).join(deaths, "life_id", "anti")
    # A census row and its death share an event_id, which tells them from a death sent as an event.
    from_census = before.filter(pl.col("policy_id").is_null()).join(
        before.drop_nulls("policy_id"), ["life_id", "event_id"], "semi"
    )
    reversed_ = denied.join(from_census, "life_id", "semi")
    return {
        "new": len(policies) - len(old),
        "changed": len(old.join(died, "life_id", "anti").join(reversed_, "life_id", "anti")),
        "died": len(died),
        "reversed": reversed_["life_id"].n_unique(),
    }
