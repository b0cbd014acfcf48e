"""Where learning runs, and on how many threads."""

import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from math import ceil
from typing import Literal

import torch

from morphomodes.core.compilation import one_blas_thread
from morphomodes.core.errors import ParameterError
from morphomodes.matrix.learning.descent import value_and_gradient
from morphomodes.matrix.learning.evaluation import BATCH, CPU, Accelerator, Evaluator, Request
from morphomodes.matrix.learning.propagation import exponential

GPU = torch.device("cuda")
_CLEAR_GAIN = 0.7  # of the CPU's time. Near a tie, `auto` stays with the device whose results never vary.


def lists_a_gpu() -> bool:
    with warnings.catch_warnings(action="ignore"):
        return torch.cuda.is_available()


def cuda_trouble() -> str | None:
    """Why CUDA cannot be used, as the end of a sentence about torch. It may list a GPU that it has no code for."""
    with warnings.catch_warnings(action="ignore"), torch.inference_mode(False), torch.enable_grad():
        if not lists_a_gpu():
            return "finds no CUDA device" if torch.backends.cuda.is_built() else "was built without CUDA"  # type: ignore[no-untyped-call]
        matrix = torch.arange(16, dtype=torch.float64, device=CPU).view(4, 4) / 16
        try:
            here, there = (
                value_and_gradient(lambda trial: exponential(trial).square().sum(), matrix.to(device))[1].cpu()
                for device in (CPU, GPU)
            )
        except Exception as error:  # its kind depends on whether the driver, a library or a kernel is at fault
            return f"cannot compute on its GPU ({str(error).strip().partition(chr(10))[0]})"
    return None if torch.allclose(here, there, rtol=1e-9) else "gets wrong results from its GPU"


def choose_device(asked: str) -> Literal["cpu", "cuda"]:
    """The device for `cpu` or `cuda`. For `auto`, CUDA if it works: `gpu_is_faster` then has the last word."""
    trouble = None if asked == "cpu" else cuda_trouble()
    if trouble and asked == "cuda":
        raise ParameterError(
            f"`device` is 'cuda', but torch {torch.__version__} on the machine that learns {trouble}. Set `device` "
            "to 'cpu' or 'auto', or install a driver and a CUDA build of torch that supports the GPU there."
        )
    return "cpu" if trouble or asked == "cpu" else "cuda"


def accelerator(device: str) -> Accelerator | None:
    return Accelerator(GPU) if device == "cuda" else None


def gpu_is_faster(sample: Request, refits: int) -> bool:
    """By timing this request on both devices: alone for the model, and in batches for its refits."""
    gpu = Accelerator(GPU)
    here, there = (
        _seconds(partial(value_and_gradient, partial(evaluate, sample.loss), sample.matrix))
        for evaluate in (Evaluator(), gpu.alone())
    )
    if refits:
        there += ceil(refits / BATCH) * _seconds(lambda: gpu.answer([sample] * min(refits, BATCH)))
    return there < _CLEAR_GAIN * (1 + refits) * here


def _seconds(work: Callable[[], object]) -> float:
    """The least of a few tries, of which the first loads code."""
    taken = []
    for _ in range(5):
        began = time.perf_counter()
        work()
        taken.append(time.perf_counter() - began)
    return min(taken)


@contextmanager
def repeatable() -> Iterator[None]:
    """Compute on one thread, with gradients on, and put the caller's settings back afterwards.

    Matrices this small gain nothing from more threads.
    """
    with one_blas_thread():
        threads = torch.get_num_threads()
        try:
            with torch.inference_mode(False), torch.enable_grad():
                torch.set_num_threads(1)
                yield
        finally:
            torch.set_num_threads(threads)
