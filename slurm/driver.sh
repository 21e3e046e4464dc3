#!/bin/bash
# The checkout's start of both batch scripts: set up .venv if need be, and then run the study.
# Usage: driver.sh --cluster NAME [COMMAND] [ARGUMENT...]
set -u

if [ ! -e .venv/ready ] && ! PIP_RETRIES=0 PIP_TIMEOUT=5 PIP_DEFAULT_TIMEOUT=5 make .venv/ready; then
    echo "error: this job cannot set itself up, perhaps because the node has no internet;" \
        "run \`make setup\` on the login node, then submit again" >&2
    exit 2
fi
python=.venv/bin/python cluster=$2 paper=
shift 2
source slurm/study.sh
