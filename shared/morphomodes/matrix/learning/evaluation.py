"""Where a fit's losses are evaluated: on the CPU as they come, or on a GPU, for several fits at once.

The search itself is a long chain of small decisions, and stays on the CPU. A GPU gets matrices, and gives back their
losses and gradients, in one transfer each way.
"""

from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import partial
from queue import SimpleQueue
from typing import Any, NamedTuple, TypeVar

import torch
from torch import Tensor
from torch.utils.weak import WeakIdKeyDictionary

from morphomodes.matrix.learning.losses import MatrixLoss
from morphomodes.matrix.learning.propagation import squarings_for

_Result = TypeVar("_Result")

CPU = torch.device("cpu")
BATCH = 8
"""The most fits that run together. Each holds a Hessian of up to 100 MB."""


class Request(NamedTuple):
    loss: MatrixLoss
    matrix: Tensor
    with_gradient: bool


Answer = tuple[Tensor, Tensor | None]
"""The loss, and its gradient if that was asked for."""


@dataclass(frozen=True)
class Evaluator:
    """What a fit asks for its losses, which autograd can differentiate. By default they are computed on the spot."""

    device: torch.device = CPU
    compute: Callable[[MatrixLoss, Tensor], Tensor] | None = None

    def __call__(self, loss: MatrixLoss, matrix: Tensor) -> Tensor:
        return self.compute(loss, matrix) if self.compute else loss(matrix)


@dataclass(frozen=True)
class Accelerator:
    """A device that evaluates requests in batches. It keeps each loss's tensors for as long as they live."""

    device: torch.device
    _copies: Any = field(default_factory=WeakIdKeyDictionary)

    def alone(self) -> Evaluator:
        return Evaluator(self.device, lambda loss, matrix: self.one(loss, matrix, squarings_for(matrix / loss.steps)))

    def one(self, loss: MatrixLoss, matrix: Tensor, squarings: int) -> Tensor:
        """Outside a batch the gradient can wait until it is wanted, which for a step that failed is never."""
        value: Tensor = _mapped(self._copy, loss)(matrix.to(self.device), squarings)
        return value.cpu()

    def together(self, fits: Sequence[Callable[[Evaluator], _Result]], between: Callable[[], None]) -> list[_Result]:
        """Run fits in step: each goes on in a thread until it needs a loss, and then all are answered at once.

        The batches are the same on every run. `between` is called after each, and may raise to stop the fits.
        """
        asked: list[SimpleQueue[Request | None]] = [SimpleQueue() for _ in fits]
        told: list[SimpleQueue[Answer | None]] = [SimpleQueue() for _ in fits]

        def ask(index: int, loss: MatrixLoss, matrix: Tensor) -> Tensor:
            asked[index].put(Request(loss, matrix.detach(), matrix.requires_grad))
            if (answer := told[index].get()) is None:
                raise CancelledError
            value, gradient = answer
            # The value, with this gradient. One that overflowed makes it NaN, and so a step to back out of.
            return value if gradient is None else value + ((matrix - matrix.detach()) * gradient).sum()

        with ThreadPoolExecutor(len(fits)) as pool:
            try:
                results = [pool.submit(fit, Evaluator(self.device, partial(ask, i))) for i, fit in enumerate(fits)]
                for result, inbox in zip(results, asked, strict=True):
                    result.add_done_callback(partial(lambda inbox, _: inbox.put(None), inbox))
                running = list(range(len(fits)))
                while running:
                    requests = {index: request for index in running if (request := asked[index].get())}
                    for index in set(running) - requests.keys():
                        results[index].result()  # a failure ends them all
                    running = list(requests)
                    for index, answer in zip(running, self.answer(list(requests.values())), strict=True):
                        told[index].put(answer)
                    between()
            finally:
                for outbox in told:
                    outbox.put(None)
        return [result.result() for result in results]

    def answer(self, requests: Sequence[Request]) -> list[Answer]:
        squarings = [squarings_for(request.matrix / request.loss.steps) for request in requests]
        groups: dict[Hashable, list[int]] = defaultdict(list)
        for index, request in enumerate(requests):
            # A few squarings too many cost no accuracy, but the dozens of a matrix that has overflowed would.
            groups[_mapped(lambda tensor: tensor.shape, request.loss), squarings[index] // 6].append(index)
        answers: dict[int, Answer] = {}
        for members in groups.values():
            alike = [requests[index] for index in members]
            packed = self.launch(alike, max(squarings[index] for index in members)).cpu()
            for index, request, row in zip(members, alike, packed, strict=True):
                answers[index] = row[0], row[1:].view_as(request.matrix) if request.with_gradient else None
        return [answers[index] for index in range(len(requests))]

    def launch(self, alike: Sequence[Request], squarings: int) -> Tensor:
        """On the device: a row for each request, with the loss and then the gradient, if any of them wants one."""
        losses = [_mapped(self._copy, request.loss) for request in alike]
        matrices = torch.stack([request.matrix for request in alike]).to(self.device)
        matrices.requires_grad_(any(request.with_gradient for request in alike))
        if len(alike) == 1:
            values = losses[0](matrices[0], squarings)[None]
        else:
            stacked = _mapped(lambda *tensors: torch.stack(tensors), *losses)
            axes = _mapped(lambda tensor: 0, stacked, otherwise=lambda constant: None)
            values = torch.vmap(lambda loss, matrix: loss(matrix, squarings), (axes, 0))(stacked, matrices)
        gradients = torch.autograd.grad(values.sum(), matrices) if matrices.requires_grad else ()
        return torch.cat([values.detach()[:, None], *(each.flatten(1) for each in gradients)], dim=1)

    def _copy(self, tensor: Tensor) -> Tensor:
        if tensor not in self._copies:
            self._copies[tensor] = tensor.to(self.device, copy=True)
        copy: Tensor = self._copies[tensor]
        return copy


def _mapped(function: Callable[..., Any], *alike: Any, otherwise: Callable[[Any], Any] = lambda same: same) -> Any:
    """The first of these nested named tuples, with `function` of the tensors that they have in each place."""
    if isinstance(alike[0], tuple):
        return type(alike[0])(*(_mapped(function, *parts, otherwise=otherwise) for parts in zip(*alike, strict=True)))
    return function(*alike) if isinstance(alike[0], Tensor) else otherwise(alike[0])
