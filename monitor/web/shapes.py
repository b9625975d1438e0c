"""JSON Schemas of the answers' main fields. Later releases may add fields to any object."""

from monitor.web.route import Schema

TEXT: Schema = {"type": "string"}
NUMBER: Schema = {"type": "number"}
COUNT: Schema = {"type": "integer"}
FLAG: Schema = {"type": "boolean"}
_DAY: Schema = {"type": ["string", "null"], "format": "date"}


def having(**fields: Schema) -> Schema:
    return {"type": "object", "required": list(fields), "properties": fields}


def list_of(item: Schema) -> Schema:
    return {"type": "array", "items": item}


def _by_name(value: Schema) -> Schema:
    return {"type": "object", "additionalProperties": value}


CAPITAL = having(best_estimate=NUMBER, standard=having(scr=NUMBER, risk_margin=NUMBER))
MESSAGE = having(kind=TEXT, id=TEXT)
_COHORT = having(
    key=_by_name(TEXT),
    lives=COUNT,
    deaths=NUMBER,
    expected=NUMBER,
    deaths_amount=NUMBER,
    expected_amount=NUMBER,
    posterior=having(alpha=NUMBER, beta=NUMBER, mean=NUMBER, interval=list_of(NUMBER)),
    detectors=_by_name(having(rho=NUMBER, value=NUMBER, threshold=NUMBER, first_alarm=_DAY)),
)
_TOTAL = {"rows": COUNT, "annual_amount": NUMBER}
_RECONCILIATION = having(
    read=having(**_TOTAL),
    valued=having(**_TOTAL, in_todays_money=NUMBER),
    left_out=list_of(having(reason=TEXT, meaning=TEXT, **_TOTAL)),
    spouses_of_the_dead=having(**_TOTAL),
)
STATUS = having(
    as_of=_DAY,
    frontier=_DAY,
    catching_up=FLAG,
    settings_fingerprint=TEXT,
    notices=list_of(having(code=TEXT, message=TEXT)),
    events=having(rejected=COUNT),
    book=_by_name(COUNT),
    quality=_by_name(COUNT),
    reconciliation={"oneOf": [_RECONCILIATION, {"type": "null"}]},
    amounts={"oneOf": [having(money_of=_DAY, text=TEXT), {"type": "null"}]},
    feeds=list_of(having(source=TEXT, complete_through=_DAY, stale=FLAG)),
    cohorts=list_of(_COHORT),
    capital={"oneOf": [CAPITAL, {"type": "null"}]},
)
