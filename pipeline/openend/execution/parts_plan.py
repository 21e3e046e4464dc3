"""The file beside a prepared store that tells a worker with no driver what to compute."""

import dataclasses
import json
from typing import Any

from openend.errors import InputError
from openend.execution.description import Description
from openend.execution.environment import Proof
from openend.execution.study import Study

FILE = ".openend-plan.json"
FORMAT_VERSION = 1


@dataclasses.dataclass(frozen=True)
class PartsPlan:
    """What a part needs in order to compute a study with no driver.

    It has only the names of a user's `functions`, which a part takes from its own plugin.
    """

    recipe: dict[str, Any]
    proof: Proof
    functions: list[str]


def write(described: Description, study: Study) -> None:
    """Save the plan for the parts beside the store."""
    plan = {
        "recipe": study.recipe(),
        "proof": vars(Proof.of(study)),
        "functions": study.function_names(),
    }
    header = {"format_version": FORMAT_VERSION, "identity": described.identity}
    described.out.write(FILE, json.dumps({**header, **plan}))


def read(described: Description) -> PartsPlan | None:
    """Return the plan, if there is one for this store."""
    if (text := described.out.read(FILE)) is None:
        return None
    try:
        saved = json.loads(text)
        if saved["format_version"] > FORMAT_VERSION:
            raise ValueError("a newer openend wrote it")
        functions = list(map(str, saved.get("functions", ())))
        plan = PartsPlan(dict(saved["recipe"]), Proof(**saved["proof"]), functions)
        return plan if saved["identity"] == described.identity else None
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(
            f"cannot read {described.out.path / FILE} ({error}); run the study's command with "
            "--prepare again"
        ) from error
