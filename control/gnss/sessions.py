"""Find the sessions among occupations: the receivers that recorded together, and when."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta

_SHORTEST = timedelta(minutes=2)


@dataclass(frozen=True)
class Session:
    members: tuple[int, ...]
    start: datetime
    end: datetime


def find_sessions(spans: Sequence[tuple[datetime, datetime]]) -> list[Session]:
    """A receiver that stays put belongs to several. A brief overlap while others move is no session."""
    found = set()
    for moment, _ in spans:
        members = tuple(at for at, (start, end) in enumerate(spans) if start <= moment <= end - _SHORTEST)
        if len(members) > 1:
            found.add(Session(members, moment, min(spans[at][1] for at in members)))
    kept: list[Session] = []
    for session in sorted(found, key=lambda one: (-len(one.members), one.start)):
        longer = [other for other in found if other.end - other.start > 3 * (session.end - session.start)]
        # Receivers that are only being switched on one after another are not a longer session of their own.
        elsewhere = {at for other in longer if not set(other.members) < set(session.members) for at in other.members}
        if not elsewhere.issuperset(session.members) and not any(set(session.members) <= set(k.members) for k in kept):
            kept.append(session)
    return sorted(kept, key=lambda one: one.start)
