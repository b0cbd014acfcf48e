"""What a fit asks of a GPU, counted with the CPU in its place. A count says nothing of a GPU's speed."""

import threading
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any
from unittest.mock import patch

import torch
from torch.utils._python_dispatch import TorchDispatchMode

import morphomodes as mm
from benchmarks import embryo
from morphomodes.matrix.learning import device
from morphomodes.matrix.learning.curvature import Curvature
from morphomodes.matrix.learning.evaluation import Accelerator


@contextmanager
def stand_in_gpu() -> Iterator[None]:
    """`device="cuda"` takes its own path through the code, and computes on the CPU."""
    with patch.object(device, "GPU", torch.device("cpu")), patch("torch.cuda.is_available", lambda: True):
        yield


def asked_of_a_gpu(work: Callable[[], object]) -> Counter[str]:
    """The "operations" that compute, and the "waits": copies to and from the GPU, and values that are read there."""
    counts: Counter[str] = Counter()
    turn = threading.Lock()

    def count(kind: str) -> None:
        with turn:
            counts[kind] += 1

    class Counting(TorchDispatchMode):
        def __torch_dispatch__(self, function: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
            if function.__name__.startswith(("_local_scalar_dense", "nonzero", "lift_fresh")):
                count("waits")
            elif not function.is_view:
                count("operations")
            return function(*args, **kwargs or {})

    def on_the_gpu(method: Callable[..., Any]) -> Callable[..., Any]:
        def counted(*arguments: Any) -> Any:
            with Counting():  # type: ignore[no-untyped-call]
                return method(*arguments)

        return counted

    def with_its_gradient(method: Callable[..., Any]) -> Callable[..., Any]:
        def counted(gpu: Accelerator, loss: Any, matrix: torch.Tensor, squarings: int) -> Any:
            value = on_the_gpu(method)(gpu, loss, matrix, squarings)

            def backward(_: object) -> None:
                counts["waits"] += 2
                on_the_gpu(lambda: torch.autograd.grad(value, matrix, retain_graph=True))()

            if (result := value + 0).requires_grad:
                result.register_hook(backward)
            return result

        return counted

    def copying(method: Callable[..., Any]) -> Callable[..., Any]:
        def counted(tensor: torch.Tensor, *arguments: Any, **options: Any) -> Any:
            if not any(isinstance(each, torch.dtype) for each in arguments):
                count("waits")
            return method(tensor, *arguments, **options)

        return counted

    with stand_in_gpu(), ExitStack() as patches:
        for wrap, owner, names in (
            (with_its_gradient, Accelerator, ["one"]),
            (on_the_gpu, Accelerator, ["launch"]),
            (on_the_gpu, Curvature, ["__init__", "diagonal", "columns"]),
            (copying, torch.Tensor, ["to", "cpu"]),
        ):
            for name in names:
                patches.enter_context(patch.object(owner, name, wrap(getattr(owner, name))))
        work()
    return counts


def measure() -> Iterator[str]:
    modes = mm.coarsen(embryo.cells())
    alone = asked_of_a_gpu(lambda: mm.learn(modes, device="cuda"))
    batched = asked_of_a_gpu(lambda: mm.learn(modes, device="cuda", refits=8)) - alone
    for work, counts, fits in (("a default fit", alone, 1), ("each of 8 refits", batched, 8)):
        operations, waits = counts["operations"] // fits, counts["waits"] // fits
        yield f"| {work}, asked of a GPU | {operations:,} operations, {waits:,} waits | | |"
