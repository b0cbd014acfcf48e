"""Where learning runs, and on how many threads."""

from collections.abc import Iterator
from contextlib import contextmanager

import torch

from morphomodes.core.compilation import one_blas_thread
from morphomodes.core.errors import ParameterError


def choose_device(asked: str) -> torch.device:
    """The device for `auto`, `cpu` or `cuda`."""
    if asked == "cpu" or (asked == "auto" and not torch.cuda.is_available()):
        return torch.device("cpu")
    if not torch.cuda.is_available():
        cause = "finds no CUDA device" if torch.backends.cuda.is_built() else "was built without CUDA"  # type: ignore[no-untyped-call]
        raise ParameterError(
            f"`device` is 'cuda', but torch {torch.__version__} on the machine that learns {cause}. Set `device` "
            "to 'cpu' or 'auto', or install a CUDA build of torch and a driver there."
        )
    return torch.device("cuda")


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
