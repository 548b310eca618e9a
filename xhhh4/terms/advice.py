"""Sentences for messages from other layers, which do not know the terms that they recommend."""

ADD_EFFECTS = "Add ri() to a formula."
ADD_SERIES = "The model has no shocks. Add shocks() to a formula."
ADD_WAVES = "Add season(1) to a formula."
BY_GROUP = "For effects by a group g, write ri(by='g') or slope(x, by='g')."
FIX_REFERENCE = "Set C(..., reference=...)."
FIX_SCALE = "Write them out, as in I(x - 5) or bs(x, knots=...)"
MANY_INDICATORS = "use C() or by_unit() for many indicators"
POOL_UNITS = "Use ri() or a shared parameter"
SCALE_A_COMPONENT = "give it an exposure() of 1"
SIMPLER_MATRIX = "Use fewer crossed factors with many levels, or ri() in place of CAR effects."
WAVES = "season()"


def whole_period(steps: int) -> str:
    return f"Use season(..., period={steps})."


FIXED_IN_PLACE_OF_RANDOM = (
    "Its random effects must be constant in time and differ between units. Use a fixed term in "
    "this one's place, such as C(year) or ns(x, df=3)."
)
