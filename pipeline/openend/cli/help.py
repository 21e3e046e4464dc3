"""What --help shows beside each option's own text: summaries, groups and examples."""

from typing import NamedTuple


class Page(NamedTuple):
    """A command's line in the list of commands, and the examples that end its help."""

    summary: str
    examples: tuple[str, ...]


# The commands under their headings, in the order in which they are listed.
PAGES: dict[str, dict[str, Page]] = {
    "Watch a series": {
        "watch": Page(
            "Watch a series, with no settings to choose.",
            (
                "watch data.csv --plot data.png",
                "watch data.csv --state data.state --new-alarm-status",
                "watch data.csv --covariate weekday --direction up",
            ),
        ),
        "monitor": Page(
            "Monitor a series, after a learning sample that you choose.",
            (
                "monitor data.csv --m 200",
                "monitor data.csv --m 500 --paper",
                "monitor data.csv --learn-until 2023-07 --horizon 1000 --json",
                "monitor data.csv --m 200 --parameter distribution",
            ),
        ),
        "critical-value": Page(
            "Print a threshold and its standard error.",
            ("critical-value --paper", "critical-value --detector R --m 200 --horizon 1000"),
        ),
    },
    "Simulate": {
        "quantiles": Page(
            "Simulate critical values; by default the paper's table.",
            (
                "quantiles --out paper",
                "quantiles study.toml --out study --site site.toml --dry-run",
            ),
        ),
        "limits": Page(
            "Simulate critical values for horizons up to infinity.",
            ("limits study.toml --out limits --paths 1000",),
        ),
        "experiment": Page(
            "Simulate false alarms, power and delay.", ("experiment power --out power --paths 20",)
        ),
        "simulate": Page(
            "Simulate as quantiles does, but stop at the store.",
            ("simulate study.toml --out study",),
        ),
        "init": Page("Write a config, a site file and batch scripts.", ("init cluster-run",)),
    },
    "Work with a store": {
        "status": Page(
            "Verify a store, and list the runs that made it.",
            ("status paper", "status paper --check --json"),
        ),
        "verify": Page(
            "Check a study's store and tables, as a referee would.", ("verify paper --blocks 2",)
        ),
        "fit": Page(
            "Build the tables and figures of a finished store.",
            ("fit paper", "fit paper --levels 0.975,0.95 --out refit"),
        ),
        "compare": Page(
            "Put studies, or refits of one, side by side.", ("compare paper study --out both",)
        ),
        "work": Page("Compute one share of a prepared store.", ("work study --part 3/16",)),
    },
}
EXAMPLES = ("watch data.csv", "quantiles --out paper", "watch --help")
COMPLETION = (
    "To complete commands with the Tab key in bash, put this line in ~/.bashrc:",
    'eval "$(_OPENEND_COMPLETE=bash_source openend)"',
)

# The options under their headings. Any that is not listed comes in the first group.
MONITOR_GROUPS = {
    "Common options": "m learn-until column period paper calibrate restart plot preview",
    "Scheduled jobs": "state new-alarm-status alarm-status only-new stale json",
    "Which changes": "parameter direction min-change covariate quantile points plug-in",
    "Several series": "all-columns by where joint family",
    "The threshold": "alpha horizon threshold thresholds",
    "The detector": "detector eta gamma weight sigma no-prewhiten plugin arguments",
    "Reading the file": (
        "start time time-format sort missing missing-value delimiter decimal skip header rows "
        "encoding sheet member"
    ),
}
STUDY_GROUPS = {
    "Common options": "out paths target-se m seed thresholds",
    "Where to run": "workers site cluster dry-run prepare",
    "Your own code and manuscript": "plugin label",
}
