"""What every kernel must do. A new kernel needs one line in `CASES`."""

import copy
import math
from collections.abc import Callable
from dataclasses import dataclass

import pytest
import torch
from torch import nn
from torch.testing import assert_close

import torchgof as tg
from torchgof import kernels as K

SCALE = torch.tensor([0.5, 2.0, 1.25], dtype=torch.float64)
WEIGHT = torch.tensor([[0.5, -1.0, 0.25], [1.0, 0.75, -0.5]], dtype=torch.float64)


@dataclass(frozen=True)
class Case:
    make: Callable
    """Builds the kernel from a bandwidth; a radial one also from `scale` and `learnable`."""
    define: Callable
    """k(x, y, bandwidth), for two vectors of three coordinates."""
    radial: bool = False
    smooth: bool = True
    definite: bool = True


class Cauchy(K.Kernel):
    """A user's kernel, which knows nothing of batches."""

    def __init__(self, width):
        super().__init__()
        self.width = width or 1.0

    def forward(self, x, y=None):
        return 1 / (1 + torch.cdist(x, x if y is None else y) ** 2 / self.width**2)


class Product(K.Kernel):
    """A user's kernel that holds built-in ones in a container."""

    def __init__(self, *factors):
        super().__init__()
        self.factors = nn.ModuleList(factors)

    def forward(self, x, y=None):
        return math.prod(factor(x, y) for factor in self.factors)


class SquaredGaussian(K.Gaussian):
    """A subclass to which the closed forms of its parent do not apply."""

    def forward(self, x, y=None):
        return super().forward(x, y) ** 2


def network():
    layer = nn.Linear(3, 2, bias=False, dtype=torch.float64)
    layer.load_state_dict({"weight": WEIGHT})
    return nn.Sequential(layer, nn.Dropout(), nn.Tanh())


def features(x):
    return (WEIGHT @ x).tanh()


def gaussian(x, y, width):
    return (-(x - y).square().sum() / (2 * width**2)).exp()


def imq(x, y, width, beta=0.5):
    return (1 + (x - y).square().sum() / width**2) ** -beta


def matern(x, y, width, nu, p=2):
    """Rasmussen and Williams (2006), equation 4.16."""
    t, q, f = math.sqrt(2 * nu) * (x - y).norm(p) / width, int(nu), math.factorial
    terms = (f(q + i) / (f(i) * f(q - i)) * (2 * t) ** (q - i) for i in range(q + 1))
    return (-t).exp() * f(q) / f(2 * q) * sum(terms)


def tilt(x, a=1.0, b=0.5):
    return (1 + a**2 * x.square().sum()) ** -b


def matern_case(nu, p):
    return Case(
        lambda w, **options: K.Matern(w, nu=nu, p=p, **options),
        lambda x, y, w: matern(x, y, w, nu, p),
        radial=True,
        smooth=p == 2 and nu > 0.5,
        definite=p == 2 or nu == 0.5,
    )


CASES = {
    "gaussian": Case(K.Gaussian, gaussian, radial=True),
    "imq": Case(K.IMQ, imq, radial=True),
    "imq-beta": Case(
        lambda w, **options: K.IMQ(w, beta=1.7, **options),
        lambda x, y, w: imq(x, y, w, 1.7),
        radial=True,
    ),
    "laplace": Case(
        K.Laplace, lambda x, y, w: (-(x - y).abs().sum() / w).exp(), radial=True, smooth=False
    ),
    **{f"matern-{nu}": matern_case(nu, 2) for nu in (0.5, 1.5, 2.5, 3.5, 4.5)},
    "matern-2.5-l1": matern_case(2.5, 1),
    "vmf": Case(lambda w: K.VonMisesFisher(0.3), lambda x, y, w: (0.3 * x @ y).exp()),
    "hamming": Case(K.Hamming, lambda x, y, w: (-(x != y).double().sum() / w).exp(), smooth=False),
    "linear": Case(lambda w: K.Linear(), lambda x, y, w: x @ y),
    "polynomial": Case(lambda w: K.Polynomial(), lambda x, y, w: (x @ y / 3 + 1) ** 3),
    "polynomial-1": Case(lambda w: K.Polynomial(1), lambda x, y, w: x @ y / 3 + 1),
    "sum": Case(
        lambda w: K.Sum([K.Gaussian(w), K.IMQ(w)]),
        lambda x, y, w: (gaussian(x, y, w) + imq(x, y, w)) / 2,
    ),
    "sum-mixed": Case(
        lambda w: K.Sum([K.IMQ(w, scale=SCALE), K.IMQ(w), K.Linear(), Cauchy(w)], [1, 2, 3, 4]),
        lambda x, y, w: (
            imq(SCALE * x, SCALE * y, w) + 2 * imq(x, y, w) + 3 * x @ y + 4 * imq(x, y, w, 1)
        ),
    ),
    "tilted": Case(
        lambda w: K.Tilted(K.IMQ(w), 0.7, 1.5),
        lambda x, y, w: tilt(x, 0.7, 1.5) * imq(x, y, w) * tilt(y, 0.7, 1.5),
    ),
    "tilted-nested": Case(
        lambda w: K.Tilted(K.Sum([K.Tilted(K.Gaussian(w)), K.Linear()], [1, 1])),
        lambda x, y, w: tilt(x) * (tilt(x) * gaussian(x, y, w) * tilt(y) + x @ y) * tilt(y),
    ),
    "deep": Case(
        lambda w: K.Deep(network(), K.Gaussian(w)),
        lambda x, y, w: gaussian(features(x), features(y), w),
    ),
    "deep-matern": Case(
        lambda w: K.Deep(network(), K.Matern(w)),
        lambda x, y, w: matern(features(x), features(y), w, 2.5),
    ),
    "user": Case(Cauchy, lambda x, y, w: imq(x, y, w, 1)),
    "user-product": Case(
        lambda w: Product(K.Gaussian(w), K.IMQ(w)),
        lambda x, y, w: gaussian(x, y, w) * imq(x, y, w),
    ),
    "user-override": Case(SquaredGaussian, lambda x, y, w: gaussian(x, y, w) ** 2),
}


