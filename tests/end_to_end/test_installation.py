"""The command works outside the checkout, from a wheel and from a git URL."""

import json
import re
import shutil
import subprocess
import sys
import sysconfig
import venv

import pytest
from support.paths import CHECKOUT


def files_of_the_image(folder):
    """What the Dockerfile copies must be enough to build from."""
    folder.mkdir()
    for line in re.findall(r"^COPY (.*)", (CHECKOUT / "Dockerfile").read_text(), re.MULTILINE):
        for name in line.split()[:-1]:
            (folder / name).parent.mkdir(exist_ok=True)
            copy = shutil.copytree if (CHECKOUT / name).is_dir() else shutil.copy
            copy(CHECKOUT / name, folder / name)
    return folder


def as_wheel(source):
    subprocess.run(
        [sys.executable, "-m", "hatchling", "build", "-t", "wheel"], cwd=source, check=True
    )
    return next(source.glob("dist/*.whl"))


def as_git_url(source):
    identity = ["-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    for step in (["init"], ["add", "."], [*identity, "commit", "--no-gpg-sign", "-m", "All"]):
        subprocess.run(["git", *step], cwd=source, check=True, capture_output=True)
    return f"git+{source.as_uri()}"


@pytest.mark.parametrize("packaged", [as_wheel, as_git_url])
def test_an_installed_copy_does_the_job(blank, village_files, tmp_path, packaged):
    home = tmp_path / "environment"
    venv.create(home)
    # The dependencies and pip are borrowed. The .pth file that leads to the checkout is not read.
    (next(home.glob("lib/*/site-packages")) / "borrowed.pth").write_text(
        sysconfig.get_path("purelib")
    )
    install = ["-m", "pip", "install", "--no-index", "--no-deps", "--no-build-isolation"]
    source = files_of_the_image(tmp_path / "source")
    subprocess.run(
        [home / "bin/python", *install, "--ignore-installed", packaged(source)], check=True
    )
    shutil.rmtree(source)

    def call(program, *arguments):
        command = [home / "bin" / program, *arguments]
        environment = {**blank.environment, "PYTHONPATH": ""}
        return subprocess.check_output(command, cwd=tmp_path, env=environment, text=True)

    assert str(home) in call("python", "-c", "import geoadjust_db; print(geoadjust_db)")
    call("geoadjust", "init")
    village_files.load(blank.db)
    run = json.loads(call("geoadjust", "run", "--to", "1982", "--publish", "--json"))
    assert run["version_id"] == 2
