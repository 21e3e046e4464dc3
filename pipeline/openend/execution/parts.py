"""Computing one share of a store with no driver. Share I of N is every Nth block from the Ith."""

import dataclasses
import json
import logging
import time
from typing import Any

from openend.errors import InputError
from openend.execution import work
from openend.execution.environment import Proof
from openend.execution.records.records import Records
from openend.execution.run import SAVE_SECONDS, Progress, explain_disk_errors, settle
from openend.execution.store.description import PLAN_FILE, Description
from openend.execution.store.store import Store
from openend.execution.study import CODE, Study, is_computable
from openend.kernels import jit

log = logging.getLogger("openend")

_REMEDY = "use the same environment, or run the study's command with --prepare from this one"
PLAN_VERSION = 1


@dataclasses.dataclass(frozen=True)
class PartsPlan:
    """What a part needs in order to compute a study with no driver.

    It has only the names of a user's `functions`, which a part takes from its own plugin.
    """

    recipe: dict[str, Any]
    proof: Proof
    functions: list[str]


def write_plan(described: Description, study: Study) -> None:
    """Save the plan for the parts beside the store."""
    plan = {
        "recipe": study.recipe(),
        "proof": vars(Proof.of(study)),
        "functions": study.function_names(),
    }
    header = {"format_version": PLAN_VERSION, "identity": described.identity}
    described.out.write(PLAN_FILE, json.dumps({**header, **plan}))


def read_plan(described: Description) -> PartsPlan | None:
    """Return the plan, if there is one for this store."""
    if (text := described.out.read(PLAN_FILE)) is None:
        return None
    try:
        saved = json.loads(text)
        if saved["format_version"] > PLAN_VERSION:
            raise ValueError("a newer openend wrote it")
        functions = list(map(str, saved.get("functions", ())))
        plan = PartsPlan(dict(saved["recipe"]), Proof(**saved["proof"]), functions)
        return plan if saved["identity"] == described.identity else None
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(
            f"cannot read {described.out.path / PLAN_FILE} ({error}); run the study's command with "
            "--prepare again"
        ) from error


def share(part: int, parts: int) -> slice:
    """Return the blocks of one part among so many."""
    return slice(part - 1, None, parts)


def _check_able(study: Study, store: Store, plan: PartsPlan | None) -> None:
    if not is_computable(study):
        remedy = "run the study's command with --prepare first"
        if plan:
            remedy = (
                f"give --plugin FILE.py, which defines {', '.join(dict.fromkeys(plan.functions))}"
            )
        raise InputError(f"{store.path} does not hold all that its study needs", remedy)
    store.recomputer.check_stream()
    if plan:
        if not plan.proof.is_of_an_earlier_release:
            plan.proof.check_versions(_REMEDY)
        plan.proof.check_results(study, _REMEDY)


def _settle_if_last(study: Study, described: Description) -> None:
    """Once every chunk is there, record the checksums as a driver would have."""
    store = Store(Description.read(described.out, described.directory), study)
    names = set(store.blocks.directory.names())
    present = all(store.blocks.codec.name(block) in names for block in range(len(store.sizes)))
    if present and store.blocks.vouched() and not store.survey().unfinished and not store.flaws():
        settle(store)


def compute_part(
    study: Study,
    described: Description,
    plan: PartsPlan | None,
    part: tuple[int, int],
    command: str,
    progress: Progress,
) -> None:
    """Compute what a share lacks. Parts take no lock: they write only blocks, which never vary."""
    jit.stop_writing_cache()
    store, records = Store(described, study), Records(described)
    if CODE not in store.spec:  # Otherwise the submission has checked it, once for all the tasks.
        store.check_code()
    with explain_disk_errors(described.out.path), records.keep(command) as record:
        survey, saved = store.survey(study.paths, share(*part)), time.monotonic()
        done, total = int(survey.done.sum()), int(survey.wanted.sum())
        if survey.unfinished:
            _check_able(study, store, plan)
            progress(done, total)
        for job in work.jobs_of(survey):
            receipt = work.finish(study, store.blocks, job)
            record.count(job.wanted - job.held, receipt.seconds, receipt.host)
            progress(done + record.paths, total)
            if time.monotonic() - saved > SAVE_SECONDS:
                records.save(record)
                saved = time.monotonic()
        _settle_if_last(study, described)
    log.info("Part %d of %d is done; it computed %s paths.", *part, f"{record.paths:,}")
