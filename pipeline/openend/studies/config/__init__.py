"""What the configs and specs of all kinds of study share."""
