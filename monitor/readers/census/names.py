"""The headings that each field of a census usually has, in lower case and without spaces."""

from itertools import product

from monitor.readers.headings import Names


def _joined(*parts: str) -> str:
    """Every way to take one word of each part. A dash stands for no word."""
    return " ".join("".join(words).replace("-", "") for words in product(*map(str.split, parts)))


def _dated(*parts: str) -> str:
    return f"{_joined('date dateof', *parts)} {_joined(*parts, 'date dt on')}"


# These are believed whatever the column holds, and a row that does not fit is set aside.
PLAIN: Names = {
    "policy_id": [
        "policyid",
        "policy policyno policynumber policynum policynr policyref policyreference polnum polno "
        "polid contract contractid contractno contractnumber police numeropolice numerodepolice "
        "vertragsnummer polisnummer",
        "id memberid memberno membernumber memberref ref reference",
    ],
    "life_id": ["lifeid", "personid"],
    "birth_date": [
        "birthdate",
        "dob dateofbirth birthday born birth datebirth birthdt datedenaissance datenaissance "
        "geburtsdatum geboortedatum fechadenacimiento datadinascita",
    ],
    "entry_age": ["entryage ageatentry issueage ageatissue"],
    "sex": ["sex", "gender sexe geschlecht geslacht sexo sesso sexcode gendercode"],
    "start_date": [
        "startdate",
        "start entrydate dateofentry commencementdate dateofcommencement commencement "
        "inceptiondate policystartdate pensionstartdate annuitystartdate dateeffet datedeffet "
        "datededebut beginn rentenbeginn ingangsdatum",
        "issuedate dateofissue effectivedate retirementdate dateofretirement",
    ],
    "end_date": [
        "enddate",
        "end exitdate dateofexit termdate terminationdate cessationdate dateleft leavingdate "
        "dateofleaving expirydate policyenddate datedesortie datedefin ende einddatum",
    ],
    "date_of_death": [
        "dateofdeath",
        "dod deathdate datedeath deathdt datedied deceaseddate datedeceased datededeces datedeces "
        "sterbedatum todesdatum overlijdensdatum",
    ],
    "status": ["exitstatus exitreason reasonforexit", "status policystatus statut"],
    "annual_amount": [
        "annualamount",
        "annualpension annualannuity annualbenefit pensionpa annuitypa amountpa jahresrente "
        "renteannuelle",
        "amount pension annuity pensionamount annuityamount",
    ],
    "cause": ["cause causeofdeath deathcause icd10"],
    "escalation": ["escalation escalationrate"],
    "payment_start_date": ["paymentstartdate vestingdate"],
    "guarantee_end_date": ["guaranteeenddate guaranteeend guaranteeduntil"],
    "contingent_on": ["contingenton"],
    "survivor_share": ["survivorshare"],
}

_SPOUSE = "spouse spouses dependant dependants dependent partner partners beneficiary widow widows"
_COMMENCED = (
    f"{_dated('pension payment payments benefit annuity', 'commenced commencement started')} "
    f"{_dated('retired commenced firstpayment benefitstart pensionstart')} "
    "pensioncommenced actualretirementdate dpc dor"
)
# These count only where no plain name is there, and only if the column's values fit the field.
LIKELY: Names = {
    "policy_id": [
        _joined("member membership pensioner scheme participant", "no num number id ref reference")
    ],
    "birth_date": [_joined("member members", "dob dateofbirth birthdate")],
    "sex": [_joined("member members", "sex gender")],
    "start_date": [_COMMENCED],
    "payment_start_date": [f"{_COMMENCED} pensionstartdate retirementdate dateofretirement"],
    "normal_retirement_date": [
        f"{_dated('normalretirement normalpension normalret')} nrd npd nrdate"
    ],
    "status": [
        _joined("member membership pension pensioner record current benefit", "status")
        + " statuscode"
    ],
    "annual_amount": [
        _joined("current currentannual gross grossannual total totalannual", "pension", "- pa")
        + " pensioninpayment annualpensionamount currentpensionamount pensionperannum"
    ],
    "escalation": [
        _joined("- annual pension", "increase increases escalation indexation esc", "pct rate"),
    ],
    "tranche": [
        _joined("- benefit pension", "tranche", "- code name type id no"),
        "element pensionelement benefitelement",
    ],
    "amount_date": [
        f"amountdate {_joined('amount pension', 'asat asof', '- date')}",
        _dated("lastincrease"),
    ],
    "effective_from": ["effectivefrom"],
    "observed_from": ["observedfrom"],
    "spouse_share": [
        f"{_joined(_SPOUSE, '- pension', 'share fraction proportion pct')} "
        "reversionpct reversionarypct"
    ],
    "spouse_amount": [_joined("- contingent", _SPOUSE, "amount pension", "- amount pa")],
    "spouse_birth_date": [
        f"{_joined(_SPOUSE, 'dob birthdate dateofbirth')} {_joined('dob dateofbirth', _SPOUSE)}"
    ],
    "spouse_sex": [_joined(_SPOUSE, "sex gender")],
    "notified_date": [
        f"{_dated('- death', 'notified notification reported advised')} deathnotified notified"
    ],
}
# A field that is not read where the other is there.
SECOND_BEST = {"entry_age": "birth_date", "spouse_amount": "spouse_share"}
# The fields that a list of deaths can have.
OF_A_DEATH = {"policy_id", "life_id", "date_of_death", "cause", "notified_date"}
LEFT_SERVICE = set(_dated("left leaving", "- service employment").split()) | {"dol", "leftservice"}