def cases(wanted=lambda case: True):
    chosen = {name: case for name, case in CASES.items() if wanted(case)}
    return pytest.mark.parametrize("case", chosen.values(), ids=list(chosen))


def points(*shape):
    return torch.randn(*shape, 3, dtype=torch.float64)


def double_loop(function, x, y):
    return torch.stack([torch.stack([function(a, b) for b in y]) for a in x])


every_kernel, radial_kernels = cases(), cases(lambda case: case.radial)


@every_kernel
def test_equals_its_definition(case):
    x, y = points(5), points(4)
    for other in (y, x):
        expected = double_loop(lambda a, b: case.define(a, b, 1.3), x, other)
        assert_close(case.make(1.3)(x, other), expected, rtol=1e-10, atol=1e-12)


@every_kernel
def test_batches_broadcast(case):
    kernel, x, y = case.make(1.3), points(2, 1, 5), points(3, 4)
    assert_close(kernel(x, y), double_loop(kernel, x[:, 0], y))


@every_kernel
def test_each_sample_of_a_batch_gets_its_own_bandwidth(case):
    kernel, x, y = case.make(None), points(2, 6), points(2, 5)
    x[1] *= 5
    expected = torch.stack([tg.mmd(a, b, kernel) for a, b in zip(x, y, strict=True)])
    assert_close(tg.mmd(x, y, kernel, batch_dims=1), expected)


@every_kernel
def test_is_symmetric(case):
    kernel, x, y = case.make(1.3), points(5), points(4)
    assert_close(kernel(x, y), kernel(y, x).T)
    assert_close(kernel(x), kernel(x, x.clone()).T)


@cases(lambda case: case.definite)
def test_is_positive_semidefinite(case):
    eigenvalues = torch.linalg.eigvalsh(case.make(1.3)(points(24)))
    assert eigenvalues[0] >= -1e-12 * eigenvalues[-1]


@every_kernel
def test_keeps_float32(case):
    kernel, x, y = case.make(1.3), points(5), points(4)
    assert_close(kernel(x.float(), y.float()), kernel(x, y).float())


@every_kernel
def test_gradients(case):
    inputs = points(3).requires_grad_(), points(2).requires_grad_()
    assert torch.autograd.gradcheck(case.make(1.3), inputs, fast_mode=True)


@every_kernel
def test_state_dict_round_trip(case):
    kernel, x = case.make(1.3), points(5)
    blank = copy.deepcopy(kernel)
    for tensor in blank.state_dict().values():
        tensor.fill_(7)
    blank.load_state_dict(kernel.state_dict())
    assert torch.equal(blank(x), kernel(x))


@radial_kernels
@pytest.mark.parametrize("learnable", [False, True])
def test_state_dict_carries_a_chosen_bandwidth(case, learnable):
    x = points(5)
    chosen, blank = case.make(None, learnable=learnable).adapt(x), case.make(9, learnable=learnable)
    blank.load_state_dict(chosen.state_dict())
    assert torch.equal(blank(x), chosen(x))


@every_kernel
def test_choosing_a_bandwidth_leaves_the_users_kernel_untouched(case):
    kernel, x, y = case.make(None), points(6), points(6)
    before = repr(kernel), list(kernel.state_dict()), kernel.adaptive
    result = tg.MMDTest(kernel, n_resamples=19)(x, y, seed=0)
    assert (repr(kernel), list(kernel.state_dict()), kernel.adaptive) == before
    assert all(module.training for module in kernel.modules())
    assert "bandwidth=None" not in repr(result.kernel)
    assert result.statistic == pytest.approx(tg.mmd(x, y, result.kernel).item())


def test_a_network_that_works_in_place_leaves_the_data_alone():
    x = -torch.ones(3, 2)
    K.Deep(nn.ReLU(inplace=True), K.Gaussian())(x)
    assert (x == -1).all()


@radial_kernels
def test_learnable_bandwidth(case):
    kernel, x, y = case.make(1.3, learnable=True), points(4), points(3)
    log_width = torch.tensor(1.3, dtype=torch.float64).log().requires_grad_()
    double_loop(lambda a, b: case.define(a, b, log_width.exp()), x, y).sum().backward()
    kernel(x, y).sum().backward()
    (parameter,) = kernel.parameters()
    assert_close(parameter.grad, log_width.grad)
    assert not list(case.make(1.3).parameters())


@radial_kernels
@pytest.mark.parametrize("bandwidth", [1.3, None])
@pytest.mark.parametrize("scale", [SCALE, 3.0], ids=["vector", "number"])
def test_scale_multiplies_the_coordinates_first(case, bandwidth, scale):
    x, y = points(5), points(4)
    expected = case.make(bandwidth)(scale * x, scale * y)
    assert_close(case.make(bandwidth, scale=scale)(x, y), expected)


@radial_kernels
@pytest.mark.parametrize("bandwidth", [0, -1.0, math.nan, math.inf, "1"])
def test_bad_bandwidth_is_refused(case, bandwidth):
    with pytest.raises(ValueError, match="bandwidth must be a finite positive number"):
        case.make(bandwidth)
