"""One site of a Pyro program as a model, and the trial runs that show what it can offer."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import torch
from torch import Tensor, nn
from torch.distributions.constraints import Constraint
from torch.func import functional_call

from torchgof.engine.tiles import spans
from torchgof.integrations.pyro.program import Program, Site
from torchgof.protocol.support import element_support, hides_bounds
from torchgof.runtime.modes import evaluating
from torchgof.runtime.options import check_choice
from torchgof.runtime.seeds import Seed

__all__ = ["predictive"]

_TRIALS = 13
_CHUNK_ENTRIES = 2**22

Runner = Callable[..., dict[str, Site]]


def predictive(program: Program, site: str, plate: str | bool) -> nn.Module:
    """The model of `site`, with a density if it has one."""
    with Seed(0).as_global(), evaluating(program):
        everything = program()
        names = [name for name, found in everything.items() if found.kind != "factor"]
        if not names:
            raise ValueError(f"the model has no pyro.sample statement, so no site {site!r}")
        check_choice("site", site, names)
        with torch.no_grad():
            run = _nudged(program, site)
            trials = [run() for _ in range(_TRIALS)]
            if any(site not in trial for trial in trials):
                raise ValueError(
                    f"site {site!r} must occur in every run of the model, but does not"
                )
            target, randomness = trials[0][site], _other_randomness(trials, site)
            axis = _row_axis(target, plate)
            if reason := randomness or _obstacle(everything, target, axis):
                model = PyroSampler(program, site, trials, axis)
                model.why_no_density = (
                    f"site {site!r} has no density to offer, since {reason}; the MMD tests "
                    "(MMDTest, MMDAggTest, CompositeMMDTest) need only its samples"
                )
                model.direct = randomness is None
                if randomness:
                    model.particle_dim = _particle_dim(run, trials[0])
                return model
    return PyroDensity(program, site, trials, axis)


class PyroSampler(nn.Module):
    """The prior predictive of a site. `axis` is the one of its value that counts rows, if any."""

    why_no_density: str | None = None
    direct = True
    """Whether the site has the same law in every run, so that one run serves all samples."""
    particle_dim: int | None = None
    """Where a plate over runs can stand, if the model broadcasts."""

    def __init__(
        self, program: Program, site: str, trials: list[dict[str, Site]], axis: int | None
    ) -> None:
        super().__init__()
        self.program, self.site, self.axis = program, site, axis
        self.value_shape = trials[0][site].value.shape
        self.event_shape = torch.Size(n for i, n in enumerate(self.value_shape) if i != axis)
        self.has_rsample = all(
            getattr(found.law, "has_rsample", False)
            for trial in trials
            for found in trial.values()
            if found.random
        )
        self._run_entries = sum(found.value.numel() for found in trials[0].values())

    def rsample(self, sample_shape: Sequence[int] = ()) -> Tensor:
        """Samples that are differentiable in the parameters."""
        if not self.has_rsample:
            raise NotImplementedError(f"site {self.site!r} or one before it has no rsample")
        return self._sample(sample_shape)

    def sample(self, sample_shape: Sequence[int] = ()) -> Tensor:
        """Independent samples, `(*sample_shape, *event)`."""
        with torch.no_grad(), evaluating(self):
            return self._sample(sample_shape)

    def _sample(self, sample_shape: Sequence[int]) -> Tensor:
        draw: Callable[[int], Tensor] = self._runs
        entries = self._run_entries
        if self.direct:
            law = self._law()
            entries = (law.batch_shape + law.event_shape).numel()
            draw = lambda n: law(torch.Size((n,)))  # noqa: E731
        n = torch.Size(sample_shape).numel()
        chunks = spans(max(n, 1), max(1, _CHUNK_ENTRIES // entries))
        rows = torch.cat([self._pick(draw(chunk.stop - chunk.start)) for chunk in chunks])
        return rows[:n].reshape((*sample_shape, *self.event_shape))

    def _law(self) -> Any:
        """The site's distribution, with only one entry along `axis` if all share it."""
        # The site's value is not needed, and a density must not use up random numbers.
        with torch.random.fork_rng(devices=[]):
            found = self.program(self.site, given={self.site: torch.empty(0)})[self.site]
        shape = list(found.batch_shape)
        if self.axis is not None and _is_shared(found, self.axis):
            shape[self.axis] = 1
        return found.law.expand(torch.Size(shape))

    def _runs(self, n: int) -> Tensor:
        if self.particle_dim is None or n == 1:
            return torch.stack([self.program(self.site)[self.site].value for _ in range(n)])
        sites = self.program(self.site, particles=(n, self.particle_dim))
        return sites[self.site].value.reshape(n, *self.value_shape)

    def _pick(self, values: Tensor) -> Tensor:
        """One row of each run, since the rows of a run share its latent values."""
        if self.axis is None or values.shape[1 + self.axis] == 1:
            return values
        values = values.movedim(1 + self.axis, 1)
        places = torch.randint(values.shape[1], (len(values),), device=values.device)
        return values[torch.arange(len(values), device=values.device), places]


