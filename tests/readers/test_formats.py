import datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st

import xhhh4 as xh
from xhhh4.readers.formats import day_number, period_of, stamp_of

DAYS = st.dates(datetime.date(1970, 1, 1), datetime.date(2068, 12, 31))
OF_DAYS = [
    *("%Y-%m-%d", "%d/%m/%y", "%Y%m%d", "%A, %B %d, %Y", "%d%b%Y", "%Y.%j", "%G-W%V-%u"),
    *("%Y %U %w", "%Y %W %w", "%m/%d/%Y %I:%M %p", "100%% on %F"),
]


def period(text, pattern, first_weekday=0):
    return period_of(stamp_of(text, [pattern]), first_weekday)


@given(DAYS, st.sampled_from(OF_DAYS))
def test_what_strftime_writes_is_read_back(day, pattern):
    assert period(day.strftime(pattern), pattern) == (day_number(*day.timetuple()[:3]), "date")


@given(DAYS, st.sampled_from([("%G-%V", 0), ("%Y-%W", 0), ("%Y-%U", 6)]))
def test_a_week_begins_on_its_first_day(day, way):
    pattern, weekday = way
    first = day - datetime.timedelta((day.weekday() - weekday) % 7)
    assert period(day.strftime(pattern), pattern) == (day_number(*first.timetuple()[:3]), "week")


@pytest.mark.parametrize(
    ("text", "pattern", "wanted"),
    [
        ("2024 T3", "%Y T%q", (day_number(2024, 7), "quarter")),
        ("Dezember 2023*", "%b %Y", (day_number(2023, 12), "month")),
        ("01.01.-07.01.2024", "%d.%m.-%d.%m.%Y", (day_number(2024), "week")),
        ("2024-04-01/2024-04-28", "%F/%F", (day_number(2024, 4), "date")),
        ("19000", "days since 1970-01-01", (day_number(2022, 1, 8), "date")),
        ("2021-W53", "%G-W%V", (0, "no week")),
    ],
)
def test_periods_that_strptime_lacks(text, pattern, wanted):
    assert period(text, pattern) == wanted


@pytest.mark.parametrize(
    ("text", "pattern"), [("2023-02-29", "%F"), ("2023.366", "%Y.%j"), ("2024-00", "%G-%V")]
)
def test_times_that_the_calendar_lacks(text, pattern):
    assert period(text, pattern)[1] == ""


def test_packed_digits_are_not_split_at_will():
    assert stamp_of("2024111", ["%Y%m%d"]) is None


@pytest.mark.parametrize("pattern", ["YYYY-MM-DD", "%Y-%k", "%H", "days since 1970-13-01"])
def test_what_is_no_pattern_is_refused(pattern):
    with pytest.raises(xh.DataError, match="no pattern of times"):
        stamp_of("1", [pattern])
