"""`mmd`, `ksd` and `witness` against dense sums over their definitions."""

import pytest
import torch
from torch import nn
from torch.autograd import grad
from torch.distributions import Normal
from torch.testing import assert_close

import torchgof as tg
from torchgof import kernels as K

BEYOND_ONE_BLOCK = 1030


def points(*shape):
    return torch.randn(*shape, 2, dtype=torch.float64, requires_grad=True)


def gaussian(x, y, width):
    return (-(x[:, None] - y).square().sum(-1) / (2 * width**2)).exp()


def mean(matrix, unbiased):
    n = len(matrix)
    return (matrix.sum() - matrix.trace()) / (n * (n - 1)) if unbiased else matrix.mean()


def dense_mmd(k, x, y, unbiased=True):
    return mean(k(x, x), unbiased) + mean(k(y, y), unbiased) - 2 * k(x, y).mean()


def dense_ksd(x, s, width, unbiased):
    delta = (x[:, None] - x) / width**2
    terms = s @ s.T + (delta * (s[:, None] - s - delta)).sum(-1) + x.shape[1] / width**2
    return mean(gaussian(x, x, width) * terms, unbiased)


def assert_same_with_gradients(actual, expected, inputs):
    assert_close(actual, expected, rtol=1e-9, atol=1e-12)
    ours, theirs = (grad(value.square().sum(), inputs) for value in (actual, expected))
    assert_close(ours, theirs, rtol=1e-7, atol=1e-13)


@pytest.mark.parametrize("unbiased", [True, False])
@pytest.mark.parametrize(("n", "m"), [(2, 2), (7, 7), (3, 150), (700, BEYOND_ONE_BLOCK - 700)])
def test_mmd(n, m, unbiased):
    x, y, kernel = points(n), points(m), K.Gaussian(0.8, learnable=True)
    expected = dense_mmd(lambda a, b: gaussian(a, b, kernel.bandwidth), x, y, unbiased)
    actual = tg.mmd(x, y, kernel, unbiased=unbiased)
    assert_same_with_gradients(actual, expected, [x, y, *kernel.parameters()])


@pytest.mark.parametrize(
    ("n", "unbiased"), [(1, False), (2, True), (150, False), (150, True), (BEYOND_ONE_BLOCK, True)]
)
def test_ksd(n, unbiased):
    x, loc, kernel = points(n), points(), K.Gaussian(0.8, learnable=True)
    expected = dense_ksd(x, (loc - x) / 4, kernel.bandwidth, unbiased)
    actual = tg.ksd(x, Normal(loc, 2.0), kernel, unbiased=unbiased)
    assert_same_with_gradients(actual, expected, [x, loc, *kernel.parameters()])


@pytest.mark.parametrize("unbiased", [True, False])
def test_ksd_with_the_linear_kernel(unbiased):
    x, loc = points(9), points()
    s = loc - x
    own = (s * x).sum(1)
    expected = mean((x @ x.T) * (s @ s.T) + own[:, None] + own + 2, unbiased)
    actual = tg.ksd(x, Normal(loc, 1.0), K.Linear(), unbiased=unbiased)
    assert_same_with_gradients(actual, expected, [x, loc])


@pytest.mark.parametrize(("n", "m", "k"), [(1, 1, 1), (7, 4, 5), (BEYOND_ONE_BLOCK, 9, 300)])
def test_witness(n, m, k):
    x, y, at, kernel = points(n), points(m), points(k), K.Gaussian(0.8, learnable=True)
    expected = gaussian(at, x, kernel.bandwidth).mean(1) - gaussian(at, y, kernel.bandwidth).mean(1)
    actual = tg.witness(x, y, at, kernel)
    assert_same_with_gradients(actual, expected, [x, y, at, *kernel.parameters()])


@pytest.mark.parametrize("n", [5, BEYOND_ONE_BLOCK])
@torch.no_grad()
def test_witness_leaves_a_point_out_of_its_own_mean(n):
    x, y, kernel = points(n), points(4), K.Gaussian(0.8)
    expected = (gaussian(x, x, 0.8).sum(1) - 1) / (n - 1) - gaussian(x, y, 0.8).mean(1)
    assert_close(tg.witness(x, y, x, kernel), expected)
    assert_close(tg.witness(y, x, x, kernel), -expected)


def test_default_kernels_take_the_median_of_the_samples():
    x, y, at, model = points(9), points(6), 10 * points(4), Normal(0.0, 1.0)
    pooled = K.Gaussian(torch.pdist(torch.cat([x, y])).quantile(0.5).item())
    assert_close(tg.mmd(x, y), tg.mmd(x, y, pooled))
    assert_close(tg.witness(x, y, at), tg.witness(x, y, at, pooled))
    assert_close(tg.ksd(x, model), tg.ksd(x, model, K.IMQ(torch.pdist(x).quantile(0.5).item())))


@pytest.mark.parametrize("unbiased", [True, False])
def test_batch_dims_index_separate_problems(unbiased):
    x, y, model = points(2, 3, 6, 2), points(2, 3, 5, 2), Normal(torch.zeros(2, 2), 1.0)
    pairs = zip(x.flatten(0, 1), y.flatten(0, 1), strict=True)
    expected = torch.stack([tg.mmd(a, b, unbiased=unbiased) for a, b in pairs]).view(2, 3)
    assert_same_with_gradients(tg.mmd(x, y, unbiased=unbiased, batch_dims=2), expected, [x, y])
    expected = torch.stack([tg.ksd(a, model, unbiased=unbiased) for a in x.flatten(0, 1)])
    actual = tg.ksd(x, model, unbiased=unbiased, batch_dims=2)
    assert_same_with_gradients(actual, expected.view(2, 3), [x])


class Learned(K.Kernel):
    def __init__(self, net):
        super().__init__()
        self.net = net

    def forward(self, x, y=None):
        return gaussian(self.net(x), self.net(x if y is None else y), 1.0)


@pytest.mark.parametrize("build", [Learned, lambda net: K.Deep(net, K.Gaussian(1.0))])
def test_a_kernels_network_is_in_eval_mode_also_when_blocks_are_recomputed(build):
    net = nn.Sequential(nn.Linear(2, 2), nn.BatchNorm1d(2), nn.Dropout(), nn.Tanh()).double()
    x, y = points(BEYOND_ONE_BLOCK), points(10)
    actual = grad(tg.mmd(x, y, build(net)), [y, *net.parameters()])
    assert net[1].training
    assert net[1].num_batches_tracked == 0
    assert_close(actual, grad(dense_mmd(Learned(net.eval()), x, y), [y, *net.parameters()]))


def test_polynomial_mmd_is_the_kernel_inception_distance():
    from torchmetrics.image.kid import poly_mmd

    x, y = torch.randn(2, 60, 16, dtype=torch.float64)
    assert_close(tg.mmd(x, y + 0.3, K.Polynomial()), poly_mmd(x, y + 0.3), rtol=1e-10, atol=0)
