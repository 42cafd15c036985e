"""Steps without the transition matrices, for phases with cycles. The triangular kernels cannot take those."""

from uline.solvers.chain.ageing import Tensor, Uniformization
from uline.solvers.chain.phases import PhaseForm
from uline.solvers.chain.tour import Machines, PhaseTour
from uline.solvers.sparse.running import Running


class AnyPhaseForm(PhaseForm):
    """`PhaseForm`, with SciPy's sparse generator in the place of its kernels where the tour has cycles.

    `Running` counts the phases left, as the steps back do. Going forward, a tensor is reversed for it.
    """

    def __init__(self, tour: PhaseTour) -> None:
        super().__init__(tour)
        self._generators: dict[Machines, Running] = {}

    def _running(self, machines: Machines) -> Running:
        if machines not in self._generators:
            self._generators[machines] = Running(self.tour, machines)
        return self._generators[machines]

    def _sum_series(self, tensor: Tensor, machines: Machines, series: Uniformization, back: bool) -> Tensor:
        if not self.tour.has_cycles:
            return super()._sum_series(tensor, machines, series, back)
        order = slice(None, None, 1 if back else -1)
        return self._running(machines).series(tensor[order], series, transposed=back)[order].copy()

    def _resolve(
        self,
        tensor: Tensor,
        machines: Machines,
        shift: complex,
        scale: float,
        waiting: bool = False,
        back: bool = False,
    ) -> None:
        if not self.tour.has_cycles:
            return super()._resolve(tensor, machines, shift, scale, waiting, back)
        by_phases_left = tensor if back else tensor[::-1]
        while_busy = machines[0] if waiting else None
        by_phases_left[:] = self._running(machines).solve(shift, scale * by_phases_left, while_busy, transposed=back)
