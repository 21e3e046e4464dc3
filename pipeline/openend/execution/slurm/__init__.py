"""Slurm's commands, job scripts and queue."""
