"""The path that a GPU takes, with the CPU or torch's device without values in its place."""

import threading

import numpy as np
import pytest
import torch

import morphomodes as mm
from benchmarks.operations import asked_of_a_gpu, stand_in_gpu
from morphomodes.matrix.learning import device, learn
from morphomodes.matrix.learning.curvature import Curvature
from morphomodes.matrix.learning.descent import value_and_gradient
from morphomodes.matrix.learning.evaluation import CPU, Accelerator
from morphomodes.matrix.learning.losses import PlainLoss
from morphomodes.matrix.learning.methods import typical_request
from morphomodes.parameters.learning import LearnParameters


@pytest.fixture(scope="module")
def requests(gastrula):
    """Of three halves, the second of which wants no gradient, and of the paper's loss."""
    first, second, third = (
        typical_request([gastrula.replace(values=half)], LearnParameters()) for half in gastrula.replicates[:3]
    )
    plain = PlainLoss(first.loss.steps, first.loss.data, first.loss.training, first.loss.weights)
    return [
        first,
        second._replace(with_gradient=False),
        third._replace(matrix=9 * third.matrix),
        first._replace(loss=plain),
    ]


@pytest.mark.slow
def test_a_gpu_that_is_listed_and_cannot_compute_is_passed_over_or_refused(gastrula, monkeypatch):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    monkeypatch.setattr(device, "GPU", torch.device("meta"))
    assert mm.learn(gastrula, method="isotropic").summary()["device"] == "cpu"
    with pytest.raises(mm.ParameterError, match=r"cannot compute on its GPU \(.+\)\. Set `device`"):
        mm.learn(gastrula, device="cuda")


@pytest.mark.parametrize(
    ("alone", "batch", "refits", "taken"),
    [(0.5, 0.6, 0, True), (0.9, 1, 0, False), (2, 2.5, 8, True), (2, 9, 8, False)],
)
def test_auto_takes_the_gpu_only_where_it_is_clearly_faster(requests, monkeypatch, alone, batch, refits, taken):
    monkeypatch.setattr(device, "_seconds", lambda work: work())
    monkeypatch.setattr(device, "value_and_gradient", lambda loss, _: alone if loss.func.compute else 1.0)
    monkeypatch.setattr(Accelerator, "answer", lambda *_: batch)
    assert device.gpu_is_faster(requests[0], refits) == taken


@pytest.mark.parametrize(("faster", "recorded"), [(True, "cuda"), (False, "cpu")])
def test_the_model_records_the_device_that_auto_took(gastrula, monkeypatch, faster, recorded):
    monkeypatch.setattr(learn, "gpu_is_faster", lambda *_: faster)
    with stand_in_gpu():
        model = mm.learn(gastrula.truncated(1), method="isotropic")
    assert model.summary()["device"] == model.provenance["learn"]["device"] == recorded


def test_a_gpu_that_runs_out_of_memory_hands_over_to_the_cpu_unless_it_was_asked_for(gastrula, monkeypatch):
    def full(*_):
        raise torch.OutOfMemoryError

    monkeypatch.setattr(Accelerator, "one", full)
    with stand_in_gpu():
        assert mm.learn(gastrula.truncated(1), method="isotropic").summary()["device"] == "cpu"
        with pytest.raises(mm.LimitError, match="GPU ran out of memory"):
            mm.learn(gastrula, device="cuda")


def test_a_batch_gives_each_request_its_own_answer_even_beside_one_that_overflows(requests):
    wild = requests[0]._replace(matrix=1e15 * requests[0].matrix.abs())
    *answers, (overflowed, _) = Accelerator(CPU).answer([*requests, wild])
    assert not overflowed.isfinite()
    for request, (value, gradient) in zip(requests, answers, strict=True):
        expected, slope = value_and_gradient(request.loss, request.matrix)
        assert float(value) == pytest.approx(expected, rel=1e-10)
        assert (gradient - slope).norm() < 1e-9 * slope.norm() if request.with_gradient else gradient is None


@pytest.mark.slow
def test_the_gpu_s_work_reads_no_value_and_mixes_in_no_tensor_of_the_host(requests):
    """On the device "meta", either is an error."""
    meta, (first, *_, plain) = torch.device("meta"), requests
    for alike in ([first], [first, first], [plain, plain]):
        assert Accelerator(meta).launch(alike, 3).shape == (len(alike), 1 + first.matrix.numel())
    with pytest.raises(NotImplementedError, match="copy out of meta"):
        Accelerator(meta).alone()(first.loss, first.matrix)
    loss = first.loss
    curvature = Curvature(first.matrix, torch.arange(9, 25), loss.starts, torch.ones(1), loss.weights, 4, 0.0, meta)
    with pytest.raises(NotImplementedError, match="copy out of meta"):
        curvature.columns([0, 30])


def test_a_failure_or_a_cancellation_ends_every_fit_of_a_batch(requests):
    def endless(evaluate):
        while True:
            evaluate(requests[0].loss, requests[0].matrix)

    threads = threading.active_count()
    for fits, between in (([endless, lambda _: 1 / 0, endless], lambda: None), ([endless, endless], lambda: 1 / 0)):
        with pytest.raises(ZeroDivisionError):
            Accelerator(CPU).together(fits, between)
    assert threading.active_count() <= threads


@pytest.mark.slow
def test_the_gpu_s_path_recovers_a_planted_matrix(planted):
    with stand_in_gpu():
        np.testing.assert_allclose(mm.learn(planted.embryos, device="cuda").matrix, planted.matrix, atol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["paper", "quadratic"])
def test_the_other_methods_fit_on_the_gpu_s_path(gastrula, method):
    with stand_in_gpu():
        model = mm.learn(gastrula.truncated(1), method=method, device="cuda")
    assert model.summary()["errors"]["training"]["model"]["rho"] < 0.25


@pytest.mark.slow
def test_batched_refits_are_those_of_the_cpu_in_order_and_report_from_the_caller_s_thread(gastrula):
    options, reports = {"method": "isotropic", "refits": 9}, []
    with stand_in_gpu():
        batched = mm.learn(
            gastrula, device="cuda", progress=lambda _, share: reports.append((threading.get_ident(), share)), **options
        )
    for ours, theirs in zip(batched.refit_matrices, mm.learn(gastrula, **options).refit_matrices, strict=True):
        assert np.linalg.norm(ours - theirs) < 1e-4 * np.linalg.norm(theirs)
    threads, shares = zip(*reports, strict=True)
    assert set(threads) == {threading.get_ident()}
    assert np.diff(shares).min() > -1e-12


@pytest.mark.slow
def test_refits_and_embryos_share_the_gpu_s_operations(gastrula):
    def operations(embryos, **options):
        return asked_of_a_gpu(lambda: mm.learn(embryos, method="isotropic", device="cuda", **options))["operations"]

    alone = operations(gastrula)
    assert operations(gastrula, refits=8) - alone < 4 * alone
    assert operations([gastrula.replace(values=half) for half in gastrula.replicates[:8]]) < 2 * alone
