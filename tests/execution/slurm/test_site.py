import importlib
import shlex

import dask
import pytest

from openend.execution.slurm.site import read_site
from support import ROOT


@pytest.fixture
def dry_run(tiny, tmp_path):
    # The import adds dask-jobqueue's defaults, which would be lost inside `dask.config.set`.
    importlib.import_module("openend.execution.slurm.jobqueue")

    def arguments(site, out="out"):
        (tmp_path / "site.toml").write_text(site)
        return (
            "quantiles",
            tiny,
            "--out",
            tmp_path / out,
            "--site",
            tmp_path / "site.toml",
            "--dry-run",
        )

    return arguments


def test_a_dry_run_prints_the_script_and_the_cost(cli, dry_run, tmp_path):
    site = """
    partition = "long"
    account = 1234
    qos = "low"
    cores = 8
    memory = "4GB"
    walltime = 01:30:00
    interface = "ib0"
    setup = "module load python"
    directives = ["--exclusive"]
    """
    script = cli(*dry_run(site)).out
    for line in (
        "-p long",
        "-A 1234",
        "--qos=low",
        "--cpus-per-task=8",
        "--mem=4096M",
        "-t 01:30:00",
    ):
        assert f"#SBATCH {line}\n" in script
    assert "--death-timeout 600" in script
    assert script.index("#SBATCH --exclusive") < script.index("\nmodule load python\n")
    assert "--interface ib0" in script and "core-hours" in script and "MB for each worker" in script
    assert not (tmp_path / "out").exists()


def test_memory_is_left_out_unless_asked_for(cli, dry_run):
    assert "#SBATCH --mem" not in cli(*dry_run("cores = 2")).out


def test_dask_jobqueue_configuration_fills_what_the_site_leaves_out(cli, dry_run):
    settings = {
        "queue": "mine",
        "account": "mine",
        "cores": 6,
        "job-script-prologue": ["source env"],
    }
    with dask.config.set({f"jobqueue.slurm.{key}": value for key, value in settings.items()}):
        script = cli(*dry_run('account = "site"')).out
    for text in ("-p mine", "-A site", "--cpus-per-task=6", "source env"):
        assert text in script


@pytest.mark.filterwarnings("ignore:.*has been renamed")
@pytest.mark.parametrize(
    ("former", "present"),
    [
        ("job-extra", "job-extra-directives"),
        ("extra", "worker-extra-args"),
        ("env-extra", "job-script-prologue"),
    ],
)
@pytest.mark.long
def test_dask_jobqueues_former_keys_hold_until_their_successors_are_set(
    cli, dry_run, former, present
):
    with dask.config.set({f"jobqueue.slurm.{former}": ["--former"]}):
        assert "--former" in cli(*dry_run("")).out
        with dask.config.set({f"jobqueue.slurm.{present}": ["--present"]}):
            script = cli(*dry_run("")).out
    assert "--present" in script and "--former" not in script


def test_dask_jobqueues_former_key_for_skipping_directives_holds(cli, dry_run):
    assert "#SBATCH -n 1" in cli(*dry_run("")).out
    with dask.config.set({"jobqueue.slurm.header-skip": ["-n 1"]}):
        script = cli(*dry_run("")).out
    assert "#SBATCH" in script and "#SBATCH -n 1" not in script


def test_an_awkward_path_stays_one_word(cli, dry_run, tmp_path):
    name = 'it\'s "a" $(dir); `x`'
    command = next(line for line in cli(*dry_run("", name)).out.splitlines() if "exec" in line)
    assert str(tmp_path / name / ".openend-run/key.pem") in shlex.split(command)


@pytest.mark.parametrize(
    "site",
    [
        'partition = "a\\ntouch x"',
        'account = "a; touch x"',
        'interface = "$(touch x)"',
        'walltime = "soon"',
        'memory = "4"',
        'directives = ["--exclusive\\ntouch x"]',
        "directives = [\"--wra='touch x'\"]",
        "jobs = 0",
        'queue = "a"',
    ],
)
def test_bad_site_values_are_refused_by_name(refused, dry_run, site):
    assert site.split()[0] in refused(*dry_run(site))


def test_the_example_is_valid_with_every_key_switched_on(tmp_path):
    lines = (ROOT / "configs/site.example.toml").read_text().splitlines()
    (tmp_path / "site.toml").write_text(
        "\n".join(x.removeprefix("# ") for x in lines if " = " in x)
    )
    assert all(vars(read_site(tmp_path / "site.toml")).values())


def test_a_dry_run_of_an_array_prints_both_scripts(cli, dry_run, tmp_path):
    name = 'it\'s "a" $(dir) {x}'
    script = cli(
        *dry_run('partition = "long"\ncores = 2\nsetup = "module load x"', name),
        "--cluster",
        "array",
    ).out
    assert "#SBATCH --array=1-2\n" in script and "--part $part/3 &" in script
    assert script.count("#SBATCH -p long") == script.count("module load x") == 2
    assert shlex.split(script[script.index("exec ") :].splitlines()[0])[-4:-2] == [
        "fit",
        str(tmp_path / name),
    ]
    assert not (tmp_path / name).exists()


def test_workers_may_take_as_long_to_start_as_the_site_says(cli, dry_run):
    assert "--death-timeout 1500" in cli(*dry_run("startup_timeout = 1500")).out
