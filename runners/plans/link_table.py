"""A plan's statement as sparse matrices, and the separate plans into which it falls."""

from collections import defaultdict
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from formulations.links.statement import PROFIT, Link, ModelPart, PlanStatement, PlanVariable, RowFormula
from formulations.tape import Tape
from runners.nlp.functions import COMPILING
from runners.nlp.program import Program, compiled
from runners.plans.splicing import record_formula

#: The place of the row's profit among the terms.
PROFIT_TERM = 0
#: The limits by which a row that is solved alone can be held where a link has pinned it.
_HOLDING_LIMITS = {ModelPart("price"): "fixed_price", ModelPart("cycle_length"): "fixed_cycle"}


class FormulaBatch(NamedTuple):
    """The links whose formulas have one shape. The last axis of each array is the link."""

    program: Program
    links: np.ndarray
    parameters: np.ndarray
    variables: np.ndarray


class Members(NamedTuple):
    """The positions of what belongs to one separate plan."""

    rows: np.ndarray
    links: np.ndarray
    variables: np.ndarray


class LinkTable:
    """The links and the variables of a statement, in its order, as arrays."""

    def __init__(self, statement: PlanStatement) -> None:
        self.statement = statement
        links, variables = statement.links, list(statement.variables)
        self.lower, self.upper = (
            np.array([getattr(each, end) for each in links], float) for end in ("lower", "upper")
        )
        self.worth = np.array(list(statement.variables.values()), float)
        self.variable_lower, self.variable_upper, self.variable_start = (
            np.array([getattr(each, field) for each in variables], float)
            for field in ("lower", "upper", "start")
        )
        self.is_whole = np.array([each.is_whole for each in variables], bool)
        self._variable_index = {each: index for index, each in enumerate(variables)}
        self._index_operands()
        self._index_needs()
        self.formulas = self._compile_formulas()
        self.is_sum = np.array([self._is_sum(link) for link in links], bool)
        #: The links, such as a price ladder, that hold only while certain rows are kept.
        self.may_lapse = ~self.is_sum & np.array([len(link.needs) > 0 for link in links], bool)
        #: By limit: the place of its term, the links that pin that term, and the row of each link.
        self.pins = {
            limit: self._pins_of(term) for term, limit in _HOLDING_LIMITS.items() if term in self.terms
        }

    def _index_operands(self) -> None:
        terms: dict[RowFormula, int] = {PROFIT: PROFIT_TERM}
        terms |= {ModelPart(name): 1 + index for index, name in enumerate(self.statement.freed)}
        sums, rows, entries = [], [np.zeros(0, int)], []
        for index, link in enumerate(self.statement.links):
            for operand, coefficient in zip(link.operands, link.coefficients, strict=True):
                if isinstance(operand, PlanVariable):
                    entries.append((index, self._variable_index[operand], coefficient))
                else:
                    sums.append((index, terms.setdefault(operand.term, len(terms)), coefficient))
                    rows.append(operand.rows)
        #: The profit, the freed inputs, and then the terms that the links read.
        self.terms = list(terms)
        size, count = self.statement.size, len(self.statement.links)
        link_of, term_of, coefficients = np.repeat(
            np.reshape(sums, (-1, 3)), [each.size for each in rows[1:]], axis=0
        ).T
        places = np.concatenate(rows) * len(terms) + term_of.astype(int)
        #: [link, row × term] and [link, variable]: the coefficients.
        self.on_terms = sparse.csr_array(
            (coefficients, (link_of.astype(int), places)), (count, size * len(terms))
        )
        link_of, variable_of, coefficients = np.reshape(entries, (-1, 3)).T
        self.on_variables = sparse.csr_array(
            (coefficients, (link_of.astype(int), variable_of.astype(int))), (count, self.worth.size)
        )
        #: [row, term]: whether the plan reads it.
        self.reads = np.zeros((size, len(terms)), bool)
        self.reads.flat[places] = self.reads[:, PROFIT_TERM] = True
        for index, sizes in enumerate(self.statement.freed.values(), 1):
            self.reads[:, index] |= ~np.isnan(sizes)

    def _index_needs(self) -> None:
        needs = [(index, rows) for index, link in enumerate(self.statement.links) for rows in link.needs]
        self._needing_link = np.array([index for index, _ in needs], int)
        self._needed_rows = _incidence([rows for _, rows in needs], self.statement.size)

    def _compile_formulas(self) -> list[FormulaBatch]:
        by_tape: dict[Tape, list[tuple[int, np.ndarray, list[int]]]] = defaultdict(list)
        for index, link in enumerate(self.statement.links):
            if link.formula is not None:
                tape, numbers = record_formula(link.formula, len(link.arguments))
                by_tape[tape].append(
                    (index, numbers, [self._variable_index[each] for each in link.arguments])
                )
        with COMPILING:
            return [
                FormulaBatch(compiled(tape), *(np.array(field).T for field in zip(*alike, strict=True)))
                for tape, alike in by_tape.items()
            ]

    def _is_sum(self, link: Link) -> bool:
        """Tell whether a link is a plain sum over the kept rows, whichever those are. Such links have a dual bound."""
        if link.formula or any(isinstance(each, PlanVariable) for each in link.operands):
            return False
        may_lapse = [rows for rows in link.needs if not self.statement.must_stay[rows].any()]
        # A mean lapses only when none of its rows is kept, and then it holds as a sum too.
        return all(link.lower <= 0 <= link.upper and np.isin(link.rows(), rows).all() for rows in may_lapse)

    def _pins_of(self, term: RowFormula) -> tuple[int, np.ndarray, np.ndarray]:
        pinning = [(index, link.operands[0]) for index, link in enumerate(self.statement.links) if link.pins]
        pairs = [(index, first.rows[0]) for index, first in pinning if first.term == term]  # type: ignore[union-attr]
        links, rows = np.array(pairs, int).reshape(-1, 2).T
        return self.terms.index(term), links, rows

    def in_force(self, kept_rows: np.ndarray) -> np.ndarray:
        """Return a mask of the links that hold when these rows are kept."""
        is_kept = np.zeros(self.statement.size)
        is_kept[kept_rows] = 1
        holds = np.ones(self.lower.size, bool)
        holds[self._needing_link[self._needed_rows @ is_kept == 0]] = False
        return holds

    @cached_property
    def clusters(self) -> np.ndarray:
        """By row, a number that it shares with the rows that links other than sums tie it to."""
        ties = [link for link, is_sum in zip(self.statement.links, self.is_sum, strict=True) if not is_sum]
        clusters = np.zeros(self.statement.size, int)
        for number, members in enumerate(separate_plans(replace(self.statement, links=ties))):
            clusters[members.rows] = number
        return clusters

    def sizes(self, terms: np.ndarray) -> np.ndarray:
        """Return for each link the sum of the sizes of its terms, given those of all rows as [row, term]."""
        return abs(self.on_terms) @ np.abs(terms.ravel())

    def coefficients(self, links: np.ndarray, rows: np.ndarray) -> sparse.csr_array:
        """Return the coefficients of these rows' terms in these links, as [link, row × term]."""
        count = len(self.terms)
        return self.on_terms[links][:, (rows[:, None] * count + np.arange(count)).ravel()]


