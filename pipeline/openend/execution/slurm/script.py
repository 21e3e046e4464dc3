"""The scripts of our Slurm jobs."""

import math
import operator
import re
from pathlib import Path

from openend.errors import InputError
from openend.execution.crashes import LOGS
from openend.execution.slurm.jobqueue import configured, script_head
from openend.execution.slurm.site import Site

DEFAULT_JOBS, DEFAULT_CORES = 2, 4


def job_shape(site: Site, workers: int | None) -> tuple[int, int]:
    """Return the number of jobs at a time, and the cores of each."""
    cores = site.cores or configured("cores") or min(DEFAULT_CORES, workers or DEFAULT_CORES)
    return math.ceil(workers / cores) if workers else site.jobs or DEFAULT_JOBS, cores


def log_directory(out: Path) -> Path:
    """Return the folder of the jobs' logs."""
    own = configured("log-directory")
    logs = Path(own).expanduser().absolute() if own else out / LOGS
    if "\\" in str(logs) or not f"{logs}{out}".isprintable():
        raise InputError(
            f"Slurm cannot use {str(logs)!r}: rename the directory without "
            "backslashes or control characters"
        )
    return logs


def walltime_seconds(site: Site) -> int | None:
    """Return a job's time limit, from any of sbatch's forms. It is None or 0 if there is none."""
    text = str(site.walltime or configured("walltime"))
    if not (found := re.fullmatch(r"(?:(\d+)-)?(\d+(?::\d+){0,2})", text)):
        return None
    days, numbers = found[1], list(map(int, found[2].split(":")))
    # The first number is hours after days or in a time of three parts, and otherwise minutes.
    units = (3600, 60, 1) if days or len(numbers) == 3 else (60, 1)
    return 86400 * int(days or 0) + sum(map(operator.mul, numbers, units))


def as_slurm_time(seconds: float) -> str:
    """Return a time limit of whole minutes that covers so many seconds."""
    hours, minutes = divmod(math.ceil(seconds / 60), 60)
    return f"{hours:02}:{minutes:02}:00"


def _megabytes(memory: str) -> str:
    """Return the size for --mem, with M, G and T as Slurm means them: powers of 1024."""
    number, unit = re.findall(r"([\d.]+) ?(\w)", memory.upper())[0]
    return f"{math.ceil(float(number) * 1024 ** 'MGT'.index(unit))}M"


def job_script(
    site: Site,
    *,
    name: str,
    cores: int,
    logs: Path,
    log_name: str,
    body: str,
    directives: tuple[str, ...] = (),
) -> str:
    """Return a script that runs the site's setup and then `body`. `log_name` is Slurm's pattern."""
    memory = site.memory or configured("memory")
    skip = ["#SBATCH -e ", "#SBATCH -o ", *(configured("job-directives-skip") or ())]
    if not (memory or configured("job-mem")):
        skip.append("#SBATCH --mem=")
    pattern = str(logs).replace("%", "%%").replace('"', '\\"')
    head = script_head(
        job_name=name,
        queue=site.partition,
        account=site.account,
        walltime=site.walltime,
        cores=cores,
        processes=1,
        job_cpu=site.cores and cores,
        memory=memory or "1GB",  # dask-jobqueue demands a value even when it goes unused.
        job_mem=site.memory and _megabytes(site.memory),
        job_directives_skip=skip,
        job_extra_directives=[
            *(configured("job-extra-directives") or ()),
            *([f"--qos={site.qos}"] if site.qos else ()),
            *site.directives,
            *directives,
            f"--job-name={name}",
            f'--output="{pattern}/{log_name}"',
            "--open-mode=append",
        ],
    )
    prologue = configured("job-script-prologue") or ()
    return "\n".join([head, *prologue, *site.setup, body, ""])
