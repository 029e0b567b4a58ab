"""The public names and signatures, which every later release keeps.

After adding to them, run this file to add the new lines to interface.txt.
"""

import inspect
import itertools
import pkgutil
import re
from pathlib import Path

import torchgof as tg

PINNED = Path(__file__).with_name("interface.txt")
ELSEWHERE = [
    "torchgof.criticism.demo.load_digits",
    "torchgof.data.digits.load_digits",
    "torchgof.fitting.objectives.ContrastiveDivergence",
    "torchgof.fitting.objectives.MaximumLikelihood",
    "torchgof.fitting.objectives.MinimumKSD",
    "torchgof.fitting.objectives.MinimumMMD",
    "torchgof.fitting.objectives.Pseudolikelihood",
    "torchgof.fitting.objectives.ScoreMatching",
    "torchgof.integrations.lightning.CriticismCallback",
    "torchgof.integrations.torchmetrics.Criticism",
    "torchgof.integrations.torchvision.ImageFeatures",
]
# Public in Python's sense, but only for the library's own layers to call.
INTERNAL = {
    *("named_modules", "train"),
    *("accepts", "default_families", "drifts", "embed", "layers", "points", "warn_if_too_few"),
    *("at_bit_distance", "bandwidth_candidates", "extra_repr", "for_sample", "has_derivatives"),
    *("log_weight_gradient", "on_pairs", "pair_distances", "pair_weights", "point_weights"),
    *("scaled_pairs", "scaled_points", "set_bandwidth", "shallow_copy", "weighted_sum"),
    *("fit_each", "fit_validated", "resolved_objective", "check_mmd2_only", "from_natural"),
    *(
        "has_reliable_minimum_ksd",
        "has_reliable_score_matching",
        "is_free",
        "is_near_linear",
        "compiled_formula",
        "eigenvalues",
        "result_from",
        "sentence",
        "bias_warning",
    ),
}


def public():
    modules = (tg, tg.kernels, tg.kinds, tg.models, tg.stein)
    names = [f"{module.__name__}.{name}" for module in modules for name in module.__all__]
    found = {name: pkgutil.resolve_name(name) for name in names + ELSEWHERE}
    return {name: value for name, value in found.items() if not inspect.ismodule(value)}


def signature(function):
    parameters = inspect.signature(function).parameters.values()
    return str(inspect.Signature([p.replace(annotation=p.empty) for p in parameters]))


def signatures():
    for name, value in sorted(public().items()):
        is_error = inspect.isclass(value) and issubclass(value, Exception)
        yield (
            name,
            "" if is_error else signature(value.__init__ if inspect.isclass(value) else value),
        )
        has_members = (
            inspect.isclass(value) and ".objectives." not in name and ".kinds." not in name
        )
        for member, code in inspect.getmembers(value) if has_members else ():
            code = code.fget if isinstance(code, property) else code
            ours = inspect.isfunction(code) and code.__module__.startswith("torchgof")
            if ours and member not in INTERNAL and (member[0] != "_" or member == "__call__"):
                yield f"{name}.{member}", signature(code)


def pinned():
    """Every signature that a name has had. An indented line is a method of the class above."""
    owner = ""
    for line in PINNED.read_text(encoding="utf-8").splitlines():
        name, bracket, rest = line.strip().partition("(")
        owner = owner if line[0] == " " else name
        yield f"{owner}.{name}" if line[0] == " " else name, bracket + rest


def test_every_present_signature_is_pinned():
    assert not set(signatures()) - set(pinned())


def test_every_call_that_has_worked_still_does():
    """The positional arguments stay in front, no keyword goes or changes, and none is required."""
    present = dict(signatures())
    for name, former in pinned():
        old, new = (each[1:-1].split(", ") for each in (former, present[name]))
        positional = list(itertools.takewhile(lambda each: each[:1] != "*", old))
        assert new[: len(positional)] == positional, name
        assert set(old) <= set(new), name
        assert all("=" in each or each == "*" for each in set(new) - set(old)), name


def test_the_reference_lists_every_public_name():
    page = (Path(__file__).parents[1] / "docs" / "api.md").read_text(encoding="utf-8")
    listed = set(re.findall(r"^::: (\S+)", page, re.MULTILINE))
    assert all(value in map(pkgutil.resolve_name, listed) for value in public().values())
    assert all(pkgutil.resolve_name(name).__doc__ for name in listed)


if __name__ == "__main__":
    known = set(pinned())
    with PINNED.open("a", encoding="utf-8") as file:
        file.writelines("".join(each) + "\n" for each in signatures() if each not in known)
