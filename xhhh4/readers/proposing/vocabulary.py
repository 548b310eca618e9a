"""What the name of a column says about its role, in the languages of the larger agencies."""

import re
from functools import lru_cache

from xhhh4.readers.cells import plain

_WORDS = {
    "time": "time date day period datum zeit tag fecha data dia periodo jour onset t ds",
    "week": "week wk woche meldewoche kalenderwoche kw semana semaine se ew epiweek yearweek "
    "mmwrweek isoweek",
    "month": "month monat meldemonat mes mois yearmonth",
    "part of a year": "quarter quartal trimestre qtr biweek fortnight",
    "year": "year yr jahr meldejahr ano annee anio epiyear mmwryear isoyear",
    "unit": "unit entity region district county state province country location area municipality "
    "city place fips ags nuts geo geocode iso kreis landkreis bundesland land bezirk gemeinde "
    "municipio estado uf departement departamento provincia pais commune canton localidade",
    "count": "count counts case cases observed deaths admissions notifications fallzahl falle "
    "faelle anzahl casos cas",
    "one case": "case cas",
    "deaths": "deaths",
    # These name a count in a long table, but could be a unit in a wide one.
    "amount": "n value total number num y",
    # These are often counted, but so are other things beside them.
    "counted": "confirmed positive positives infected infections incidence hospitalizations "
    "hospitalisations hospitalized observation notified reported new confirmados obitos muertes "
    "deces todesfalle neuinfektionen erkrankungen freq frequency qty",
    # Beside a word for counts, these say that it is a part, a running total or an estimate.
    "qualifier": "cum cumulative cumul accum acumulado acumulados kumuliert kumulativ imported "
    "local severe fatal suspected probable previous prev last prior active recovered est "
    "estimated expected rate per percent pct avg average mean median max min ytd lag other unknown",
    "running": "cum cumulative cumul accum acumulado acumulados kumuliert kumulativ ytd",
    "rate": "rate rates per percent percentage pct proportion ratio share incidence inzidenz tasa "
    "taxa taux anteil",
    "measure": "indicator measure metric variable statistic indikator indicador indicateur target "
    "signal",
    "covariate": "tests tested specimens patients providers temp temperature rain rainfall "
    "precipitation humidity",
    "population": "pop population einwohner bevolkerung poblacion populacao",
    # Numbers that describe a case or a place.
    "detail": "id age alter edad idade sex code zip postcode plz lat latitude lon long longitude "
    "index row no nr agegroup altersgruppe gender geschlecht sexo sexe",
    "key": "id code",
    "start": "start starting begin beginning commencing from ini inicio",
    "end": "end ending ended ende fin",
    # Dates that seldom say when the cases occurred.
    "stamp": "updated update modified published datenstand stand extracted retrieved season saison",
    "release": "asof issue release released vintage version",
    "filler": "of in at the de du der do da group years mmwr epi",
}
_SETS = {role: frozenset(words.split()) for role, words in _WORDS.items()}
_HEADER_ROLES = ("time", "week", "month", "part of a year", "year", "unit", "count", "amount")

TIME_ROLES = ("time", "week", "month", "part of a year", "year")

TOTAL = re.compile(r"(grand )?totals?\b|sum\b|summe(?!r)|(ins)?gesamt|all\b|overall", re.IGNORECASE)
#: A level of a stratum, or a unit, that holds others.
WHOLE = re.compile(
    r"\b(sub-?)?tot(al|aal|ale|ales|aux|als)?\b|^(all|alle|both|tous|todos|todas|ambos)\b|summe|gesamt"
    r"|overall|ensemble|^0+\+$",
    re.IGNORECASE,
)


@lru_cache(maxsize=4096)
def _words(name: str) -> tuple[str, ...]:
    text = plain(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))
    return tuple(re.findall(r"[a-z]+", re.sub(r"(?<![a-z])as[ _.-]of", "asof", text)))


def names(name: str, *roles: str) -> bool:
    """Whether a word of the name belongs to one of these roles."""
    return any(word in _SETS[role] for role in roles for word in _words(name))


def end_of_week(name: str) -> str | None:
    """Which end of its week a date is, by a phrase whose single words would say too little."""
    text = " ".join(_words(name))
    if re.match(r"(week of|w c|wc|week ?(start|begin|commenc)\w*)\b", text):
        return "start"
    return "end" if re.match(r"(week to|w e|weekend(ing|ed|date)\w*)\b", text) else None


def names_only(name: str, *roles: str) -> bool:
    """True for "age" and "case no", but not for "age 0-4" or "Fever, all ages"."""
    known = frozenset().union(*(_SETS[role] for role in (*roles, "filler")))
    return names(name, *roles) and known.issuperset(_words(name)) and not re.search(r"\d", name)


def names_counts(name: str) -> bool:
    """True for "No. of cases", but not for "case no" or "case_number"."""
    numbers_one = names(name, "one case") and (names(name, "detail") or "num" in name.lower())
    return names(name, "count") and not numbers_one


def names_no_counts(name: str) -> bool:
    """Whether the whole name says that its numbers are codes, times, ages or sizes."""
    roles = (*TIME_ROLES, "unit", "detail", "population")
    if names_counts(name):
        return False
    is_key = bool(_words(name)) and _words(name)[-1] in _SETS["key"]
    return is_key or names(name, "one case") or names_only(name, *roles)


def names_rates(name: str) -> bool:
    return names(name, "rate") or bool(re.search(r"[%\u2030]|100[ ,.]?000|100k", name))


def is_known(name: str) -> bool:
    return names(name, *_HEADER_ROLES, "population", "detail", "start")
