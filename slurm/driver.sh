#!/bin/bash
# The body of both batch scripts: set up if need be, run the driver, and requeue at the time limit.
# SITE, PATHS and OUT in the environment act as they do for make; arguments override them.
# Usage: driver.sh --cluster NAME [COMMAND] [ARGUMENT...]
set -u
MOST_RESTARTS=20

if [ ! -e .venv/ready ] && ! PIP_RETRIES=0 PIP_TIMEOUT=5 PIP_DEFAULT_TIMEOUT=5 make .venv/ready; then
    echo "error: this job cannot set itself up, perhaps because the node has no internet;" \
        "run \`make setup\` on the login node, then submit again" >&2
    exit 2
fi
if ! .venv/bin/openend --version >/dev/null; then
    echo "error: .venv does not work on this node; load the modules that its Python needs," \
        "or remove it and run \`make setup\` on the login node, then submit again" >&2
    exit 2
fi

cluster=$2
shift 2
command=quantiles
# A first word that is no file and no option may name another kind of study.
if [[ ${1:-} == [a-z]* && ! -f $1 ]] && .venv/bin/openend "$1" --help >/dev/null 2>&1; then
    command=$1
    shift
fi
# The results go by the config's name, which is the one word that is no option and no option's value.
case $command in quantiles | simulate) name=paper ;; *) name=$command ;; esac
is_value=
for word; do
    if [ -n "$is_value" ]; then
        is_value=
        continue
    fi
    case $word in
    --prepare | --dry-run | --*=*) ;;
    -*) is_value=yes ;;
    *) name=$(basename -- "$word" .toml) ;;
    esac
done

.venv/bin/openend "$command" --out "${OUT:-results/$name}" --cluster "$cluster" \
    ${SITE:+--site "$SITE"} ${PATHS:+--paths "$PATHS"} "$@" &
driver=$!

# bash holds traps while a child runs in the foreground, but a signal interrupts `wait`.
out_of_time=
trap 'out_of_time=yes; kill -USR1 "$driver" 2>/dev/null' USR1
trap 'kill -TERM "$driver" 2>/dev/null' TERM INT
while kill -0 "$driver" 2>/dev/null; do wait "$driver"; done
wait "$driver"
status=$?

if [ -n "$out_of_time" ] && [ "$status" -gt 128 ]; then
    if [ "${SLURM_RESTART_COUNT:-0}" -lt "$MOST_RESTARTS" ]; then
        echo "The time limit is near: requeueing job $SLURM_JOB_ID, which will resume." >&2
        env -u SLURM_CLUSTERS scontrol requeue "$SLURM_JOB_ID" && exit "$status"
    fi
    echo "error: the job is out of time and was not requeued; submit it again to resume" >&2
fi
exit "$status"
