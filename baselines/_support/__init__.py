"""What every command needs: progress, extras, provenance and output files."""