def separate_plans(statement: PlanStatement) -> list[Members]:
    """Split the rows into the sets that no link and no unit connects, in the order of their first rows."""
    tied, size = [link.rows() for link in statement.links], statement.size
    _, unit_of = np.unique(statement.units, return_inverse=True)
    in_units = sparse.csr_array((np.ones(size), (unit_of, np.arange(size))))
    edges = sparse.vstack([_incidence(tied, size), in_units])
    plan_of = connected_components(sparse.bmat([[None, edges.T], [edges, None]]), directed=False)[1][:size]
    plan_of_link = np.array([plan_of[rows[0]] if rows.size else 0 for rows in tied], int)
    plan_of_variable = plan_of[np.array([each.row for each in statement.variables], int)]
    members = (
        positions_by_label(each, plan_of.max() + 1) for each in (plan_of, plan_of_link, plan_of_variable)
    )
    return list(map(Members, *members))


def positions_by_label(labels: np.ndarray, count: int) -> list[np.ndarray]:
    """Return the positions that have each of the labels from 0 to count − 1."""
    return np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels, minlength=count))[:-1])


def _incidence(sets: list[np.ndarray], size: int) -> sparse.csr_array:
    """Return a matrix with a line for each set, and a 1 for each of its members."""
    members, ends = np.concatenate([np.zeros(0, int), *sets]), np.cumsum([0, *map(len, sets)])
    return sparse.csr_array((np.ones(members.size), members, ends), (len(sets), size))
