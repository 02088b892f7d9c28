"""Learn a route's paths from its legs: the usual way first, then what that leaves unexplained."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter, uniform_filter1d
from scipy.spatial import KDTree

from kerbwatch.buses.paths import SPACING_M, Path
from kerbwatch.buses.stands import TERMINAL_M, Stands
from kerbwatch.buses.trips import NEAR_PATH_M, ON_PATH_M
from kerbwatch.core.times import DAY_S
from kerbwatch_exporters.fit.buses.legs import MIN_LEG_M, progress_m, resampled
from kerbwatch_exporters.fit.buses.tracks import EVENT_S, RARE_EVENT_S

MAX_CANDIDATES = 30
MIN_BRANCH_M = 300.0
FEW_LEGS = 8
SHUNT_SHARE = 0.4
_LAST_POINTS = int(2 * TERMINAL_M / SPACING_M)
COARSE_M = 50.0
HEADING_WEIGHT_M = 100.0  # Opposite ways along one street then lie 200 m apart.


class Search(NamedTuple):
    """How far to look for paths."""

    most_paths: int
    most_legs: int  # Spread over the history.
    fewest_legs: int  # That make a path,
    least_share: float  # and their share of all.


ONE_ROUTE = Search(16, 400, 2, 0.01)
BEYOND_OFFICIAL = Search(16, 400, 4, 0.1)  # For a standing diversion.
WHOLE_FLEET = Search(250, 1500, 2, 0.002)


class Line(NamedTuple):
    points: np.ndarray
    main: bool
    rejoined: bool = False  # The bus that it was learnt from went on along another path.


@dataclass(frozen=True)
class _Section:
    """Part of a leg that no path explains yet."""

    leg: int
    fixes: np.ndarray
    most_of_leg: bool
    rejoined: bool


def learn_lines(
    legs: Sequence[np.ndarray], times_s: Sequence[float], search: Search, known: Sequence[Line] = ()
) -> tuple[list[Line], list[float]]:
    """Return the known paths and those that several legs share, and the share of fixes on each."""
    chosen = _evenly(len(legs), search.most_legs)
    legs, when_s = [legs[i] for i in chosen], np.array(times_s)[chosen]
    needed = max(search.fewest_legs, round(search.least_share * len(legs)))
    unexplained = [np.ones(len(leg), bool) for leg in legs]
    lines = list(known)
    counts = [int(_explain(line.points, legs, unexplained).sum()) for line in known]
    for _ in range(len(known), search.most_paths):
        sections = [
            section
            for number, leg in enumerate(legs)
            for section in _sections(number, leg, unexplained[number])
        ]
        line = _best_shared(sections, needed)
        if line is None:
            break
        points = _refined(line.points, np.concatenate([_directed(s.fixes) for s in sections]))
        explained = _explain(points, legs, unexplained)
        if not explained.any():
            break
        if not (lines and _is_one_event(when_s, explained)):
            lines.append(Line(points, line.main or not lines, line.rejoined))
            counts.append(int(explained.sum()))
    return lines, [count / max(1, sum(map(len, legs))) for count in counts]


def _explain(
    points: np.ndarray, legs: list[np.ndarray], unexplained: list[np.ndarray]
) -> np.ndarray:
    """Strike off the fixes that run along a path. Return how many there were of each leg."""
    tree, flat = KDTree(_directed(points)), KDTree(_directed(points)[:, :2])
    explained = np.zeros(len(legs), int)
    for number, (leg, left) in enumerate(zip(legs, unexplained, strict=True)):
        if not left.any():
            continue
        rest = _directed(leg)[left]
        along = tree.query(rest, distance_upper_bound=NEAR_PATH_M)[0] < np.inf
        on = flat.query(rest[:, :2], distance_upper_bound=1.3 * ON_PATH_M)[0] < np.inf
        left[left] = ~(along & on)
        explained[number] = (along & on).sum()
    return explained


def _is_one_event(times_s: np.ndarray, fixes: np.ndarray) -> bool:
    """Whether a way was used only within some hours of a longer history, as a diversion is."""
    first_s, last_s = np.quantile(np.repeat(times_s, fixes), [0.1, 0.9])
    event_s = RARE_EVENT_S if np.count_nonzero(fixes) < FEW_LEGS else EVENT_S
    return bool(np.ptp(times_s) >= DAY_S and last_s - first_s <= event_s)


def make_paths(lines: Sequence[Line], direction: str | None, stands: Stands) -> list[Path]:
    """Return one direction's paths. A branch ends a trip unless it leads on to another path."""
    paths = []
    for points, main, rejoined in lines:
        onward = [line.points[:-_LAST_POINTS] for line in lines if line.points is not points]
        meets = any(len(on) and np.abs(on - points[-1]).min() <= NEAR_PATH_M for on in onward)
        leads_on = not main and (rejoined or (meets and not stands.at_terminal(points[-1])))
        end_m = None if leads_on else max(0.0, (len(points) - 1) * SPACING_M - TERMINAL_M)
        paths.append(Path(points.astype(np.complex64), main=main, end_m=end_m, direction=direction))
    return paths


