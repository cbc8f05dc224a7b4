"""The interface of each release still holds. Run this file to print the present one."""

import inspect
import json
from pathlib import Path

import pytest

import gmstats as gm

# These are built only from private parts, so their constructors are not for users.
NOT_CONSTRUCTED = {"Bootstrap", "Comparison", "CRFModel", "MaxEntModel", "MixedModel", "Screening"}


def arguments(function):
    """Each argument as `name`, `name=default` or, if it is only a keyword, with a leading star."""
    described = []
    for argument in inspect.signature(function).parameters.values():
        star = "*" if argument.kind is argument.KEYWORD_ONLY else ""
        default = "" if argument.default is argument.empty else f"={argument.default!r}"
        described.append(f"{star}{argument.name}{default}")
    return ", ".join(described)


def members(cls):
    declared = [name for base in cls.__mro__ for name in vars(base).get("__annotations__", {})]
    for name in sorted({*dir(cls), *declared}):
        if not name.startswith("_") or name in ("__len__", "__iter__", "__getitem__"):
            member = getattr(cls, name, None)
            yield name, arguments(member) if inspect.isfunction(member) else "attribute"


def interface(module=gm):
    found = {}
    for name in module.__all__:
        value, path = getattr(module, name), f"{module.__name__}.{name}"
        if inspect.ismodule(value):
            found |= interface(value)
        elif inspect.isclass(value) and issubclass(value, Exception):
            found[path] = f"raised as {value.__base__.__name__}"
        elif inspect.isclass(value):
            found[path] = "class" if name in NOT_CONSTRUCTED else arguments(value)
            found |= {f"{path}.{member}": text for member, text in members(value)}
        else:
            found[path] = arguments(value)
    return found


def still_accepts(released, present):
    """Whether every call that suited the released arguments means the same now."""
    old, new = released.split(", "), present.split(", ")
    by_position = [argument for argument in old if not argument.startswith("*")]
    keywords = {argument.lstrip("*") for argument in old}
    present_keywords = {argument.lstrip("*") for argument in new}
    return released == present or (
        (not released or new[: len(by_position)] == by_position)
        and keywords - {""} <= present_keywords
        and all("=" in argument for argument in present_keywords - keywords)
    )


@pytest.mark.parametrize("release", ["0.1.0"])
def test_a_released_interface_still_holds(release):
    record = Path(__file__).with_name(f"released-{release}.json")
    present = interface()
    broken = {
        name: (released, present.get(name))
        for name, released in json.loads(record.read_text()).items()
        if name not in present or not still_accepts(released, present[name])
    }
    assert not broken


@pytest.mark.parametrize(
    ("present", "holds"),
    [
        ("data, k=1, *seed=None, *level=0.95", True),
        ("data, k=1, seed=None", True),
        ("data, k=2, *seed=None", False),
        ("data, level=0.95, k=1, *seed=None", False),
        ("data, *k=1, *seed=None", False),
        ("rows, k=1, *seed=None", False),
        ("data, k=1", False),
        ("data, k=1, *seed=None, *level", False),
    ],
)
def test_the_check_tells_a_break_from_an_addition(present, holds):
    assert still_accepts("data, k=1, *seed=None", present) == holds


@pytest.mark.filterwarnings("ignore::gmstats.DataWarning")
def test_the_released_tables_keep_their_columns(measures, trips):
    path = gm.fit_glasso(measures, n_lambdas=5)
    network = path.select()
    logit = gm.fit_crf("choice ~ cost", trips, choice_set="person")
    cases = gm.bootstrap(network, 10, "case_drop", seed=0)
    for table, released in [
        (network.edges(), "source target weight"),
        (network.centrality(), "strength expected_influence closeness betweenness"),
        (network.selection.table, "lambda edges ebic converged selected"),
        (path.path_table(), "lambda edges log_likelihood aic bic ebic optimality converged n_iter"),
        (logit.tidy(), "term label estimate std_error z p_value conf_low conf_high"),
        (logit.k_best(trips, 2), "rank label probability"),
        (cases.edges(), "source target weight inclusion low high"),
        (cases.stability(), "measure dropped mean low high stable"),
    ]:
        assert table.columns.tolist() == released.split()


if __name__ == "__main__":
    print(json.dumps(interface(), indent=1))
