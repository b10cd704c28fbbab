"""The pins, the conda environment and the citation file stay in step with pyproject.toml."""

import re
import tomllib

import yaml
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name
from run_notebooks import ROOT

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]


def read_yaml(name):
    return yaml.safe_load((ROOT / name).read_text(encoding="utf-8"))


def test_the_conda_environment_lists_the_dependencies_and_installs_the_book():
    python, *packages, _pip, from_pip = read_yaml("environment.yml")["dependencies"]
    assert python.startswith(f"python{PROJECT['requires-python']}")
    assert sorted(packages) == sorted(PROJECT["dependencies"])
    extras = set(re.fullmatch(r"-e \.\[(.*)\]", *from_pip["pip"])[1].split(","))
    assert "book" in extras
    assert extras <= PROJECT["optional-dependencies"].keys()


def test_every_dependency_has_a_plain_pin_that_satisfies_it():
    lines = [line for line in (ROOT / "requirements.txt").read_text().splitlines() if not line.startswith("#")]
    assert all(re.fullmatch(r"[\w.-]+==[\w.]+", line) for line in lines)
    pins = {canonicalize_name(name): version for name, version in (line.split("==") for line in lines)}
    for group in (PROJECT["dependencies"], *PROJECT["optional-dependencies"].values()):
        for requirement in map(Requirement, group):
            assert pins[canonicalize_name(requirement.name)] in requirement.specifier


def test_the_citation_file_names_this_version():
    citation = read_yaml("CITATION.cff")
    assert (citation["version"], citation["license"]) == (PROJECT["version"], PROJECT["license"])
