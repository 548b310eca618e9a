"""A layout while it is being guessed."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from xhhh4.errors import listed
from xhhh4.readers.layout import Layout
from xhhh4.readers.table import Column

_MOST_CALLS, _MOST_NAMES = 12, 60


@dataclass
class Draft:
    layout: Layout
    #: The arguments that the user gave, which are never guessed.
    said: frozenset[str]
    dayfirst: bool | None = None
    #: By argument, a sentence with the call for each rival of a guess.
    rivals: dict[str, str] = field(default_factory=dict)
    #: Whatever else the user should hear, and a sentence for the end of any refusal.
    doubts: list[str] = field(default_factory=list)
    hint: str = ""
    is_survstat: bool = False

    @property
    def time_is_open(self) -> bool:
        """Whether it is too early to say that rows repeat, and so to advise adding them up."""
        return "time" in self.rivals or "time_format" in self.rivals

    def set(self, **fields: Any) -> None:
        self.layout = replace(self.layout, **fields)

    def guess(self, **fields: Any) -> None:
        """Set the fields for which the user gave no argument."""
        self.set(**{name: value for name, value in fields.items() if name not in self.said})

    def doubt(self, argument: str, reason: str, values: Sequence[Any]) -> None:
        """The first of the values is the one that was taken."""
        self.rivals[argument] = f"{reason}. {self._calls(argument, values)}"

    def doubt_columns(self, role: str, groups: Sequence[Sequence[Column]]) -> None:
        self.rivals.pop(role, None)
        if len(groups) > 1:
            choices = self.offer(role, groups, 1)
            self.rivals[role] = f"The {role}s could also be read otherwise{choices}"

    def offer(self, role: str, groups: Sequence[Sequence[Column]], skipped: int = 0) -> str:
        """To end a sentence: the names of all but the first `skipped`, and the call for each."""
        keys = [[column.key for column in group] for group in groups]
        shown = [" and ".join(own) for own in keys[skipped:] if 0 < len(own) < 4]
        values = [own[0] if len(own) == 1 else own or False for own in keys]
        return f"{': ' * bool(shown)}{listed(shown, _MOST_NAMES)}. {self._calls(role, values)}"

    def _calls(self, argument: str, values: Sequence[Any]) -> str:
        is_early = self.time_is_open and argument == "count"
        values = [value for value in values if value is not False or not is_early]
        calls = [f"read_counts(..., {argument}={value!r})" for value in values[:_MOST_CALLS]]
        return f"Choose with {argument}=, as in {' or '.join(calls)}."