def is_shunt(path: Path, paths: Sequence[Path]) -> bool:
    """Whether a main path is only a short way on to a stand, from the end of a busier path."""
    return path.main and any(
        other.main
        and path.length_m < SHUNT_SHARE * other.length_m
        and abs(path.points[0] - other.points[-1]) <= MIN_LEG_M
        for other in paths[: paths.index(path)]
    )


def _evenly(count: int, most: int) -> list[int]:
    return np.linspace(0, count - 1, min(count, most)).round().astype(int).tolist()


def _directed(positions: np.ndarray) -> np.ndarray:
    """Return each position and its heading, as a point in four dimensions."""
    headings = np.gradient(positions)
    headings *= HEADING_WEIGHT_M / np.maximum(np.abs(headings), 1e-6)
    return np.stack([positions.real, positions.imag, headings.real, headings.imag], axis=1)


def _sections(number: int, leg: np.ndarray, unexplained: np.ndarray) -> list[_Section]:
    changes = np.flatnonzero(np.diff(unexplained, prepend=False, append=False))
    sections = []
    for start, end in changes.reshape(-1, 2).tolist():
        fixes = leg[max(0, start - 1) : end + 1]
        length_m = progress_m(fixes)[-1]
        if end - start >= 2 and length_m >= MIN_BRANCH_M:
            most_of_leg = bool(length_m >= 0.7 * progress_m(leg)[-1])
            rejoined = bool(progress_m(leg[end:])[-1] >= MIN_LEG_M)
            sections.append(_Section(number, fixes, most_of_leg, rejoined))
    return sections


def _best_shared(sections: list[_Section], needed: int) -> Line | None:
    """Return the section that most others run along, less the ends that few of them share."""
    if len(sections) < needed:
        return None
    tracks = [resampled(section.fixes, COARSE_M) for section in sections]
    tree = KDTree(np.concatenate([_directed(track) for track in tracks]))
    owners = np.repeat([section.leg for section in sections], [len(track) for track in tracks])
    # Long sections are tried more often, as they hold more of what is unexplained.
    ends = np.cumsum([len(track) for track in tracks])
    tried = np.unique(np.searchsorted(ends, _evenly(ends[-1], MAX_CANDIDATES), side="right"))
    supports = {}
    for index in tried.tolist():
        pairs = KDTree(_directed(tracks[index])).sparse_distance_matrix(
            tree, 0.8 * NEAR_PATH_M, output_type="ndarray"
        )
        shared = np.zeros((len(tracks[index]), owners.max() + 1), bool)
        shared[pairs["i"], owners[pairs["j"]]] = True
        supports[index] = median_filter(shared.sum(axis=1), 5, mode="nearest")
    best: Line | None = None
    best_gain = 0.0
    for index, support in supports.items():
        usual = np.quantile(support, 0.75)
        shared_at = np.flatnonzero(support >= max(needed, 0.3 * usual))
        if len(shared_at) * COARSE_M < MIN_BRANCH_M:
            continue
        kept = slice(shared_at[0], shared_at[-1] + 1)
        gain = float((support[kept] - 0.5 * usual).sum())
        if gain > best_gain:
            points = tracks[index][kept]
            long = len(points) * COARSE_M >= max(MIN_LEG_M, 0.7 * len(support) * COARSE_M)
            section = sections[index]
            best, best_gain = Line(points, long and section.most_of_leg, section.rejoined), gain
    return best


def _refined(points: np.ndarray, fixes: np.ndarray) -> np.ndarray:
    """Pull one leg's line sideways to the middle of all fixes, which restores the cut corners."""
    for reach_m in (250.0, 200.0, 150.0, 150.0):
        points = resampled(points, SPACING_M)
        line = _directed(points)
        gaps_m, nearest = KDTree(line).query(fixes, distance_upper_bound=reach_m)
        near, nearest = fixes[gaps_m < np.inf], nearest[gaps_m < np.inf]
        if not len(near):
            break
        leftward = 1j * (line[:, 2] + 1j * line[:, 3]) / HEADING_WEIGHT_M
        aside_m = ((near[:, 0] + 1j * near[:, 1] - points[nearest]) * leftward[nearest].conj()).real
        order = np.lexsort((aside_m, nearest))
        known, first, count = np.unique(nearest[order], return_index=True, return_counts=True)
        middles_m = median_filter(aside_m[order][first + count // 2], 5, mode="nearest")
        points = points + leftward * np.interp(np.arange(len(points)), known, middles_m)
        points[1:-1] = uniform_filter1d(points, 3)[1:-1]
    return resampled(points, SPACING_M)
