# Run a study as a batch job, and requeue the job at its time limit.
# $python has openend, $cluster says where workers run, and $paper may be the default config.
# SITE, PATHS and OUT in the environment act as they do for make; arguments override them.
MOST_RESTARTS=20
openend=("$python" -P -m openend)

if ! "${openend[@]}" --version >/dev/null; then
    echo "error: $python cannot run openend on this node; load the modules that it needs, or" \
        "install openend again on a file system that the nodes share, then submit again" >&2
    exit 2
fi

command=quantiles
# A first word that is no file and no option may name another kind of study.
if [[ ${1:-} == [a-z]* && ! -f $1 ]] && "${openend[@]}" "$1" --help >/dev/null 2>&1; then
    command=$1
    shift
fi
# The results go by the config's name, which is the one word that is no option and no option's value.
name= is_value=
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
if [[ -z $name && ($command == quantiles || $command == simulate) ]]; then
    name=paper
    set -- ${paper:+"$paper"} "$@"
fi

# Add what the environment gives, unless an argument gives it too.
for default in "--out=${OUT:-results/${name:-$command}}" "--cluster=$cluster" \
    ${SITE:+"--site=$SITE"} ${PATHS:+"--paths=$PATHS"}; do
    for word; do
        [[ $word == "${default%%=*}" || $word == "${default%%=*}="* ]] && continue 2
    done
    set -- "$@" "$default"
done

"${openend[@]}" "$command" "$@" &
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
