"""For each item, the best local optima that the searches find, or a verdict."""

from collections.abc import Sequence

import numpy as np

from formulations.columns import Items
from runners.engine import messages
from runners.engine.answers import Answers, Candidates, SearchFindings
from runners.engine.search.box import has_customers
from runners.engine.search.regimes import RegimeSearch, together
from runners.engine.search.rounds import searched_regimes, unsettled
from runners.engine.search.sample import PILOT, sample
from runners.engine.search.settings import SearchSettings
from runners.engine.search.verdicts import judged
from runners.engine.shapes import width

MANY_OPTIMA = "the search met many local optima and may have missed the best, so raise starts to widen it"


def multistart(groups: Sequence[Items], least_loss: bool, settings: SearchSettings) -> list[SearchFindings]:
    """Without `least_loss`, only policies that pay are candidates."""
    found = []
    for items, regimes in zip(groups, searched_regimes(groups, least_loss, settings), strict=True):
        verdicts, candidates = Answers.like(items), Candidates.none(width(items))
        if regimes:
            verdicts, candidates = judged(items, together(regimes), least_loss, settings)
            unsure = unsettled(regimes, least_loss)
            verdicts.message[unsure[verdicts.undecided[unsure]]] = MANY_OPTIMA
        _explain_absence(items, regimes, verdicts)
        found.append(SearchFindings(verdicts, candidates))
    return found


def _explain_absence(items: Items, regimes: list[RegimeSearch], verdicts: Answers) -> None:
    """The verdicts of the items on which no search ended within the limits."""
    absent = np.ones(len(items), dtype=bool)
    unsold, undefined, started = np.zeros((3, len(items)), dtype=bool)
    for each in regimes:
        absent[each.rows[each.places[each.ends.feasible]]] = False
        started[each.rows[each.places[each.ends.violation < np.inf]]] = True
    for each in regimes if absent.any() else ():
        places = np.flatnonzero(absent[each.rows] & ~each.instance.empty)
        if places.size:
            instance = each.instance[places]
            points = instance.clipped(sample(instance, each.box[places], PILOT))
            sells = has_customers(instance, points).any(axis=0)
            has_cycle = instance.block.upper[instance.phases].sum(axis=0) > 0
            unsold[each.rows[places[~sells]]] = True
            undefined[each.rows[places[sells & has_cycle]]] = True
    verdicts.decide(absent & undefined & ~started, "failed", messages.UNVERIFIED)
    below_cost = items.bounds("price")[1] < items.c
    verdicts.decide(absent & unsold & below_cost, "unprofitable", messages.CAP_BELOW_COST)
    verdicts.decide(absent & unsold, "unprofitable", messages.NO_DEMAND)
    verdicts.decide(absent, "infeasible")
