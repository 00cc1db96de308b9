"""What `init` installs, and backups. Databases of earlier releases are in `upgrade`."""
