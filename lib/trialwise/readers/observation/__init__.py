"""What was observed: by the file's own word, or else by the evidence of its spikes and frames."""
