#!/bin/bash
# The driver runs in this small job and submits the workers as jobs of their own.
# From the top of the checkout, after `make setup`:
#
#     sbatch [--partition=P --account=A] slurm/quantiles.sbatch [COMMAND] [CONFIG] [OPTION...]
#
# COMMAND is quantiles unless you give another, such as limits or experiment.
# The results of my.toml go to results/my, unless you give --out.
#
#SBATCH --job-name=openend
#SBATCH --ntasks=1
#SBATCH --cpus-per-task=1
#SBATCH --time=04:00:00
#SBATCH --output=openend-%j.log
#SBATCH --open-mode=append
#SBATCH --requeue
#SBATCH --signal=B:USR1@60

[ -f slurm/driver.sh ] || { echo "error: submit this from the top of the openend checkout" >&2; exit 2; }
exec bash slurm/driver.sh --cluster slurm "$@"
