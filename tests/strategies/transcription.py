"""The paper's Algorithms 1 to 6 in plain Python, with its symbols, to be read beside it.

The compiled heuristics must give the same aggregates. Lines marked "added" are not in the
pseudo-code; docs/reproduction.md explains each. Nothing here is imported from flexagg.
"""

import math
import statistics
from collections import Counter
from dataclasses import dataclass

TIE = 1e-10  # added: values that differ by round-off alone are equal


@dataclass(frozen=True, eq=False)
class FO:
    t_es: int
    t_ls: int
    P: tuple
    origin: object  # a vehicle's number, or (FO, offset, FO, offset) for an aggregate

    @property
    def tf(self):
        return self.t_ls - self.t_es

    def members(self):
        """Each vehicle's offset from this offer's start."""
        offsets, stack = {}, [(self, 0)]
        while stack:
            f, offset = stack.pop()
            if isinstance(f.origin, tuple):
                a, at_a, b, at_b = f.origin
                stack += [(a, offset + at_a), (b, offset + at_b)]
            else:
                offsets[f.origin] = offset
        return offsets


def rmse(P, spt):
    return math.sqrt(sum((p - spt) ** 2 for p in P) / len(P))


def mean_and_variance(P):
    mean = sum(P) / len(P)
    return mean, sum((p - mean) ** 2 for p in P) / max(len(P) - 1, 1)


def cv(P, slack=0.0):
    mean, variance = mean_and_variance(P)
    return math.sqrt(variance + slack * (variance + 1)) / mean


def total_energy(F):
    return math.fsum(p for f in F for p in f.P)


def alignments(f, g):
    """Every distance from a start of f to a start of g."""
    return range(g.t_es - f.t_ls, g.t_ls - f.t_es + 1)


def binary_aggregation(f, g, al, tft, ppt):
    at_f, at_g = max(0, -al), max(0, al)
    t_es, t_ls = max(f.t_es - at_f, g.t_es - at_g), min(f.t_ls - at_f, g.t_ls - at_g)
    length = max(at_f + len(f.P), at_g + len(g.P))
    if t_ls - t_es < tft or length > ppt:
        return None
    P = [0.0] * length
    for offer, at in ((f, at_f), (g, at_g)):
        for i, p in enumerate(offer.P):
            P[at + i] += p
    return FO(t_es, t_ls, tuple(P), (f, at_f, g, at_g))


def fences(values):
    q1, _, q3 = statistics.quantiles(values * (1 + (len(values) == 1)), method="inclusive")
    return q1 - 1.5 * (q3 - q1), q3 + 1.5 * (q3 - q1)


def initialize(variant, F, fence_set, barred, least_tf):
    """Algorithms 2 (LP), 3 (DP) and 4 (DTF)."""
    PF, tft = F, least_tf
    if variant == "dp":
        uf = fences([len(f.P) for f in fence_set])[1]
        PF = [f for f in F if len(f.P) <= uf]
    if variant == "dtf":
        tft = max(math.ceil(fences([f.tf for f in fence_set])[0]), least_tf)
        PF = [f for f in F if f.tf >= tft]
    starters = [f for f in PF if len(f.P) not in barred]  # added: the stopping rule
    f_ini = max(starters, key=lambda f: (len(f.P), f.tf), default=None)
    return [f for f in PF if f is not f_ini], f_ini, tft


def process(PF, f_ini, tft, ppt, lot, e, guard):
    """Algorithm 5. Returns the last flat aggregate and its power, or None."""
    f_a, spt = None, lot
    for f in PF:
        f_cand, best_cv = None, math.inf
        rmse_ini = rmse(f_ini.P, spt)
        for al in alignments(f_ini, f):
            f_x = binary_aggregation(f_ini, f, al, tft, ppt)
            if f_x is None or (guard and max(f_x.P) >= spt + e):  # added: the overshoot guard
                continue
            if rmse(f_x.P, spt) < rmse_ini * (1 - TIE / 2) and cv(f_x.P, TIE) < best_cv:
                best_cv, f_cand = cv(f_x.P), f_x
        if f_cand is not None:
            f_ini = f_cand
        if all(abs(p - spt) < e for p in f_ini.P):
            f_a = (f_ini, spt)
            spt += lot
    return f_a


def hmama(offers, variant, *, guard, whole_fleet, file_order, lot=100, e=5, ppt=23, least_tf=1):
    """Algorithm 1, with the examination of Algorithm 6. `offers` are (t_es, t_ls, P)."""
    F = [FO(t_es, t_ls, tuple(P), i) for i, (t_es, t_ls, P) in enumerate(offers)]
    F = [f for f in F if f.tf >= least_tf and 1 <= len(f.P) <= ppt]
    if not file_order:
        F.sort(key=lambda f: -f.tf)
    initial, AF, barred, counts = F, [], set(), Counter()
    while F:
        PF, f_ini, tft = initialize(variant, F, initial if whole_fleet else F, barred, least_tf)
        if f_ini is None:
            break
        found = process(PF, f_ini, tft, ppt, lot, e, guard)
        used = found[0].members() if found else {f_ini.origin}  # added: f_ini never returns
        F = [f for f in F if f.origin not in used]
        counts.update(phases=1, aggregates=bool(found))
        if found:
            AF = sorted([*AF, found], key=lambda a: -round(total_energy([a[0]]), 6))
        if found not in AF[:5]:
            barred.add(len(f_ini.P))
        if len(AF) >= 5 and total_energy(F) < total_energy([AF[4][0]]):
            break
    return AF[:5], counts
