"""Multiple shooting: further trajectories, which start from the data at later training nodes.

One trajectory can be fitted by a matrix that amplifies whatever it misses, and then leaves the data when it is started
a few frames later. These trajectories make such a matrix pay.
"""

from typing import NamedTuple, Self

import torch
from torch import Tensor

from morphomodes.matrix.learning.propagation import roll_out

_SHOTS, _FEWEST = 16, 4  # in all, and for each embryo
_LATEST, _CROWDING = 0.9, 1.5  # early starts lie closer together: they run longest, from where the data changes most


class Shots(NamedTuple):
    """The later trajectories of all embryos. To save time, they meet the data only at every `stride`th node."""

    data: Tensor
    """(meetings, shots, modes). The first meeting is the start."""
    counts: Tensor
    """(meetings, shots): how many nodes a meeting stands for, shared among the embryo's shots. 0 after training."""
    lengths: Tensor
    """(shots,): the steps that each runs for."""
    each: int
    """The shots of one embryo."""
    stride: int
    """A power of two."""

    @classmethod
    def of(cls, data: Tensor, training: Tensor) -> Self:
        """From a problem's `data` (nodes, embryos, modes) and its mask `training` (nodes, embryos)."""
        steps, device = training.sum(0).long() - 1, data.device
        each, longest = max(_SHOTS // len(steps), _FEWEST), int(steps.max())
        stride = 4 if longest >= 48 else 2 if longest >= 24 else 1
        shares = _LATEST * (torch.arange(1, each + 1, device=device, dtype=data.dtype) / each) ** _CROWDING
        firsts = (steps[:, None] * shares).ceil().long().flatten()
        embryos = torch.arange(len(steps), device=device).repeat_interleave(each)
        nodes = firsts + torch.arange(0, longest, stride, device=device)[:, None]
        counts = (nodes <= steps[embryos]).to(data.dtype) * stride / each
        return cls(data[nodes.clamp(max=longest), embryos], counts, steps[embryos] - firsts, each, stride)

    def path(self, powers: list[Tensor]) -> Tensor:
        """A linear model's states at the meetings, from the powers 1, 2, 4, ... of one step's propagator."""
        return roll_out(powers[self.stride.bit_length() - 1 :], self.data[0], len(self.data))

    def distances(self, path: Tensor) -> Tensor:
        """(modes,): the squared distances of states at the meetings from the data, as if summed over all nodes."""
        return self.counts.flatten() @ (path - self.data).square().flatten(0, 1)
