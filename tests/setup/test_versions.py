"""The product on the lowest versions that pyproject.toml allows, and on a newer Python with the newest ones.

Each long test downloads its packages into a new virtual environment, and runs a part of the tests there.
"""

import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from packaging.requirements import Requirement

from tests.support import ROOT

# Between them, these folders use every dependency and every extra.
TESTED_FOLDERS = ("alarms", "analysis", "daemon", "drivers", "exchange", "jobs", "models", "publish", "store", "views")
NEWER_PYTHONS = ("3.14", "3.13")
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]


def requirements_for_users():
    """Return the dependencies, with those of the extras that `all` installs."""
    extras = PROJECT["optional-dependencies"]
    [everything] = extras["all"]
    lines = list(PROJECT["dependencies"])
    for extra in sorted(Requirement(everything).extras):
        lines += extras[extra]
    return [Requirement(line) for line in lines]


def lowest_version(requirement):
    for clause in requirement.specifier:
        if clause.operator in (">=", "=="):
            return clause.version
    return None


def run(*command, cwd=None):
    done = subprocess.run(command, cwd=cwd, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, encoding="utf-8")
    assert done.returncode == 0, done.stdout


def install_and_test(python, pins=()):
    # The setuptools that Python 3.11 brings still has pkg_resources, which would hide a library's need of it.
    run(python, "-m", "venv", "--upgrade-deps", "venv")
    installed = Path("venv/bin/python").absolute()
    run(installed, "-m", "pip", "install", "--quiet", "--prefer-binary", "--editable", f"{ROOT}[all,dev]", *pins)
    folders = [f"tests/{name}" for name in TESTED_FOLDERS]
    scratch = Path("scratch").absolute()
    run(installed, "-m", "pytest", "-q", "-p", "no:cacheprovider", "--basetemp", scratch, *folders, cwd=ROOT)


def can_make_environments(python):
    """Try it, because pyenv puts names on the PATH that do not run, and Debian ships `ensurepip` separately."""
    return subprocess.run([python, "-c", "import ensurepip"], capture_output=True).returncode == 0


@pytest.fixture
def newer_python():
    for version in NEWER_PYTHONS:
        python = shutil.which(f"python{version}")
        if python and can_make_environments(python):
            return python
    conda = shutil.which("micromamba") or shutil.which("conda")
    if not conda:
        pytest.skip(f"Found no Python {' or '.join(NEWER_PYTHONS)}, and no micromamba or conda to install one.")
    prefix = Path("python").absolute()
    channel = ("--override-channels", "--channel", "conda-forge")
    run(conda, "create", "--yes", "--quiet", "--prefix", prefix, *channel, f"python={NEWER_PYTHONS[0]}")
    return prefix / "bin/python"


def test_every_library_has_a_lowest_version():
    unbounded = [requirement.name for requirement in requirements_for_users() if not lowest_version(requirement)]
    assert unbounded == ["tzdata"]  # which holds only data


@pytest.mark.long
def test_the_lowest_declared_versions_work():
    if sys.version_info[:2] != (3, 11):
        pytest.skip("The lowest versions are tested on the lowest Python, 3.11.")
    pins = []
    for requirement in requirements_for_users():
        if version := lowest_version(requirement):
            pins.append(f"{requirement.name}=={version}")
    install_and_test(sys.executable, pins)


@pytest.mark.long
def test_a_newer_python_works_with_the_newest_versions(newer_python):
    install_and_test(newer_python)
