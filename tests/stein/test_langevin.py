"""The Langevin Stein kernel against its definition, differentiated pair by pair."""

import pytest
import torch
from torch import nn
from torch.autograd import grad
from torch.distributions import Normal
from torch.testing import assert_close

import torchgof as tg
from tests.kernels.test_suite import SCALE, cases, double_loop, gaussian, points
from torchgof import kernels as K
from torchgof.stein import Langevin


def log_p(x):
    return -x.square().sum(-1) / 2 - x[..., 0] * x[..., 1].sin() + x[..., 2]


MODEL = tg.from_log_prob(log_p)
smooth_kernels = cases(lambda case: case.smooth)


def by_definition(k, x, y):
    def entry(a, b):
        a, b = a.clone().requires_grad_(), b.clone().requires_grad_()
        s, t = grad(log_p(a) + log_p(b), (a, b))
        value = k(a, b)
        k_a, k_b = grad(value, (a, b), create_graph=True)
        trace = sum(grad(k_a[i], b, retain_graph=True)[0][i] for i in range(len(a)))
        return (value * s @ t + s @ k_b + t @ k_a + trace).detach()

    return double_loop(entry, x, y)


@smooth_kernels
def test_equals_the_definition(case):
    x, y = points(3), points(2)
    expected = by_definition(lambda a, b: case.define(a, b, 1.3), x, y)
    assert_close(Langevin(MODEL, case.make(1.3))(x, y), expected, rtol=1e-9, atol=1e-11)


@smooth_kernels
def test_at_equal_points_it_is_the_limit_of_the_definition(case):
    x = points(2)[[0, 1, 0]]
    expected = by_definition(lambda a, b: case.define(a, b, 1.3), x, x + 1e-7)
    assert_close(Langevin(MODEL, case.make(1.3))(x), expected, rtol=1e-5, atol=1e-5)


@cases(lambda case: case.smooth and case.radial)
def test_with_a_scale(case):
    x, y = points(3), points(2)
    stein = Langevin(MODEL, case.make(1.3, scale=SCALE))
    expected = by_definition(lambda a, b: case.define(SCALE * a, SCALE * b, 1.3), x, y)
    assert_close(stein(x, y), expected, rtol=1e-9, atol=1e-11)
    assert_close(stein(x), stein(x, x + 1e-7), rtol=1e-5, atol=1e-5)


@smooth_kernels
def test_ksd_of_a_batch_is_the_mean_of_each_matrix(case):
    kernel, x = case.make(None), points(2, 5)
    expected = torch.stack([Langevin(MODEL, kernel)(sample).mean() for sample in x])
    assert_close(tg.ksd(x, MODEL, kernel, unbiased=False, batch_dims=1), expected)


@smooth_kernels
def test_gradients(case):
    stein = Langevin(MODEL, case.make(1.3))
    # By autograd, a kernel with a root in it is good to 1e-8 where x = y: too little for 1e-6.
    assert torch.autograd.gradcheck(stein, points(3).requires_grad_(), eps=1e-4, fast_mode=True)


@smooth_kernels
def test_in_float32_under_inference_mode(case):
    x = points(4)
    expected = Langevin(MODEL, case.make(1.3))(x).float()
    with torch.inference_mode():
        assert_close(Langevin(MODEL, case.make(1.3))(x.float()), expected, rtol=1e-4, atol=1e-4)


class Written(K.Kernel):
    def __init__(self, formula):
        super().__init__()
        self.formula = formula

    def forward(self, x, y=None):
        return self.formula(x, x if y is None else y)


def expanded(x, y):
    return (x * x).sum(1)[:, None] + (y * y).sum(1) - 2 * x @ y.T


SQUARED_DISTANCES = {
    "cdist": lambda x, y: torch.cdist(x, y).square(),
    "difference": lambda x, y: (x[:, None] - y).square().sum(-1),
    "norm": lambda x, y: (x[:, None] - y).norm(dim=-1) ** 2,
    "linalg": lambda x, y: torch.linalg.norm(x[:, None] - y, dim=-1) ** 2,
    "expanded": expanded,
    "clamped": lambda x, y: expanded(x, y).clamp(min=0),
    "clamped in place": lambda x, y: expanded(x, y).clamp_min_(0),
    "relu": lambda x, y: expanded(x, y).relu(),
    "guarded root": lambda x, y: expanded(x, y).clamp_min(1e-30).sqrt() ** 2,
}


@pytest.mark.parametrize("squared", SQUARED_DISTANCES.values(), ids=list(SQUARED_DISTANCES))
def test_a_users_gaussian_however_its_distance_is_written(squared):
    x, kernel = points(12), Written(lambda x, y: (-squared(x, y) / 2).exp())
    assert_close(Langevin(MODEL, kernel)(x), Langevin(MODEL, K.Gaussian(1.0))(x))


@pytest.mark.parametrize("layer", [nn.Tanh(), nn.ReLU(), nn.ReLU(inplace=True), nn.LayerNorm(8)])
def test_a_float32_network_with_batch_norm_in_a_deep_kernel(layer):
    net = nn.Sequential(nn.Linear(3, 8), nn.BatchNorm1d(8), layer)
    x, y = points(3), points(2)
    matrix = Langevin(MODEL, K.Deep(net, K.Gaussian(1.0)))(x, y)
    net.double().eval()
    expected = by_definition(lambda a, b: gaussian(net(a[None]), net(b[None]), 1.0), x, y)
    assert_close(matrix, expected, rtol=1e-4, atol=1e-5)


@cases(lambda case: not case.smooth)
@pytest.mark.parametrize(
    "wrap", [lambda k: k, K.Tilted, lambda k: K.Sum([K.IMQ(), k]), lambda k: K.Deep(nn.Tanh(), k)]
)
def test_rough_kernels_are_refused_by_name(case, wrap):
    rough = case.make(None)
    with pytest.raises(ValueError, match=f"{type(rough).__name__}.* too rough for the Langevin"):
        Langevin(MODEL, wrap(rough))


@pytest.mark.parametrize("p", [1, 2])
@pytest.mark.parametrize("width", [0.1, 1.0, 100.0])
def test_a_users_rough_kernel_is_refused_by_name(p, width):
    kernel = Written(lambda x, y: (-torch.cdist(x, y, p=p) / width).exp())
    for test in (tg.KSDTest(kernel), tg.KSDAggTest([kernel])):
        with pytest.raises(ValueError, match=r"Written.* too rough"):
            test(points(10), Normal(0.0, 1.0))
