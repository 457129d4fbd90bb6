"""Predicting a path through the learned table, whose atoms change from design to design."""

from bsctl.models.learned.clusters import Clusters
from bsctl.models.table.atoms import Atoms, power
from bsctl.models.table.follower import TableFollower
from bsctl.models.values import Apparatus


class LearnedFollower(TableFollower):
    """A place is the number of the nearest cluster, since that lasts.

    The clusters are too few and too rough for scouts, which would cost more than a search.
    """

    kind = 3
    can_scout = False

    def __init__(self, apparatus: Apparatus, atoms: Atoms, clusters: Clusters) -> None:
        super().__init__(apparatus, atoms)
        energies = power(clusters.responses).sum(axis=1, keepdims=True) + 1e-30
        overlaps = power(clusters.responses.conj() @ atoms.responses.T) / energies
        self._atom_of, self._cluster_of = overlaps.argmax(axis=1), overlaps.argmax(axis=0)

    def _atom(self, place: float) -> int:
        return int(self._atom_of[int(place) % len(self._atom_of)])

    def _place(self, atom: int) -> float:
        return float(self._cluster_of[atom])
