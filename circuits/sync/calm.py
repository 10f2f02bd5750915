"""How seldom a calm circuit hears its counts. It is calm when it has been closed for an hour with nothing amiss.

Its workers then act as if it had no workflow, except that each offers its counts about once an hour. An offer is
put off if the workflow has just heard another's, which bounds a fleet of any size to about one signal a minute.
"""

from __future__ import annotations

from tripgate.circuits.status import View

CALM_AFTER = 3600.0
SPACING = 60.0
FRESH_VIEW_SECONDS = 3.0  # An offer rests on a read at most so old.

_FIRST_OFFER = 1.0
_LONGEST_PAUSE = 3600.0


def is_calm(view: View, server_now: float) -> bool:
    """A workflow that a worker of 0.2.0 last ran does not say when it was troubled, and so is not."""
    status = view.status
    if view.troubled_at is None or status.state != "closed" or status.disabled or status.override:
        return False
    return server_now - view.troubled_at > CALM_AFTER


def pause_before_offer(view: View | None, server_now: float, luck: float) -> float:
    """A young circuit hears sooner, as somebody may be looking whether it works."""
    if view is None:
        return _FIRST_OFFER * (1 + 2 * luck)
    age = server_now - (view.status.began_at or 0)
    return min(_LONGEST_PAUSE, max(SPACING, 3 * age)) * (1 + 0.2 * luck)


def pause_after_losing(view: View, server_now: float, luck: float) -> float:
    return SPACING + luck * pause_before_offer(view, server_now, 0)
