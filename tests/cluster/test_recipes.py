"""The recipes under cluster/, as far as they can be checked without root."""

import copy
import shlex
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest
import yaml

from l1dist._files.limits import _cgroup_limits

RECIPES = Path(__file__).parents[2] / "cluster"


def slurm(*arguments):
    pytest.importorskip("dask_jobqueue")
    command = [sys.executable, RECIPES / "slurm.py", "--dry-run", *arguments]
    return subprocess.run(command, capture_output=True, text=True, check=False, timeout=300)


def test_slurm_takes_its_own_options_and_passes_on_the_command():
    words = ["pagerank", "web.txt", "--seeds", "1,2", "--out", "ranks.zarr"]
    job = slurm("--cores", "3", *words, "--queue", "long").stdout
    assert "#SBATCH -p long" in job and "--nworkers 3" in job
    assert shlex.split(job.splitlines()[-1])[2:] == words


def test_slurm_solves_a_store_that_is_given_without_a_command():
    last = slurm("--lam-ratio", "0.3", "A.zarr").stdout.splitlines()[-1]
    assert last.endswith(
        "solve A.zarr --lam-ratio 0.3 --out result.zarr --checkpoint result.zarr.checkpoint"
    )


@pytest.mark.parametrize(
    ("membership", "mount", "name", "unlimited"),
    [
        ("0::/slurm/job_7/step_0\n", "", "memory.max", "max"),
        ("5:cpu:/\n4:memory:/slurm/job_7/step_0\n", "memory", "memory.limit_in_bytes", 2**63),
    ],
)
def test_the_memory_limit_is_the_jobs(tmp_path, membership, mount, name, unlimited):
    (tmp_path / "cgroup").write_text(membership)
    limits = {"": unlimited, "slurm/job_7": 4000, "slurm/job_7/step_0": unlimited, "slurm/job_8": 1}
    for group, limit in limits.items():
        (tmp_path / mount / group).mkdir(parents=True, exist_ok=True)
        (tmp_path / mount / group / name).write_text(f"{limit}\n")
    assert min(_cgroup_limits(tmp_path / "cgroup", tmp_path)) == 4000


def closed(schema):
    """Kubernetes drops the fields that a schema does not name; here they are errors."""
    if "properties" in schema:
        properties = {name: closed(each) for name, each in schema["properties"].items()}
        return {**schema, "properties": properties, "additionalProperties": False}
    return {**schema, "items": closed(schema["items"])} if "items" in schema else schema


def test_the_manifest_fits_the_operators_schema():
    jsonschema, package = pytest.importorskip("jsonschema"), find_spec("dask_kubernetes")
    if package is None:
        pytest.skip("dask-kubernetes, which ships the schema, is not installed")
    (source,) = Path(package.origin).parent.glob("operator/deployment/**/crds/daskcluster.yaml")
    loader = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
    definition = yaml.load(source.read_text(), loader)["spec"]
    manifest = yaml.safe_load((RECIPES / "kubernetes.yaml").read_text())
    versions = {f"{definition['group']}/{each['name']}": each for each in definition["versions"]}
    schema = versions[manifest["apiVersion"]]["schema"]["openAPIV3Schema"]["properties"]["spec"]
    validator = jsonschema.Draft4Validator(closed(schema))
    assert manifest["kind"] == definition["names"]["kind"]
    validator.validate(manifest["spec"])
    misspelt = copy.deepcopy(manifest["spec"])
    misspelt["worker"]["spec"]["containers"][0]["resource"] = {}
    assert not validator.is_valid(misspelt)
