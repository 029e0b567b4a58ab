"""The discrepancies as modules."""

import pytest
import torch
from torch.distributions import Normal

import torchgof as tg
from torchgof import kernels as K


@pytest.mark.parametrize("options", [{}, {"unbiased": False}, {"batch_dims": 1}])
def test_losses_equal_their_functions(options):
    x, y, model, kernel = torch.randn(4, 6), torch.randn(4, 6), Normal(0.0, 1.0), K.IMQ(2.0)
    assert torch.equal(tg.MMDLoss(kernel, **options)(x, y), tg.mmd(x, y, kernel, **options))
    assert torch.equal(tg.KSDLoss(kernel, **options)(x, model), tg.ksd(x, model, kernel, **options))


@pytest.mark.parametrize("loss_class", [tg.MMDLoss, tg.KSDLoss])
def test_a_loss_owns_the_parameters_of_its_kernel(loss_class):
    kernel = K.Gaussian(1.0, learnable=True)
    (parameter,) = loss_class(kernel).parameters()
    assert parameter is kernel.log_bandwidth
    with pytest.raises(ValueError, match="needs a starting value"):
        loss_class(K.Gaussian(learnable=True))


@pytest.mark.parametrize("loss_class", [tg.MMDLoss, tg.KSDLoss])
def test_bad_settings_are_refused_at_once(loss_class):
    with pytest.raises(TypeError, match="kernel must be an instance"):
        loss_class(K.Gaussian)
    with pytest.raises(ValueError, match="batch_dims must be an integer"):
        loss_class(batch_dims=-1)


@pytest.mark.parametrize(
    "loss",
    [
        lambda x, loc: tg.MMDLoss()(x, x - 2 + loc),
        lambda x, loc: tg.KSDLoss()(x, Normal(loc, 1.0)),
    ],
    ids=["mmd", "ksd"],
)
def test_descent_finds_the_centre_of_a_symmetric_sample(loss):
    half, loc = torch.randn(20), torch.ones((), requires_grad=True)
    x, optimizer = 2 + torch.cat([half, -half]), torch.optim.SGD([loc], lr=0.8)
    for _ in range(40):
        optimizer.zero_grad()
        loss(x, loc).backward()
        optimizer.step()
    assert loc.item() == pytest.approx(2, abs=1e-3)
