#!/bin/bash
# The driver and its workers share one allocation, for sites where a job may not submit jobs.
# Each granted core gets one worker. From the top of the checkout, after `make setup`:
#
#     sbatch [--nodes=N --cpus-per-task=C] slurm/allocation.sbatch [COMMAND] [CONFIG] [OPTION...]
#
# COMMAND is quantiles unless you give another, such as limits or experiment.
# The results of my.toml go to results/my, unless you give --out.
# With --no-kill, the job goes on without a node that fails.
#
#SBATCH --job-name=openend
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=1
#SBATCH --cpus-per-task=4
#SBATCH --time=01:00:00
#SBATCH --output=openend-%j.log
#SBATCH --open-mode=append
#SBATCH --requeue
#SBATCH --no-kill
#SBATCH --signal=B:USR1@60

[ -f slurm/driver.sh ] || { echo "error: submit this from the top of the openend checkout" >&2; exit 2; }
exec bash slurm/driver.sh --cluster allocation "$@"
