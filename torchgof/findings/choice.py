"""From all that is significant to a short list of findings: one for each fault."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import torch
from torch import Tensor

from torchgof.findings.finding import Finding, Where
from torchgof.findings.subjects import Scope, Split, Subject

__all__ = ["Candidate", "distinct_findings"]

_MOST_FINDINGS, _MOST_ALIKE, _MOST_ECHOES = 8, 4, 24
_COST_OF_A_FEATURE = 3.0
_UNEXPLAINED_SHARE, _RELATED, _FAR_OFF = 0.5, 0.1, 0.3


@dataclass(frozen=True, eq=False)
class Candidate:
    """A subject that differs by more than chance, after the Westfall–Young adjustment."""

    view: str
    statistic: str
    subject: Subject
    pvalue: float
    critical: float
    """About the least χ² that would have been significant."""
    features: Tensor
    """`(k, N)`: those that the statistic compares, orthonormal, on the CPU."""
    is_sample: Tensor
    split: Split
    alike: Where = ()
    """All the columns in which its statistic is significant."""

    @property
    def where(self) -> Where:
        return self.subject.where

    @property
    def is_marginal(self) -> bool:
        """Whether it is about one column by itself."""
        return len(self.where) == 1 and self.subject.scope >= Scope.CAUSE

    @cached_property
    def z(self) -> Tensor:
        """`(k,)`: positive for a feature that is larger in the samples."""
        labels = self.is_sample.double() - self.is_sample.double().mean()
        return self.features @ labels / labels.norm()

    @cached_property
    def score(self) -> Tensor:
        """For each row, how much it is like the samples in this."""
        return self.z @ self.features

    @cached_property
    def chi2(self) -> float:
        return float(self.z.square().sum())

    @property
    def scope(self) -> Scope:
        """A quantity has its meaning, and so any advantage, only if it is higher or lower."""
        has_moved = self.where or self.statistic not in ("spread", "shape")
        return self.subject.scope if has_moved else min(self.subject.scope, Scope.BROAD)

    @property
    def merit(self) -> float:
        """How well it would serve as the finding of its fault."""
        return max(0.0, self.chi2 - _COST_OF_A_FEATURE * (len(self.z) - 1)) ** 0.5 * self.scope

    @cached_property
    def finding(self) -> Finding | None:
        found = self.subject.describe(self.split)
        return found and replace(found, view=self.view, pvalue=self.pvalue)


def distinct_findings(candidates: Sequence[Candidate]) -> tuple[list[Finding], Tensor | None]:
    """The findings, strongest first, and for each row how much they make it like a sample."""
    wrong_columns = {each.where[0] for each in candidates if each.is_marginal}
    # A wrong column also changes its relations to the others.
    rivals = [c for c in candidates if c.is_marginal or not wrong_columns.intersection(c.where)]
    chosen, echoes = list[Candidate](), 0
    for each in sorted(rivals, key=lambda each: _precedence(each, candidates), reverse=True):
        if (chosen and each.scope == Scope.SYMPTOM) or echoes > _MOST_ECHOES:
            break
        if not any(_overlap(each, other) for other in chosen):
            echoes += not (is_news := _is_news(each, chosen, candidates))
            chosen += [each] if is_news and each.finding else []
    # But if all columns of a relation are wrong, none of them alone is to blame for it.
    among_wrong = (c for c in candidates if len(c.where) == 2 and wrong_columns >= set(c.where))
    if lasting := list(filter(_is_far_off, among_wrong)):
        chosen.insert(0, max(lasting, key=lambda each: each.merit))
    chosen.sort(key=lambda each: each.pvalue)
    scores = torch.stack([each.score for each in chosen]).sum(0) if chosen else None
    return _merged(chosen)[:_MOST_FINDINGS], scores


def _precedence(one: Candidate, candidates: Sequence[Candidate]) -> tuple[bool, float, float]:
    """Symptoms come last. A wrong column takes the credit for its broken links too."""
    own = [each for each in candidates if each.where == one.where] if one.is_marginal else [one]
    return one.scope > Scope.SYMPTOM, max(each.merit for each in own), one.merit


def _overlap(one: Candidate, other: Candidate) -> bool:
    """Whether both are about one column; or about none, and from one view or both broad."""
    if one.where or other.where:
        return bool(set(one.where) & set(other.where))
    return one.view == other.view or max(one.scope, other.scope) <= Scope.BROAD


def _is_far_off(relation: Candidate) -> bool:
    found = relation.finding
    return found is not None and abs((found.real or 0) - (found.samples or 0)) > _FAR_OFF


def _is_news(one: Candidate, chosen: Sequence[Candidate], candidates: Sequence[Candidate]) -> bool:
    """Whether `one` still tells the samples apart, given what the `chosen` are about."""
    causes = [other for other in chosen if not (one.is_marginal and other.is_marginal)]
    if not causes:
        return True
    related = [each for each in candidates if any(_overlap(each, cause) for cause in causes)]
    related = [each for each in related if not _overlap(each, one)] or causes
    known = torch.cat([*(c.features[:4] for c in causes), *(c.score[None] for c in related)])
    rows = slice(20_000)
    known, score, labels = known[:, rows], one.score[rows], one.is_sample[rows].double()
    if one.where and all(cause.where for cause in causes):
        within = _unexplained(score, labels[None])
        left = _unexplained(score, torch.cat([labels[None], known]))
        if left.square().sum() > (1 - _RELATED - len(known) / len(score)) * within.square().sum():
            return True  # other columns, which have nothing to do with these
    score, labels = _unexplained(score, known), _unexplained(labels, known)
    partial = float(torch.cosine_similarity(score, labels, dim=0)) ** 2 * len(one.is_sample)
    return partial > max(one.critical, _UNEXPLAINED_SHARE * one.chi2)


def _unexplained(values: Tensor, known: Tensor) -> Tensor:
    """What linear regression on the rows of `known` leaves of `values`."""
    known = known - known.mean(1, keepdim=True)
    known = known / known.norm(dim=1, keepdim=True).clamp(min=1e-12)
    gram, values = known @ known.T, values - values.mean()
    gram.diagonal().add_(1e-6)
    return values - torch.linalg.solve(gram, known @ values) @ known


def _merged(chosen: Sequence[Candidate]) -> list[Finding]:
    """Many columns that one statistic has found are one finding."""
    counts = Counter((each.view, each.statistic) for each in chosen if each.where)
    findings: dict[object, Finding] = {}
    for each in chosen:
        assert each.finding is not None
        if counts[each.view, each.statistic] <= _MOST_ALIKE or not each.where:
            findings[each] = each.finding
            continue
        where = tuple(dict.fromkeys((*each.where, *each.alike)))
        text = f"{each.finding.text[:-1]}; in all, {len(where)} columns differ."
        findings.setdefault(
            (each.view, each.statistic), replace(each.finding, where=where, text=text)
        )
    return list(findings.values())