class PyroDensity(PyroSampler):
    """A site whose law is the same in every run."""

    @property
    def support(self) -> Constraint:
        """The support of the site's distribution."""
        return element_support(self._law())

    def log_prob(self, x: Tensor) -> Tensor:
        """log p(x), for `(*batch, *event)`."""
        rows = x.reshape(-1, *self.event_shape)
        if self.axis is None:
            terms = self._law().log_prob(rows)[:, None]
        else:
            terms = self._law().log_prob(rows.unsqueeze(1 + self.axis)).movedim(1 + self.axis, 1)
        by_place = terms.reshape(*terms.shape[:2], -1).sum(-1)
        places = by_place.shape[1]
        values = by_place[:, 0] if places == 1 else by_place.logsumexp(1) - math.log(places)
        return values.reshape(x.shape[: x.ndim - len(self.event_shape)])


def _nudged(program: Program, site: str) -> Runner:
    """Runs with the parameters moved a little, as a weight of zero hides what it multiplies."""
    weights = {
        name: weight + torch.rand_like(weight) / 50
        for name, weight in program.named_parameters()
        if weight.requires_grad
    }

    def run(weights: dict[str, Tensor], **options: object) -> dict[str, Site]:
        return functional_call(program, weights, (site,), options)

    try:
        run(weights)
    except ValueError:  # an unconstrained parameter has left its range
        return partial(run, {})
    return partial(run, weights)


def _row_axis(site: Site, plate: str | bool) -> int | None:
    frames = {frame.name: frame for frame in sorted(site.plates, key=lambda frame: frame.dim)}
    if not isinstance(plate, bool):
        check_choice("plate", plate, (*frames, True, False))
    if plate is False or not frames:
        return None
    frame = frames[next(iter(frames)) if plate is True else plate]
    if not site.random:  # its value is not broadcast, and all axes count as its event
        return next((i for i, size in enumerate(site.value.shape) if size == frame.size), None)
    axis = len(site.batch_shape) + frame.dim
    return axis if axis >= 0 else None


def _is_shared(site: Site, axis: int) -> bool:
    """Whether the entries along `axis` have one law, which only a plate has repeated."""
    own, dim = site.law.batch_shape, axis - len(site.batch_shape)
    return len(own) < -dim or own[dim] == 1


def _other_randomness(trials: list[dict[str, Site]], site: str) -> str | None:
    """Why the law of `site` may differ from run to run, if it may."""
    before = {name: found for trial in trials for name, found in trial.items() if name != site}
    # A discrete value may stay the same throughout the trials.
    hidden = [
        repr(name)
        for name, found in before.items()
        if found.kind == "latent" or (found.random and element_support(found.law).is_discrete)
    ]
    first = trials[0][site]
    if hidden:
        return f"the latent sites before it ({', '.join(hidden)}) would have to be integrated out"
    if not first.random:
        return "it is deterministic"
    try:
        terms = [trial[site].law.log_prob(first.value) for trial in trials]
    except NotImplementedError:
        return f"{type(first.law).__name__} has no log_prob"
    except ValueError:  # the support has moved
        terms = []
    if terms and all(torch.equal(term, terms[0]) for term in terms):
        return None
    return "its distribution depends on other random values"


def _obstacle(everything: dict[str, Site], site: Site, axis: int | None) -> str | None:
    """What else keeps the site's distribution from being its density."""
    if any(found.kind == "factor" for found in everything.values()):
        return "the model has a pyro.factor, whose density is better given to from_log_prob"
    if hides_bounds(site.law):
        return "its transforms hide its support, which a test can find in the distribution itself"
    bounds = vars(element_support(site.law)).values()
    varying = any(isinstance(bound, Tensor) and bound.numel() > 1 for bound in bounds)
    if varying and axis is not None and not _is_shared(site, axis):
        return "the entries of its plate have supports of their own"
    return None


def _particle_dim(run: Runner, single: dict[str, Site]) -> int | None:
    """The dimension for a plate over runs, if each run in it is just what it would be alone.

    That a model runs inside a plate shows little: `z.sum()` or `z[0]` would mix the runs.
    """
    dim = -1 - max(
        max([len(found.batch_shape), *(-frame.dim for frame in found.plates)])
        for found in single.values()
    )
    try:
        together = run(particles=(_TRIALS, dim))
        values = {
            name: found.value.reshape(_TRIALS, *single[name].value.shape)
            for name, found in together.items()
            if found.random
        }
        *_, last = together
        expected = {
            name: _fingerprint(together[name]).view(_TRIALS, -1) for name in {*values, last}
        }
        for index in range(_TRIALS):
            alone = run(given={name: value[index] for name, value in values.items()})
            if alone.keys() != together.keys():
                return None
            for name, prints in expected.items():
                torch.testing.assert_close(
                    _fingerprint(alone[name]), prints[index], rtol=1e-4, atol=1e-5
                )
    except Exception:  # a model that does not broadcast may fail in any way
        return None
    return dim


def _fingerprint(site: Site) -> Tensor:
    return (site.law.log_prob(site.value) if site.random else site.value).flatten()
